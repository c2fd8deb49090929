#include "manager/operations.h"

#include "os/clock.h"
#include "os/crash.h"
#include "os/log.h"

#include <errno.h>
#include <inttypes.h>

#define REMEMBER_FOR    (60 * SECOND)
#define REMEMBER_LIMIT  262144
#define OPERATIONS_KEPT 1024

struct operation {
    struct list link; /* in one of the three lists */
    struct list waiters;
    struct tree_node by_key; /* if request_id is not 0 */
    uint64_t request_id;
    uint64_t expiry; /* once it is remembered, else 0 */
    uint16_t type;
    uint32_t pool;
    uint64_t owner;
    uint64_t region_id; /* flushing: the last one done */
    uint64_t size;      /* as asked for */
    struct range range;
    uint64_t synced_pools; /* flushing: a bit for each slot of the ledger */
    struct chore chore;
};

int operations_init(struct operations *operations)
{
    operations->stock.object_size = sizeof(struct operation);
    list_init(&operations->working);
    list_init(&operations->staged);
    list_init(&operations->remembered);
    return os_random(operations->hash_key, sizeof operations->hash_key);
}

static void forget(struct operations *operations, struct operation *operation)
{
    list_remove(&operation->link);
    if (operation->request_id)
        tree_remove(&operations->by_key, &operation->by_key);
    stock_give(&operations->stock, operation);
}

void operations_expire(struct operations *operations, uint64_t now)
{
    list_for_each(operation, &operations->remembered, struct operation, link) {
        if (operation->expiry > now && operations->by_key.count <= REMEMBER_LIMIT)
            break;
        forget(operations, operation);
    }
    stock_trim(&operations->stock, OPERATIONS_KEPT);
}

/* A TCP peer can claim to be any process, so the transport is part of the key: otherwise it could
 * guess a request id and be sent a handle that went over the socket. */
static uint64_t key_of(const struct operations *operations, const struct caller *caller,
                       const struct wire_request *request)
{
    const uint64_t fields[] = {caller->transport, caller->self.id, caller->application.id,
                               request->type, request->request_id};
    uint64_t key;
    _Static_assert(sizeof key == crypto_shorthash_BYTES, "the whole hash is the key");
    crypto_shorthash((uint8_t *)&key, (const uint8_t *)fields, sizeof fields, operations->hash_key);
    return key;
}

void operation_answer_status(struct caller *caller, uint16_t request_type, int status)
{
    struct wire_reply reply = {.type = request_type + 1, .status = status};
    if (status == 0 || request_type < WIRE_ERROR)
        caller_reply(caller, &reply, (struct slice){0});
    else
        caller_refuse(caller, status, wire_status_text(status));
}

static bool is_allocation(const struct operation *operation)
{
    return operation->type == WIRE_ALLOC || operation->type == WIRE_CARVE;
}

static void answer(struct manager *manager, const struct operation *operation,
                   struct caller *caller, int status)
{
    if (status < 0 || !is_allocation(operation)) {
        operation_answer_status(caller, operation->type, status);
        return;
    }
    const struct pool *pool = ledger_pool(&manager->ledger, operation->pool);
    char path[PATH_MAX];
    char uuid[POOL_UUID_TEXT_SIZE];
    backing_path(pool, operation->region_id, path);
    const struct wire_reply reply = {
        .type = operation->type + 1,
        .value = operation->size,
        .region = tokens_issue(&manager->tokens, operation->region_id, pool, operation->range),
        .path = slice_of(path),
        .uuid = pool_uuid(pool, uuid),
    };
    caller_reply(caller, &reply, (struct slice){0});
}

bool operation_repeat(struct manager *manager, struct caller *caller,
                      const struct wire_request *request)
{
    const struct operations *operations = &manager->operations;
    if (request->request_id == 0)
        return false;
    struct operation *earlier =
        TREE_ITEM(tree_find(&operations->by_key, key_of(operations, caller, request)),
                  struct operation, by_key);
    if (earlier && earlier->expiry)
        answer(manager, earlier, caller, 0);
    else if (earlier)
        list_append(&earlier->waiters, &caller->queue);
    return earlier != NULL;
}

