/* The manager is killed at each of its named steps in turn. */
#include "story.h"

#include "os/crash.h"

#include <unistd.h>

static void die_at(const char *step)
{
    (void)step;
    if (mishap_strikes())
        _exit(0);
}

static void set_hook(void)
{
    os_crash_hook = die_at;
}

static void a_kill_at_any_step_loses_nothing(void **state)
{
    (void)state;
    assert_true(story_sweep(0, false, set_hook) > 50);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_kill_at_any_step_loses_nothing)};
    return cmocka_run_group_tests(tests, rig_set_up, rig_tear_down);
}
