/* The public calls that store: reserve, commit, abort and put. */
#include "client/batch.h"
#include "client/writing.h"
#include "os/clock.h"
#include "os/copy.h"

/* From this size up, looking for the key first costs less than a wasted copy. */
#define WORTH_A_PROBE (4 * KIB)
/* A put commits at least this often, so that others see its first values early. */
#define PUT_ROUND_BYTES (64 * MIB)
#define PUT_ROUND_KEYS  256
#define TTL_MAX_MS      (UINT64_C(1) << 52)

void madang_copy(void *destination, const void *source, size_t size)
{
    os_copy_out(destination, source, size);
}

static int reserve(madang_client *client, size_t size, size_t expected, madang_buffer *buffer)
{
    struct session *session = client_session(client);
    int status;
    do
        status = session->transport->reserve(session, size, expected, buffer);
    while (client_renew(client, &session, status));
    return status;
}

int madang_reserve(madang_client *client, size_t size, madang_buffer *buffer)
{
    return madang_reserve_batch(client, &size, 1, buffer);
}

int madang_reserve_batch(madang_client *client, const size_t *sizes, size_t count,
                         madang_buffer *buffers)
{
    if (count > MADANG_BATCH_MAX)
        return fail(-E2BIG, "the batch has %zu sizes, and the limit is %d. Split it", count,
                    MADANG_BATCH_MAX);
    if (count && !(sizes && buffers))
        return fail(-EINVAL, "the sizes or the buffers are NULL");
    int status = client_check(client);
    size_t done = 0;
    while (status == 0 && done < count) {
        status = reserve(client, sizes[done], count - done, &buffers[done]);
        done += status == 0;
    }
    if (status < 0) {
        madang_abort_batch(client, buffers, done);
        for (size_t i = done; i < count; i++)
            buffers[i] = (madang_buffer){0};
    }
    return status;
}

static int refuse_buffer(madang_client *client)
{
    if (!client || client->refusal == -ECHILD)
        return client_refuse(client);
    return fail(-EINVAL, "the buffer has been committed or aborted, or is not this client's");
}

int madang_abort(madang_client *client, madang_buffer *buffer)
{
    struct session *session = buffer ? client_owner_of(client, buffer->internal) : NULL;
    if (!session)
        return refuse_buffer(client);
    int status = session->transport->abort(session, buffer);
    *buffer = (madang_buffer){0};
    return status;
}

int madang_abort_batch(madang_client *client, madang_buffer *buffers, size_t count)
{
    if (count && !buffers)
        return fail(-EINVAL, "the buffers are NULL");
    int failure = 0;
    for (size_t i = 0; i < count; i++) {
        int status = madang_abort(client, &buffers[i]);
        failure = failure ? failure : status;
    }
    return failure;
}

static int make_change(struct change *change, const madang_commit_options *given)
{
    *change = (struct change){.kind = REQUEST_COMMIT};
    if (!given)
        return 0;
    madang_commit_options options;
    int status = copy_options(&options, sizeof options, given);
    if (status < 0)
        return status;
    if (options.flags & ~(uint64_t)MADANG_KEEP_BUFFER)
        return fail(-EINVAL, "unknown flags in the commit's options");
    if (options.ttl_ms)
        change->expiry = os_wall_time() / MILLISECOND + min_u64(options.ttl_ms, TTL_MAX_MS);
    change->keep = options.flags & MADANG_KEEP_BUFFER;
    return 0;
}

static int commit_window(struct session *session, const struct window *window, void *context)
{
    struct change change = *(const struct change *)context;
    change.buffers += window->position;
    /* These pages are of a store that is gone, so there is no use in trying its successor. */
    for (size_t i = 0; i < window->count; i++)
        if (change.buffers[i].internal[0] != (uintptr_t)session)
            return fail(-ENODEV, "the store was replaced by a new one after this buffer was "
                                 "reserved. Reserve it again");
    return session->transport->change(session, window, &change);
}

static int check_buffer(madang_client *client, const madang_buffer *buffer)
{
    struct session *session = buffer->data ? client_owner_of(client, buffer->internal) : NULL;
    if (!session)
        return refuse_buffer(client);
    madang_location page;
    int status = session->transport->locate_buffer(session, buffer, &page);
    return status == 0 && page.page_size ? buffer_size_check(buffer->size, page.page_size) : status;
}

