#include "os/service_thread.h"

#include <signal.h>

int os_start_service_thread(pthread_t *thread, const char *name, void *(*run)(void *),
                            void *argument)
{
    sigset_t sent;
    sigset_t before;
    sigfillset(&sent);
    sigdelset(&sent, SIGSEGV);
    sigdelset(&sent, SIGBUS);
    pthread_sigmask(SIG_BLOCK, &sent, &before);
    int status = -pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (status == 0)
        pthread_setname_np(*thread, name);
    return status;
}
