/* What a server and its tier tell each other in control messages. The tier makes two calls, from
 * two clients: CONTROL_FEED gives keys that have been committed, and CONTROL_WISHES keys that
 * clients have asked for with CONTROL_PREFETCH.
 *
 * A list of keys is, for each, a 16-bit size and that many bytes. It ends with its message, or at a
 * size of 0. */
#ifndef MADANG_FORMAT_TIER_H
#define MADANG_FORMAT_TIER_H

#include "format/bytes.h"

#include <madang/madang.h>

#define TIER_BACKLOG_MAX (UINT32_C(1) << 26)
#define TIER_FROM_NOW    UINT64_MAX

/* As the tier_* fields of madang_statistics. */
struct tier_counts {
    uint64_t copied;
    uint64_t copied_bytes;
    uint64_t dropped;
    uint64_t oversized;
    uint64_t fetched;
    uint64_t fetched_bytes;
    uint64_t missed;
    uint64_t damaged;
    uint64_t wishes_dropped;
};
_Static_assert(sizeof(struct tier_counts) == 72, "a shared format");

/* How far a tier has followed a store. It means the same to the store's next server. */
struct tier_position {
    uint64_t store_id;   /* 0 at first */
    uint64_t generation; /* commits divided by 64, or TIER_FROM_NOW */
};

enum tier_flags {
    TIER_CONNECTED = 1,   /* it can reach the other store */
    TIER_REPORT_ONLY = 2, /* answer at once, with no keys */
    TIER_REWIND = 4,      /* a reply may have been lost: go back to `position` */
};

struct control_tier {
    uint32_t flags;   /* enum tier_flags */
    uint32_t backlog; /* how many commits the feed is to remember */
    struct tier_position position;
    char application[MADANG_NAME_SIZE]; /* -EXDEV if the store is now another's */
    struct tier_counts counts;          /* since its last call that was answered */
};
_Static_assert(sizeof(struct control_tier) == 160, "a wire format");

/* The reply to both calls. A list of keys follows. */
struct tier_page {
    struct tier_position position; /* of the feed, after these keys */
    uint32_t more;                 /* 1 if the next call will not wait */
    uint32_t spare[3];
};
_Static_assert(sizeof(struct tier_page) == 32, "a wire format");

/* False, with nothing written, if it does not fit. */
static inline bool key_list_add(struct bytes *list, madang_bytes key)
{
    if (bytes_left(list) < sizeof(uint16_t) + key.size)
        return false;
    bytes_string(list, &(struct slice){key.data, key.size}, sizeof(uint16_t));
    return true;
}

/* False at the end of the list, or at anything that is not a key. */
static inline bool key_list_next(struct bytes *list, madang_bytes *key)
{
    struct slice next = {0};
    bytes_string(list, &next, sizeof(uint16_t));
    *key = (madang_bytes){next.data, next.size};
    return next.size > 0 && next.size <= MADANG_KEY_MAX;
}

#endif
