/* Arena allocation against APR pools, both through their shared libraries.
 *
 * A frame is a run of allocations and then a reset (apr_pool_clear). Each block is tested for NULL,
 * has its first byte written, and has its address kept, so nothing can be optimised away. Both
 * sides get the same sizes and 8-byte alignment, which is all that APR has; the last row gives ours
 * its default of 64. The pool has its own allocator, without a mutex, that keeps every block that
 * it has had. The sides take turns, and each figure is the median of ROUNDS, per allocation. */
#include "os/clock.h"

#include <madang/arena.h>

#include <apr_pools.h>
#include <stdio.h>
#include <stdlib.h>

#define ROUNDS        31
#define PER_ROUND     2000000
#define LONGEST_FRAME 1000
#define APR_ALIGNMENT 8

struct work {
    const char *name;
    size_t per_frame;
    uint32_t smallest;
    uint32_t largest;
    double (*ours)(madang_arena *arena, size_t per_frame);
};

static uint32_t sizes[LONGEST_FRAME];
static char *volatile blocks[LONGEST_FRAME];

/* The same loop for every side. */
#define TIME_FRAMES(per_frame, allocate, reset)                                                    \
    uint64_t start = os_now();                                                                     \
    for (size_t frame = PER_ROUND / (per_frame); frame > 0; frame--) {                             \
        for (size_t i = 0; i < (per_frame); i++) {                                                 \
            char *block = allocate;                                                                \
            if (!block)                                                                            \
                abort();                                                                           \
            *block = 1;                                                                            \
            blocks[i] = block;                                                                     \
        }                                                                                          \
        reset;                                                                                     \
    }                                                                                              \
    return (double)(os_now() - start) / PER_ROUND

static double time_packed(madang_arena *arena, size_t per_frame)
{
    TIME_FRAMES(per_frame, madang_arena_alloc_aligned(arena, sizes[i], APR_ALIGNMENT),
                madang_arena_reset(arena));
}

static double time_default(madang_arena *arena, size_t per_frame)
{
    TIME_FRAMES(per_frame, madang_arena_alloc(arena, sizes[i]), madang_arena_reset(arena));
}

__attribute__((noinline)) static double time_pool(apr_pool_t *pool, size_t per_frame)
{
    TIME_FRAMES(per_frame, apr_palloc(pool, sizes[i]), apr_pool_clear(pool));
}

static int compare(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double times[ROUNDS])
{
    qsort(times, ROUNDS, sizeof *times, compare);
    return times[ROUNDS / 2];
}

static void measure(const struct work *work, madang_arena *arena, apr_pool_t *pool)
{
    unsigned short seed[3] = {1, 2, 3};
    for (size_t i = 0; i < work->per_frame; i++)
        sizes[i] = work->smallest + (uint32_t)nrand48(seed) % (work->largest - work->smallest + 1);
    double ours[ROUNDS];
    double theirs[ROUNDS];
    for (int round = 0; round < ROUNDS; round++) {
        ours[round] = work->ours(arena, work->per_frame);
        theirs[round] = time_pool(pool, work->per_frame);
    }
    printf("| arena, %zu allocations of %u-%u B then a reset%s | %.2f ns | APR pools %.2f ns | "
           "%.2fx | 1.5x |\n",
           work->per_frame, work->smallest, work->largest, work->name, median(ours), median(theirs),
           median(theirs) / median(ours));
}

int main(void)
{
    static const struct work works[] = {
        {"", 20, 16, 128, time_packed},
        {"", 200, 16, 128, time_packed},
        {"", LONGEST_FRAME, 16, 512, time_packed},
        {", ours aligned to 64", 200, 16, 128, time_default},
    };
    if (madang_arena_is_debug_build()) {
        fputs("bench_arena: this is a debug build. Configure with NDEBUG and no sanitizer\n",
              stderr);
        return 1;
    }
    madang_arena *arena;
    apr_allocator_t *allocator;
    apr_pool_t *pool;
    if (madang_arena_of_thread(NULL, &arena) < 0 || apr_initialize() != APR_SUCCESS ||
        apr_allocator_create(&allocator) != APR_SUCCESS ||
        apr_pool_create_ex(&pool, NULL, NULL, allocator) != APR_SUCCESS) {
        fputs("bench_arena: out of memory\n", stderr);
        return 1;
    }
    apr_allocator_owner_set(allocator, pool);
    for (size_t i = 0; i < ARRAY_COUNT(works); i++)
        measure(&works[i], arena, pool);
    apr_terminate();
    return 0;
}
