/* Each thread's own frame arena. */
#include "mem/arena/arena.h"

#include "mem/log.h"

#include <errno.h>
#include <pthread.h>

#define DEFAULT_CAPACITY MIB

static pthread_once_t key_once = PTHREAD_ONCE_INIT;
static pthread_key_t key;
static int key_status;

static void end_with_thread(void *arena)
{
    madang_arena_destroy(arena);
}

static void make_key(void)
{
    key_status = -pthread_key_create(&key, end_with_thread);
}

static int create_for_thread(const madang_arena_options *given, madang_arena **arena)
{
    madang_arena_options options = {.name = "thread", .capacity = DEFAULT_CAPACITY};
    if (given)
        options = *given;
    if (options.memory)
        return mem_error(-EINVAL, "threads cannot share the caller's memory. Give each an arena "
                                  "over it with madang_arena_create()");
    options.kind = MADANG_ARENA_FRAME;
    int status = madang_arena_create(&options, arena);
    if (status < 0)
        return status;
    madang_arena_adopt(*arena);
    status = -pthread_setspecific(key, *arena);
    if (status < 0) {
        madang_arena_destroy(*arena);
        *arena = NULL;
        return status;
    }
    (*arena)->is_of_thread = true;
    return 0;
}

int madang_arena_of_thread(const madang_arena_options *options, madang_arena **arena)
{
    *arena = NULL;
    pthread_once(&key_once, make_key);
    if (key_status < 0)
        return key_status;
    *arena = pthread_getspecific(key);
    return *arena ? 0 : create_for_thread(options, arena);
}

void arena_forget_thread(const madang_arena *arena)
{
    if (arena->is_of_thread && pthread_getspecific(key) == arena)
        pthread_setspecific(key, NULL);
}

void madang_arena_adopt(madang_arena *arena)
{
    arena_debug_disown(arena);
    arena_debug_check_owner(arena);
}
