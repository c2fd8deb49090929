/* Only ASCII means anything in a trace. So every other character is read as '?', which spares us
 * from guessing the code page of text that is ignored anyway. */
#include "cli/replay/trace.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#define BYTE_ORDER_MARK 0xfeff
#define UTF8_MARK       "\xef\xbb\xbf"
#define EXAMPLE         "{\"hash_ids\": [1, 2, 3]}"

struct reader {
    FILE *file;
    uint8_t head[4]; /* read ahead, to tell the encoding */
    size_t head_size;
    size_t head_used;
    unsigned width; /* bytes of a code unit */
    bool big_endian;
    bool after_return;
    ARRAY_OF(char) line;
};

/* ---- From bytes to lines ---- */

static int detect_encoding(struct reader *reader, struct error *error)
{
    static const char *const archives[] = {"\x1f\x8b", "PK\x03\x04", "\x28\xb5\x2f\xfd",
                                           "\xfd\x37zX", "BZh"};
    const uint8_t *head = reader->head;
    reader->head_size = fread(reader->head, 1, sizeof reader->head, reader->file);
    for (size_t i = 0; i < ARRAY_COUNT(archives); i++)
        if (memcmp(head, archives[i], strlen(archives[i])) == 0)
            return error_set(error, -EINVAL,
                             "it is compressed. Unpack it, or pipe it in and name the trace -");
    /* A wide encoding starts with its mark, or with an ASCII character and its zero bytes. */
    bool wide = head[0] == 0 || head[1] == 0 || head[0] + head[1] == 0xfe + 0xff;
    bool wider = (head[0] == 0 && head[1] == 0) || (head[2] == 0 && head[3] == 0);
    reader->width = reader->head_size < 4 || !wide ? 1 : wider ? 4 : 2;
    reader->big_endian = head[0] == 0 || head[0] == 0xfe;
    return 0;
}

static int64_t read_unit(struct reader *reader)
{
    int64_t unit = 0;
    for (unsigned i = 0; i < reader->width; i++) {
        int byte = reader->head_used < reader->head_size ? reader->head[reader->head_used++]
                                                         : getc_unlocked(reader->file);
        if (byte == EOF)
            return EOF;
        unit = reader->big_endian ? unit << 8 | byte : unit | (int64_t)byte << 8 * i;
    }
    return unit;
}

/* 1, or 0 at the end of the file. */
static int read_line(struct reader *reader, struct error *error)
{
    reader->line.count = 0;
    for (int64_t unit; (unit = read_unit(reader)) != EOF;) {
        bool second_half = unit == '\n' && reader->after_return;
        reader->after_return = unit == '\r';
        if (second_half)
            continue;
        if (unit == '\n' || unit == '\r')
            return 1;
        if (unit == 0)
            return error_set(error, -EINVAL, "it has a zero byte, so this is not a text file");
        if (reader->line.count == TRACE_LINE_MAX)
            return error_set(error, -E2BIG, "it is longer than %d MiB. Write one request a line",
                             (int)(TRACE_LINE_MAX / MIB));
        int byte = unit == BYTE_ORDER_MARK ? ' ' : unit > 0xff ? '?' : (int)unit;
        if (array_append(&reader->line, (char)byte) < 0)
            return error_set(error, -ENOMEM, "out of memory");
    }
    if (ferror(reader->file))
        return error_set(error, -EIO, "%s", error_name(-errno));
    return reader->line.count > 0;
}

/* Returns whether anything but space is left. Joined files have a mark at the start of each. */
static bool reduce_to_ascii(char *line, size_t length)
{
    if (length >= strlen(UTF8_MARK) && memcmp(line, UTF8_MARK, strlen(UTF8_MARK)) == 0)
        memset(line, ' ', strlen(UTF8_MARK));
    bool filled = false;
    for (size_t i = 0; i < length; i++) {
        if (line[i] & 0x80)
            line[i] = '?';
        filled |= line[i] != ' ' && line[i] != '\t';
    }
    return filled;
}

/* ---- From lines to requests ---- */

/* Data frames write 7 as 7.0, and JSON has to quote an id of 64 bits. */
static bool parse_id(const json_t *value, uint64_t *id)
{
    if (json_is_integer(value)) {
        *id = (uint64_t)json_integer_value(value);
        return true;
    }
    if (json_is_real(value)) {
        double real = json_real_value(value);
        bool exact = real > -0x1p53 && real < 0x1p53 && real == (double)(int64_t)real;
        *id = exact ? (uint64_t)(int64_t)real : 0;
        return exact;
    }
    const char *text = json_string_value(value);
    if (!text || !*text || text[strspn(text, "0123456789")])
        return false;
    errno = 0;
    *id = strtoull(text, NULL, 10);
    return errno == 0;
}

