/* Requests about regions and pools: Maru's four, and our variants of them. */
#include "manager/identity.h"
#include "manager/operations.h"
#include "manager/reaper.h"
#include "manager/requests.h"
#include "os/clock.h"

#include <errno.h>

/* The owner that a caller acts for. */
static const struct identity *principal(const struct caller *caller)
{
    return caller->application.id ? &caller->application : &caller->self;
}

static bool is_wanted(const struct pool *pool, const struct wire_request *request)
{
    return (request->pool == 0 || request->pool == pool->id) &&
           (request->path.size == 0 || slice_equals(request->path, slice_of(pool->path)));
}

/* In the first pool with room, of those that the request allows. */
static int allocate_anywhere(struct manager *manager, struct caller *caller,
                             const struct wire_request *request)
{
    int status = -ENOENT;
    struct pool *pool;
    for (uint64_t position = 0; (pool = pools_at(&manager->pools, position)); position++) {
        if (!is_wanted(pool, request))
            continue;
        if (!pool->backing)
            return status == -ENOENT ? -ENODEV : status;
        status = operation_allocate(manager, caller, request, principal(caller), pool);
        if (status != -ENOSPC)
            break;
    }
    return status;
}

static int allocate(struct manager *manager, struct caller *caller,
                    const struct wire_request *request)
{
    const struct ledger *ledger = &manager->ledger;
    struct owner *owner;
    if (request->size == 0 || request->size > WIRE_REGION_LIMIT)
        return -EINVAL;
    if (manager->pools.count == 0)
        return -ENODEV;
    if (ledger->regions.count + ledger->reservations >= REGION_LIMIT)
        return -ENOMEM;
    int status = reaper_enrol(manager, principal(caller), caller->socket, &owner);
    if (status < 0)
        return status;
    status = allocate_anywhere(manager, caller, request);
    if (status == -ENOSPC && (manager->journal.staged || ledger->retired.count)) {
        operations_commit(manager);
        reaper_collect(manager);
        status = allocate_anywhere(manager, caller, request);
    }
    return status == -ENOSPC ? -ENOMEM : status;
}

void request_allocate(struct manager *manager, struct caller *caller,
                      const struct wire_request *request)
{
    int status =
        operation_repeat(manager, caller, request) ? 0 : allocate(manager, caller, request);
    if (status < 0)
        operation_answer_status(caller, request->type, status);
}

/* The region of the request's handle, if that grants `needed`. Otherwise it answers. */
static struct region *authorise(struct manager *manager, struct caller *caller,
                                const struct wire_request *request, enum rights needed,
                                enum rights *granted)
{
    struct region *region = ledger_region(&manager->ledger, request->handle.region_id);
    if (!region || !region->owner) {
        operation_answer_status(caller, request->type, -ENOENT);
        return NULL;
    }
    *granted = tokens_verify(&manager->tokens, region, &request->handle);
    if (*granted < needed) {
        caller_refuse(caller, -EACCES,
                      *granted == RIGHTS_READ ? "this auth token grants reading only"
                                              : "invalid auth token");
        return NULL;
    }
    return region;
}

/* Only the Unix socket shows root to be root for Maru's messages, which over TCP behave alike for
 * every user. */
static bool may_free(const struct caller *caller, const struct region *region)
{
    const struct identity *owner = &region->owner->identity;
    return identity_equals(owner, &caller->self) || identity_equals(owner, &caller->application) ||
           (caller->transport == TRANSPORT_UNIX && caller->user == 0);
}

static int lend(struct manager *manager, const struct region *region, const struct owner *borrower)
{
    if (region_loan(region, borrower))
        return 0;
    const struct record record = {
        .type = RECORD_LEND, .region = region->node.key, .owner = borrower->identity.id};
    operations_commit(manager);
    return journal_change(&manager->journal, &record, 1);
}

static int free_region(struct manager *manager, struct caller *caller,
                       const struct wire_request *request, struct region *region)
{
    if (!may_free(caller, region))
        return -EPERM;
    /* The reply to ALLOC is all that an owner needs to map the region, so it may have no loan. */
    bool mapped = reaper_owner_maps(region->owner, region, &caller->self);
    int status = mapped ? lend(manager, region, region->owner) : 0;
    if (status < 0)
        return status;
    mapped = mapped || reaper_borrower_maps(region, &caller->self);
    return operation_free(manager, caller, request, region, mapped ? RECORD_RETIRE : RECORD_FREE);
}

