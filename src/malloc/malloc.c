/* libmadang-malloc.so: the C library's allocation functions, with glibc's behaviour, on the heap.
 * C++ operators new and delete reach these through the standard library. */
#include "mem/heap/thread.h"
#include "os/file.h"

#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

void *malloc(size_t size)
{
    return heap_allocate(size);
}

void free(void *memory)
{
    heap_free(memory);
}

void *calloc(size_t count, size_t size)
{
    return madang_calloc(count, size);
}

void *realloc(void *memory, size_t size)
{
    if (size > 0 || !memory)
        return madang_realloc(memory, size);
    heap_free(memory);
    return NULL;
}

void *reallocarray(void *memory, size_t count, size_t size)
{
    size_t total;
    return realloc(memory, __builtin_mul_overflow(count, size, &total) ? SIZE_MAX : total);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    return madang_aligned_alloc(alignment, size);
}

int posix_memalign(void **memory, size_t alignment, size_t size)
{
    if (alignment < sizeof(void *))
        return EINVAL;
    int saved_errno = errno;
    void *object = madang_aligned_alloc(alignment, size);
    int status = object ? 0 : errno;
    if (object)
        *memory = object;
    errno = saved_errno;
    return status;
}

/* Rounds the alignment up to a power of two; one that has none overflows to 0, and is refused. */
void *memalign(size_t alignment, size_t size)
{
    return madang_aligned_alloc((size_t)2 << FLOOR_LOG2(max_u64(alignment, 2) - 1), size);
}

void *valloc(size_t size)
{
    return madang_aligned_alloc(madang_page_size(), size);
}

void *pvalloc(size_t size)
{
    return valloc(size > PTRDIFF_MAX ? size : align_up(size, madang_page_size()));
}

size_t malloc_usable_size(void *memory)
{
    return madang_usable_size(memory);
}

int malloc_trim(size_t pad)
{
    (void)pad;
    madang_heap_stats before;
    madang_heap_get_stats(NULL, &before);
    madang_heap_trim(NULL);
    return before.idle > 0;
}

/* The program cannot set the log of this copy of the library, and an abort must not be mute. */
static void report_fatal(void *context, madang_mem_level level, const char *message)
{
    (void)context;
    if (level != MADANG_MEM_FATAL)
        return;
    char line[640];
    int length = snprintf(line, sizeof line, "libmadang-malloc: %.600s\n", message);
    os_write(STDERR_FILENO, line, (size_t)length);
}

__attribute__((constructor)) static void start(void)
{
    madang_mem_set_log(report_fatal, NULL);
}
