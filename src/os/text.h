/* Text for people: sizes, durations, and foreign bytes made harmless. */
#ifndef MADANG_OS_TEXT_H
#define MADANG_OS_TEXT_H

#include "os/base.h"

struct size_text {
    char text[16];
};

/* "512 B", "1.5 GiB". Returned by value, so that it can be an argument of printf. */
struct size_text text_of_size(uint64_t bytes);
#define SIZE_TEXT(bytes) (text_of_size(bytes).text)

/* "4096", "512M", "1.5GiB", "2 gb". Units are powers of 1,024 however they are spelled.
 * Both give -EINVAL or -ERANGE. */
int text_parse_size(const char *text, uint64_t *bytes);
/* "300" (seconds), "250ms", "1.5s", "5m", "2h", "7d". */
int text_parse_duration(const char *text, uint64_t *nanoseconds);

/* Room for the escaped form of `size` bytes. */
#define TEXT_ESCAPED_SIZE(size) (4 * (size) + 1)

/* Copies printable UTF-8. Every other byte becomes \xNN (control characters, invalid sequences,
 * line separators, marks that reorder text) and a backslash becomes two. The result is terminated,
 * and cut at a whole character if it does not fit. Returns `out`. */
char *text_escape(char *out, size_t capacity, const void *data, size_t size);

#endif
