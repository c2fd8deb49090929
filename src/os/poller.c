#include "os/poller.h"

#include "os/clock.h"
#include "os/result.h"

#include <limits.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

int os_poller_create(void)
{
    return (int)os_result(epoll_create1(EPOLL_CLOEXEC));
}

int os_poller_watch(int poller, int file, unsigned readiness, void *tag)
{
    struct epoll_event event = {
        .events =
            (readiness & OS_READABLE ? EPOLLIN : 0) | (readiness & OS_WRITABLE ? EPOLLOUT : 0),
        .data.ptr = tag,
    };
    int status = (int)os_result(epoll_ctl(poller, EPOLL_CTL_ADD, file, &event));
    if (status == -EEXIST)
        status = (int)os_result(epoll_ctl(poller, EPOLL_CTL_MOD, file, &event));
    return status;
}

void os_poller_forget(int poller, int file)
{
    if (file >= 0)
        epoll_ctl(poller, EPOLL_CTL_DEL, file, NULL);
}

int os_poller_wait(int poller, struct os_event events[OS_POLLER_BATCH], uint64_t timeout)
{
    int milliseconds = -1;
    if (timeout != OS_FOREVER)
        milliseconds = (int)min_u64(timeout / MILLISECOND + (timeout % MILLISECOND != 0), INT_MAX);
    struct epoll_event ready[OS_POLLER_BATCH];
    int count = (int)os_result(epoll_wait(poller, ready, OS_POLLER_BATCH, milliseconds));
    for (int i = 0; i < count; i++) {
        events[i].tag = ready[i].data.ptr;
        events[i].readiness = (ready[i].events & EPOLLIN ? OS_READABLE : 0) |
                              (ready[i].events & EPOLLOUT ? OS_WRITABLE : 0) |
                              (ready[i].events & (EPOLLHUP | EPOLLERR) ? OS_CLOSED : 0);
    }
    return count == -EINTR ? 0 : count;
}

int os_bell_create(void)
{
    return (int)os_result(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
}

void os_bell_ring(int bell)
{
    eventfd_write(bell, 1);
}

void os_bell_silence(int bell)
{
    eventfd_t rings;
    eventfd_read(bell, &rings);
}
