#include "os/bus_error.h"

#include "os/result.h"

#include <signal.h>

static bool (*repair_fault)(void *address);

static void on_bus_error(int number, siginfo_t *information, void *context)
{
    (void)context;
    int saved = errno;
    bool from_kernel = information->si_code > 0;
    if (!from_kernel || !repair_fault(information->si_addr)) {
        signal(number, SIG_DFL);
        raise(number);
    }
    errno = saved;
}

int os_catch_bus_errors(bool (*repair)(void *address))
{
    repair_fault = repair;
    struct sigaction action = {.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO};
    return (int)os_result(sigaction(SIGBUS, &action, NULL));
}
