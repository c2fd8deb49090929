/* A value as a tier keeps it in Redis: this header, and then its bytes. docs/tier.md specifies the
 * checksum, which binds them to their key and namespace. */
#ifndef MADANG_FORMAT_TIER_VALUE_H
#define MADANG_FORMAT_TIER_VALUE_H

#include "os/base.h"

#include <madang/madang.h>

#define TIER_VALUE_MAGIC   UINT64_C(0x5654474e4144414d) /* "MADANGTV" */
#define TIER_VALUE_VERSION 1

struct tier_header {
    uint64_t magic;
    uint32_t version;
    uint32_t spare;
    uint64_t expiry; /* as in an entry */
    uint64_t checksum;
};
_Static_assert(sizeof(struct tier_header) == 32, "a stored format");

struct tier_value {
    const char *namespace;
    madang_bytes key;
    madang_bytes bytes;
    uint64_t expiry;
};

/* `out` has room for the header and the bytes, at any alignment. */
void tier_value_encode(const struct tier_value *value, void *out);
/* Given the namespace and the key, sets the rest; the bytes point into `stored`. -EBADMSG if it is
 * damaged or another key's, and -EPROTONOSUPPORT if it is of another version. */
int tier_value_decode(struct tier_value *value, madang_bytes stored);

#endif
