#include "format/tier_value.h"

#include "format/wide_hash.h"

#include <errno.h>
#include <string.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

/* Each part seeds the next, so no byte can move from one to another unnoticed. */
static uint64_t checksum_of(const struct tier_header *header, const struct tier_value *value)
{
    uint64_t sum = XXH3_64bits(header, offsetof(struct tier_header, checksum));
    sum = XXH3_64bits_withSeed(value->namespace, strlen(value->namespace), sum);
    sum = XXH3_64bits_withSeed(value->key.data, value->key.size, sum);
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2"))
        return hash_with_avx2(value->bytes.data, value->bytes.size, sum);
#endif
    return XXH3_64bits_withSeed(value->bytes.data, value->bytes.size, sum);
}

void tier_value_encode(const struct tier_value *value, void *out)
{
    struct tier_header header = {TIER_VALUE_MAGIC, TIER_VALUE_VERSION, .expiry = value->expiry};
    header.checksum = checksum_of(&header, value);
    memcpy(out, &header, sizeof header);
    memcpy((char *)out + sizeof header, value->bytes.data, value->bytes.size);
}

int tier_value_decode(struct tier_value *value, madang_bytes stored)
{
    struct tier_header header;
    if (stored.size < sizeof header)
        return -EBADMSG;
    memcpy(&header, stored.data, sizeof header);
    if (header.magic != TIER_VALUE_MAGIC)
        return -EBADMSG;
    if (header.version != TIER_VALUE_VERSION)
        return -EPROTONOSUPPORT;
    value->bytes =
        (madang_bytes){(const char *)stored.data + sizeof header, stored.size - sizeof header};
    value->expiry = header.expiry;
    return header.checksum == checksum_of(&header, value) ? 0 : -EBADMSG;
}
