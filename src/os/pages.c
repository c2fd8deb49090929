/* os/pages.h on Linux. The three NUMA calls are made directly: libnuma allocates in its
 * constructor, which a malloc that stands on this file cannot allow. */
#include "os/pages.h"

#include "os/file.h"
#include "os/map.h"
#include "os/result.h"

#include <linux/futex.h>
#include <linux/mempolicy.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23 /* Linux 5.14 */
#endif

#define PRIVATE   (MAP_PRIVATE | MAP_ANONYMOUS)
#define WRITABLE  (PROT_READ | PROT_WRITE)
#define NODES     "/sys/devices/system/node"
#define WORD_BITS (8 * sizeof(unsigned long))

/* Room for 8,192 cores, the most that Linux can be built for. */
struct cores {
    cpu_set_t set[8];
};

size_t os_pages_size(void)
{
    return os_page_size();
}

int os_pages_reserve(size_t size, size_t alignment, int node, void **address)
{
    (void)node;
    size_t page = os_page_size();
    size_t slack = alignment > page ? alignment - page : 0;
    if (size > SIZE_MAX - slack)
        return -ENOMEM;
    /* Without MAP_NORESERVE, so that a commit is accounted, and refused if it is absurd. */
    char *start = mmap(NULL, size + slack, PROT_NONE, PRIVATE, -1, 0);
    if (start == MAP_FAILED)
        return -errno;
    size_t before = slack ? -(uintptr_t)start & (alignment - 1) : 0;
    if (before > 0)
        munmap(start, before);
    if (before < slack)
        munmap(start + before + size, slack - before);
    *address = start + before;
    return 0;
}

void os_pages_release(void *address, size_t size)
{
    os_unmap(address, size);
}

int os_pages_commit(void *address, size_t size)
{
    return os_pages_guard(address, size, false);
}

int os_pages_decommit(void *address, size_t size)
{
    return mmap(address, size, PROT_NONE, PRIVATE | MAP_FIXED, -1, 0) == MAP_FAILED ? -errno : 0;
}

int os_pages_discard(void *address, size_t size)
{
    return (int)os_result(madvise(address, size, MADV_DONTNEED));
}

int os_pages_guard(void *address, size_t size, bool guarded)
{
    return (int)os_result(mprotect(address, size, guarded ? PROT_NONE : WRITABLE));
}

int os_pages_map_huge(size_t size, size_t page_size, int node, void **address)
{
    int flags = PRIVATE | MAP_HUGETLB | __builtin_ctzll(page_size) << MAP_HUGE_SHIFT;
    /* A failed MAP_FIXED can leave a hole in the reservation, so see first that the pool has the
     * pages. */
    void *mapped = mmap(NULL, size, WRITABLE, flags, -1, 0);
    if (mapped == MAP_FAILED)
        return -errno;
    int status = 0;
    if (*address) {
        munmap(mapped, size);
        mapped = *address;
        if (mmap(mapped, size, WRITABLE, flags | MAP_FIXED, -1, 0) == MAP_FAILED)
            status = -errno;
    }
    if (status == 0 && node != OS_NO_NODE)
        status = os_pages_bind(mapped, size, node);
    /* mmap counts the whole pool, whatever the node or the cgroup has left. Only a fault tells. */
    if (status == 0 && os_pages_touch(mapped, size) < 0)
        status = -ENOMEM;

    if (status == 0)
        *address = mapped;
    else if (*address)
        os_pages_decommit(mapped, size);
    else
        munmap(mapped, size);
    return status;
}

int os_pages_advise_huge(void *address, size_t size)
{
    /* The advice is accepted even where it can have no effect. */
    char setting[64];
    if (prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) == 1 ||
        (os_read_text("/sys/kernel/mm/transparent_hugepage/enabled", setting, sizeof setting) ==
             0 &&
         strstr(setting, "[never]")))
        return -ENOTSUP;
    int status = (int)os_result(madvise(address, size, MADV_HUGEPAGE));
    return status == -EINVAL ? -ENOTSUP : status;
}

int os_pages_bind(void *address, size_t size, int node)
{
    if (node < 0 || node >= OS_MAX_NODES)
        return -EINVAL;
    unsigned long mask[OS_MAX_NODES / WORD_BITS] = {0};
    mask[node / WORD_BITS] = 1UL << node % WORD_BITS;
    /* The kernel reads one bit fewer than it is told. */
    return (int)os_result(
        syscall(SYS_mbind, address, size, MPOL_BIND, mask, OS_MAX_NODES + 1UL, 0));
}

