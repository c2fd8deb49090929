/* Linked with the program's own main(): kills the process the first time that it reaches the step
 * $DIE_AT while the file $DIE_IF exists. */
#include "os/crash.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *fatal_step;
static const char *trigger;

static void die_at(const char *step)
{
    if (strcmp(step, fatal_step) == 0 && unlink(trigger) == 0)
        raise(SIGKILL);
}

__attribute__((constructor)) static void install(void)
{
    if ((fatal_step = getenv("DIE_AT")) && (trigger = getenv("DIE_IF")))
        os_crash_hook = die_at;
}
