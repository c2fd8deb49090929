#include "os/service.h"

#include "os/file.h"
#include "os/result.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

void os_signal_handle(int signal, void (*handler)(int signal))
{
    struct sigaction action = {.sa_handler = handler, .sa_flags = SA_RESTART};
    sigaction(signal, &action, NULL);
}

int os_notify_supervisor(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    if (!path || !*path)
        return 0;
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = strlen(path);
    if (length >= sizeof address.sun_path)
        return -ENAMETOOLONG;
    memcpy(address.sun_path, path, length + 1);
    if (path[0] == '@') /* the abstract namespace */
        address.sun_path[0] = '\0';

    int file = (int)os_result(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    if (file < 0)
        return file;
    long sent =
        OS_RETRY(sendto(file, state, strlen(state), MSG_NOSIGNAL, (const struct sockaddr *)&address,
                        offsetof(struct sockaddr_un, sun_path) + length));
    os_close(file);
    return sent < 0 ? (int)sent : 0;
}
