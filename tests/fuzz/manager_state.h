/* For the targets that read the manager's state: inputs that get past the checksums, and what has
 * to hold of any ledger afterwards. */
#ifndef MADANG_TESTS_FUZZ_MANAGER_STATE_H
#define MADANG_TESTS_FUZZ_MANAGER_STATE_H

#include "format/manager_frame.h"
#include "manager/checkpoint.h"
#include "manager/replay.h"
#include "os/file.h"

#include <stdlib.h>
#include <sys/mman.h>

#define LINEAGE 7

/* Small fields, so that records often speak of the same things. */
static inline struct record plausible_record(struct bytes *input)
{
    uint8_t field[6] = {0};
    BYTES_FIELD(input, field);
    uint64_t alignment = UINT64_C(1) << field[1] % 2;
    return (struct record){
        .type = 1 + field[0] % RECORD_END,
        .region = field[1],
        .owner = field[2] % 8,
        .pool = field[3] % 4,
        .offset = field[4],
        .length = field[5],
        .shape = {field[2] % 4, field[2] >> 4, field[4], field[5], alignment},
        .who.kind = field[1] % 6,
        .text = slice_of("name"),
    };
}

/* Records that the ledger would refuse are mostly left out, or no input would get far. */
static inline void write_plausible(struct bytes piece, struct bytes *payload, struct ledger *trial)
{
    while (bytes_left(&piece)) {
        struct record record = plausible_record(&piece);
        if (ledger_prepare(trial, 1) < 0 || ledger_apply(trial, &record) || piece.failed)
            record_write(payload, &record);
    }
}

static inline struct ledger *fresh_ledger(struct ledger *ledger)
{
    ledger_destroy(ledger);
    memset(ledger, 0, offsetof(struct ledger, pools));
    ledger_init(ledger);
    return ledger;
}

/* The input is a list of pieces: a byte for how to treat it, a byte of length, and the bytes. Each
 * goes into the file as it is, or sealed in a frame, or as plausible records. */
static inline struct bytes make_file(const uint8_t *data, size_t size, enum frame_kind kind)
{
    static uint8_t buffer[256 * KIB];
    static struct ledger trial;
    struct bytes input = bytes_reader(data, size);
    struct bytes file = bytes_writer(buffer, sizeof buffer);
    uint64_t sequence = 0;
    fresh_ledger(&trial);
    while (bytes_left(&input) && bytes_left(&file) > 16 * KIB) {
        uint8_t how = 0;
        struct slice piece = {0};
        BYTES_FIELD(&input, how);
        bytes_string(&input, &piece, 1);
        if (how % 4 == 0) {
            bytes_contents(&file, &piece);
            continue;
        }
        uint8_t *frame = bytes_take(&file, sizeof(struct frame_header));
        size_t start = file.at;
        if (how % 4 == 1)
            bytes_contents(&file, &piece);
        else
            write_plausible(bytes_reader(piece.data, piece.size), &file, &trial);
        sequence += kind == FRAME_LOG;
        frame_seal(frame, kind, LINEAGE + (how == 255), sequence - (how == 254) + (how == 251),
                   file.at - start);
    }
    uint8_t *exact = malloc(file.at + 1);
    return bytes_reader(memcpy(exact + 1, buffer, file.at), file.at);
}

static inline void release_file(struct bytes file)
{
    free(file.data - 1);
}

/* It is consistent, and so is what a checkpoint of it loads as. */
static inline void require_sound(const struct ledger *ledger)
{
    static uint8_t frame[FRAME_LIMIT];
    static uint8_t saved[512 * KIB];
    static struct ledger copy;
    static int file = -1;
    if (file < 0)
        file = memfd_create("checkpoint", 0);
    int64_t size = checkpoint_write(ledger, file, frame);
    if (ledger_check(ledger, NULL) < 0 || os_read_at(file, saved, size, 0) != size ||
        replay_checkpoint(fresh_ledger(&copy), bytes_reader(saved, size), NULL) < 0 ||
        ledger_check(&copy, NULL) < 0 || copy.regions.count != ledger->regions.count)
        abort();
}

#endif
