/* The checksummed unit of everything that the manager stores.
 *
 * The log and the checkpoint are sequences of frames, whose payloads are records
 * (format/manager_record.h). The secret and a claim on a device are one frame each.
 *
 * The log gains exactly one frame for each sync, and the next is begun only after that sync. So a
 * crash can tear the last frame alone, in any way at all, and a bad frame with anything after it
 * is damage. */
#ifndef MADANG_FORMAT_MANAGER_FRAME_H
#define MADANG_FORMAT_MANAGER_FRAME_H

#include "format/bytes.h"

#define FRAME_VERSION       1
#define FRAME_PAYLOAD_LIMIT (64 * KIB)

enum frame_kind {
    FRAME_LOG = 0x4C57444D,        /* "MDWL" */
    FRAME_CHECKPOINT = 0x5043444D, /* "MDCP" */
    FRAME_SECRET = 0x4B53444D,     /* "MDSK" */
    FRAME_CLAIM = 0x4C43444D,      /* "MDCL" */
};

/* This layout is final, so that any release can tell another version from damage. */
struct frame_header {
    uint32_t kind;
    uint32_t version;
    uint64_t lineage; /* of the state that it belongs to */
    uint64_t sequence;
    uint32_t payload_size;
    uint32_t payload_crc;
    uint32_t spare;
    uint32_t header_crc; /* of the fields above */
};
_Static_assert(sizeof(struct frame_header) == 40, "a file format");

#define FRAME_LIMIT (sizeof(struct frame_header) + FRAME_PAYLOAD_LIMIT)

/* Writes the header in front of a payload that is already in place. Returns the frame's size. */
size_t frame_seal(void *frame, enum frame_kind kind, uint64_t lineage, uint64_t sequence,
                  size_t payload_size);

/* Reads the next frame of `file` and steps over it. Otherwise it stays, and gives -EBADMSG, or
 * -EPROTONOSUPPORT for a frame of another version. */
int frame_read(struct bytes *file, enum frame_kind kind, struct frame_header *header,
               struct bytes *payload);

/* Whether the rest of a log, which frame_read() has refused, can be one torn frame. */
bool frame_is_torn_tail(const struct bytes *log);

#endif
