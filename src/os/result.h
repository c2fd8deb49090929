/* Inside this layer: from libc's "-1 and errno" to a negative errno. */
#ifndef MADANG_OS_RESULT_H
#define MADANG_OS_RESULT_H

#include <errno.h>

static inline long os_result(long returned)
{
    return returned < 0 ? -errno : returned;
}

/* Evaluates `call` again for as long as a signal interrupts it. */
#define OS_RETRY(call)                                                                             \
    __extension__({                                                                                \
        long returned_;                                                                            \
        do                                                                                         \
            returned_ = os_result(call);                                                           \
        while (returned_ == -EINTR);                                                               \
        returned_;                                                                                 \
    })

#endif
