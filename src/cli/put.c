/* madang put. A file is read straight into its page. A stream has no size to reserve, so it is
 * gathered first. */
#include "cli/connect.h"
#include "cli/key.h"
#include "cli/output.h"
#include "cli/progress.h"
#include "os/clock.h"
#include "os/file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define READ_STEP (16 * MIB)

static uint64_t time_to_live;
static struct key key;
static const char *input_name = "standard input";
static int input = STDIN_FILENO;

static int fail_reading(int status)
{
    return fail(EXIT_ERROR, "cannot read %s: %s", input_name, error_name(status));
}

/* Reads until `data` holds `capacity` bytes or the input ends. */
static int read_input(char *data, size_t *size, size_t capacity, uint64_t expected)
{
    while (*size < capacity) {
        size_t wanted = min_u64(capacity - *size, READ_STEP);
        ssize_t count = os_read(input, data + *size, wanted);
        if (count < 0)
            return fail_reading((int)count);
        *size += (size_t)count;
        if ((size_t)count < wanted)
            break;
        progress_show("reading", *size, expected);
    }
    return EXIT_OK;
}

static int fill_from_file(madang_client *client, size_t size, madang_buffer *buffer)
{
    int status = madang_reserve(client, size, buffer);
    if (status < 0)
        return fail_call(status);
    size_t filled = 0;
    int code = read_input(buffer->data, &filled, size, size);
    buffer->size = filled;
    char beyond;
    if (code == EXIT_OK && os_read(input, &beyond, 1) > 0)
        return fail(EXIT_ERROR, "%s grew while it was read. Put it when it is complete",
                    input_name);
    return code;
}

/* Stops once the input cannot fit, so that an endless one does not take all memory. */
static int gather(char **data, size_t *size, uint64_t limit)
{
    for (size_t capacity = 64 * KIB;; capacity *= 2) {
        capacity = min_u64(capacity, limit + 1);
        char *grown = realloc(*data, capacity);
        if (!grown)
            return fail_reading(-ENOMEM);
        *data = grown;
        int code = read_input(*data, size, capacity, 0);
        if (code != EXIT_OK || *size < capacity)
            return code;
        if (*size > limit)
            return fail(EXIT_ERROR, "%s is larger than the pool, which has %s. Raise serve --size",
                        input_name, SIZE_TEXT(limit));
    }
}

static int fill_from_stream(madang_client *client, madang_buffer *buffer)
{
    madang_statistics statistics = MADANG_INIT(madang_statistics);
    int status = madang_stats(client, &statistics);
    if (status < 0)
        return fail_call(status);
    /* A server without its manager may not know the pools, but can still fill its regions. */
    uint64_t limit = max_u64(statistics.pool_bytes, statistics.region_bytes);
    char *data = NULL;
    size_t size = 0;
    int code = gather(&data, &size, limit);
    if (code == EXIT_OK && (status = madang_reserve(client, size, buffer)) < 0)
        code = fail_call(status);
    else if (code == EXIT_OK)
        madang_copy(buffer->data, data, size);
    free(data);
    return code;
}

static int refuse_duplicate(void)
{
    return fail_escaped(EXIT_NO,
                        "'%s' is already there, and the first value stays. 'madang rm' "
                        "makes way for another",
                        KEY_TEXT(&key));
}

static int put(madang_client *client, char **operands)
{
    (void)operands;
    /* Asking first spares a full pool the evictions for a value that would lose anyway. */
    if (madang_exists(client, key.data, key.size) == 0)
        return refuse_duplicate();
    struct stat file;
    bool sized = os_stat(input, &file) == 0 && S_ISREG(file.st_mode) && file.st_size > 0;
    madang_buffer buffer;
    int code = sized ? fill_from_file(client, (size_t)file.st_size, &buffer)
                     : fill_from_stream(client, &buffer);
    progress_end();
    if (code != EXIT_OK)
        return code;

    madang_commit_options options = {sizeof options, .ttl_ms = time_to_live / MILLISECOND};
    int result;
    int status = madang_commit_batch(client, &(madang_bytes){key.data, key.size}, &buffer, 1,
                                     &options, &result);
    if (status < 0)
        return fail_call(status);
    return result == -EEXIST ? refuse_duplicate() : EXIT_OK;
}

static int run_put(char **operands)
{
    int code = key_parse(operands[0], &key);
    if (code != EXIT_OK)
        return code;
    if (operands[1] && strcmp(operands[1], "-") != 0) {
        input_name = operands[1];
        input = os_open(AT_FDCWD, input_name, O_RDONLY, 0);
    }
    if (input < 0)
        return fail_reading(input);
    return with_client((madang_options){.name = "madang put"}, put, operands);
}

static const struct option options[] = {
    {"ttl", OPTION_DURATION, &time_to_live, "The key is a miss after this long. Default: never.",
     .minimum = MILLISECOND},
    {0},
};

const struct command command_put = {
    .name = "put",
    .operands = "KEY [FILE]",
    .summary = "Store a file, or standard input, under a key",
    .description = "The first value of a key wins. If the key is already there, nothing changes "
                   "and the exit status is 1.",
    .examples = "madang put weights/layer0 layer0.bin\n"
                "echo world | madang put --ttl 5m hello",
    .options = {options, key_options, directory_options, timeout_options},
    .least_operands = 1,
    .most_operands = 2,
    .run = run_put,
};
