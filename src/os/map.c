#include "os/map.h"

#include "os/result.h"

#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23 /* Linux 5.14 */
#endif
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1 */
#endif

#define POPULATE_THREADS 8
#define POPULATE_THREAD_SHARE                                                                      \
    (32 * MIB) /* below this, starting a thread costs more than it saves */

size_t os_page_size(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

/* Reserves `length` bytes of address space at an address congruent to `offset`. */
static char *reserve_congruent(uint64_t offset, size_t length)
{
    size_t span = length + HUGE_PAGE;
    char *start = mmap(NULL, span, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED)
        return NULL;
    size_t before = (offset - (uintptr_t)start) & (HUGE_PAGE - 1);
    if (before)
        munmap(start, before);
    munmap(start + before + length, HUGE_PAGE - before);
    return start + before;
}

int os_map(int file, uint64_t offset, size_t length, unsigned flags, void **address)
{
    if (length == 0 || length > (UINT64_C(1) << 56))
        return -EINVAL;
    length = align_up(length, os_page_size());
    int protection = PROT_READ | (flags & OS_MAP_WRITE ? PROT_WRITE : 0);

    /* The kernel itself aligns mappings of devices and hugetlbfs, which may need 1 GiB. */
    char *mapped = mmap(NULL, length, protection, MAP_SHARED, file, (off_t)offset);
    if (mapped == MAP_FAILED)
        return -errno;
    if (length >= HUGE_PAGE && ((uintptr_t)mapped - offset) % HUGE_PAGE != 0) {
        char *place = reserve_congruent(offset, length);
        if (place &&
            mmap(place, length, protection, MAP_SHARED | MAP_FIXED, file, (off_t)offset) == place) {
            munmap(mapped, length);
            mapped = place;
        } else if (place) {
            munmap(place, length);
        }
    }
    if (flags & OS_MAP_NOT_IN_CHILDREN && madvise(mapped, length, MADV_DONTFORK) < 0) {
        int status = -errno;
        munmap(mapped, length);
        return status;
    }
    *address = mapped;
    return 0;
}

static int map_anonymous(void **address, size_t length, int flags)
{
    void *mapped = mmap(*address, length, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | flags, -1, 0);
    if (mapped == MAP_FAILED)
        return -errno;
    *address = mapped;
    return 0;
}

int os_map_private(size_t length, void **address)
{
    *address = NULL;
    return map_anonymous(address, length, 0);
}

int os_map_zeros_over(void *address, size_t length)
{
    return map_anonymous(&address, length, MAP_FIXED);
}

int os_map_over(int file, uint64_t offset, size_t length, void *address)
{
    if (mmap(address, length, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file,
             (off_t)offset) == MAP_FAILED)
        return -errno;
    return (int)os_result(madvise(address, length, MADV_DONTFORK));
}

void *os_map_zeros_if_vacant(void *address, size_t length)
{
    void *mapped = address;
    if (map_anonymous(&mapped, length, MAP_FIXED_NOREPLACE) < 0)
        return NULL;
    if (mapped == address)
        return mapped;
    munmap(mapped, length); /* Before Linux 4.17 the address is only a hint. */
    return NULL;
}

void os_unmap(void *address, size_t length)
{
    if (address)
        munmap(address, length);
}

int os_map_sync(void *address, size_t length)
{
    return (int)os_result(msync(address, length, MS_SYNC));
}

struct share {
    char *start;
    size_t length;
    int status;
};

static void *populate_share(void *argument)
{
    struct share *share = argument;
    share->status = (int)OS_RETRY(madvise(share->start, share->length, MADV_POPULATE_WRITE));
    if (share->status != -EINVAL)
        return NULL;
    /* An older kernel. Adding zero faults the page in and keeps what it holds. */
    for (size_t at = 0, step = os_page_size(); at < share->length; at += step)
        __atomic_fetch_add(share->start + at, 0, __ATOMIC_RELAXED);
    share->status = 0;
    return NULL;
}

int os_populate(void *address, size_t length)
{
    cpu_set_t cores;
    uint64_t count = sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
    count = max_u64(1, min_u64(min_u64(count, POPULATE_THREADS), length / POPULATE_THREAD_SHARE));

    struct share shares[POPULATE_THREADS];
    pthread_t threads[POPULATE_THREADS];
    size_t each = align_down(length / count, HUGE_PAGE);
    size_t started = 0;
    for (; started + 1 < count; started++) {
        shares[started] = (struct share){(char *)address + started * each, each, 0};
        if (pthread_create(&threads[started], NULL, populate_share, &shares[started]) != 0)
            break;
    }
    struct share rest = {(char *)address + started * each, length - started * each, 0};
    populate_share(&rest);
    for (size_t i = 0; i < started; i++) {
        pthread_join(threads[i], NULL);
        if (shares[i].status < 0)
            rest.status = shares[i].status;
    }
    return rest.status;
}

void os_collapse(void *address, size_t length)
{
    madvise(address, length, MADV_COLLAPSE);
}
