#include "os/copy.h"

#include <string.h>

#if defined(__x86_64__)
#include <immintrin.h>

/* Below this the destination may well stay in the cache until its reader comes. */
#define STREAM_FROM (1 * MIB)

__attribute__((target("avx2"))) static void stream_lines(char *to, const char *from, size_t size)
{
    for (size_t at = 0; at < size; at += CACHE_LINE) {
        __m256i low = _mm256_loadu_si256((const __m256i *)(from + at));
        __m256i high = _mm256_loadu_si256((const __m256i *)(from + at + 32));
        _mm256_stream_si256((__m256i *)(to + at), low);
        _mm256_stream_si256((__m256i *)(to + at + 32), high);
    }
    /* Streaming stores are not ordered: without this the commit could overtake them. */
    _mm_sfence();
}
#endif

void os_copy_out(void *destination, const void *source, size_t size)
{
    char *to = destination;
    const char *from = source;
#if defined(__x86_64__)
    if (size >= STREAM_FROM && __builtin_cpu_supports("avx2")) {
        size_t head = -(uintptr_t)to % CACHE_LINE;
        size_t body = align_down(size - head, CACHE_LINE);
        memcpy(to, from, head);
        stream_lines(to + head, from + head, body);
        to += head + body;
        from += head + body;
        size -= head + body;
    }
#endif
    if (size)
        memcpy(to, from, size);
}
