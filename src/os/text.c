#include "os/text.h"

#include "os/clock.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

struct unit {
    const char *name;
    uint64_t factor;
};

struct size_text text_of_size(uint64_t bytes)
{
    struct size_text out;
    if (bytes < KIB) {
        snprintf(out.text, sizeof out.text, "%u B", (unsigned)bytes);
        return out;
    }
    unsigned power = (63 - (unsigned)__builtin_clzll(bytes)) / 10;
    unsigned __int128 half = (unsigned __int128)1 << (10 * power - 1);
    uint16_t tenths = (uint16_t)(((unsigned __int128)bytes * 10 + half) >> (10 * power));
    snprintf(out.text, sizeof out.text, "%u.%u %ciB", tenths / 10U, tenths % 10U, " KMGTPE"[power]);
    return out;
}

/* Decimal digits with an optional fraction, in integers so that no locale or rounding interferes.
 */
static int parse_scaled(const char *text, const struct unit *units, size_t count, uint64_t *result)
{
    unsigned __int128 digits = 0;
    uint64_t divisor = 1;
    unsigned seen = 0;
    bool in_fraction = false;
    for (text += strspn(text, " ");; text++) {
        if (*text == '.' && !in_fraction) {
            in_fraction = true;
            continue;
        }
        if (*text < '0' || *text > '9')
            break;
        if (++seen > 19)
            return -ERANGE;
        digits = digits * 10 + (unsigned)(*text - '0');
        divisor *= in_fraction ? 10 : 1;
    }
    text += strspn(text, " ");
    for (size_t i = 0; seen && i < count; i++) {
        if (strcasecmp(text, units[i].name) != 0)
            continue;
        unsigned __int128 value = digits * units[i].factor / divisor;
        if (value > INT64_MAX)
            return -ERANGE;
        *result = (uint64_t)value;
        return 0;
    }
    return -EINVAL;
}

int text_parse_size(const char *text, uint64_t *bytes)
{
#define SPELLINGS(letter, factor)                                                                  \
    {letter, factor}, {letter "b", factor}, {letter "i", factor},                                  \
    {                                                                                              \
        letter "ib", factor                                                                        \
    }
    static const struct unit units[] = {
        {"", 1},
        {"b", 1},
        SPELLINGS("k", KIB),
        SPELLINGS("m", MIB),
        SPELLINGS("g", GIB),
        SPELLINGS("t", GIB << 10),
    };
    return parse_scaled(text, units, ARRAY_COUNT(units), bytes);
}

int text_parse_duration(const char *text, uint64_t *nanoseconds)
{
    static const struct unit units[] = {
        {"", SECOND},       {"us", MICROSECOND},  {"ms", MILLISECOND},  {"s", SECOND},
        {"m", 60 * SECOND}, {"min", 60 * SECOND}, {"h", 3600 * SECOND}, {"d", 86400 * SECOND},
    };
    return parse_scaled(text, units, ARRAY_COUNT(units), nanoseconds);
}

static bool is_printable(uint32_t code)
{
    static const uint32_t hidden[][2] = {
        {0x00, 0x1f},     {0x7f, 0x9f},     {0x61c, 0x61c},   {0x200e, 0x200f}, {0x2028, 0x202e},
        {0x2066, 0x2069}, {0xd800, 0xdfff}, {0xfeff, 0xfeff}, {0xfffe, 0xffff},
    };
    for (size_t i = 0; i < ARRAY_COUNT(hidden); i++)
        if (code >= hidden[i][0] && code <= hidden[i][1])
            return false;
    return code <= 0x10ffff;
}

/* The length of the printable character at `bytes`, or 0 if there is none. */
static size_t printable_length(const uint8_t *bytes, size_t size)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (bytes[0] < 0x80)
        return is_printable(bytes[0]);
    size_t length = bytes[0] >= 0xf8 ? 0 : bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
    if (bytes[0] < 0xc0 || length == 0 || length > size)
        return 0;
    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3f);
    }
    return code >= smallest[length] && is_printable(code) ? length : 0;
}

char *text_escape(char *out, size_t capacity, const void *data, size_t size)
{
    const uint8_t *bytes = data;
    size_t used = 0;
    for (size_t at = 0; at < size;) {
        char piece[5] = "\\\\";
        size_t length = printable_length(bytes + at, size - at);
        size_t piece_size = length;
        if (length == 0)
            piece_size = (size_t)snprintf(piece, sizeof piece, "\\x%02x", bytes[at]);
        else if (bytes[at] == '\\')
            piece_size = 2;
        else
            memcpy(piece, bytes + at, length);
        if (used + piece_size >= capacity)
            break;
        memcpy(out + used, piece, piece_size);
        used += piece_size;
        at += length ? length : 1;
    }
    out[used] = '\0';
    return out;
}
