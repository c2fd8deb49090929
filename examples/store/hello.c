/* Stores a value, and reads it in place. Start a store first: `madang serve`. */
#include <madang/madang.h>

#include <errno.h>
#include <stdio.h>
#include <string.h>

static int greet(madang_client *client)
{
    const char *key = "greeting";
    const char *value = "hello from shared memory";
    int status = madang_put(client, key, strlen(key), value, strlen(value));
    /* The first value of a key stays, so a second run finds it there. */
    if (status < 0 && status != -EEXIST)
        return status;

    madang_view view;
    status = madang_get(client, key, strlen(key), &view);
    if (status == 0)
        printf("%.*s\n", (int)view.size, (const char *)view.data);
    madang_release(client, &view);
    return status;
}

int main(void)
{
    madang_client *client;
    int status = madang_open(NULL, &client);
    if (status == 0)
        status = greet(client);
    if (status < 0)
        fprintf(stderr, "hello: %s\n", status == -ENOENT ? "evicted" : madang_last_error());
    madang_close(client);
    return status < 0;
}
