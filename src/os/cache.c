#include "os/cache.h"

#include <stdatomic.h>

/* Applies an instruction, whose operand %0 is an address, to each line of a range. */
#define EACH_LINE(instruction, address, length, line_size)                                         \
    for (uintptr_t step = (line_size), line = align_down((uintptr_t)(address), step);              \
         (length) > 0 && line < (uintptr_t)(address) + (length); line += step)                     \
    __asm__ volatile(instruction : : "r"(line) : "memory")

#if defined(__x86_64__)

#include <cpuid.h>

/* The flush instructions among the CPU's features. CPUID traps in a guest, so it is asked once. */
static unsigned flush_features(void)
{
    enum { KNOWN = 1 };
    static atomic_uint cached;
    unsigned features = atomic_load_explicit(&cached, memory_order_relaxed);
    if (unlikely(features == 0)) {
        unsigned eax, ebx = 0, ecx, edx;
        __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx);
        features = KNOWN | (ebx & (bit_CLWB | bit_CLFLUSHOPT));
        atomic_store_explicit(&cached, features, memory_order_relaxed);
    }
    return features;
}

static void evict(const void *address, size_t length)
{
    if (flush_features() & bit_CLFLUSHOPT)
        EACH_LINE("clflushopt (%0)", address, length, CACHE_LINE);
    else
        EACH_LINE("clflush (%0)", address, length, CACHE_LINE);
}

void os_cache_write_back(const void *address, size_t length)
{
    /* A flush waits for earlier stores to its own line, so no fence is needed before it. */
    if (flush_features() & bit_CLWB)
        EACH_LINE("clwb (%0)", address, length, CACHE_LINE);
    else
        evict(address, length);
    __asm__ volatile("sfence" ::: "memory");
}

void os_cache_invalidate(const void *address, size_t length)
{
    /* Without the first fence a flush could pass the load that said "ready", and a prefetch bring
     * the old bytes back. Without the second, the caller's loads could pass the flush. */
    __asm__ volatile("mfence" ::: "memory");
    evict(address, length);
    __asm__ volatile("mfence" ::: "memory");
}

#elif defined(__aarch64__)

/* The smallest data cache line of the system. */
static uintptr_t smallest_line(void)
{
    uint64_t cache_type;
    __asm__("mrs %0, ctr_el0" : "=r"(cache_type));
    return (uintptr_t)4 << (cache_type >> 16 & 15);
}

void os_cache_write_back(const void *address, size_t length)
{
    /* A clean waits for earlier stores to its own line; only a DSB waits for the clean. */
    EACH_LINE("dc cvac, %0", address, length, smallest_line());
    __asm__ volatile("dsb sy" ::: "memory");
}

void os_cache_invalidate(const void *address, size_t length)
{
    /* Without the first fence an invalidation could pass the load that said "ready". */
    __asm__ volatile("dmb sy" ::: "memory");
    EACH_LINE("dc civac, %0", address, length, smallest_line());
    __asm__ volatile("dsb sy" ::: "memory");
}

#else
#error "Cache maintenance is written for x86-64 and aarch64."
#endif
