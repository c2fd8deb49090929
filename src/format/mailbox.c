#include "format/mailbox.h"

#include <madang/madang.h>

bool requests_are_well_formed(const void *requests, uint32_t size)
{
    for (uint32_t at = 0; at < size;) {
        if (size - at < sizeof(struct request))
            return false;
        const struct request *request = (const void *)((const char *)requests + at);
        if (request->kind < REQUEST_COMMIT || request->kind > REQUEST_UNPIN ||
            request->key_size == 0 || request->key_size > MADANG_KEY_MAX ||
            request_bytes(request->key_size) > size - at)
            return false;
        at += request_bytes(request->key_size);
    }
    return true;
}
