/* Which way of copying is fastest depends on the processor and on the memory behind the pages.
 * Streaming stores spare the read of each destination line, but some cores can have only a few of
 * them in flight, and then do better with ordinary, prefetched stores alongside. So large copies
 * are timed, most use the way that has been fastest, and a few try another. */
#include "os/copy.h"

#include "os/clock.h"

#include <stdatomic.h>
#include <string.h>

#if defined(__x86_64__)
#include <immintrin.h>

/* Below this the destination may well stay in the cache until its reader comes. */
#define LARGE_COPY     (1 * MIB)
#define PREFETCH_AHEAD 512
#define TRIES_AT_FIRST 3  /* of each way */
#define TRY_ONE_IN     64 /* afterwards */

#define AVX2 __attribute__((target("avx2")))

/* Copies the front of the range in several parts at once, so that more of the memory system is at
 * work: the first `streamed` of them with streaming stores. Returns how much that was. */
AVX2 static inline __attribute__((always_inline)) size_t
copy_parts(char *to, const char *from, size_t size, unsigned parts, unsigned streamed)
{
    size_t part_size = align_down(size / parts, CACHE_LINE);
    for (size_t line = 0; line < part_size; line += CACHE_LINE) {
#pragma GCC unroll 8
        for (unsigned part = 0; part < parts; part++) {
            size_t at = part * part_size + line;
            __builtin_prefetch(from + at + PREFETCH_AHEAD, 0, 2);
            __m256i low = _mm256_loadu_si256((const __m256i *)(from + at));
            __m256i high = _mm256_loadu_si256((const __m256i *)(from + at + 32));
            if (part < streamed) {
                _mm256_stream_si256((__m256i *)(to + at), low);
                _mm256_stream_si256((__m256i *)(to + at + 32), high);
            } else {
                __builtin_prefetch(to + at + PREFETCH_AHEAD, 0, 2);
                _mm256_store_si256((__m256i *)(to + at), low);
                _mm256_store_si256((__m256i *)(to + at + 32), high);
            }
        }
    }
    /* Streaming stores are not ordered: without this the commit could overtake them. */
    _mm_sfence();
    return parts * part_size;
}

AVX2 static size_t copy_streaming(char *to, const char *from, size_t size)
{
    return copy_parts(to, from, size, 1, 1);
}

AVX2 static size_t copy_streaming_in_parts(char *to, const char *from, size_t size)
{
    return copy_parts(to, from, size, 4, 4);
}

AVX2 static size_t copy_mixed(char *to, const char *from, size_t size)
{
    return copy_parts(to, from, size, 6, 3);
}

static size_t copy_plainly(char *to, const char *from, size_t size)
{
    memcpy(to, from, size);
    return size;
}

static size_t (*const ways[])(char *to, const char *from, size_t size) = {
    copy_mixed, copy_streaming, copy_streaming_in_parts, copy_plainly};

/* Nanoseconds for a MiB. Threads may overwrite each other's figures, which does no harm. */
static _Atomic uint64_t costs[ARRAY_COUNT(ways)];
static _Atomic uint64_t copies;

static size_t choose_way(void)
{
    uint64_t number = atomic_fetch_add_explicit(&copies, 1, memory_order_relaxed);
    if (number < TRIES_AT_FIRST * ARRAY_COUNT(ways))
        return number % ARRAY_COUNT(ways);
    if (number % TRY_ONE_IN == 0)
        return number / TRY_ONE_IN % ARRAY_COUNT(ways);
    size_t best = 0;
    for (size_t way = 1; way < ARRAY_COUNT(ways); way++)
        if (costs[way] < costs[best])
            best = way;
    return best;
}

/* A preempted or faulting copy only ever looks slower, so a cost falls at once and rises slowly. */
static void learn(size_t way, uint64_t cost)
{
    uint64_t known = costs[way];
    costs[way] = known == 0 || cost < known ? cost : min_u64(cost, known + known / 256 + 1);
}

static void copy_large(char *to, const char *from, size_t size)
{
    size_t head = -(uintptr_t)to % CACHE_LINE;
    size_t way = choose_way();
    uint64_t began = os_now();
    memcpy(to, from, head);
    size_t done = head + ways[way](to + head, from + head, size - head);
    memcpy(to + done, from + done, size - done);
    learn(way, (os_now() - began) * KIB / (size / KIB));
}
#endif

void os_copy_out(void *destination, const void *source, size_t size)
{
#if defined(__x86_64__)
    if (size >= LARGE_COPY && __builtin_cpu_supports("avx2")) {
        copy_large(destination, source, size);
        return;
    }
#endif
    if (size)
        memcpy(destination, source, size);
}
