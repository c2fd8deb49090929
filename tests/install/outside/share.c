/* A user's program: puts VALUE under KEY, by way of both libraries. */
#include <madang/heap.h>
#include <madang/madang.h>

#include <stdio.h>
#include <string.h>

/* Both libraries have a function of this name inside. */
const char *os_page_size = "share";

int main(int count, char **arguments)
{
    if (count != 3)
        return 2;
    size_t size = strlen(arguments[2]);
    char *value = madang_malloc(size);
    if (!value)
        return 1;
    memcpy(value, arguments[2], size);

    madang_client *client = NULL;
    int status = madang_open(NULL, &client);
    if (status == 0)
        status = madang_put(client, arguments[1], strlen(arguments[1]), value, size);
    if (status < 0)
        fprintf(stderr, "%s: %s\n", os_page_size, madang_last_error());
    madang_close(client);
    madang_free(value);
    return status < 0;
}
