#include "mem/phys/holes.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static int ensure_capacity(struct holes *holes, size_t wanted)
{
    if (holes->capacity >= wanted)
        return 0;
    struct hole *grown = reallocarray(holes->hole, 2 * wanted, sizeof *grown);
    if (!grown)
        return -ENOMEM;
    holes->hole = grown;
    holes->capacity = 2 * wanted;
    return 0;
}

static void insert(struct holes *holes, size_t at, struct hole hole)
{
    if (hole.start == hole.end)
        return;
    memmove(&holes->hole[at + 1], &holes->hole[at], (holes->count++ - at) * sizeof hole);
    holes->hole[at] = hole;
}

static struct hole extract(struct holes *holes, size_t at)
{
    struct hole hole = holes->hole[at];
    memmove(&holes->hole[at], &holes->hole[at + 1], (--holes->count - at) * sizeof hole);
    return hole;
}

int holes_init(struct holes *holes, uint64_t start, uint64_t size)
{
    *holes = (struct holes){0};
    int status = ensure_capacity(holes, 1);
    if (status == 0)
        insert(holes, 0, (struct hole){start, start + size});
    return status;
}

void holes_finish(struct holes *holes)
{
    free(holes->hole);
}

int holes_take(struct holes *holes, uint64_t size, uint64_t alignment, uint64_t *start)
{
    for (size_t at = 0; at < holes->count; at++) {
        uint64_t aligned = align_up(holes->hole[at].start, alignment);
        if (aligned + size > holes->hole[at].end)
            continue;
        if (ensure_capacity(holes, holes->taken + 2) < 0)
            return -ENOMEM;
        struct hole hole = extract(holes, at);
        insert(holes, at, (struct hole){aligned + size, hole.end});
        insert(holes, at, (struct hole){hole.start, aligned});
        holes->taken++;
        *start = aligned;
        return 0;
    }
    return -ENOSPC;
}

void holes_give(struct holes *holes, uint64_t start, uint64_t size)
{
    struct hole hole = {start, start + size};
    size_t at = holes->count;
    while (at > 0 && holes->hole[at - 1].start > start)
        at--;
    if (at < holes->count && holes->hole[at].start == hole.end)
        hole.end = extract(holes, at).end;
    if (at > 0 && holes->hole[at - 1].end == hole.start)
        hole.start = extract(holes, --at).start;
    insert(holes, at, hole);
    holes->taken--;
}
