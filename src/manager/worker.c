#include "manager/worker.h"

#include "os/poller.h"
#include "os/service_thread.h"

static struct chore *take_first(struct list *chores)
{
    if (list_is_empty(chores))
        return NULL;
    struct chore *chore = list_first(chores, struct chore, link);
    list_remove(&chore->link);
    return chore;
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    pthread_mutex_lock(&worker->mutex);
    while (!worker->stopping) {
        struct chore *chore = take_first(&worker->waiting);
        if (!chore) {
            pthread_cond_wait(&worker->wanted, &worker->mutex);
            continue;
        }
        pthread_mutex_unlock(&worker->mutex);
        bool ended = chore_advance(chore);
        pthread_mutex_lock(&worker->mutex);
        list_append(ended ? &worker->ended : &worker->waiting, &chore->link);
        if (ended)
            os_bell_ring(worker->bell);
    }
    pthread_mutex_unlock(&worker->mutex);
    return NULL;
}

int worker_start(struct worker *worker, int bell)
{
    *worker = (struct worker){
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .wanted = PTHREAD_COND_INITIALIZER,
        .bell = bell,
    };
    list_init(&worker->waiting);
    list_init(&worker->ended);
    int status = os_start_service_thread(&worker->thread, "manager-worker", work, worker);
    worker->running = status == 0;
    return status;
}

void worker_stop(struct worker *worker)
{
    if (!worker->running)
        return;
    pthread_mutex_lock(&worker->mutex);
    worker->stopping = true;
    pthread_cond_signal(&worker->wanted);
    pthread_mutex_unlock(&worker->mutex);
    pthread_join(worker->thread, NULL);
    pthread_cond_destroy(&worker->wanted);
    pthread_mutex_destroy(&worker->mutex);
    worker->running = false;
}

void worker_submit(struct worker *worker, struct chore *chore)
{
    pthread_mutex_lock(&worker->mutex);
    list_append(&worker->waiting, &chore->link);
    pthread_cond_signal(&worker->wanted);
    pthread_mutex_unlock(&worker->mutex);
}

struct chore *worker_collect(struct worker *worker)
{
    pthread_mutex_lock(&worker->mutex);
    struct chore *chore = take_first(&worker->ended);
    pthread_mutex_unlock(&worker->mutex);
    return chore;
}
