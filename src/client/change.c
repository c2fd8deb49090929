/* The public calls that delete, pin and unpin single keys and batches of them. */
#include "client/batch.h"

static int change_window(struct session *session, const struct window *window, void *change)
{
    return session->transport->change(session, window, change);
}

static int change_keys(madang_client *client, enum request_kind kind, struct batch *batch)
{
    struct change change = {.kind = kind};
    batch->step = change_window;
    batch->context = &change;
    int status = batch_check(client, batch, true);
    status = status < 0 ? status : batch_run(client, batch);
    batch->context = NULL;
    return status;
}

static int change_key(madang_client *client, enum request_kind kind, const void *key, size_t size)
{
    int result;
    change_keys(client, kind, &(struct batch){&(madang_bytes){key, size}, 1, &result});
    if (result == -EBUSY)
        return fail(result, "the key is pinned. `madang stat` shows who has pins");
    if (result == -ENOLCK)
        return fail(result, "this client has no pin on the key: it never had, has unpinned it "
                            "already, or the pin has expired");
    return result;
}

int madang_delete(madang_client *client, const void *key, size_t key_size)
{
    return change_key(client, REQUEST_DELETE, key, key_size);
}

int madang_pin(madang_client *client, const void *key, size_t key_size)
{
    return change_key(client, REQUEST_PIN, key, key_size);
}

int madang_unpin(madang_client *client, const void *key, size_t key_size)
{
    return change_key(client, REQUEST_UNPIN, key, key_size);
}

int madang_delete_batch(madang_client *client, const madang_bytes *keys, size_t count, int *results)
{
    return change_keys(client, REQUEST_DELETE, &(struct batch){keys, count, results});
}

int madang_pin_batch(madang_client *client, const madang_bytes *keys, size_t count, int *results)
{
    return change_keys(client, REQUEST_PIN, &(struct batch){keys, count, results});
}

int madang_unpin_batch(madang_client *client, const madang_bytes *keys, size_t count, int *results)
{
    return change_keys(client, REQUEST_UNPIN, &(struct batch){keys, count, results});
}

int madang_pin_prefix(madang_client *client, const madang_bytes *keys, size_t count, size_t *length)
{
    if (!length)
        return fail(-EINVAL, "the place for the length is NULL");
    struct batch batch = {keys, count, .prefix = true};
    int status = change_keys(client, REQUEST_PIN_NEXT, &batch);
    *length = batch.leading;
    return status;
}
