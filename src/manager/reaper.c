#include "manager/reaper.h"

#include "manager/identity.h"
#include "manager/operations.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/inspect.h"
#include "os/log.h"
#include "os/poller.h"
#include "os/socket.h"

#include <errno.h>
#include <inttypes.h>

#define TIME_TO_MAP        SECOND
#define RETIRED_IN_A_ROUND 256

static bool process_has_ended(const struct identity *identity)
{
    uint64_t start_time;
    int status = os_process_start_time((pid_t)identity->who.pid, &start_time);
    return status == -ESRCH || (status == 0 && start_time != identity->who.start_time);
}

static void unwatch(const struct reaper *reaper, struct owner *owner)
{
    os_poller_forget(reaper->poller, owner->process);
    os_close(owner->process);
    owner->process = -1;
}

/* Without a pidfd the owner is left to reaper_poll(). `socket` may be negative. */
static void watch(const struct reaper *reaper, struct owner *owner, int socket)
{
    const struct identity *identity = &owner->identity;
    bool usable = true;
    owner->last_seen = os_now();
    if (identity->who.kind == OWNER_PROCESS) {
        /* In this order: a start time that still matches shows that the pidfd is that process's. */
        uint64_t start_time;
        owner->process = os_process_open((pid_t)identity->who.pid);
        usable = os_process_start_time((pid_t)identity->who.pid, &start_time) == 0 &&
                 start_time == identity->who.start_time;
    } else if (identity->who.kind == OWNER_UNSEEN && socket >= 0) {
        owner->process = os_peer_process_open(socket);
        usable = owner->process >= 0 && os_wait_readable(owner->process, 0) != 0;
    }
    if (owner->process >= 0 &&
        (!usable || os_poller_watch(reaper->poller, owner->process, OS_READABLE, owner) < 0))
        unwatch(reaper, owner);
}

int reaper_enrol(struct manager *manager, const struct identity *identity, int socket,
                 struct owner **owner)
{
    struct ledger *ledger = &manager->ledger;
    *owner = ledger_owner(ledger, identity->id);
    if (*owner)
        return identity_equals(&(*owner)->identity, identity) ? 0 : -EEXIST;
    if (ledger->owners.count >= OWNER_LIMIT)
        return -EUSERS;
    const struct record record = {
        .type = RECORD_OWNER,
        .owner = identity->id,
        .who = identity->who,
        .text = slice_of(identity->name),
    };
    operations_commit(manager);
    int status = journal_change(&manager->journal, &record, 1);
    if (status < 0)
        return status;
    *owner = ledger_owner(ledger, identity->id);
    watch(&manager->reaper, *owner, socket);
    return 0;
}

bool reaper_owner_maps(const struct owner *owner, const struct region *region,
                       const struct identity *releasing)
{
    const struct owner_key *who = &owner->identity.who;
    const struct backing *backing = region->pool->backing;
    if (owner->dead || (who->kind != OWNER_PROCESS && who->kind != OWNER_UNSEEN) ||
        region->pool->shape.flags & POOL_FILE_PER_REGION)
        return false;
    int status = -EACCES;
    if (who->kind == OWNER_PROCESS && backing)
        status = os_process_maps((pid_t)who->pid, backing->inode, region->range.offset,
                                 region->range.length);
    return status < 0 ? !releasing || releasing->id != owner->identity.id : status;
}

bool reaper_borrower_maps(const struct region *region, const struct identity *releasing)
{
    uint64_t now = os_now();
    list_for_each(loan, &region->loans, struct loan, of_region) {
        const struct owner *borrower = loan->borrower;
        bool may_be_about_to = loan->granted && now - loan->granted < TIME_TO_MAP &&
                               !borrower->dead &&
                               (!releasing || releasing->id != borrower->identity.id);
        if (may_be_about_to || reaper_owner_maps(borrower, region, releasing))
            return true;
    }
    return false;
}

/* No operation is staged, so a full frame can simply be committed. */
static int stage(struct journal *journal, struct record record)
{
    int status = journal_stage(journal, &record);
    if (status == -ENOBUFS && (status = journal_commit(journal)) == 0)
        status = journal_stage(journal, &record);
    return status;
}

