/* madang rm: by name, by prefix, or everything. */
#include "cli/connect.h"
#include "cli/key.h"
#include "cli/output.h"

#include <errno.h>
#include <stdio.h>

#define PIN_ADVICE "'madang stat' shows who holds pins"

static const char *prefix_text;
static bool everything;
static struct key prefix;

struct tally {
    uint64_t deleted;
    uint64_t missing;
    uint64_t pinned;
};

static int remove_named(madang_client *client, char **operands, struct tally *tally)
{
    for (; *operands; operands++) {
        struct key key;
        key_parse(*operands, &key);
        int status = madang_delete(client, key.data, key.size);
        if (status == -ENOENT)
            fail_escaped(EXIT_NO, "'%s' is not there", KEY_TEXT(&key));
        else if (status == -EBUSY)
            fail_escaped(EXIT_ERROR, "'%s' is pinned, and stays. " PIN_ADVICE, KEY_TEXT(&key));
        else if (status < 0)
            return fail_call(status);
        tally->deleted += status == 0;
        tally->missing += status == -ENOENT;
        tally->pinned += status == -EBUSY;
    }
    return EXIT_OK;
}

static int count_key(const madang_key_info *key, void *count)
{
    (void)key;
    ++*(uint64_t *)count;
    return 0;
}

static int remove_many(madang_client *client, struct tally *tally)
{
    int status = everything
                     ? madang_clear(client, &tally->deleted)
                     : madang_delete_prefix(client, prefix.data, prefix.size, &tally->deleted);
    madang_statistics statistics = MADANG_INIT(madang_statistics);
    if (status == 0)
        status = madang_stats(client, &statistics);
    if (status == 0 && statistics.pinned_keys > 0)
        status = madang_list(client, prefix.data, prefix.size, count_key, &tally->pinned);
    if (status < 0)
        return fail_call(status);
    /* What is left may also have been put meanwhile. */
    tally->pinned = min_u64(tally->pinned, statistics.pinned_keys);
    if (!common.json)
        printf("Deleted %s key%s.\n", COUNT_TEXT(tally->deleted), tally->deleted == 1 ? "" : "s");
    if (tally->pinned > 0)
        fail(EXIT_ERROR, "pinned keys stay (%s). " PIN_ADVICE, COUNT_TEXT(tally->pinned));
    return EXIT_OK;
}

static int remove_keys(madang_client *client, char **operands)
{
    struct tally tally = {0};
    int code = *operands ? remove_named(client, operands, &tally) : remove_many(client, &tally);
    if (code == EXIT_OK && common.json)
        code = print_json(json_pack("{sI sI sI}", "deleted", (json_int_t)tally.deleted, "missing",
                                    (json_int_t)tally.missing, "pinned", (json_int_t)tally.pinned));
    if (code != EXIT_OK)
        return code;
    return tally.pinned ? EXIT_ERROR : tally.missing ? EXIT_NO : EXIT_OK;
}

static int run_rm(char **operands)
{
    if ((*operands != NULL) + (prefix_text != NULL) + everything != 1)
        return fail(EXIT_USAGE, "rm takes one of: keys, --prefix PREFIX, --all");
    /* An unset shell variable must not empty the store. */
    if (prefix_text && !*prefix_text)
        return fail(EXIT_USAGE, "the prefix is empty. To delete every key, say --all");
    int code = prefix_text ? key_parse_prefix(prefix_text, &prefix) : EXIT_OK;
    struct key checked;
    for (char **operand = operands; code == EXIT_OK && *operand; operand++)
        code = key_parse(*operand, &checked);
    return code ? code : with_client((madang_options){.name = "madang rm"}, remove_keys, operands);
}

static const struct option options[] = {
    {"prefix", OPTION_TEXT, &prefix_text, "Delete every key that starts with this.", "PREFIX",
     .scope = SCOPE_COMMAND},
    {"all", OPTION_FLAG, &everything, "Delete every key.", .scope = SCOPE_COMMAND},
    {0},
};

const struct command command_rm = {
    .name = "rm",
    .operands = "[KEY]...",
    .summary = "Delete keys",
    .description = "Whoever is reading a deleted value keeps it until they are done. The exit "
                   "status is 1 if a named key was not there, and 3 if a pin kept one.",
    .examples = "madang rm hello\n"
                "madang rm --prefix llama-3/",
    .options = {options, key_options, json_options, directory_options, timeout_options},
    .most_operands = ANY_NUMBER,
    .run = run_rm,
};
