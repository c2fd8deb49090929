/* The public calls that read: get, exists, prefix length and list. */
#include "client/batch.h"

#include <string.h>

/* A store that has been dropped, and has no successor yet, has no keys. */
static int miss_if_stale(int status)
{
    return status == -ESTALE ? -ENOENT : status;
}

int madang_get(madang_client *client, const void *key, size_t key_size, madang_view *view)
{
    if (unlikely(!view))
        return fail(-EINVAL, "the view is NULL");
    int status = client_check(client);
    if (likely(status == 0))
        status = key_check(key, key_size);
    if (likely(status == 0)) {
        struct session *session = client_session(client);
        do
            status = session->transport->get(session, key, key_size, view);
        while (unlikely(status == -ESTALE) && client_renew(client, &session, status));
    }
    if (likely(status == 0))
        return 0;
    *view = (madang_view){0};
    return miss_if_stale(status);
}

void madang_release(madang_client *client, madang_view *view)
{
    if (unlikely(!view))
        return;
    struct session *session = client_owner_of(client, view->internal);
    if (likely(session))
        session->transport->release(view);
    *view = (madang_view){0};
}

void madang_release_batch(madang_client *client, madang_view *views, size_t count)
{
    for (size_t i = 0; views && i < count; i++)
        madang_release(client, &views[i]);
}

static int get_window(struct session *session, const struct window *window, void *views)
{
    madang_view *first = (madang_view *)views + window->position;
    /* A window that is run again, on a new session, may have got some views from the old one. */
    for (size_t i = 0; unlikely(session->older) && i < window->count; i++) {
        if (first[i].data)
            ((struct session *)(uintptr_t)first[i].internal[0])->transport->release(&first[i]);
        first[i] = (madang_view){0};
    }
    return session->transport->get_window(session, window, first);
}

/* Turns the failure of a batch on a dropped store into misses. */
static int finish_reading(const struct batch *batch, int status)
{
    if (status != -ESTALE)
        return status;
    for (size_t i = 0; batch->results && i < batch->count; i++)
        batch->results[i] = miss_if_stale(batch->results[i]);
    return 0;
}

int madang_get_batch(madang_client *client, const madang_bytes *keys, size_t count,
                     madang_view *views, int *results)
{
    struct batch batch = {keys, count, results, .step = get_window, .context = views};
    if (views && count <= MADANG_BATCH_MAX)
        memset(views, 0, count * sizeof *views);
    int status = batch_check(client, &batch, views);
    return status < 0 ? status : finish_reading(&batch, batch_run(client, &batch));
}

static int probe_window(struct session *session, const struct window *window, void *batch)
{
    return session->transport->probe(session, window, ((struct batch *)batch)->prefix);
}

static int probe(madang_client *client, struct batch *batch)
{
    batch->step = probe_window;
    batch->context = batch;
    int status = batch_check(client, batch, true);
    return status < 0 ? status : finish_reading(batch, batch_run(client, batch));
}

int madang_exists(madang_client *client, const void *key, size_t key_size)
{
    int result;
    madang_exists_batch(client, &(madang_bytes){key, key_size}, 1, &result);
    return result;
}

int madang_exists_batch(madang_client *client, const madang_bytes *keys, size_t count, int *results)
{
    return probe(client, &(struct batch){keys, count, results});
}

int madang_prefix_length(madang_client *client, const madang_bytes *keys, size_t count,
                         size_t *length)
{
    if (!length)
        return fail(-EINVAL, "the place for the length is NULL");
    struct batch batch = {keys, count, .prefix = true};
    int status = probe(client, &batch);
    *length = batch.leading;
    return status;
}

int madang_list(madang_client *client, const void *prefix, size_t prefix_size,
                int (*visit)(const madang_key_info *key, void *context), void *context)
{
    int status = client_check(client);
    if (status == 0 && prefix_size)
        status = key_check(prefix, prefix_size);
    if (status == 0 && !visit)
        status = fail(-EINVAL, "the visitor is NULL");
    if (status < 0)
        return status;
    /* A probe finds out whether the store has been replaced before any key is visited. */
    madang_exists(client, "", 1);
    struct session *session = client_session(client);
    return session->transport->list(session, (madang_bytes){prefix_size ? prefix : "", prefix_size},
                                    visit, context);
}