int madang_commit_batch(madang_client *client, const madang_bytes *keys, madang_buffer *buffers,
                        size_t count, const madang_commit_options *options, int *results)
{
    struct change change;
    struct batch batch = {keys, count, results, .step = commit_window, .context = &change};
    int status = batch_check(client, &batch, buffers);
    if (status < 0)
        return status;
    status = make_change(&change, options);
    for (size_t i = 0; status == 0 && i < count; i++)
        status = check_buffer(client, &buffers[i]);
    if (status < 0)
        return batch_refuse(&batch, status);

    change.buffers = buffers;
    status = batch_run(client, &batch);
    /* A kept buffer that is refused a second commit stays kept. */
    size_t unspent = status == -EINVAL ? batch.done : 0;
    for (size_t i = unspent; status < 0 && !change.keep && i < count; i++) {
        struct error cause = *last_error();
        if (buffers[i].data)
            madang_abort(client, &buffers[i]);
        *last_error() = cause;
    }
    return status;
}

int madang_commit(madang_client *client, const void *key, size_t key_size, madang_buffer *buffer)
{
    int result;
    madang_commit_batch(client, &(madang_bytes){key, key_size}, buffer, 1, NULL, &result);
    return result;
}

struct put {
    const madang_bytes *values;
    struct change change;
};

/* Reserves and fills pages for as many keys from `first` on as are at hand, and commits them. Only
 * the first page is waited for: in a full pool, the others could be waiting for that very page. */
static int put_round(struct session *session, const struct window *window, const struct put *put,
                     size_t *first)
{
    madang_buffer buffers[PUT_ROUND_KEYS];
    const madang_bytes *values = put->values + window->position + *first;
    int *results = window->results + *first;
    size_t rest = window->count - *first;
    size_t count = 0;
    int status = 0;
    uint64_t bytes = 0;
    for (; count < min_u64(rest, PUT_ROUND_KEYS) && bytes < PUT_ROUND_BYTES; count++) {
        buffers[count].data = NULL;
        if (results[count] == 0)
            continue;
        size_t size = values[count].size;
        status = session->transport->reserve(session, size, bytes ? 0 : rest, &buffers[count]);
        if (status < 0)
            break;
        os_copy_out(buffers[count].data, values[count].data, size);
        bytes += size + 1;
    }
    if (count == 0 && status == -EFBIG) {
        window->results[(*first)++] = status;
        return 0;
    }
    if (count == 0)
        return status;

    struct window round = {window->keys + *first, results, count, window->position + *first,
                           window->last && count == rest};
    struct change change = {REQUEST_COMMIT, buffers, put->change.expiry};
    *first += count;
    return session->transport->change(session, &round, &change);
}

static int put_window(struct session *session, const struct window *window, void *context)
{
    const struct put *put = context;
    bool probed = window->count > 1 || put->values[window->position].size >= WORTH_A_PROBE;
    int status = probed ? session->transport->probe(session, window, false) : 0;
    size_t first = 0;
    while (status == 0 && first < window->count)
        status = put_round(session, window, put, &first);

    /* A key that is present needs no room. */
    if (status == -ENOMEM && !probed && session->transport->probe(session, window, false) == 0 &&
        window->results[0] == 0)
        return window->results[0] = -EEXIST;
    fill_results(window->results, first, window->count, status);
    return status;
}

int madang_put_batch(madang_client *client, const madang_bytes *keys, const madang_bytes *values,
                     size_t count, const madang_commit_options *options, int *results)
{
    struct put put = {values};
    struct batch batch = {keys, count, results, .step = put_window, .context = &put};
    int status = batch_check(client, &batch, values);
    if (status < 0)
        return status;
    status = make_change(&put.change, options);
    if (status == 0 && put.change.keep)
        status = fail(-EINVAL, "a put has no buffer to keep");
    for (size_t i = 0; status == 0 && i < count; i++)
        if (!values[i].data && values[i].size)
            status = fail(-EINVAL, "a value of %zu bytes is NULL", values[i].size);
    return status < 0 ? batch_refuse(&batch, status) : batch_run(client, &batch);
}

int madang_put(madang_client *client, const void *key, size_t key_size, const void *data,
               size_t size)
{
    int result;
    madang_put_batch(client, &(madang_bytes){key, key_size}, &(madang_bytes){data, size}, 1, NULL,
                     &result);
    return result;
}
