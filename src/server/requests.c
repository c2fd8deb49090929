#include "server/requests.h"

#include "os/crash.h"
#include "os/futex.h"
#include "server/areas.h"
#include "server/clients.h"
#include "server/evict.h"
#include "server/keys.h"
#include "server/pins.h"
#include "server/touches.h"

#define PREFETCH_LEAD 8

/* One request as it is carried out. */
struct work {
    struct client *client;
    const struct request *request; /* the private copy */
    _Atomic int32_t *status;       /* in the mailbox */
    struct key key;
    uint64_t expiry;
    struct stamp stamp;
};

/* For a request whose second run would not find what its first run removed. */
static void promise_success(const struct work *work)
{
    atomic_store_explicit(work->status, 0, memory_order_release);
}

static int unless_done_before(const struct work *work, int status)
{
    return work->stamp.repeated && work->request->status == 0 ? 0 : status;
}

static int commit(struct server *server, const struct work *work)
{
    const struct request *request = work->request;
    struct region *region =
        request->region_slot < REGION_LIMIT ? server->regions[request->region_slot] : NULL;
    if (unlikely(!region || region->owner != work->client ||
                 tenure_grant(region->record->tenure) != request->grant))
        return -ENODEV;
    if (unlikely(request->page >= region->pages || request->size > region->page_size))
        return -EINVAL;
    uint32_t occupant = region->occupants[request->page];
    if (unlikely(occupant)) {
        bool ours = work->stamp.repeated &&
                    entry_has_key(entry_at(server, occupant), work->key.data, work->key.size);
        return ours ? 0 : -EINVAL;
    }

    int status = keys_commit(server, work->key,
                             &(struct commit){region, request->page, request->size, work->expiry,
                                              policy_place_of(request->place)});
    evict_note_commit(server, region->supply);
    return status;
}

static int delete_key(struct server *server, const struct work *work, uint32_t ref)
{
    if (!ref)
        return unless_done_before(work, -ENOENT);
    if (pins_protect_for_sure(server, ref))
        return -EBUSY;
    promise_success(work);
    keys_remove(server, ref, REMOVAL_DELETE);
    return 0;
}

static int unpin(struct server *server, const struct work *work, uint32_t ref)
{
    struct pin *pin = ref ? pins_find(server, work->client, ref) : NULL;
    if (!pin)
        return unless_done_before(work, ref ? -ENOLCK : -ENOENT);
    promise_success(work);
    pins_remove(server, pin, work->stamp);
    return 0;
}

static int carry_out(struct server *server, const struct work *work, int status_before)
{
    enum request_kind kind = work->request->kind;
    /* Or the duplicate would be counted twice. */
    if (unlikely(work->stamp.repeated) && work->request->status == -EEXIST)
        return -EEXIST;
    if (likely(kind == REQUEST_COMMIT))
        return commit(server, work);
    if (kind == REQUEST_PIN_NEXT && status_before != 0)
        return -ENOENT;
    uint32_t ref = keys_find(server, work->key);
    switch (kind) {
    case REQUEST_DELETE:
        return delete_key(server, work, ref);
    case REQUEST_UNPIN:
        return unpin(server, work, ref);
    case REQUEST_REUSE:
        if (ref)
            keys_reuse(server, ref, policy_place_of(work->request->place));
        return -EEXIST;
    default:
        return ref ? pins_add(server, work->client, ref, work->stamp) : -ENOENT;
    }
}

/* A private copy of a mailbox, which the client can no longer change. */
struct batch {
    uint32_t count;
    uint32_t resume_at; /* bytes that an earlier server has done, or UINT32_MAX */
    const char *bytes;
    const struct request *requests[MAILBOX_REQUESTS_MAX];
    uint64_t hashes[MAILBOX_REQUESTS_MAX];
};

static struct batch *copy_batch(struct server *server, const struct mailbox *mailbox)
{
    uint32_t size = atomic_load_explicit(&mailbox->size, memory_order_relaxed);
    if (size > MAILBOX_BYTES)
        return NULL;
    char *bytes = madang_arena_alloc(server->frame, size);
    memcpy(bytes, mailbox->requests, size);
    /* Or the compiler could read the mailbox again in place of the copy. */
    atomic_signal_fence(memory_order_seq_cst);
    if (!requests_are_well_formed(bytes, size))
        return NULL;

    struct batch *batch = madang_arena_alloc(server->frame, sizeof *batch);
    batch->bytes = bytes;
    batch->count = 0;
    for (uint32_t at = 0; at < size; batch->count++) {
        const struct request *request = (const struct request *)(bytes + at);
        batch->requests[batch->count] = request;
        batch->hashes[batch->count] = key_hash(server->index, request + 1, request->key_size);
        if (batch->count < PREFETCH_LEAD)
            key_table_prefetch(&server->table, hash_tag(batch->hashes[batch->count]));
        at += request_bytes(request->key_size);
    }
    return batch;
}

