/* madang ls. The index lists keys in no order, so they are copied out and sorted. */
#include "cli/array.h"
#include "cli/connect.h"
#include "cli/key.h"
#include "cli/output.h"
#include "os/clock.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define OUT_OF_MEMORY 1 /* apart from the library's errors, which are negative */

static bool with_details;
static struct key prefix;

typedef ARRAY_OF(madang_key_info) key_list;

static int keep_key(const madang_key_info *info, void *context)
{
    key_list *keys = context;
    madang_key_info kept = *info;
    void *copy = malloc(info->key.size);
    kept.key.data = copy;
    if (!copy || array_append(keys, kept) < 0) {
        free(copy);
        return OUT_OF_MEMORY;
    }
    memcpy(copy, info->key.data, info->key.size);
    return 0;
}

static int compare_keys(const void *left, const void *right)
{
    const madang_bytes *a = &((const madang_key_info *)left)->key;
    const madang_bytes *b = &((const madang_key_info *)right)->key;
    int order = memcmp(a->data, b->data, min_u64(a->size, b->size));
    return order ? order : (a->size > b->size) - (a->size < b->size);
}

static int print_as_text(const key_list *keys)
{
    for (size_t i = 0; i < keys->count; i++) {
        const madang_key_info *info = &keys->items[i];
        if (with_details)
            printf("%10s %9s  ", SIZE_TEXT(info->size),
                   info->ttl_ms ? DURATION_TEXT(info->ttl_ms * MILLISECOND) : "-");
        struct key_text key;
        puts(text_escape(key.text, sizeof key.text, info->key.data, info->key.size));
    }
    return EXIT_OK;
}

/* An element at a time: a tree of millions of keys would take gigabytes. */
static int print_as_json(const key_list *keys)
{
    putchar('[');
    for (size_t i = 0; i < keys->count; i++) {
        const madang_key_info *info = &keys->items[i];
        json_t *entry =
            json_pack("{so sI so}", "key", json_of_bytes(info->key.data, info->key.size), "size",
                      (json_int_t)info->size, "ttl_ms",
                      info->ttl_ms ? json_integer((json_int_t)info->ttl_ms) : json_null());
        if (!entry)
            return print_json(NULL);
        fputs(i ? ",\n  " : "\n  ", stdout);
        json_dumpf(entry, stdout, 0);
        json_decref(entry);
    }
    puts(keys->count ? "\n]" : "]");
    return EXIT_OK;
}

static int list_keys(madang_client *client, char **operands)
{
    (void)operands;
    key_list keys = {0};
    int code;
    int status = madang_list(client, prefix.data, prefix.size, keep_key, &keys);
    if (status == OUT_OF_MEMORY) {
        code = fail(EXIT_ERROR, "out of memory after %zu keys. Give a longer prefix", keys.count);
    } else if (status < 0) {
        code = fail_call(status);
    } else {
        if (keys.count > 0)
            qsort(keys.items, keys.count, sizeof keys.items[0], compare_keys);
        code = (common.json ? print_as_json : print_as_text)(&keys);
    }
    for (size_t i = 0; i < keys.count; i++)
        free((void *)keys.items[i].key.data);
    free(keys.items);
    return code;
}

static int run_ls(char **operands)
{
    madang_options observer = {.name = "madang ls", .flags = MADANG_OBSERVER};
    int code = key_parse_prefix(operands[0] ? operands[0] : "", &prefix);
    return code ? code : with_client(observer, list_keys, operands);
}

static const struct option options[] = {
    {"long", OPTION_FLAG, &with_details, "Show each value's size and remaining TTL.",
     .letter = 'l'},
    {0},
};

const struct command command_ls = {
    .name = "ls",
    .operands = "[PREFIX]",
    .summary = "List keys",
    .description = "One key a line, sorted by bytes. A backslash is doubled, and a byte that is "
                   "not printable UTF-8 shows as \\xNN, in JSON too. The other commands read that "
                   "form with --escaped.",
    .examples = "madang ls -l llama-3/\n"
                "madang ls tmp/ | xargs -r -d '\\n' madang rm --escaped --",
    .options = {options, key_options, json_options, directory_options, timeout_options},
    .most_operands = 1,
    .run = run_ls,
};