void request_free(struct manager *manager, struct caller *caller,
                  const struct wire_request *request)
{
    if (operation_repeat(manager, caller, request))
        return;
    struct region *region = ledger_region(&manager->ledger, request->handle.region_id);
    if (region && region->leaving)
        operations_commit(manager);
    enum rights rights;
    region = authorise(manager, caller, request, RIGHTS_ALL, &rights);
    int status = region ? free_region(manager, caller, request, region) : 0;
    if (status < 0)
        operation_answer_status(caller, request->type, status);
}

/* Notes that a local process may map the region from now on. An application's regions need no
 * such note: its server knows who reads them, and vouches for each that it frees. A file of a
 * region's own needs none either, because the kernel keeps it for as long as it is mapped. */
static int note_borrower(struct manager *manager, const struct caller *caller,
                         const struct region *region)
{
    uint32_t kind = caller->self.who.kind;
    if ((kind != OWNER_PROCESS && kind != OWNER_UNSEEN) ||
        region->owner->identity.who.kind == OWNER_APPLICATION ||
        region->pool->shape.flags & POOL_FILE_PER_REGION)
        return 0;
    struct owner *borrower;
    int status = reaper_enrol(manager, &caller->self, caller->socket, &borrower);
    if (status < 0 || borrower == region->owner)
        return status;
    status = lend(manager, region, borrower);
    if (status == 0)
        region_loan(region, borrower)->granted = os_now();
    return status;
}

void request_access(struct manager *manager, struct caller *caller,
                    const struct wire_request *request)
{
    enum rights rights;
    const struct region *region = authorise(manager, caller, request, RIGHTS_READ, &rights);
    if (!region)
        return;
    const struct pool *pool = region->pool;
    int file = -1;
    int status = pool->backing ? note_borrower(manager, caller, region) : -ENODEV;
    if (status == 0 && caller->transport == TRANSPORT_UNIX)
        status = file = backing_open_region(pool->backing, region->node.key, rights == RIGHTS_ALL);
    if (status < 0) {
        operation_answer_status(caller, request->type, status);
        return;
    }
    char *path = madang_arena_alloc(manager->scratch, PATH_MAX);
    char uuid[POOL_UUID_TEXT_SIZE];
    backing_path(pool, region->node.key, path);
    const struct wire_reply reply = {
        .type = request->type + 1,
        .value = rights == RIGHTS_ALL,
        .region.handle = request->handle,
        .path = slice_of(path),
        .uuid = pool_uuid(pool, uuid),
    };
    caller_reply_with_file(caller, &reply, file);
}

static bool describe_pool(struct bytes *entries, uint16_t request_type, const struct pool *pool)
{
    char uuid[POOL_UUID_TEXT_SIZE];
    struct wire_pool entry = {
        .id = pool->id,
        .type = pool->shape.type,
        .flags = pool->shape.flags | (pool->backing ? 0 : POOL_MISSING),
        .total = pool_size(pool),
        .free = pool->backing ? pool_free_bytes(pool) : 0,
        .largest_free = pool->backing ? pool_largest_free(pool) : 0,
        .alignment = pool->shape.alignment,
        .path = slice_of(pool->path),
        .uuid = pool_uuid(pool, uuid),
    };
    /* Maru knows two types, and shared memory is used as a device is: one file, real offsets. */
    if (request_type == WIRE_STATS && entry.type == POOL_SHARED_MEMORY)
        entry.type = POOL_DEV_DAX;
    struct bytes rest = *entries;
    wire_pool_entry(&rest, request_type, &entry);
    if (!rest.failed)
        *entries = rest;
    return !rest.failed;
}

void request_pools(struct manager *manager, struct caller *caller,
                   const struct wire_request *request)
{
    reaper_collect(manager);
    struct bytes entries =
        bytes_writer(madang_arena_alloc(manager->scratch, WIRE_ENTRIES_LIMIT), WIRE_ENTRIES_LIMIT);
    struct wire_reply reply = {.type = request->type + 1};
    for (const struct pool *pool; (pool = pools_at(&manager->pools, request->after + reply.count));
         reply.count++)
        if ((request->type == WIRE_STATS && !pool->backing) ||
            !describe_pool(&entries, request->type, pool))
            break;
    caller_reply(caller, &reply, (struct slice){(const char *)entries.data, entries.at});
}

void request_check(struct manager *manager, struct caller *caller,
                   const struct wire_request *request)
{
    struct error error;
    int status = ledger_check(&manager->ledger, &error);
    if (status < 0)
        caller_refuse(caller, status, error.text);
    else
        operation_answer_status(caller, request->type, 0);
}
