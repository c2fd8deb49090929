/* The mailbox in a client's area, which carries one batch of requests at a time.
 *
 *   client                 server
 *   IDLE or DONE -> POSTED
 *   POSTED -> IDLE         POSTED -> TAKEN     (one of them wins: a timeout can cancel for sure)
 *                          TAKEN -> DONE       (by this server or by the next)
 *
 * Every call waits for its answer, so a ring of batches would never hold two. A mailbox keeps one
 * request and its answer within two cache lines.
 *
 * A server that finds a mailbox TAKEN at its start resumes at `progress`. That one request may be
 * half done; the server stores its status before the change that would make a second run answer
 * differently. */
#ifndef MADANG_FORMAT_MAILBOX_H
#define MADANG_FORMAT_MAILBOX_H

#include "os/base.h"

#include <stdatomic.h>

enum mailbox_state {
    MAILBOX_IDLE,
    MAILBOX_POSTED,
    MAILBOX_TAKEN,
    MAILBOX_DONE,
    MAILBOX_PHASE = 3,   /* the mask of those */
    MAILBOX_SLEEPER = 4, /* the client sleeps on the word */
};

enum request_kind {
    REQUEST_COMMIT = 1,
    REQUEST_REUSE, /* a put that found the key present, which counts as a use */
    REQUEST_DELETE,
    REQUEST_PIN,
    REQUEST_PIN_NEXT, /* a pin, unless the request before it failed */
    REQUEST_UNPIN,
};

#define REQUEST_UNANSWERED 1

/* The key follows, padded to 8 bytes. */
struct request {
    int32_t status; /* REQUEST_UNANSWERED, then 0 or a negative errno */
    uint16_t kind;
    uint16_t key_size;
    uint16_t place; /* place_of() */
    /* The rest is for a commit. */
    uint16_t region_slot;
    uint32_t grant;
    uint32_t page;
    uint32_t spare;
    uint64_t size;
};
_Static_assert(sizeof(struct request) == 32, "a shared format");

#define MAILBOX_BYTES (32 * KIB - 32)

struct mailbox {
    _Atomic uint32_t state;
    _Atomic uint32_t size;     /* of the requests */
    _Atomic uint32_t progress; /* bytes of them that are done */
    _Atomic uint32_t sequence; /* counts the client's batches */
    _Atomic uint64_t expiry;   /* of the commits, as in an entry */
    _Atomic uint32_t core;     /* that the client waits on */
    uint32_t spare;
    _Alignas(8) uint8_t requests[MAILBOX_BYTES];
};
_Static_assert(sizeof(struct mailbox) == 32 * KIB, "a shared format");

#define MAILBOX_REQUESTS_MAX (MAILBOX_BYTES / (sizeof(struct request) + 8))

static inline uint32_t request_bytes(size_t key_size)
{
    return (uint32_t)(sizeof(struct request) + align_up(key_size, 8));
}

/* Whether `size` bytes, 8-aligned and private to the caller, are nothing but whole requests. */
bool requests_are_well_formed(const void *requests, uint32_t size);

#endif
