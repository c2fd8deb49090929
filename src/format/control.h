/* The messages on a client's socket (SOCK_SEQPACKET): all that is rare, slow, or carries a
 * descriptor. A client has one call open at a time, and a new one cancels the last.
 *
 * Structs only grow at the end, and a reader takes what is missing as zeros. */
#ifndef MADANG_FORMAT_CONTROL_H
#define MADANG_FORMAT_CONTROL_H

#include "format/tier.h"
#include "os/base.h"

#include <madang/madang.h>

#define CONTROL_VERSION  1
#define CONTROL_BODY_MAX (8 * KIB)

enum control_kind {
    CONTROL_HELLO = 1, /* gives a control_welcome; to a new client, the index and its area too */
    CONTROL_RING,      /* "look at my mailbox"; no reply */
    CONTROL_GOODBYE,   /* no reply */
    CONTROL_RESIGN,
    CONTROL_NEED,   /* answered once the client has a free page of that size */
    CONTROL_ACCESS, /* gives a region's control_source and a descriptor; a writer, a reader's too */
    CONTROL_SOURCE, /* the same, read-only, for the pool in use after `after` others; or nothing */
    CONTROL_PURGE,  /* deletes by prefix, and gives the count */
    CONTROL_STATS,  /* gives a madang_statistics */
    /* These give as many madang_*_info as fit, with ids above `after`; none at the end. */
    CONTROL_CLIENTS,
    CONTROL_REGIONS,
    CONTROL_POOLS,    /* here `after` counts pools */
    CONTROL_CHECK,    /* gives -EUCLEAN and the first fault, if there is one */
    CONTROL_PREFETCH, /* this and the next two: see format/tier.h */
    CONTROL_FEED,
    CONTROL_WISHES,
};

struct control_hello {
    uint32_t flags; /* enum client_flags */
    uint32_t spare;
    /* All three are 0 for a new client. -ESTALE if the server does not know them. */
    uint64_t store_id;
    uint64_t client_id;
    uint64_t secret;
    char name[MADANG_NAME_SIZE];
};

struct control_welcome {
    uint32_t client_slot;
    uint32_t spare;
};

enum need_flags {
    NEED_WHOLE_REGION = 1, /* refuse if the pools could never hold region_size */
    NEED_NO_EXPAND = 2,    /* at most one region, of exactly region_size if that is given */
};

struct control_need {
    uint64_t size;        /* of the value */
    uint64_t page_size;   /* at least that; the server may cut it to what the pool can hold */
    uint64_t region_size; /* or 0 for the server's choice */
    uint32_t pages;       /* that the caller is about to want */
    uint32_t flags;       /* enum need_flags */
    uint64_t patience;    /* nanoseconds that the caller will wait */
};

struct control_access {
    uint64_t serial;
    uint32_t region_slot;
    uint32_t writable;
};

struct control_source {
    uint64_t id;
    uint32_t pool_flags;
    uint32_t spare;
};

struct control_purge {
    uint32_t prefix_size;
    uint8_t prefix[MADANG_KEY_MAX];
};

struct control_call {
    uint16_t version;
    uint16_t kind;
    uint32_t serial; /* echoed, so that a late reply is not taken for another's */
    union {
        struct control_hello hello;
        struct control_need need;
        struct control_access access;
        struct control_purge purge;
        struct control_tier tier;
        uint8_t keys[CONTROL_BODY_MAX];
        uint64_t after;
    };
};
_Static_assert(sizeof(struct control_call) == 8200, "a wire format");

#define CONTROL_HEADER_SIZE offsetof(struct control_call, after)

/* The body is `count` items of `item_size` bytes, or after a failure its text. */
struct control_reply {
    uint32_t serial;
    int32_t status;
    uint32_t count;
    uint32_t item_size;
    _Alignas(8) char body[CONTROL_BODY_MAX];
};
_Static_assert(offsetof(struct control_reply, body) == 16, "a wire format");

#endif
