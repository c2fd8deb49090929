/* The ledger on disk: a checkpoint, and a write-ahead log of the changes since.
 *
 * Records are staged, then committed together: one frame, one sync, and only then do they take
 * effect. When the log has outgrown the checkpoint, a new checkpoint replaces both, so each change
 * costs a constant amount of writing however many regions there are. */
#ifndef MADANG_MANAGER_JOURNAL_H
#define MADANG_MANAGER_JOURNAL_H

#include "format/manager_frame.h"
#include "manager/ledger.h"
#include "manager/state_directory.h"

struct journal {
    struct ledger *ledger;
    const struct state_directory *directory;
    int log;
    uint64_t log_size;  /* of its intact frames */
    uint64_t set_aside; /* how far the log can grow even if the filesystem fills */
    uint64_t checkpoint_due;
    bool has_debris; /* the file may hold something after log_size */
    bool is_new;     /* this start made the state */
    size_t staged;
    struct bytes payload;
    uint8_t frame[FRAME_LIMIT];
};

/* Fills an empty ledger from the directory, or starts a new lineage if that has no state.
 * Close the journal whatever the result. */
int journal_open(struct journal *journal, struct ledger *ledger,
                 const struct state_directory *directory, struct error *error);
void journal_close(struct journal *journal);

/* -ENOBUFS if the frame is full, or -ENOMEM. The record has to agree with the ledger as the
 * records staged before it will leave it. */
int journal_stage(struct journal *journal, const struct record *record);
/* Makes all staged records durable and applies them, or fails and drops them all. */
int journal_commit(struct journal *journal);
/* Stages these too, and commits. They take effect together or not at all. */
int journal_change(struct journal *journal, const struct record *records, size_t count);

/* Nothing may be staged. A failure is logged, and loses nothing. */
void journal_checkpoint(struct journal *journal);
void journal_checkpoint_if_due(struct journal *journal);

#endif
