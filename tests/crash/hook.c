/* Ends or stops the process at named steps (os/crash.h). $CRASH_AT is a list of plans, each
 * "STEP COUNT SIGNAL": the signal, by its number, comes when the step is reached for the COUNT-th
 * time. The step "*" is any step. */
#include "os/crash.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct plan {
    const char *step;
    _Atomic long left;
    int signal;
};

static struct plan plans[4];
static size_t plan_count;

static void on_step(const char *step)
{
    for (struct plan *plan = plans; plan < plans + plan_count; plan++) {
        if ((*plan->step == '*' || strcmp(plan->step, step) == 0) && --plan->left == 0) {
            fprintf(stderr, "signal %d at %s\n", plan->signal, step);
            raise(plan->signal);
        }
    }
}

static long next_number(char **rest)
{
    const char *word = strsep(rest, " ");
    if (!word)
        abort();
    return strtol(word, NULL, 10);
}

__attribute__((constructor)) static void read_plans(void)
{
    static char text[256];
    const char *given = getenv("CRASH_AT");
    snprintf(text, sizeof text, "%s", given ? given : "");
    for (char *rest = text; rest && *rest && plan_count < ARRAY_COUNT(plans); plan_count++) {
        plans[plan_count].step = strsep(&rest, " ");
        plans[plan_count].left = next_number(&rest);
        plans[plan_count].signal = (int)next_number(&rest);
        os_crash_hook = on_step;
    }
}
