#include "cli/key.h"

#include "cli/output.h"

#include <ctype.h>
#include <stdlib.h>

static bool escaped;

const struct option key_options[] = {
    {"escaped", OPTION_FLAG, &escaped,
     "Read \\xNN and \\\\ in keys as the bytes that they stand for, as ls prints them.",
     .letter = 'e'},
    {0},
};

/* The length of the escape at `text`, or 0 if it is none. */
static size_t read_escape(const char *text, char *byte)
{
    if (text[1] == '\\')
        return 2;
    if (text[1] != 'x' || !isxdigit((unsigned char)text[2]) || !isxdigit((unsigned char)text[3]))
        return 0;
    *byte = (char)strtoul((const char[]){text[2], text[3], '\0'}, NULL, 16);
    return 4;
}

int key_parse_prefix(const char *operand, struct key *prefix)
{
    prefix->size = 0;
    for (const char *next = operand; *next;) {
        char byte = *next;
        size_t length = escaped && byte == '\\' ? read_escape(next, &byte) : 1;
        if (length == 0)
            return fail_escaped(EXIT_USAGE,
                                "the backslash at byte %zu of the key starts no escape. Write "
                                "\\xNN or \\\\, or leave out --escaped",
                                (size_t)(next - operand) + 1);
        if (prefix->size == MADANG_KEY_MAX)
            return fail(EXIT_USAGE, "the key '%.32s...' is longer than the %d bytes allowed",
                        operand, MADANG_KEY_MAX);
        prefix->data[prefix->size++] = byte;
        next += length;
    }
    return EXIT_OK;
}

int key_parse(const char *operand, struct key *key)
{
    int code = key_parse_prefix(operand, key);
    if (code == EXIT_OK && key->size == 0)
        return fail(EXIT_USAGE, "the key is empty. A key has 1 to %d bytes", MADANG_KEY_MAX);
    return code;
}

struct key_text text_of_key(const struct key *key)
{
    struct key_text out;
    text_escape(out.text, sizeof out.text, key->data, key->size);
    return out;
}