/* If the log cannot be written, the owner stays marked, and the next poll tries again. */
static void reap(struct manager *manager, struct owner *owner)
{
    owner->dead = true;
    unwatch(&manager->reaper, owner);
    operations_commit(manager);
    struct identity_text name = identity_text(&owner->identity);
    uint64_t count = owner->regions.count;
    int status = 0;
    tree_for_each(region, &owner->regions, struct region, sibling)
        if (status == 0 && reaper_borrower_maps(region, NULL))
            status = stage(&manager->journal,
                           (struct record){.type = RECORD_RETIRE, .region = region->node.key});
    if (status == 0)
        status = stage(&manager->journal,
                       (struct record){.type = RECORD_REMOVE_OWNER, .owner = owner->identity.id});
    if (journal_commit(&manager->journal) == 0 && status == 0 && count > 0)
        log_info("manager", "reclaimed %" PRIu64 " regions of %s, which has gone", count,
                 name.text);
}

void reaper_collect(struct manager *manager)
{
    struct reaper *reaper = &manager->reaper;
    const struct tree *retired = &manager->ledger.retired;
    if (retired->count == 0)
        return;
    operations_commit(manager);
    if (retired->count <= RETIRED_IN_A_ROUND || !tree_at_or_after(retired, reaper->next_retired))
        reaper->next_retired = 0;
    for (int i = 0; i < RETIRED_IN_A_ROUND; i++) {
        const struct region *region =
            TREE_ITEM(tree_at_or_after(retired, reaper->next_retired), struct region, sibling);
        if (!region)
            break;
        reaper->next_retired = region->node.key + 1;
        if (!reaper_borrower_maps(region, NULL))
            stage(&manager->journal,
                  (struct record){.type = RECORD_FREE, .region = region->node.key});
    }
    journal_commit(&manager->journal);
}

void reaper_on_close(struct callers *all, const struct caller *caller)
{
    const struct manager *manager = CONTAINER_OF(all, struct manager, callers);
    struct owner *owner = ledger_owner(&manager->ledger, caller->self.id);
    if (owner)
        owner->last_seen = os_now();
}

void reaper_on_event(struct manager *manager)
{
    struct os_event events[OS_POLLER_BATCH];
    int count = os_poller_wait(manager->reaper.poller, events, 0);
    for (int i = 0; i < count; i++)
        ((struct owner *)events[i].tag)->dead = true;
    for (int i = 0; i < count; i++)
        reap(manager, events[i].tag);
    reaper_collect(manager);
}

static bool has_gone(const struct reaper *reaper, const struct owner *owner, uint64_t now)
{
    if (owner->identity.who.kind == OWNER_APPLICATION || owner->process >= 0)
        return false;
    if (owner->identity.who.kind == OWNER_PROCESS)
        return owner->dead || process_has_ended(&owner->identity);
    return owner->last_seen < now && (owner->dead || now - owner->last_seen > reaper->grace_period);
}

void reaper_poll(struct manager *manager)
{
    uint64_t now = os_now();
    list_for_each(caller, &manager->callers.connected, struct caller, link) {
        struct owner *owner = ledger_owner(&manager->ledger, caller->self.id);
        if (!owner || owner->identity.who.kind == OWNER_PROCESS || owner->process >= 0)
            continue;
        /* After our restart, a connection is the only way to a pidfd of an unseen process. */
        owner->dead = false;
        watch(&manager->reaper, owner, caller->socket);
    }
    tree_for_each(owner, &manager->ledger.owners, struct owner, node)
        if (has_gone(&manager->reaper, owner, now))
            reap(manager, owner);
    reaper_collect(manager);
}

int reaper_start(struct manager *manager)
{
    struct reaper *reaper = &manager->reaper;
    char boot_id[OS_BOOT_ID_SIZE];
    reaper->poller = os_poller_create();
    int status = reaper->poller < 0 ? reaper->poller : os_boot_id(boot_id);
    if (status == 0)
        status = os_poller_watch(manager->poller, reaper->poller, OS_READABLE, reaper);
    if (status < 0)
        return status;
    tree_for_each(owner, &manager->ledger.owners, struct owner, node) {
        uint32_t kind = owner->identity.who.kind;
        owner->dead = (kind == OWNER_PROCESS || kind == OWNER_UNSEEN) &&
                      strcmp(owner->identity.name, boot_id) != 0;
        if (!owner->dead)
            watch(reaper, owner, -1);
    }
    reaper_poll(manager);
    return 0;
}

void reaper_stop(struct manager *manager)
{
    tree_for_each(owner, &manager->ledger.owners, struct owner, node)
        unwatch(&manager->reaper, owner);
    os_close(manager->reaper.poller);
}
