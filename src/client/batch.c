#include "client/batch.h"

int batch_refuse(const struct batch *batch, int status)
{
    if (batch->results)
        fill_results(batch->results, 0, batch->count, status);
    return status;
}

int batch_check(madang_client *client, const struct batch *batch, bool arrays_given)
{
    if (batch->count > MADANG_BATCH_MAX)
        return fail(-E2BIG, "the batch has %zu keys, and the limit is %d. Split it", batch->count,
                    MADANG_BATCH_MAX);
    int status = client_check(client);
    if (status == 0 && batch->count && !(batch->keys && arrays_given))
        status = fail(-EINVAL, "an array of the batch is NULL");
    for (size_t i = 0; status == 0 && i < batch->count; i++) {
        status = key_check(batch->keys[i].data, batch->keys[i].size);
        if (status < 0 && batch->count > 1)
            error_prefix(last_error(), status, "key %zu of the batch", i);
    }
    return status < 0 ? batch_refuse(batch, status) : 0;
}

static int run_window(madang_client *client, struct batch *batch, const struct window *window)
{
    struct session *session = client_session(client);
    int status;
    do {
        fill_results(window->results, 0, window->count, REQUEST_UNANSWERED);
        status = batch->step(session, window, batch->context);
    } while (client_renew(client, &session, status));

    int failure = 0;
    for (size_t i = 0; i < window->count; i++) {
        int *result = &window->results[i];
        if (*result == REQUEST_UNANSWERED)
            *result = status;
        if (*result == 0 && batch->leading == window->position + i)
            batch->leading++;
        if (!result_is_answer(*result) && failure == 0)
            failure = *result;
    }
    return failure;
}

int batch_run(madang_client *client, struct batch *batch)
{
    int scratch[WINDOW];
    int first_failure = 0;
    int failure = 0;
    batch->done = batch->leading = 0;
    /* A value that is too large says nothing about the keys after it. */
    while (batch->done < batch->count && (failure == 0 || failure == -EFBIG) &&
           (!batch->prefix || batch->leading == batch->done)) {
        size_t count = min_u64(batch->count - batch->done, WINDOW);
        struct window window = {
            .keys = batch->keys + batch->done,
            .results = batch->results ? batch->results + batch->done : scratch,
            .count = count,
            .position = batch->done,
            .last = batch->done + count == batch->count,
        };
        failure = run_window(client, batch, &window);
        first_failure = first_failure ? first_failure : failure;
        batch->done += count;
    }
    if (batch->results)
        fill_results(batch->results, batch->done, batch->count, failure);
    return first_failure;
}
