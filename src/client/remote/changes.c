#include "client/remote/changes.h"

#include "client/remote/buffers.h"
#include "client/remote/claims.h"
#include "client/remote/exchange.h"
#include "client/writing.h"
#include "os/cache.h"

struct parcel {
    uint8_t requests[MAILBOX_BYTES];
    uint32_t size;
    uint32_t count;
    /* The server ends their loans with the batch, so none is left with an unknown outcome. */
    uint32_t spent[WINDOW];
    uint32_t spent_count;
};

static int check_buffer(const struct remote *remote, const struct claim *claim, size_t size)
{
    if (!claim || claim->use != CLAIM_BUFFER)
        return buffer_is_spent();
    if (claim->fences != remote->fences)
        return fail(-ENODEV,
                    "this client lost touch with %s after the buffer was reserved, and what was "
                    "written to it is void. Reserve it again",
                    remote_address(remote));
    return buffer_size_check(size, claim->mapping->region.page_size);
}

/* With `state` held, and after the write-back: a fence since then takes nothing from the page. */
static int submit(struct remote *remote, struct parcel *parcel, madang_buffer *buffer, bool keep,
                  struct request *request)
{
    struct claim *claim = claim_find(remote, buffer->internal);
    int status = check_buffer(remote, claim, buffer->size);
    if (status < 0)
        return status;
    const struct remote_region *region = &claim->mapping->region;
    request->region_slot = (uint16_t)region->slot;
    request->grant = claim->grant;
    request->page = (uint32_t)(claim->offset / region->page_size);
    request->size = buffer->size;
    if (keep) {
        claim->use = CLAIM_KEPT_BUFFER;
    } else {
        parcel->spent[parcel->spent_count++] = (uint32_t)buffer->internal[INTERNAL_CLAIM];
        claim_clear(claim);
        *buffer = (madang_buffer){0};
    }
    return 0;
}

/* Packs requests from `*next` on until a mailbox would be full. A key whose buffer is refused gets
 * its result here. */
static void fill(struct remote *remote, struct parcel *parcel, const struct window *window,
                 const struct change *change, size_t *next)
{
    parcel->size = parcel->count = parcel->spent_count = 0;
    pthread_mutex_lock(&remote->state);
    for (; *next < window->count; ++*next) {
        size_t i = *next;
        madang_bytes key = window->keys[i];
        if (request_bytes(key.size) > MAILBOX_BYTES - parcel->size)
            break;
        struct request request = request_of(window, change, i, parcel->count == 0);
        int status = change->buffers && request.kind == REQUEST_COMMIT
                         ? submit(remote, parcel, &change->buffers[i], change->keep, &request)
                         : 0;
        window->results[i] = status < 0 ? status : REQUEST_UNANSWERED;
        if (status < 0)
            continue;
        uint8_t *place = memset(parcel->requests + parcel->size, 0, request_bytes(key.size));
        memcpy(mempcpy(place, &request, sizeof request), key.data, key.size);
        parcel->size += request_bytes(key.size);
        parcel->count++;
    }
    pthread_mutex_unlock(&remote->state);
}

static int send_parcel(struct remote *remote, const struct parcel *parcel, uint64_t expiry,
                       int32_t *statuses)
{
    uint64_t now = expiry ? os_wall_time() / MILLISECOND : 0;
    struct remote_request request = {
        .head = {.kind = REMOTE_CHANGE,
                 .change = {++remote->batches, expiry ? max_u64(expiry, now + 1) - now : 0}},
        .claims = claims_of(parcel->spent, parcel->spent_count),
        .body = {(const char *)parcel->requests, parcel->size},
    };
    size_t size = parcel->count * sizeof *statuses;
    int status = exchange_run(remote, &(struct exchange){request, statuses, size, size});

    pthread_mutex_lock(&remote->state);
    for (uint32_t i = 0; i < parcel->spent_count; i++)
        (status == 0 ? claim_free : claim_end)(remote, parcel->spent[i]);
    pthread_mutex_unlock(&remote->state);
    return status;
}

static int change_some(struct remote *remote, const struct window *window,
                       const struct change *change, size_t *next)
{
    struct parcel parcel;
    int32_t statuses[WINDOW] = {0};
    size_t first = *next;
    fill(remote, &parcel, window, change, next);
    int status = parcel.count ? send_parcel(remote, &parcel, change->expiry, statuses) : 0;
    for (size_t i = first, number = 0; i < *next; i++)
        if (window->results[i] == REQUEST_UNANSWERED)
            window->results[i] =
                status < 0 ? status : result_explain(&remote->session, statuses[number++]);
    return status;
}

int remote_change(struct session *session, const struct window *window, const struct change *change)
{
    struct remote *remote = remote_of(session);
    for (size_t i = 0; change->buffers && i < window->count; i++) {
        madang_bytes page = change->buffers[i].data ? buffer_dirty_page(remote, &change->buffers[i])
                                                    : (madang_bytes){0};
        if (page.size)
            os_cache_write_back(page.data, page.size);
    }
    int status = 0;
    size_t next = 0;
    bool cut = false;
    while (status == 0 && !cut && next < window->count) {
        status = change_some(remote, window, change, &next);
        cut = status == 0 && change->kind == REQUEST_PIN_NEXT && window->results[next - 1] < 0;
    }
    fill_results(window->results, next, window->count, cut ? -ENOENT : status);
    change_abort_rest(session, window, change);
    return status;
}