/* The stock has one. */
static struct operation *begin(struct operations *operations, struct caller *caller,
                               const struct wire_request *request)
{
    struct operation *operation = stock_take(&operations->stock);
    operation->type = request->type;
    operation->request_id = request->request_id;
    list_init(&operation->link);
    list_init(&operation->waiters);
    list_append(&operation->waiters, &caller->queue);
    if (operation->request_id) {
        operation->by_key.key = key_of(operations, caller, request);
        tree_insert(&operations->by_key, &operation->by_key);
    }
    return operation;
}

static void undo(struct manager *manager, const struct operation *operation)
{
    struct region *region = ledger_region(&manager->ledger, operation->region_id);
    if (operation->type == WIRE_FREE && region)
        region->leaving = false;
    if (!is_allocation(operation))
        return;
    struct pool *pool = ledger_pool(&manager->ledger, operation->pool);
    ledger_unreserve(&manager->ledger, pool, operation->range);
    backing_remove_region(pool->backing, operation->region_id);
}

/* A failure changed nothing, so it is not remembered: a retry may as well run. */
static void end(struct manager *manager, struct operation *operation, int status)
{
    struct operations *operations = &manager->operations;
    uint64_t now = os_now();
    if (status < 0)
        undo(manager, operation);
    CRASH_POINT("manager.before_reply");
    list_for_each(caller, &operation->waiters, struct caller, queue)
        answer(manager, operation, caller, status);
    if (status < 0 || operation->request_id == 0) {
        forget(operations, operation);
        return;
    }
    operation->expiry = now + REMEMBER_FOR;
    list_remove(&operation->link);
    list_append(&operations->remembered, &operation->link);
    operations_expire(operations, now);
}

void operations_commit(struct manager *manager)
{
    int status = journal_commit(&manager->journal);
    list_for_each(operation, &manager->operations.staged, struct operation, link)
        end(manager, operation, status);
}

static void stage(struct manager *manager, struct operation *operation, struct record record)
{
    int status = journal_stage(&manager->journal, &record);
    if (status == -ENOBUFS) {
        operations_commit(manager);
        status = journal_stage(&manager->journal, &record);
    }
    if (status < 0)
        end(manager, operation, status);
    else
        list_append(&manager->operations.staged, &operation->link);
}

static void stage_allocation(struct manager *manager, struct operation *operation)
{
    /* While the worker was busy the owner may have died. Or its server has, and the next one has
     * listed its regions already, and would never hear of this one. */
    const struct owner *owner = ledger_owner(&manager->ledger, operation->owner);
    bool may_be_retried =
        owner && operation->request_id && owner->identity.who.kind != OWNER_APPLICATION;
    if (!owner || (list_is_empty(&operation->waiters) && !may_be_retried)) {
        end(manager, operation, -ESRCH);
        return;
    }
    stage(manager, operation,
          (struct record){.type = RECORD_ALLOCATE,
                          .region = operation->region_id,
                          .owner = operation->owner,
                          .pool = operation->pool,
                          .offset = operation->range.offset,
                          .length = operation->range.length});
}

static void submit(struct manager *manager, struct operation *operation, enum chore_kind kind,
                   const struct pool *pool, struct range range)
{
    operation->chore = (struct chore){
        .kind = kind, .backing = pool->backing, .region_id = operation->region_id, .range = range};
    list_append(&manager->operations.working, &operation->link);
    worker_submit(&manager->worker, &operation->chore);
}

