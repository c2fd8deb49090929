/* The manager's protocol: Maru's messages, and ours from 0x101 up. docs/manager-formats.md has the
 * layouts. A reader ignores bytes after the last field that it knows, so messages can grow. */
#ifndef MADANG_FORMAT_MANAGER_WIRE_H
#define MADANG_FORMAT_MANAGER_WIRE_H

#include "format/bytes.h"
#include "format/handle.h"

#define WIRE_MAGIC          UINT32_C(0x4D415255)
#define WIRE_VERSION        2
#define WIRE_HEADER_SIZE    12
#define WIRE_PAYLOAD_LIMIT  8192
#define WIRE_MESSAGE_LIMIT  (WIRE_HEADER_SIZE + WIRE_PAYLOAD_LIMIT)
#define WIRE_CLIENT_ID_SIZE 128 /* an id is shorter than this */
#define WIRE_REGION_LIMIT   (UINT64_C(1) << 48)

/* Requests. The type of a reply is one more, or WIRE_ERROR. */
enum wire_type {
    WIRE_ALLOC = 1,
    WIRE_FREE = 3,
    WIRE_STATS = 5,
    WIRE_GET_ACCESS = 9,
    WIRE_ERROR = 255,
    WIRE_ATTACH = 0x101,
    WIRE_POOLS = 0x103,
    WIRE_CARVE = 0x105, /* ALLOC by pool id, with the read token in the reply */
    WIRE_LIST = 0x107,
    WIRE_FLUSH = 0x109,
    WIRE_DROP = 0x10B,
    WIRE_CHECK = 0x10D,
    WIRE_OPEN = 0x10F, /* GET_ACCESS, with what the token grants in the reply */
};

/* The fields of every request. Each type uses a few, and the rest are zero. */
struct wire_request {
    uint16_t type;
    uint32_t pool;       /* CARVE */
    uint64_t size;       /* ALLOC, CARVE */
    uint64_t after;      /* POOLS: how many to skip. LIST: the last region id seen. */
    uint64_t request_id; /* ALLOC, FREE, CARVE; 0 turns deduplication off */
    struct handle handle;
    struct slice path; /* ALLOC */
    struct slice name; /* ATTACH, LIST, DROP */
    struct slice client_id;
};

static inline bool wire_asks_for_access(const struct wire_request *request)
{
    return request->type == WIRE_GET_ACCESS || request->type == WIRE_OPEN;
}

struct wire_region {
    struct handle handle;
    uint64_t read_token;
    uint32_t pool;
    uint32_t spare;
};
_Static_assert(sizeof(struct wire_region) == 48, "a wire format");

/* STATS carries the path, type, total, free and alignment; POOLS carries all. */
struct wire_pool {
    uint32_t id;
    uint32_t type;
    uint32_t flags;
    uint64_t total;
    uint64_t free;
    uint64_t largest_free;
    uint64_t alignment;
    struct slice path;
    struct slice uuid;
};

/* The fields of every reply. `count` entries follow those to STATS, POOLS and LIST. */
struct wire_reply {
    uint16_t type;
    int32_t status;
    uint32_t count;
    /* ALLOC: the size asked for. ATTACH: the lineage. DROP: bytes freed. OPEN: 1 if writable. */
    uint64_t value;
    struct wire_region region;
    struct slice path;
    struct slice uuid;
    struct slice text; /* ERROR */
};

/* Looks at the start of a stream. Returns the size of its first message, 0 if that has not all
 * arrived, -EPROTO for a bad magic or version, or -EMSGSIZE. */
int wire_measure(const void *data, size_t size);

/* Both take one whole message, and give 0, -EPROTO, or -ENOSYS for an unknown type. */
int wire_decode_request(const void *message, size_t size, struct wire_request *request);
int wire_decode_reply(const void *message, size_t size, struct wire_reply *reply,
                      struct bytes *entries);

/* Both write at most WIRE_MESSAGE_LIMIT bytes, and return how many, or -EMSGSIZE. */
int wire_encode_request(void *message, const struct wire_request *request);
int wire_encode_reply(void *message, const struct wire_reply *reply, struct slice entries);

/* What a status means in this protocol. */
const char *wire_status_text(int status);

/* Room for the entries of one reply. */
#define WIRE_ENTRIES_LIMIT (WIRE_PAYLOAD_LIMIT - sizeof(uint32_t))

/* Reads or writes an entry of the reply to `request_type`, WIRE_STATS or WIRE_POOLS. */
void wire_pool_entry(struct bytes *bytes, uint16_t request_type, struct wire_pool *pool);

#endif
