#include "client/writing.h"

#include "os/text.h"

int value_size_refuse(const struct settings *settings, size_t size)
{
    if (settings->page_size)
        return fail(-EFBIG,
                    "a value of %zu bytes does not fit this client's pages of %zu. Raise "
                    "page_size, or leave it unset",
                    size, (size_t)settings->page_size);
    return fail(-EFBIG, "a value of %s is larger than any pool", SIZE_TEXT(size));
}

int buffer_is_spent(void)
{
    return fail(-EINVAL, "the buffer has been committed or aborted already");
}

struct control_need need_of(const struct settings *settings, uint64_t size, size_t expected,
                            bool first, uint64_t deadline)
{
    uint64_t now = os_now();
    return (struct control_need){
        .size = settings->page_size ? settings->page_size : size,
        .page_size =
            settings->page_size ? settings->page_size : size_class_bytes(size_class_of(size)),
        .region_size = first ? settings->region_size : settings->expand_size,
        .pages = (uint32_t)expected,
        .flags = (first ? NEED_WHOLE_REGION : 0) |
                 (settings->flags & MADANG_NO_EXPAND ? NEED_NO_EXPAND : 0),
        .patience = deadline > now ? deadline - now : 0,
    };
}

int lost_every_page(size_t size)
{
    return fail(-ETIMEDOUT,
                "other writers took each free page of %s first. Give the store more memory, or "
                "raise the timeout",
                SIZE_TEXT(size));
}

int result_refuse(const struct session *session, int result)
{
    const char *address = session->settings->address;
    if (result == -ENOMEM)
        return fail(result,
                    "the index of the store in %s is full, and no key in it can be evicted. "
                    "Delete keys, free space in that directory, or raise --index-size",
                    address);
    if (result == -EDQUOT)
        return fail(result, "this client has %d pins, which is the limit. Unpin some",
                    MADANG_PINS_MAX);
    if (result == -ENODEV)
        return fail(result, "the pool has lost the region of this buffer. Reserve it again");
    return fail(result, "the server in %s refused a request: %s", address, error_name(result));
}

void change_abort_rest(struct session *session, const struct window *window,
                       const struct change *change)
{
    for (size_t i = 0; change->buffers && !change->keep && i < window->count; i++) {
        if (likely(!change->buffers[i].data) || window->results[i] == -EINVAL)
            continue;
        struct error cause = *last_error();
        session->transport->abort(session, &change->buffers[i]);
        change->buffers[i] = (madang_buffer){0};
        *last_error() = cause;
    }
}
