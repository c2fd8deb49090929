/* What a client on another host says to the server. It travels on the socket of Maru's protocol, as
 * message REMOTE_MESSAGE with the body {"data": BINARY}. The binary is little-endian.
 *
 * A client numbers its own *claims*. A claim is a hold on an entry, or the loan of a page or of a
 * whole region. Since a request names the claims that it is to set or end, running it twice leaves
 * what running it once does, and the client can end a claim whose reply it never saw.
 *
 * A client has two *lines*, each with one request open. Every sending, a repeat included, has a
 * higher `attempt` than the last on its line. The server ignores a lower one than it has seen, and
 * the client ignores the reply to any but its last. So the reply that a client acts on describes
 * what the server has, however late the network delivers the others. */
#ifndef MADANG_FORMAT_REMOTE_H
#define MADANG_FORMAT_REMOTE_H

#include "format/bytes.h"
#include "format/device_header.h"
#include "format/index.h"
#include "format/maru_message.h"

#define REMOTE_MESSAGE 0x40
#define REMOTE_VERSION 1

#define CLAIM_LIMIT       MADANG_VIEWS_MAX
#define REMOTE_BATCH_MAX  512   /* keys or claims in a request */
#define REMOTE_ENDED_MAX  16384 /* claims that it ends besides */
#define REMOTE_REPLY_MAX  (64 * KIB)
#define REMOTE_PACKET_MAX (640 * KIB) /* of a request, with all that is around it */

enum remote_kind {
    REMOTE_HELLO = 1, /* a control_hello gives a remote_welcome; `secret` tells a repeat */
    REMOTE_GOODBYE,
    REMOTE_RENEW,  /* does only what every request does */
    REMOTE_POOL,   /* gives the remote_pool after `after` others, or nothing */
    REMOTE_REGION, /* gives a remote_region; lends the claim, if any, an own region */
    REMOTE_OWNED,  /* gives a bit for each region slot that is the client's */
    REMOTE_GET,    /* keys, and a claim for each, give a remote_place for each */
    REMOTE_PROBE,  /* keys give a byte for each: 1 if it is present */
    REMOTE_LIST,   /* a prefix gives the next `after` (u64, 0 at the end) and remote_keys */
    REMOTE_BORROW, /* gives a remote_place for each claim */
    REMOTE_CHANGE, /* mailbox requests give an i32 for each; then the claims end */
    REMOTE_CALL,   /* a control_call gives a control_reply; the only kind on LINE_CALLS */
    REMOTE_KINDS,
};

/* A call can wait for others' releases, so it must not stand in the way of this client's. */
enum line_number { LINE_QUICK, LINE_CALLS, LINES };

struct remote_head {
    uint16_t version;
    uint16_t kind;
    uint32_t client_slot;
    uint64_t client_id;
    uint64_t secret; /* the client's choice */
    uint64_t attempt;
    union {
        uint64_t after;
        struct {
            uint64_t position; /* of the first key in its batch */
            uint64_t last;     /* 1 if the batch ends with these */
        } get;
        struct {
            uint64_t size;      /* the least page size that will do */
            uint64_t page_size; /* and the greatest */
        } borrow;
        struct {
            uint64_t number; /* the same in a repeat, which gets the first one's answers */
            uint64_t ttl_ms; /* not an expiry, since hosts' clocks differ */
        } change;
        struct {
            uint64_t id; /* or 0 for the one in `slot` */
            uint64_t slot;
        } region;
    };
    uint64_t abandoned; /* on LINE_CALLS, this attempt and all before it are to do nothing more */
    uint64_t spare;
};
_Static_assert(sizeof(struct remote_head) == 64, "a wire format");

/* Each slice follows its size as a u32. A reader ignores what comes after the last. */
struct remote_request {
    struct remote_head head;
    struct slice ended;  /* u32 claims, which end first */
    struct slice claims; /* u32 */
    struct slice body;   /* a key is its size as a u16, and its bytes */
};

/* The kind's own fields follow, or after a failure its text. */
struct remote_reply {
    uint64_t attempt;
    int32_t status;         /* -ESTALE if the server does not know the client */
    uint32_t lease_changes; /* as in the client's area */
};

struct remote_welcome {
    uint64_t client_id;
    uint64_t grace; /* nanoseconds of silence that the client outlasts, under any later server */
    uint32_t client_slot;
    uint32_t spare;
};

struct remote_place {
    uint64_t serial; /* of the region; 0 for a miss, or for no page */
    uint64_t offset;
    uint64_t size; /* of a value */
    uint32_t region_slot;
    uint32_t grant; /* of a page */
};
_Static_assert(sizeof(struct remote_place) == 32, "a wire format");

/* A device is known by its UUID. Shared memory is known on the server's host alone, by its inode.
 */
struct remote_pool {
    uint32_t type;
    uint32_t flags;
    uint64_t alignment;
    struct uuid uuid;
    uint64_t filesystem;
    uint64_t inode;
    char boot_id[OS_BOOT_ID_SIZE];
    char path[256]; /* on the server's host */
};
_Static_assert(sizeof(struct remote_pool) == 344, "a wire format");

struct remote_region {
    uint64_t serial;
    uint64_t id;
    uint64_t offset;
    uint64_t length;
    uint64_t page_size;
    uint32_t slot;
    uint32_t lent; /* 1 if the request's claim now keeps it the client's */
    struct remote_pool pool;
};

struct remote_key {
    uint64_t size;
    uint64_t ttl_ms;
    struct slice key;
};

static inline size_t claims_count(struct slice claims)
{
    return claims.size / sizeof(uint32_t);
}

static inline uint32_t claims_at(struct slice claims, size_t i)
{
    uint32_t claim;
    memcpy(&claim, claims.data + i * sizeof claim, sizeof claim);
    return claim;
}

static inline struct slice claims_of(const uint32_t *claims, size_t count)
{
    return (struct slice){(const char *)claims, count * sizeof *claims};
}

static inline void bytes_remote_key(struct bytes *bytes, struct remote_key *key)
{
    BYTES_FIELD(bytes, key->size);
    BYTES_FIELD(bytes, key->ttl_ms);
    bytes_string(bytes, &key->key, sizeof(uint16_t));
}

/* A message's map: all of it but the `size` bytes of the binary, and the binary of a decoded one.
 */
void remote_pack_data(msgpack_packer *packer, size_t size);
bool remote_read_data(const msgpack_object *fields, struct slice *data);

/* Writes the whole message, header and all, and returns its size. */
size_t remote_request_pack(const struct remote_request *request, uint8_t packet[REMOTE_PACKET_MAX]);
/* Reads the binary of one. -EPROTONOSUPPORT for another version, and -EBADMSG unless the kind is
 * known and every claim and count is within its limit. The head is set as far as there is one. */
int remote_request_decode(struct slice data, struct remote_request *request);
/* Returns their number, or -EBADMSG. The keys point into the body. */
int remote_keys_decode(struct slice body, madang_bytes keys[REMOTE_BATCH_MAX]);
/* Reads a whole message. False if it is no reply to a REMOTE_MESSAGE, or is Maru's own failure. */
bool remote_reply_unpack(struct slice packet, struct remote_reply *reply, struct slice *body);

#endif