static int add_request(struct trace *trace, const json_t *object, struct error *error)
{
    const json_t *ids = json_object_get(object, "hash_ids");
    if (!json_is_array(ids))
        return error_set(error, -EINVAL,
                         "it has no array \"hash_ids\". A request is like " EXAMPLE);
    struct trace_request request = {trace->blocks.count, json_array_size(ids)};
    if (request.count > TRACE_REQUEST_MAX)
        return error_set(error, -E2BIG, "it has %zu blocks, and a request can have %d",
                         request.count, TRACE_REQUEST_MAX);
    int status = array_append(&trace->requests, request);
    for (size_t i = 0; status == 0 && i < request.count; i++) {
        uint64_t id;
        if (!parse_id(json_array_get(ids, i), &id))
            return error_set(error, -EINVAL,
                             "item %zu of \"hash_ids\" is not a whole number of at most 64 bits",
                             i + 1);
        status = array_append(&trace->blocks, id);
    }
    trace->longest_request = max_u64(trace->longest_request, request.count);
    return status < 0 ? error_set(error, status, "out of memory") : 0;
}

/* Python writes these, though JSON has no such numbers. As empty arrays they are harmless in a
 * field that is ignored, and still an error as an id. */
static void blank_out_non_numbers(char *line, size_t length)
{
    static const char *const words[] = {"NaN", "-Infinity", "Infinity"};
    for (size_t i = 0; i < ARRAY_COUNT(words); i++) {
        size_t size = strlen(words[i]);
        for (char *at = line; (at = memmem(at, length - (size_t)(at - line), words[i], size));) {
            memset(at, ' ', size);
            at[0] = '[';
            at[1] = ']';
        }
    }
}

/* The line has more than space. */
static int parse_line(struct trace *trace, char *line, size_t length, struct error *error)
{
    const char *first = line;
    while (*first == ' ' || *first == '\t')
        first++;
    if (*first == '[')
        return error_set(error, -EINVAL,
                         "it starts an array. Write one request a line; jq -c '.[]' does that");
    if (strchr("#/`", *first))
        return error_set(error, -EINVAL, "a trace has no comments or markup. Delete the line");
    blank_out_non_numbers(line, length);
    json_error_t problem;
    json_t *object = json_loadb(line, length, JSON_DECODE_ANY, &problem);
    if (!object) {
        bool overflow = json_error_code(&problem) == json_error_numeric_overflow;
        return error_set(error, -EINVAL, "%s at column %d. %s", problem.text, problem.column,
                         overflow ? "Put ids of more than 63 bits in quotes"
                                  : "Write one whole request a line, like " EXAMPLE);
    }
    int status = add_request(trace, object, error);
    json_decref(object);
    return status;
}

static int read_requests(struct reader *reader, struct trace *trace, struct error *error)
{
    for (size_t number = 1;; number++) {
        int status = read_line(reader, error);
        if (status == 0)
            return 0;
        if (status > 0 && number + trace->blocks.count > TRACE_ENTRIES_MAX)
            status =
                error_set(error, -E2BIG, "that is more than %d lines and blocks. Split the file",
                          TRACE_ENTRIES_MAX);
        if (status > 0 && reduce_to_ascii(reader->line.items, reader->line.count))
            status = parse_line(trace, reader->line.items, reader->line.count, error);
        if (status < 0)
            return error_prefix(error, status, "line %zu", number);
    }
}

static int count_distinct_blocks(struct trace *trace, struct error *error)
{
    size_t count = trace->blocks.count;
    if (count == 0)
        return error_set(error, -EINVAL, "it names no block. A request is like " EXAMPLE);
    uint64_t *sorted = malloc(count * sizeof *sorted);
    if (!sorted)
        return error_set(error, -ENOMEM, "out of memory");
    memcpy(sorted, trace->blocks.items, count * sizeof *sorted);
    sort_numbers(sorted, count);
    for (size_t i = 0; i < count; i++)
        trace->distinct_blocks += i == 0 || sorted[i] != sorted[i - 1];
    free(sorted);
    return 0;
}

int trace_read(FILE *file, struct trace *trace, struct error *error)
{
    struct reader reader = {file};
    int status = detect_encoding(&reader, error);
    if (status == 0)
        status = read_requests(&reader, trace, error);
    free(reader.line.items);
    return status < 0 ? status : count_distinct_blocks(trace, error);
}

void trace_destroy(struct trace *trace)
{
    free(trace->requests.items);
    free(trace->blocks.items);
}
