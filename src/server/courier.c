#include "server/courier.h"

#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "os/poller.h"
#include "os/service_thread.h"
#include "os/socket.h"
#include "server/errands.h"

#include <errno.h>
#include <madang/heap.h>
#include <stdatomic.h>
#include <string.h>

/* Long, since the manager may have to zero or flush many gigabytes before it answers. */
#define CALL_TIMEOUT    (300 * SECOND)
#define RECONNECT_PAUSE (25 * MILLISECOND)

struct courier {
    struct trip trip;
    pthread_t thread;
    bool running;
    _Atomic bool stopping;
    int poller;
    int errand_bell;
    int return_bell;
    int last_failure; /* of connecting, so that each cause is logged once */

    pthread_mutex_t lock; /* the rest, and changes to trip.link */
    struct list sent;
    struct list returned;
    struct survey survey;
    bool surveyed;
};

int courier_create(const struct server_options *options, struct courier **created)
{
    struct courier *courier = madang_calloc(1, sizeof *courier);
    if (!courier)
        return -ENOMEM;
    *created = courier;
    courier->trip.options = options;
    pthread_mutex_init(&courier->lock, NULL);
    list_init(&courier->sent);
    list_init(&courier->returned);
    courier->poller = os_poller_create();
    courier->errand_bell = os_bell_create();
    courier->return_bell = os_bell_create();
    if (courier->poller < 0 || courier->errand_bell < 0 || courier->return_bell < 0)
        return -EMFILE;
    return os_poller_watch(courier->poller, courier->errand_bell, OS_READABLE, NULL);
}

void errand_destroy(struct errand *errand)
{
    for (uint32_t i = 0; i < errand->delivery_count; i++) {
        os_close(errand->deliveries[i].files[0]);
        os_close(errand->deliveries[i].files[1]);
    }
    madang_free(errand->deliveries);
    madang_free(errand);
}

static void set_link(struct courier *courier, struct manager_link *link)
{
    struct manager_link *old = courier->trip.link;
    pthread_mutex_lock(&courier->lock);
    courier->trip.link = link;
    pthread_mutex_unlock(&courier->lock);
    if (old)
        os_poller_forget(courier->poller, manager_link_socket(old));
    if (link)
        os_poller_watch(courier->poller, manager_link_socket(link), OS_READABLE, courier);
    manager_link_close(old);
}

static void bring_back(struct courier *courier, struct errand *errand, bool surveyed)
{
    pthread_mutex_lock(&courier->lock);
    list_append(&courier->returned, &errand->link);
    if (surveyed) {
        courier->survey = courier->trip.survey;
        courier->surveyed = true;
    }
    pthread_mutex_unlock(&courier->lock);
    os_bell_ring(courier->return_bell);
}

int courier_connect(struct courier *courier, const char *application, uint64_t patience,
                    struct error *error)
{
    courier->trip.application = application;
    struct errand *news = madang_calloc(1, sizeof *news);
    if (!news)
        return error_set(error, -ENOMEM, "out of memory");
    news->kind = ERRAND_CONNECTED;
    struct manager_link *link;
    int status = manager_link_open(courier->trip.options->manager,
                                   patience ? patience : CALL_TIMEOUT, &link, &news->error);
    if (status == 0) {
        set_link(courier, link);
        status = courier->stopping ? -ECANCELED : trip_begin(&courier->trip, news);
    }
    if (status == 0) {
        manager_link_set_timeout(link, CALL_TIMEOUT);
        bring_back(courier, news, true);
        return 0;
    }
    *error = news->error;
    set_link(courier, NULL);
    errand_destroy(news);
    return status;
}

static void reconnect(struct courier *courier)
{
    struct error error;
    int status = courier_connect(courier, courier->trip.application, 0, &error);
    if (status < 0 && status != courier->last_failure && !courier->stopping)
        log_warn("server", "%s. Trying again until it works", error.text);
    courier->last_failure = status;
}

static void disconnect(struct courier *courier)
{
    set_link(courier, NULL);
    struct errand *news = madang_calloc(1, sizeof *news);
    if (news) {
        news->kind = ERRAND_DISCONNECTED;
        bring_back(courier, news, false);
    }
}

static bool link_is_dead(int status)
{
    return status == -ENOTCONN || status == -ETIMEDOUT;
}

