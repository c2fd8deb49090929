/* Requests about applications, whose regions belong to a name and a user, not to a process. */
#include "manager/identity.h"
#include "manager/operations.h"
#include "manager/reaper.h"
#include "manager/requests.h"
#include "os/file.h"
#include "os/log.h"
#include "os/socket.h"
#include "os/text.h"

#include <errno.h>

/* Sets `name`, and `*found` to the application of that name or NULL. */
static int find(const struct manager *manager, const struct wire_request *request,
                char name[APPLICATION_NAME_SIZE], struct owner **found, struct error *error)
{
    *found = NULL;
    if (!slice_to_text(request->name, name, APPLICATION_NAME_SIZE) ||
        !application_name_is_valid(name))
        return error_set(error, -EINVAL,
                         "an application's name is 1 to 63 letters, digits, dots, dashes and "
                         "underscores, and does not start with a dot");
    tree_for_each(owner, &manager->ledger.owners, struct owner, node)
        if (owner->identity.who.kind == OWNER_APPLICATION && !strcmp(owner->identity.name, name))
            *found = owner;
    return 0;
}

static int check_user(const struct owner *application, uid_t user, struct error *error)
{
    if (!application || application->identity.who.uid == user)
        return 0;
    return error_set(error, -EPERM, "application %s belongs to uid %u. Choose another --name",
                     application->identity.name, application->identity.who.uid);
}

/* A server that has just been killed may not have been noticed yet, and one that forked leaves its
 * socket open. */
static bool has_left(const struct caller *caller)
{
    if (os_socket_is_closed(caller->socket))
        return true;
    int process = caller->transport == TRANSPORT_UNIX ? os_peer_process_open(caller->socket) : -1;
    bool ended = process == -ESRCH || (process >= 0 && os_wait_readable(process, 0) == 0);
    os_close(process);
    return ended;
}

static int check_unattached(struct manager *manager, const struct caller *asking,
                            const struct owner *application, struct error *error)
{
    list_for_each(caller, &manager->callers.connected, struct caller, link) {
        if (!application || caller == asking || caller->application.id != application->identity.id)
            continue;
        if (!has_left(caller))
            return error_set(error, -EBUSY,
                             "a server of application %s is running. Stop it first, or choose "
                             "another name",
                             application->identity.name);
        caller_close(caller);
    }
    return 0;
}

static void answer(struct caller *caller, int status, const struct wire_reply *reply,
                   const struct error *error)
{
    if (status < 0)
        caller_refuse(caller, status, error->text);
    else
        caller_reply(caller, reply, (struct slice){0});
}

static int attach(struct manager *manager, struct caller *caller,
                  const struct wire_request *request, struct error *error)
{
    char name[APPLICATION_NAME_SIZE];
    struct owner *application;
    int status = find(manager, request, name, &application, error);
    if (status == 0)
        status = check_user(application, caller->user, error);
    if (status == 0)
        status = check_unattached(manager, caller, application, error);
    if (status < 0)
        return status;
    struct identity identity;
    identity_of_application(name, caller->user, &identity);
    status = reaper_enrol(manager, &identity, caller->socket, &application);
    if (status < 0)
        return error_set(error, status, "cannot record application %s: %s", name,
                         error_name(status));
    caller->application = identity;
    return 0;
}

void request_attach(struct manager *manager, struct caller *caller,
                    const struct wire_request *request)
{
    struct error error;
    const struct wire_reply reply = {.type = WIRE_ATTACH + 1, .value = manager->ledger.lineage};
    answer(caller, attach(manager, caller, request, &error), &reply, &error);
}

void request_list(struct manager *manager, struct caller *caller,
                  const struct wire_request *request)
{
    enum { PAGE = WIRE_ENTRIES_LIMIT / sizeof(struct wire_region) };
    char name[APPLICATION_NAME_SIZE];
    struct owner *application;
    struct error error;
    int status = find(manager, request, name, &application, &error);
    if (status == 0 && caller->user != 0)
        status = check_user(application, caller->user, &error);
    if (status < 0) {
        caller_refuse(caller, status, error.text);
        return;
    }
    struct wire_region *entries = MADANG_ARENA_ARRAY(manager->scratch, struct wire_region, PAGE);
    struct wire_reply reply = {.type = WIRE_LIST + 1};
    for (uint64_t id = request->after; application && id < UINT64_MAX && reply.count < PAGE;) {
        const struct region *region =
            TREE_ITEM(tree_at_or_after(&application->regions, id + 1), struct region, sibling);
        if (!region)
            break;
        id = region->node.key;
        entries[reply.count++] = tokens_issue(&manager->tokens, id, region->pool, region->range);
    }
    caller_reply(caller, &reply,
                 (struct slice){(const char *)entries, reply.count * sizeof *entries});
}

void request_flush(struct manager *manager, struct caller *caller,
                   const struct wire_request *request)
{
    if (caller->application.id == 0) {
        caller_refuse(caller, -EINVAL, "attach to an application before flushing it");
        return;
    }
    int status = operation_flush(manager, caller, request);
    if (status < 0)
        operation_answer_status(caller, request->type, status);
}

static int remove_application(struct manager *manager, const struct caller *caller,
                              const struct owner *application, uint64_t *freed)
{
    const struct identity identity = application->identity;
    tree_for_each(region, &application->regions, const struct region, sibling)
        *freed += region->range.length;
    const struct record records[] = {
        {.type = RECORD_REMOVE_OWNER, .owner = identity.id},
        {.type = RECORD_OWNER,
         .owner = identity.id,
         .who = identity.who,
         .text = slice_of(identity.name)},
    };
    /* A caller that drops its own application stays attached, and so keeps the name. */
    return journal_change(&manager->journal, records,
                          caller->application.id == identity.id ? 2 : 1);
}

static int drop(struct manager *manager, const struct caller *caller,
                const struct wire_request *request, uint64_t *freed, struct error *error)
{
    char name[APPLICATION_NAME_SIZE];
    struct owner *application;
    int status = find(manager, request, name, &application, error);
    if (status < 0)
        return status;
    if (!application)
        return error_set(error, -ENOENT, "there is no application %s", name);
    if (caller->user != 0)
        status = check_user(application, caller->user, error);
    if (status == 0)
        status = check_unattached(manager, caller, application, error);
    if (status < 0)
        return status;
    status = remove_application(manager, caller, application, freed);
    if (status < 0)
        return error_set(error, status, "cannot drop application %s: %s", name, error_name(status));
    log_info("manager", "dropped application %s, which had %s", name, SIZE_TEXT(*freed));
    return 0;
}

void request_drop(struct manager *manager, struct caller *caller,
                  const struct wire_request *request)
{
    struct error error;
    struct wire_reply reply = {.type = WIRE_DROP + 1};
    int status = drop(manager, caller, request, &reply.value, &error);
    answer(caller, status, &reply, &error);
}
