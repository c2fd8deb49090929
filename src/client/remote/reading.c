#include "client/remote/reading.h"

#include "client/remote/claims.h"
#include "client/remote/exchange.h"
#include "client/remote/mappings.h"
#include "os/cache.h"

#include <stdlib.h>

/* The reply has `item_size` bytes for each key. */
static int ask_about_keys(struct remote *remote, struct remote_request request,
                          const madang_bytes *keys, size_t count, void *reply, size_t item_size)
{
    size_t size = 0;
    for (size_t i = 0; i < count; i++)
        size += sizeof(uint16_t) + keys[i].size;
    char *body = malloc(max_u64(size, 1));
    if (!body)
        return fail(-ENOMEM, "out of memory");
    struct bytes bytes = bytes_writer(body, size);
    for (size_t i = 0; i < count; i++)
        bytes_string(&bytes, &(struct slice){keys[i].data, keys[i].size}, sizeof(uint16_t));
    request.body = (struct slice){body, size};
    int status = exchange_run(
        remote, &(struct exchange){request, reply, count * item_size, count * item_size});
    free(body);
    return status;
}

/* With `state` held. */
static int make_view(struct remote *remote, uint32_t number, const struct remote_place *place,
                     madang_view *view, bool *noncoherent)
{
    if (place->serial == 0) {
        claim_free(remote, number);
        return -ENOENT;
    }
    int status = remote_mappings_attach(remote, number, place, false);
    if (unlikely(status < 0)) {
        claim_end(remote, number);
        return status;
    }
    const struct remote_mapping *mapping = remote->claims[number].mapping;
    *view = (madang_view){mapping->base + place->offset, place->size};
    *noncoherent |= mapping_is_noncoherent(mapping);
    claim_hand_out(remote, number, CLAIM_VIEW, view->internal);
    return 0;
}

/* Mapping a region takes time, in which the client may have lost touch. */
static int finish_views(struct remote *remote, madang_view *views, int *results, size_t count,
                        bool noncoherent)
{
    for (size_t i = 0; noncoherent && i < count; i++)
        if (results[i] == 0)
            os_cache_invalidate(views[i].data, views[i].size);
    int status = likely(remote_is_in_touch(remote)) ? 0 : exchange_flush(remote);
    for (size_t i = 0; status < 0 && i < count; i++) {
        if (results[i] == 0) {
            remote_release(&views[i]);
            views[i] = (madang_view){0};
            results[i] = status;
        }
    }
    return status;
}

/* Gets as many keys from `first` on as there are claims for, and returns how many. */
static int get_some(struct remote *remote, const struct window *window, size_t first,
                    madang_view *views)
{
    uint32_t numbers[WINDOW];
    struct remote_place places[WINDOW];
    int taken = claims_take(remote, numbers, window->count - first);
    if (taken < 0)
        return taken;
    size_t count = (size_t)taken;
    struct remote_request request = {
        .head = {.kind = REMOTE_GET,
                 .get = {window->position + first, window->last && first + count == window->count}},
        .claims = claims_of(numbers, count),
    };
    int status =
        ask_about_keys(remote, request, window->keys + first, count, places, sizeof *places);

    int *results = window->results + first;
    bool noncoherent = false;
    size_t done = 0;
    pthread_mutex_lock(&remote->state);
    for (; status == 0 && done < count; done++) {
        results[done] =
            make_view(remote, numbers[done], &places[done], &views[first + done], &noncoherent);
        status = results[done] == -ENOENT ? 0 : results[done];
    }
    pthread_mutex_unlock(&remote->state);
    claims_abandon(remote, numbers + done, count - done);
    int finished = done ? finish_views(remote, views + first, results, done, noncoherent) : 0;
    return status < 0 ? status : finished < 0 ? finished : taken;
}

int remote_get_window(struct session *session, const struct window *window, madang_view *views)
{
    int count = 0;
    for (size_t first = 0; count >= 0 && first < window->count; first += (size_t)count)
        count = get_some(remote_of(session), window, first, views);
    return count < 0 ? count : 0;
}

int remote_get(struct session *session, const void *key, size_t key_size, madang_view *view)
{
    int result = 0;
    struct window window = {&(madang_bytes){key, key_size}, &result, 1, .last = true};
    int status = remote_get_window(session, &window, view);
    return status < 0 ? status : result;
}

void remote_release(madang_view *view)
{
    claims_let_go(remote_owning(view->internal), view->internal);
}

int remote_locate_view(const madang_view *view, madang_location *location)
{
    return claims_locate(remote_owning(view->internal), view->internal, location);
}

int remote_vouch(struct session *session)
{
    const struct remote *remote = remote_of(session);
    /* The caller's reads of the view come before the look at the clock. */
    atomic_thread_fence(memory_order_seq_cst);
    if (remote_is_in_touch(remote))
        return 0;
    if (remote->ended)
        return fail(-ESTALE,
                    "the server at %s has given up this client's holds, so the view may have "
                    "changed. Release it, and get the key again",
                    remote_address(remote));
    return fail(-ETIMEDOUT,
                "the server at %s has been silent for most of its grace period, so the view may "
                "change. Discard what was read from it",
                remote_address(remote));
}

int remote_probe(struct session *session, const struct window *window, bool prefix)
{
    uint8_t present[WINDOW] = {0};
    int status =
        ask_about_keys(remote_of(session), (struct remote_request){.head.kind = REMOTE_PROBE},
                       window->keys, window->count, present, sizeof *present);
    bool cut = false;
    for (size_t i = 0; status == 0 && i < window->count; i++) {
        window->results[i] = present[i] && !cut ? 0 : -ENOENT;
        cut |= prefix && !present[i];
    }
    return status;
}

static int visit_reply(struct remote *remote, struct bytes *bytes,
                       int (*visit)(const madang_key_info *key, void *context), void *context)
{
    int status = 0;
    while (status == 0 && bytes_left(bytes)) {
        struct remote_key key = {0};
        bytes_remote_key(bytes, &key);
        if (bytes->failed)
            return exchange_garbled(remote);
        status =
            visit(&(madang_key_info){{key.key.data, key.key.size}, key.size, key.ttl_ms}, context);
        if (remote->forked) /* by the visitor */
            return fail(-ECHILD, "a listing cannot go on in a forked child");
    }
    return status;
}

int remote_list(struct session *session, madang_bytes prefix,
                int (*visit)(const madang_key_info *key, void *context), void *context)
{
    struct remote *remote = remote_of(session);
    void *reply = malloc(REMOTE_REPLY_MAX);
    if (!reply)
        return fail(-ENOMEM, "out of memory");
    struct remote_request request = {.head.kind = REMOTE_LIST, .body = {prefix.data, prefix.size}};
    int status;
    do {
        struct exchange exchange = {request, reply, REMOTE_REPLY_MAX, sizeof request.head.after};
        status = exchange_run(remote, &exchange);
        struct bytes bytes = bytes_reader(reply, exchange.size);
        BYTES_FIELD(&bytes, request.head.after);
        if (status == 0)
            status = visit_reply(remote, &bytes, visit, context);
    } while (status == 0 && request.head.after);
    free(reply);
    return status;
}
