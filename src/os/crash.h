/* Named steps at which a test can kill or stop the process.
 *
 * The shipped programs never set the hook, and pay one predictable branch for each step. Tests
 * link the same objects with a hook of their own, so they exercise the code that ships. */
#ifndef MADANG_OS_CRASH_H
#define MADANG_OS_CRASH_H

#include "os/base.h"

extern void (*os_crash_hook)(const char *step) __attribute__((visibility("hidden")));

#define CRASH_POINT(step)                                                                          \
    do {                                                                                           \
        if (unlikely(os_crash_hook))                                                               \
            os_crash_hook(step);                                                                   \
    } while (0)

#endif
