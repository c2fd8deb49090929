/* Counts a process's calls to libc's allocator, preloaded or linked in. With MALLOC_COUNT_FILE the
 * count is kept in that file, for another process to read. */
#include "store/count_malloc.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *old, size_t size);
void *__libc_memalign(size_t alignment, size_t size);

static _Atomic uint64_t private_count;
_Atomic uint64_t *malloc_calls = &private_count;

__attribute__((constructor)) static void share_count(void)
{
    const char *path = getenv("MALLOC_COUNT_FILE");
    int file = path ? open(path, O_RDWR | O_CLOEXEC) : -1;
    if (file >= 0) {
        malloc_calls =
            mmap(NULL, sizeof *malloc_calls, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        close(file);
    }
}

void *malloc(size_t size)
{
    ++*malloc_calls;
    return __libc_malloc(size);
}

void *calloc(size_t count, size_t size)
{
    ++*malloc_calls;
    return __libc_calloc(count, size);
}

void *realloc(void *old, size_t size)
{
    ++*malloc_calls;
    return __libc_realloc(old, size);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    ++*malloc_calls;
    return __libc_memalign(alignment, size);
}
