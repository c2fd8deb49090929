/* A remote client's pages and changes, and the ends of its claims. */
#include "os/crash.h"
#include "server/remote/loans.h"
#include "server/remote/service.h"
#include "server/requests.h"

int serve_borrow(const struct service *service)
{
    const struct remote_request *request = service->request;
    uint64_t most = request->head.borrow.page_size;
    for (size_t i = 0; i < claims_count(request->claims); i++) {
        struct remote_place place =
            loan_page(service->server, service->client, claims_at(request->claims, i),
                      request->head.borrow.size, most);
        BYTES_FIELD(service->reply, place);
        /* No further search will find one, but a later claim may have its own from before. */
        most = place.serial ? most : 0;
    }
    return 0;
}

static void post(struct mailbox *mailbox, const struct remote_request *request)
{
    uint64_t ttl = request->head.change.ttl_ms;
    mailbox->state = MAILBOX_IDLE;
    memcpy(mailbox->requests, request->body.data, request->body.size);
    mailbox->size = (uint32_t)request->body.size;
    mailbox->progress = 0;
    mailbox->sequence = (uint32_t)request->head.change.number;
    mailbox->expiry = ttl ? os_wall_time() / MILLISECOND + min_u64(ttl, UINT64_MAX >> 8) : 0;
    mailbox->core = UINT32_MAX;
}

/* The mailbox keeps the answers, also for the next server, until another batch replaces them. */
int serve_change(const struct service *service)
{
    const struct remote_request *request = service->request;
    struct mailbox *mailbox = &service->client->area->mailbox;
    if (request->body.size > MAILBOX_BYTES)
        return -EBADMSG;
    if (mailbox->state != MAILBOX_DONE ||
        mailbox->sequence != (uint32_t)request->head.change.number) {
        post(mailbox, request);
        if (!requests_are_well_formed(mailbox->requests, mailbox->size))
            return -EBADMSG;
        requests_serve_now(service->server, service->client);
    }
    CRASH_POINT("remote.changed");
    for (uint32_t at = 0, size = mailbox->size; at < size && size <= MAILBOX_BYTES;) {
        struct request *done = (struct request *)&mailbox->requests[at];
        BYTES_FIELD(service->reply, done->status);
        at += request_bytes(done->key_size);
    }
    serve_endings(service, request->claims);
    return 0;
}

void serve_endings(const struct service *service, struct slice claims)
{
    struct area *area = service->client->area;
    uint32_t limit = area->hold_limit;
    for (size_t i = 0; i < claims_count(claims); i++) {
        uint32_t claim = claims_at(claims, i);
        if (claim >= limit)
            continue;
        atomic_store_explicit(&area->holds[claim], 0, memory_order_relaxed);
        loan_end(service->server, service->client, claim);
    }
}