int operation_allocate(struct manager *manager, struct caller *caller,
                       const struct wire_request *request, const struct identity *owner,
                       struct pool *pool)
{
    struct operations *operations = &manager->operations;
    struct ledger *ledger = &manager->ledger;
    struct range range = {0};
    int status = stock_fill(&operations->stock, 1);
    if (status == 0)
        status = ledger_reserve(ledger, manager->journal.staged, pool,
                                align_up(request->size, pool->shape.alignment), &range);
    if (status < 0)
        return status;

    struct operation *operation = begin(operations, caller, request);
    operations->last_region_id = max_u64(operations->last_region_id, ledger->last_region_id) + 1;
    operation->region_id = operations->last_region_id;
    operation->owner = owner->id;
    operation->pool = pool->id;
    operation->size = request->size;
    operation->range = range;

    /* Zeroing comes before the record, which says that the bytes are this owner's. */
    struct range foreign = extents_not_tagged(&pool->stains, range, owner->id);
    if (pool->shape.flags & POOL_FILE_PER_REGION)
        submit(manager, operation, CHORE_CREATE, pool, range);
    else if (foreign.length > 0)
        submit(manager, operation, CHORE_ZERO, pool, foreign);
    else
        stage_allocation(manager, operation);
    return 0;
}

int operation_free(struct manager *manager, struct caller *caller,
                   const struct wire_request *request, struct region *region, uint16_t record_type)
{
    int status = stock_fill(&manager->operations.stock, 1);
    if (status < 0)
        return status;
    struct operation *operation = begin(&manager->operations, caller, request);
    operation->region_id = region->node.key;
    region->leaving = true;
    stage(manager, operation, (struct record){.type = record_type, .region = region->node.key});
    return 0;
}

/* One region at a time, so that the worker never looks at the ledger. */
static void flush_next(struct manager *manager, struct operation *operation)
{
    const struct owner *owner = ledger_owner(&manager->ledger, operation->owner);
    for (struct tree_node *node;
         owner && (node = tree_at_or_after(&owner->regions, operation->region_id + 1));) {
        const struct region *region = TREE_ITEM(node, struct region, sibling);
        const struct pool *pool = region->pool;
        uint64_t bit = UINT64_C(1) << (pool - manager->ledger.pools);
        operation->region_id = node->key;
        if (!pool->backing || !(pool->shape.flags & POOL_PERSISTENT) ||
            operation->synced_pools & bit)
            continue;
        if (!pool->backing->mapped_only && !(pool->shape.flags & POOL_FILE_PER_REGION))
            operation->synced_pools |= bit;
        submit(manager, operation, CHORE_FLUSH, pool, region->range);
        return;
    }
    end(manager, operation, 0);
}

int operation_flush(struct manager *manager, struct caller *caller,
                    const struct wire_request *request)
{
    int status = stock_fill(&manager->operations.stock, 1);
    if (status < 0)
        return status;
    struct operation *operation = begin(&manager->operations, caller, request);
    operation->owner = caller->application.id;
    flush_next(manager, operation);
    return 0;
}

void operation_resume(struct manager *manager, struct chore *chore)
{
    struct operation *operation = CONTAINER_OF(chore, struct operation, chore);
    list_remove(&operation->link);
    if (chore->status < 0) {
        log_warn("manager", "cannot %s region %" PRIu64 " in %s: %s",
                 is_allocation(operation) ? "prepare" : "flush", chore->region_id,
                 chore->backing->pool->path, error_name(chore->status));
        bool full = is_allocation(operation) && chore->status == -ENOSPC;
        end(manager, operation, full ? -ENOMEM : chore->status);
    } else if (is_allocation(operation)) {
        stage_allocation(manager, operation);
    } else {
        flush_next(manager, operation);
    }
}

void operations_destroy(struct manager *manager)
{
    struct operations *operations = &manager->operations;
    list_for_each(operation, &operations->working, struct operation, link)
        end(manager, operation, -ESHUTDOWN);
    operations_expire(operations, UINT64_MAX);
    stock_trim(&operations->stock, 0);
}