int os_pages_lock(void *address, size_t size)
{
    /* The sanitizers replace mlock() with a function that does nothing and reports success. */
    return (int)os_result(syscall(SYS_mlock, address, size));
}

int os_pages_touch(void *address, size_t size)
{
    int status = (int)OS_RETRY(madvise(address, size, MADV_POPULATE_WRITE));
    if (status != -EINVAL)
        return status;
    /* An older kernel. Have it add zero to a word of each page: where a store of our own would
     * raise SIGBUS, this returns an error. */
    for (size_t at = 0, step = os_page_size(); at < size; at += step) {
        char *word = (char *)address + at;
        if (syscall(SYS_futex, word, FUTEX_WAKE_OP_PRIVATE, 0, NULL, word,
                    FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_EQ, 0)) < 0)
            return -errno;
    }
    return 0;
}

/* Reads the next range of a sysfs list such as "0-3,8". */
static bool next_range(char **text, unsigned long *first, unsigned long *last)
{
    if (**text < '0' || **text > '9')
        return false;
    *first = *last = strtoul(*text, text, 10);
    if (**text == '-')
        *last = strtoul(*text + 1, text, 10);
    if (**text == ',')
        ++*text;
    return true;
}

static int cores_of_node(int node, struct cores *cores)
{
    char path[64];
    char list[4096];
    snprintf(path, sizeof path, NODES "/node%d/cpulist", node);
    int status = os_read_text(path, list, sizeof list);
    if (status < 0)
        return status;
    *cores = (struct cores){0};
    char *text = list;
    for (unsigned long core, last; next_range(&text, &core, &last);)
        for (; core <= last && core < 8 * sizeof *cores; core++)
            CPU_SET_S(core, sizeof *cores, cores->set);
    return 0;
}

int os_pages_touch_from_node(void *address, size_t size, int node)
{
    struct cores before;
    struct cores wanted;
    int status = cores_of_node(node, &wanted);
    if (status < 0)
        return status;
    if (sched_getaffinity(0, sizeof before, before.set) < 0 ||
        sched_setaffinity(0, sizeof wanted, wanted.set) < 0)
        return -errno;
    status = os_pages_touch(address, size);
    sched_setaffinity(0, sizeof before, before.set);
    return status;
}

int os_pages_locate(const void *address, size_t count, int nodes[])
{
    char *pages[OS_LOCATE_BATCH];
    size_t page = os_page_size();
    for (size_t i = 0; i < count; i++)
        pages[i] = (char *)address + i * page;
    if (syscall(SYS_move_pages, 0, count, pages, NULL, nodes, 0) < 0)
        return -errno;
    /* Kernels differ in which of the two errors an untouched page gets. */
    unsigned char resident;
    for (size_t i = 0; i < count; i++)
        if (nodes[i] == -EFAULT && mincore(pages[i], page, &resident) == 0)
            nodes[i] = -ENOENT;
    return 0;
}

int os_node_count(void)
{
    char list[1024];
    unsigned long first;
    unsigned long last = 0;
    if (os_read_text(NODES "/online", list, sizeof list) == 0)
        for (char *text = list; next_range(&text, &first, &last);)
            continue;
    return (int)min_u64(last + 1, OS_MAX_NODES);
}

int os_current_node(void)
{
    unsigned core;
    unsigned node;
    return getcpu(&core, &node) == 0 ? (int)node : 0;
}

uintptr_t os_thread_token(void)
{
    return (uintptr_t)pthread_self();
}

struct pinned_call {
    unsigned core;
    void (*function)(void *argument);
    void *argument;
    int status;
};

static void *run_pinned(void *argument)
{
    struct pinned_call *call = argument;
    struct cores cores = {0};
    CPU_SET_S(call->core, sizeof cores, cores.set);
    call->status = (int)os_result(sched_setaffinity(0, sizeof cores, cores.set));
    if (call->status == 0)
        call->function(call->argument);
    return NULL;
}

int os_run_on_core(unsigned core, void (*function)(void *argument), void *argument)
{
    struct pinned_call call = {core, function, argument, 0};
    pthread_t thread;
    int failure = pthread_create(&thread, NULL, run_pinned, &call);
    if (failure)
        return -failure;
    pthread_join(thread, NULL);
    return call.status;
}
