/* Asking a tier for keys, and reading on a tier's behalf. */
#include "client/tier.h"

#include "client/batch.h"
#include "client/inspect.h"

int madang_prefetch(madang_client *client, const madang_bytes *keys, size_t count)
{
    int status = batch_check(client, &(struct batch){keys, count}, true);
    struct control_call call = {.kind = CONTROL_PREFETCH};
    struct control_reply reply;
    for (size_t done = 0; status == 0 && done < count;) {
        struct bytes list = bytes_writer(call.keys, sizeof call.keys);
        while (done < count && key_list_add(&list, keys[done]))
            done++;
        status = client_call(client, &call, list.at, &reply);
    }
    return status;
}

bool client_can_peek(madang_client *client)
{
    return client_session(client)->transport->peek != NULL;
}

int client_peek(madang_client *client, madang_bytes key, madang_view *view, uint64_t *expiry)
{
    struct session *session = client_session(client);
    return session->transport->peek(session, key, view, expiry);
}
