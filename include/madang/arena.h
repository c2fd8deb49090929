/* Arenas: a range of memory taken once, handed out by moving a pointer, and emptied all at once.
 *
 * An arena belongs to one thread at a time and takes no lock. Only the calls marked "any thread"
 * may run beside its owner's. Nothing is freed singly and no destructor runs.
 *
 * A debug build of the library adds guard pages, 0xCD over memory that is given up, a check of the
 * owner, an allocation log, and annotations for ASan and Valgrind. A debug build of the caller
 * checks spans, and tells the log its file and line. Each works with either build of the other.
 *
 * The conventions for errors and options are those of mem.h. */
#ifndef MADANG_ARENA_H
#define MADANG_ARENA_H

#include <madang/mem.h>

#include <stdbool.h>
#include <string.h>

/* 1 without NDEBUG or under ASan, unless it is defined already. */
#if !defined(MADANG_ARENA_DEBUG) && defined(__has_feature)
#if __has_feature(address_sanitizer)
#define MADANG_ARENA_DEBUG 1
#endif
#endif
#ifndef MADANG_ARENA_DEBUG
#if defined(NDEBUG) && !defined(__SANITIZE_ADDRESS__)
#define MADANG_ARENA_DEBUG 0
#else
#define MADANG_ARENA_DEBUG 1
#endif
#endif

