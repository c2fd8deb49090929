#include "manager/service.h"

#include "manager/operations.h"
#include "manager/reaper.h"
#include "manager/requests.h"
#include "os/clock.h"
#include "os/log.h"
#include "os/poller.h"
#include "os/socket.h"

#include <errno.h>

#define TICK              SECOND
#define SEARCH_INTERVAL   (10 * SECOND)
#define ACCEPT_PAUSE      (20 * MILLISECOND)
#define ACCEPTS_IN_A_TURN 64

static void accept_callers(struct manager *manager, enum transport transport)
{
    struct listener *listener = &manager->listeners[transport];
    listener->has_callers = false;
    for (int i = 0; i < ACCEPTS_IN_A_TURN; i++) {
        int socket = os_accept(listener->socket);
        if (socket >= 0) {
            listener->failing = false;
            callers_admit(&manager->callers, socket, transport);
        } else if (socket == -EAGAIN) {
            return;
        } else if (socket != -ECONNABORTED) {
            /* The listener stays readable, and would keep this thread spinning. */
            if (!listener->failing)
                log_warn("manager", "cannot accept a connection: %s", error_name(socket));
            os_poller_forget(manager->poller, listener->socket);
            listener->paused = listener->failing = true;
            manager->next_tick = min_u64(manager->next_tick, os_now() + ACCEPT_PAUSE);
            return;
        }
    }
}

static void rescan(struct manager *manager, enum log_level level)
{
    operations_commit(manager);
    pools_rescan(&manager->pools, level);
}

static void answer_bell(struct manager *manager)
{
    os_bell_silence(manager->bell);
    for (struct chore *chore; (chore = worker_collect(&manager->worker));)
        operation_resume(manager, chore);
    if (atomic_exchange(&manager->rescan_wanted, false)) {
        rescan(manager, LOG_LEVEL_WARN);
        log_info("manager", "rescanned: %zu pools", manager->pools.count);
    }
}

static void handle_event(struct manager *manager, const struct os_event *event)
{
    if (event->tag == &manager->bell)
        answer_bell(manager);
    else if (event->tag == &manager->reaper)
        reaper_on_event(manager);
    else if (event->tag == &manager->listeners[TRANSPORT_UNIX] ||
             event->tag == &manager->listeners[TRANSPORT_TCP])
        ((struct listener *)event->tag)->has_callers = true;
    else
        caller_on_event(event->tag, event->readiness);
}

/* A caller with more requests joins the list again behind the marker, for the next turn. */
static void serve_ready(struct manager *manager)
{
    struct list *ready = &manager->callers.ready;
    struct list marker;
    list_append(ready, &marker);
    while (ready->next != &marker) {
        request_serve(manager, list_first(ready, struct caller, queue));
        madang_arena_reset(manager->scratch);
    }
    list_remove(&marker);
}

static void tick(struct manager *manager, uint64_t now)
{
    manager->next_tick = now + TICK;
    callers_expire(&manager->callers, now);
    operations_expire(&manager->operations, now);
    reaper_poll(manager);
    for (int transport = 0; transport < TRANSPORT_COUNT; transport++) {
        struct listener *listener = &manager->listeners[transport];
        if (listener->paused)
            listener->paused =
                os_poller_watch(manager->poller, listener->socket, OS_READABLE, listener) < 0;
    }
    if (manager->pools.count == 0 && now >= manager->next_search) {
        manager->next_search = now + SEARCH_INTERVAL;
        rescan(manager, LOG_LEVEL_DEBUG);
    }
}

static void take_turn(struct manager *manager)
{
    uint64_t now = os_now();
    if (now >= manager->next_tick)
        tick(manager, now);
    journal_checkpoint_if_due(&manager->journal);

    struct os_event events[OS_POLLER_BATCH];
    bool idle = list_is_empty(&manager->callers.ready);
    int count = os_poller_wait(manager->poller, events, idle ? manager->next_tick - now : 0);
    for (int i = 0; i < count; i++)
        handle_event(manager, &events[i]);
    for (int transport = 0; transport < TRANSPORT_COUNT; transport++)
        if (manager->listeners[transport].has_callers)
            accept_callers(manager, transport);
    serve_ready(manager);
    operations_commit(manager);
}

void *service_run(void *manager)
{
    struct manager *running = manager;
    while (!atomic_load(&running->stopping))
        take_turn(running);
    return NULL;
}
