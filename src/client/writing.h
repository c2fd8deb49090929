/* What every transport does alike when it reserves pages and asks for changes. */
#ifndef MADANG_CLIENT_WRITING_H
#define MADANG_CLIENT_WRITING_H

#include "client/session.h"
#include "format/area.h"
#include "format/size_class.h"

int value_size_refuse(const struct settings *settings, size_t size);

static inline int value_size_check(const struct settings *settings, size_t size)
{
    uint64_t most = settings->page_size ? settings->page_size : VALUE_SIZE_MAX;
    return likely(size <= most) ? 0 : value_size_refuse(settings, size);
}

static inline int buffer_size_check(size_t size, uint64_t page_size)
{
    if (likely(size <= page_size))
        return 0;
    return fail(-EINVAL, "the buffer's size has been raised to %zu, past its page of %zu bytes",
                size, (size_t)page_size);
}

int buffer_is_spent(void);

/* For a page that holds `size` bytes. `first` says that the client has never had a region. */
struct control_need need_of(const struct settings *settings, uint64_t size, size_t expected,
                            bool first, uint64_t deadline);
/* The failure of a client that was told of free pages until its deadline, and got none. */
int lost_every_page(size_t size);

/* The request for a window's key, but for the page of a commit. `leads` its batch, or not. */
static inline struct request request_of(const struct window *window, const struct change *change,
                                        size_t i, bool leads)
{
    enum request_kind kind = change->kind == REQUEST_PIN_NEXT && leads ? REQUEST_PIN : change->kind;
    return (struct request){
        .status = REQUEST_UNANSWERED,
        .kind = change->buffers && !change->buffers[i].data ? REQUEST_REUSE : kind,
        .key_size = (uint16_t)window->keys[i].size,
        .place = place_of(window->position + i, window->last && i + 1 == window->count),
    };
}

int result_refuse(const struct session *session, int result);

/* Returns the server's result for a key, and sets the text if it is a failure. */
static inline int result_explain(const struct session *session, int result)
{
    return result_is_answer(result) ? result : result_refuse(session, result);
}

/* Spends the buffers that were not sent, unless they were refused as arguments. */
void change_abort_rest(struct session *session, const struct window *window,
                       const struct change *change);

#endif