#ifdef __cplusplus
#include <type_traits>
extern "C" {
#endif

#define MADANG_ARENA_ALIGNMENT   64 /* the default: a cache line */
#define MADANG_ARENA_NAME_MAX    63 /* bytes */
#define MADANG_ARENA_REGIONS_MAX 64 /* in one arena */

typedef struct madang_arena madang_arena;

/* ---- Making one ---- */

enum madang_arena_kind {
    /* Buffers of one connection. Whichever thread takes the reconnect resets it, and the next
     * thread to allocate owns it. */
    MADANG_ARENA_SESSION,
    /* One thread's scratch, which that thread resets after each unit of work. */
    MADANG_ARENA_FRAME,
    /* Tables made at start-up. Never reset, and sealed when start-up ends. */
    MADANG_ARENA_STATIC,
};

enum madang_arena_flags {
    /* Exhaustion aborts the process, so allocations never return NULL for lack of room. */
    MADANG_ARENA_ABORT_WHEN_FULL = 1 << 0,
    /* Allocating from a sealed arena is counted and refused. By default it aborts the process. */
    MADANG_ARENA_REFUSE_WHEN_SEALED = 1 << 1,
    /* A page that faults after the arena and after each region, as a debug library always has. */
    MADANG_ARENA_GUARD_PAGES = 1 << 2,
};

typedef struct madang_arena_options {
    const char *name; /* copied; "arena" if NULL */
    size_t capacity;  /* required; rounded up as by madang_pages_map(), unless `memory` is set */
    uint32_t kind;    /* a madang_arena_kind */
    uint32_t flags;   /* of madang_arena_flags */
    madang_page_options pages;
    /* If set, the arena hands out these `capacity` bytes and keeps nothing of its own in them. They
     * stay the caller's, and must outlive it. `pages` and guard pages do not apply. */
    void *memory;
    uint64_t reserved[4];
} madang_arena_options;

/* -EINVAL, -ENAMETOOLONG, -ENOMEM, or with MADANG_PAGES_STRICT the reason for a fallback. */
int madang_arena_create(const madang_arena_options *options, madang_arena **arena);
/* Ends the arena, its regions and all that came from them. Does nothing for NULL or a region. */
void madang_arena_destroy(madang_arena *arena);

/* The calling thread's own frame arena, which ends with the thread. The thread's first call makes
 * it from `options` (a frame arena whatever their `kind`; 1 MiB if NULL); later ones ignore them.
 * Only that thread may destroy it sooner. Fails as madang_arena_create() does, and with -EINVAL
 * if `memory` is set. */
int madang_arena_of_thread(const madang_arena_options *options, madang_arena **arena);
/* The first thread to allocate owns an arena or a region. This makes the caller the owner instead.
 * The previous owner must have finished, and the caller must have synchronised with it. */
void madang_arena_adopt(madang_arena *arena);

/* Carves out a named region of `size` bytes, rounded up to whole pages and starting on a page
 * boundary. A region is an arena, of its parent's kind and flags, that lasts as long as the parent
 * and may have another owner. Carving counts as allocating, for sealing and exhaustion.
 * -ENOMEM, -EPERM, -EEXIST (the name), -ENAMETOOLONG, -ENOSPC (too many regions),
 * -EINVAL (no size, no name, or `arena` is itself a region). */
int madang_arena_carve(madang_arena *arena, const char *name, size_t size, madang_arena **region);
/* NULL if there is none of that name. */
madang_arena *madang_arena_find_region(const madang_arena *arena, const char *name);

/* ---- Allocating ----
 *
 * Each gives NULL and sets errno: ENOMEM if the arena is full or the size overflows, EPERM if it is
 * sealed, EINVAL if the alignment is no power of two. A size of 0 gives a pointer to no bytes. */

/* Not cleared. */
#define madang_arena_alloc(arena, size)                                                            \
    madang_arena_alloc_at(arena, size, MADANG_ARENA_ALIGNMENT, MADANG_ARENA_SITE(#size))
#define madang_arena_alloc_aligned(arena, size, alignment)                                         \
    madang_arena_alloc_at(arena, size, alignment, MADANG_ARENA_SITE(#size))

/* Zeroed, and aligned to the default or to the type, whichever is more. In C++ the type must be
 * trivially copyable. */
#define MADANG_ARENA_NEW(arena, type) MADANG_ARENA_ARRAY(arena, type, 1)
#define MADANG_ARENA_ARRAY(arena, type, count)                                                     \
    ((type *)madang_arena_zeroed_at(arena, madang_arena_product(count, sizeof(type)),              \
                                    MADANG_ARENA_ALIGNMENT_OF(type), MADANG_ARENA_SITE(#type)))

/* The arena as a link of a chain. Deallocating does nothing. It is not thread-safe, but the
 * owner is not checked, so the link above may call it from any thread under a lock. */
madang_allocator madang_arena_allocator(madang_arena *arena);

/* ---- Giving memory up ---- */

typedef struct madang_arena_mark {
    uint64_t opaque[4];
} madang_arena_mark;

/* Empties the arena and each of its regions, and starts a new epoch. The time does not depend on
 * what was allocated. The pages stay resident. Other owners of regions must have finished with
 * them. -EPERM for a static arena. */
int madang_arena_reset(madang_arena *arena);
madang_arena_mark madang_arena_get_mark(const madang_arena *arena);
/* Gives up what was allocated since `mark`, in constant time; regions and the epoch stay. A mark
 * can be used again. -EINVAL if a reset or a deeper rewind has passed it; -EPERM if sealed. */
int madang_arena_rewind(madang_arena *arena, madang_arena_mark mark);
/* Ends start-up for a static arena and its regions. -EINVAL for another kind. */
int madang_arena_seal(madang_arena *arena);

/* ---- Tracked spans: memory that knows when it has been given up ---- */

typedef struct madang_span {
    void *unchecked_data; /* NULL if the allocation failed; read it by madang_span_data() */
    size_t size;          /* in bytes */
    const madang_arena *arena;
    madang_arena_mark end;
} madang_span;

/* As MADANG_ARENA_ARRAY. A span must not be used once its arena is destroyed. */
#define MADANG_ARENA_SPAN(arena, type, count)                                                      \
    madang_arena_span_at(arena, madang_arena_product(count, sizeof(type)),                         \
                         MADANG_ARENA_ALIGNMENT_OF(type), MADANG_ARENA_SITE(#type))

/* False after a reset, or a rewind past the span. A release library forgets a rewind once the
 * arena has grown past the span again. */
bool madang_span_is_live(const madang_span *span);
/* Aborts the process if the span has memory and is not live. */
void madang_span_check(const madang_span *span);

/* Checked in a debug build of the caller, and a plain load in a release build. */
static inline void *madang_span_data(const madang_span *span)
{
#if MADANG_ARENA_DEBUG
    madang_span_check(span);
#endif
    return span->unchecked_data;
}

/* ---- Warming up ---- */

typedef struct madang_arena_placement {
    size_t pages;         /* of normal size, in the arena and its regions */
    size_t pages_on_node; /* how many of them the OS says are on `node` */
    int32_t node;         /* the one in the options, else that of the core that touched them */
    int32_t status;       /* 0, or why the OS would not tell (see madang_node_of) */
    uint64_t reserved[2];
} madang_arena_placement;

/* Faults in every page, keeping its contents, from a new thread pinned to `core`, or from the
 * caller if that is -1. Then asks the OS where the pages are. Strays are a warning, not an error.
 * `placement` may be NULL. -EINVAL if the process cannot use the core; -ENOMEM. */
int madang_arena_touch(madang_arena *arena, int core, madang_arena_placement *placement);

/* ---- Looking: any thread, except for the report ---- */

const char *madang_arena_name(const madang_arena *arena);
size_t madang_arena_capacity(const madang_arena *arena);
/* Padding and whole regions included. */
size_t madang_arena_used(const madang_arena *arena);
/* The most that was ever used. */
size_t madang_arena_high_water(const madang_arena *arena);
/* How many times it has been reset. */
uint64_t madang_arena_epoch(const madang_arena *arena);
/* The node that it is bound to, or -1. */
int madang_arena_node(const madang_arena *arena);
/* How many requests found it full, and how many found it sealed. */
uint64_t madang_arena_exhaustions(const madang_arena *arena);
uint64_t madang_arena_seal_violations(const madang_arena *arena);
/* What its pages are, and which fallbacks were taken. */
madang_page_report madang_arena_pages(const madang_arena *arena);
/* Whether the library is a debug build. */
bool madang_arena_is_debug_build(void);

/* The start-up report, as lines of text: sizes, pages, fallbacks, placement, regions and, from a
 * debug library, a static arena's allocations. Writes and returns as snprintf() does. */
size_t madang_arena_report(const madang_arena *arena, char *text, size_t capacity);

/* ---- What the macros stand on ---- */

/* Every arena starts with these two words, in every build and release; nothing else of its layout
 * is public. The library sets `limit` to 0 when it wants to see each request. */
typedef struct madang_arena_cursor {
    uint64_t next;
    uint64_t limit;
} madang_arena_cursor;

/* Below this, a size and an alignment cannot make an arena's addresses wrap. */
#define MADANG_ARENA_INLINE_MAX (UINT64_C(1) << 31)

/* The whole of allocation, out of line; bindings from other languages call this one. `site` labels
 * the request in messages and in the log: NULL, or text that outlives the arena. */
void *madang_arena_alloc_call(madang_arena *arena, size_t size, size_t alignment, const char *site);
madang_span madang_arena_span_at(madang_arena *arena, size_t size, size_t alignment,
                                 const char *site);

static inline void *madang_arena_alloc_at(madang_arena *arena, size_t size, size_t alignment,
                                          const char *site)
{
#ifdef __GNUC__
    madang_arena_cursor *cursor = (madang_arena_cursor *)(void *)arena;
    uint64_t mask = (uint64_t)alignment - 1;
    uint64_t start = (cursor->next + mask) & ~mask;
    uint64_t end = start + size;
    if (__builtin_expect((size | mask) < MADANG_ARENA_INLINE_MAX && (alignment & mask) == 0 &&
                             end <= cursor->limit,
                         1)) {
        /* Atomic only so that another thread may ask how much is used. */
        __atomic_store_n(&cursor->next, end, __ATOMIC_RELAXED);
        return (void *)(uintptr_t)start;
    }
#endif
    return madang_arena_alloc_call(arena, size, alignment, site);
}

static inline void *madang_arena_zeroed_at(madang_arena *arena, size_t size, size_t alignment,
                                           const char *site)
{
    void *memory = madang_arena_alloc_at(arena, size, alignment, site);
    /* No arena is that large; the test keeps compilers from warning about an overflowed size. */
    return memory && size <= PTRDIFF_MAX ? memset(memory, 0, size) : NULL;
}

/* An overflow gives a size that no arena can serve. */
static inline size_t madang_arena_product(size_t count, size_t size)
{
    return size != 0 && count > SIZE_MAX / size ? SIZE_MAX : count * size;
}

static inline size_t madang_arena_type_alignment(size_t natural)
{
    return natural > MADANG_ARENA_ALIGNMENT ? natural : MADANG_ARENA_ALIGNMENT;
}

#if MADANG_ARENA_DEBUG
#define MADANG_ARENA_QUOTE(line) #line
#define MADANG_ARENA_LINE(line)  MADANG_ARENA_QUOTE(line)
#define MADANG_ARENA_SITE(what)  what " at " __FILE__ ":" MADANG_ARENA_LINE(__LINE__)
#else
#define MADANG_ARENA_SITE(what) NULL
#endif

#ifdef __cplusplus
}

template <typename T> inline size_t madang_arena_alignment_of()
{
    static_assert(std::is_trivially_copyable<T>::value, "an arena runs no destructor");
    return madang_arena_type_alignment(alignof(T));
}
#define MADANG_ARENA_ALIGNMENT_OF(type) madang_arena_alignment_of<type>()
#else
#define MADANG_ARENA_ALIGNMENT_OF(type) madang_arena_type_alignment(_Alignof(type))
#endif

#endif
