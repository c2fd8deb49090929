/* A client that a test steers. Each line of input is VERB [KEY [NUMBER]], and gets one line back:
 * the result, and the last error's text. It has at most one view and one buffer. */
#include "churn.h"
#include "client/inspect.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define WRONG_BYTES 1

static madang_client *client;
static madang_view view;
static madang_buffer buffer;
static const char *key;
static size_t number;

#define VERB(name) static long verb_##name(void)

VERB(open)
{
    return madang_open(&(madang_options){sizeof(madang_options), .page_size = number}, &client);
}

VERB(close)
{
    madang_close(client);
    client = NULL;
    return 0;
}

VERB(id)
{
    return (long)madang_client_id(client);
}

VERB(fill)
{
    value_fill(key, buffer.data, buffer.size);
    return 0;
}

VERB(reserve)
{
    return madang_reserve(client, number, &buffer);
}

VERB(blank)
{
    const char *data = buffer.data;
    bool blank = data[0] == 0 && memcmp(data, data + 1, buffer.size - 1) == 0;
    /* If a fence made it so, this waits until the fence has also written the old lines back. */
    madang_locate_buffer(client, &buffer, &(madang_location){0});
    return blank ? 0 : WRONG_BYTES;
}

/* Of `number` bytes, if that is given. */
VERB(commit)
{
    buffer.size = number ? number : buffer.size;
    return madang_commit(client, key, strlen(key), &buffer);
}

VERB(abort)
{
    return madang_abort(client, &buffer);
}

VERB(put)
{
    void *data = malloc(number + 1);
    if (!data)
        return -ENOMEM;
    value_fill(key, data, number);
    int status = madang_put(client, key, strlen(key), data, number);
    free(data);
    return status;
}

VERB(read)
{
    return value_is_right(key, view.data, view.size) ? 0 : WRONG_BYTES;
}

VERB(hold)
{
    int status = madang_get(client, key, strlen(key), &view);
    return status < 0 ? status : verb_read();
}

VERB(check)
{
    return madang_check_view(client, &view);
}

VERB(release)
{
    madang_release(client, &view);
    return 0;
}

VERB(get)
{
    madang_view held = view;
    long status = verb_hold();
    verb_release();
    view = held;
    return status;
}

VERB(delete)
{
    return madang_delete(client, key, strlen(key));
}

VERB(purge)
{
    return madang_delete_prefix(client, key, strlen(key), NULL);
}

VERB(pin)
{
    return madang_pin(client, key, strlen(key));
}

VERB(unpin)
{
    return madang_unpin(client, key, strlen(key));
}

VERB(audit)
{
    struct control_reply reply;
    return client_call(client, &(struct control_call){.kind = CONTROL_CHECK}, 0, &reply);
}

VERB(churn)
{
    churn_start(client, (unsigned)number);
    return 0;
}

VERB(rest)
{
    churn_stop();
    return 0;
}

VERB(tally)
{
    return (long)(strcmp(key, "puts") == 0      ? tally.puts
                  : strcmp(key, "hits") == 0    ? tally.hits
                  : strcmp(key, "foreign") == 0 ? tally.foreign_hits
                                                : tally.wrong);
}

#define ENTRY(name)                                                                                \
    {                                                                                              \
#name, verb_##name                                                                         \
    }

static const struct {
    const char *name;
    long (*run)(void);
} verbs[] = {
    ENTRY(open),    ENTRY(close), ENTRY(id),     ENTRY(fill),  ENTRY(reserve), ENTRY(blank),
    ENTRY(commit),  ENTRY(abort), ENTRY(put),    ENTRY(read),  ENTRY(hold),    ENTRY(check),
    ENTRY(release), ENTRY(get),   ENTRY(delete), ENTRY(pin),   ENTRY(unpin),   ENTRY(audit),
    ENTRY(churn),   ENTRY(rest),  ENTRY(tally),  ENTRY(purge),
};

int main(void)
{
    for (char line[256]; fgets(line, sizeof line, stdin);) {
        char *rest = line;
        const char *verb = strsep(&rest, " \n");
        key = rest ? strsep(&rest, " \n") : "";
        number = rest ? strtoull(rest, NULL, 10) : 0;
        long result = -ENOSYS;
        for (size_t i = 0; i < ARRAY_COUNT(verbs); i++)
            if (strcmp(verb, verbs[i].name) == 0)
                result = verbs[i].run();
        printf("%ld %s\n", result, madang_last_error());
        fflush(stdout);
    }
    return (int)verb_close();
}
