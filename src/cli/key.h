/* Keys as operands. An argument cannot hold every byte, so --escaped reads what `ls` prints. */
#ifndef MADANG_CLI_KEY_H
#define MADANG_CLI_KEY_H

#include "cli/command.h"
#include "os/text.h"

#include <madang/madang.h>

struct key {
    size_t size;
    char data[MADANG_KEY_MAX];
};

struct key_text {
    char text[TEXT_ESCAPED_SIZE(MADANG_KEY_MAX)];
};

extern const struct option key_options[]; /* --escaped */

/* Both return an exit code. Only a prefix may be empty. */
int key_parse(const char *operand, struct key *key);
int key_parse_prefix(const char *operand, struct key *prefix);

struct key_text text_of_key(const struct key *key);
#define KEY_TEXT(key) (text_of_key(key).text)

#endif