static void run_batch(struct server *server, struct client *client, const struct batch *batch)
{
    struct mailbox *mailbox = &client->area->mailbox;
    uint32_t sequence = atomic_load_explicit(&mailbox->sequence, memory_order_relaxed);
    uint64_t expiry = atomic_load_explicit(&mailbox->expiry, memory_order_relaxed);
    int status = 0;
    for (uint32_t i = 0; i < batch->count; i++) {
        const struct request *request = batch->requests[i];
        uint32_t at = (uint32_t)((const char *)request - batch->bytes);
        if (unlikely(batch->resume_at != UINT32_MAX && at < batch->resume_at)) {
            status = request->status;
            continue;
        }
        if (i + PREFETCH_LEAD < batch->count)
            key_table_prefetch(&server->table, hash_tag(batch->hashes[i + PREFETCH_LEAD]));
        struct work work = {
            .client = client,
            .request = request,
            .status = (_Atomic int32_t *)&mailbox->requests[at],
            .key = {request + 1, request->key_size, batch->hashes[i]},
            .expiry = min_u64(expiry, UINT64_MAX >> 8),
            .stamp = {sequence << 10 | i, at == batch->resume_at},
        };
        status = carry_out(server, &work, status);
        atomic_store_explicit(work.status, status, memory_order_release);
        CRASH_POINT("request.answered");
        atomic_store_explicit(&mailbox->progress, at + request_bytes(request->key_size),
                              memory_order_release);
    }
}
_Static_assert(MAILBOX_REQUESTS_MAX <= 1 << 10, "the stamp has ten bits for the request");

static void serve_taken(struct server *server, struct client *client, bool resuming)
{
    struct mailbox *mailbox = &client->area->mailbox;
    struct batch *batch = area_is_intact(client) ? copy_batch(server, mailbox) : NULL;
    if (likely(batch)) {
        batch->resume_at = resuming ? mailbox->progress : UINT32_MAX;
        /* The gets that came before this batch, so that eviction sees them in their order. */
        touches_read(server, client);
        run_batch(server, client, batch);
        server->last_client_core = atomic_load_explicit(&mailbox->core, memory_order_relaxed);
        CRASH_POINT("batch.done");
        if (atomic_exchange(&mailbox->state, MAILBOX_DONE) & MAILBOX_SLEEPER)
            os_futex_wake(&mailbox->state);
    } else {
        client_drop(server, client, "its mailbox is damaged");
    }
    madang_arena_reset(server->frame);
}

static bool serve(struct server *server, struct client *client)
{
    _Atomic uint32_t *word = &client->area->mailbox.state;
    uint32_t state = atomic_load_explicit(word, memory_order_relaxed);
    if ((state & MAILBOX_PHASE) != MAILBOX_POSTED)
        return false;
    /* It fails if the client has just cancelled, or gone to sleep; the next turn will tell. */
    if (atomic_compare_exchange_strong(word, &state, (state & MAILBOX_SLEEPER) | MAILBOX_TAKEN)) {
        CRASH_POINT("batch.taken");
        serve_taken(server, client, false);
    }
    if (!client_is_dropped(client))
        requests_watch(server, client);
    return true;
}

void requests_watch(struct server *server, struct client *client)
{
    uint32_t here = os_current_core() + 1;
    client->active_at = server->now;
    if (client->watched_from != here) {
        client->watched_from = here;
        atomic_store_explicit(&client->area->watched_from, here, memory_order_relaxed);
    }
    if (list_is_empty(&client->in_watched))
        list_append(&server->watched, &client->in_watched);
}

bool requests_serve_watched(struct server *server)
{
    bool any = false;
    list_for_each(client, &server->watched, struct client, in_watched)
        any |= serve(server, client);
    return any;
}

bool requests_unwatch(struct server *server, uint64_t since)
{
    bool any = false;
    list_for_each(client, &server->watched, struct client, in_watched) {
        if (client->active_at >= since)
            continue;
        /* Say so before the last look: a client posts before it looks whether it has to ring. */
        client->area->watched_from = client->watched_from = 0;
        if ((client->area->mailbox.state & MAILBOX_PHASE) == MAILBOX_POSTED) {
            requests_watch(server, client);
            any = true;
        } else {
            list_remove(&client->in_watched);
        }
    }
    return any;
}

void requests_serve_now(struct server *server, struct client *client)
{
    client->area->mailbox.state = MAILBOX_TAKEN;
    CRASH_POINT("batch.taken");
    serve_taken(server, client, false);
}

void requests_resume(struct server *server, struct client *client)
{
    if ((client->area->mailbox.state & MAILBOX_PHASE) == MAILBOX_TAKEN)
        serve_taken(server, client, true);
}
