/* What the server remembers of a Maru client that owns regions. It lies in the client's area, in
 * place of the requests that a proxied client never posts, and only servers read it. */
#ifndef MADANG_FORMAT_MARU_OWNER_H
#define MADANG_FORMAT_MARU_OWNER_H

#include "format/area.h"
#include "os/tcp_table.h"

#define MARU_INSTANCE_MAX 1024

/* Where its requests come from. What is not known is 0. */
struct maru_origin {
    struct tcp_connection connection;
    uint64_t pid;
    uint64_t pid_namespace;
    uint64_t start_time;
};

/* AREA_VERSION covers it. It is whole before the client gets a region. */
struct maru_owner {
    struct maru_origin origin;
    uint32_t peer; /* of its last REQUEST_ALLOC */
    uint32_t instance_size;
    uint64_t spare[7];
    char instance[MARU_INSTANCE_MAX];
};
_Static_assert(offsetof(struct maru_owner, instance) == 128, "a file format");

static inline struct maru_owner *area_maru_owner(struct area *area)
{
    return (struct maru_owner *)(void *)area->mailbox.requests;
}

#endif
