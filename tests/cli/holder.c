/* cli_holder NAME KEY...: a client of that name, which pins and holds the keys until its standard
 * input ends. It prints a line once it has them. */
#include <madang/madang.h>

#include <stdio.h>
#include <string.h>

int main(int count, char **arguments)
{
    if (count < 2)
        return 2;
    madang_options options = {sizeof options, .name = arguments[1]};
    madang_client *client = NULL;
    int status = madang_open(&options, &client);
    for (int i = 2; status == 0 && i < count; i++) {
        madang_view view;
        status = madang_pin(client, arguments[i], strlen(arguments[i]));
        if (status == 0)
            status = madang_get(client, arguments[i], strlen(arguments[i]), &view);
    }
    if (status == 0) {
        puts("holding");
        fflush(stdout);
        while (getchar() != EOF)
            continue;
    } else {
        fprintf(stderr, "%s: %s\n", strerror(-status), madang_last_error());
    }
    madang_close(client);
    return status != 0;
}
