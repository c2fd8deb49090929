/* A mailbox that is found well formed can be walked as the server walks it: within its bytes, and
 * within the server's tables of requests. */
#include "format/mailbox.h"

#include <madang/madang.h>

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static bool can_be_walked(const char *bytes, uint32_t size)
{
    uint32_t at = 0;
    for (size_t count = 1; at < size; count++) {
        const struct request *request = (const struct request *)(bytes + at);
        if (count > MAILBOX_REQUESTS_MAX || request->key_size - 1U >= MADANG_KEY_MAX ||
            request->kind < REQUEST_COMMIT || request->kind > REQUEST_UNPIN)
            return false;
        at += request_bytes(request->key_size);
    }
    return at == size;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0 || size > MAILBOX_BYTES)
        return 0;
    /* Aligned, and with nothing after it that a stray read could get away with. */
    char *copy = memcpy(malloc(size), data, size);
    if (requests_are_well_formed(copy, (uint32_t)size) && !can_be_walked(copy, (uint32_t)size))
        abort();
    free(copy);
    return 0;
}