static struct errand *next_errand(struct courier *courier, bool take)
{
    pthread_mutex_lock(&courier->lock);
    struct errand *errand =
        list_is_empty(&courier->sent) ? NULL : list_first(&courier->sent, struct errand, link);
    if (errand && take)
        list_remove(&errand->link);
    pthread_mutex_unlock(&courier->lock);
    return errand;
}

static void run(struct courier *courier, struct errand *errand)
{
    bool connected = courier->trip.link;
    int status = connected ? trip_run(&courier->trip, errand)
                           : error_set(&errand->error, -ENOTCONN, "the manager is down");
    errand->status = link_is_dead(status) ? -ENOTCONN : status;
    bool dead = link_is_dead(status);
    bool surveyed = false;
    /* Of many frees in a row, only the last needs a survey. */
    const struct errand *next = next_errand(courier, false);
    if (!dead && !(next && next->kind == ERRAND_FREE)) {
        status = trip_survey(&courier->trip, NULL);
        dead = link_is_dead(status);
        surveyed = status == 0;
    }
    bring_back(courier, errand, surveyed);
    if (connected && dead)
        disconnect(courier);
}

static void *travel(void *argument)
{
    struct courier *courier = argument;
    while (!courier->stopping) {
        struct errand *errand = next_errand(courier, true);
        if (errand) {
            run(courier, errand);
            continue;
        }
        struct os_event events[OS_POLLER_BATCH];
        int count = os_poller_wait(courier->poller, events,
                                   courier->trip.link ? OS_FOREVER : RECONNECT_PAUSE);
        os_bell_silence(courier->errand_bell);
        for (int i = 0; i < count; i++)
            if (events[i].tag == courier)
                disconnect(courier);
        if (!courier->trip.link && !courier->stopping)
            reconnect(courier);
    }
    return NULL;
}

int courier_start(struct courier *courier)
{
    int status = os_start_service_thread(&courier->thread, "madang-courier", travel, courier);
    courier->running = status == 0;
    return status;
}

int courier_stop(struct courier *courier, bool flush, struct error *error)
{
    if (courier->running) {
        courier->stopping = true;
        os_bell_ring(courier->errand_bell);
        /* Ends a call to a manager that does not answer. */
        pthread_mutex_lock(&courier->lock);
        if (!flush && courier->trip.link)
            os_socket_shutdown(manager_link_socket(courier->trip.link));
        pthread_mutex_unlock(&courier->lock);
        pthread_join(courier->thread, NULL);
        courier->running = false;
    }
    if (!flush)
        return 0;
    if (!courier->trip.link)
        return error_set(error, -ENOTCONN, "the manager is down");
    return manager_link_flush(courier->trip.link, error);
}

void courier_destroy(struct courier *courier)
{
    if (!courier)
        return;
    courier_stop(courier, false, NULL);
    set_link(courier, NULL);
    list_for_each(errand, &courier->sent, struct errand, link)
        errand_destroy(errand);
    list_for_each(errand, &courier->returned, struct errand, link)
        errand_destroy(errand);
    os_close(courier->poller);
    os_close(courier->errand_bell);
    os_close(courier->return_bell);
    madang_free(courier);
}

int courier_bell(const struct courier *courier)
{
    return courier->return_bell;
}

bool courier_send(struct courier *courier, const struct errand *errand)
{
    struct errand *copy = madang_malloc(sizeof *copy);
    if (!copy)
        return false;
    *copy = *errand;
    pthread_mutex_lock(&courier->lock);
    list_append(&courier->sent, &copy->link);
    pthread_mutex_unlock(&courier->lock);
    os_bell_ring(courier->errand_bell);
    return true;
}

bool courier_collect(struct courier *courier, struct list *errands, struct survey *survey)
{
    os_bell_silence(courier->return_bell);
    pthread_mutex_lock(&courier->lock);
    list_for_each(errand, &courier->returned, struct errand, link) {
        list_remove(&errand->link);
        list_append(errands, &errand->link);
    }
    bool surveyed = courier->surveyed;
    if (surveyed)
        *survey = courier->survey;
    courier->surveyed = false;
    pthread_mutex_unlock(&courier->lock);
    return surveyed;
}
