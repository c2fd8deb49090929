/* The thread that does chores, so that the one that serves never waits for them. Chores take turns
 * a step at a time, so a small one does not wait for a large one either. */
#ifndef MADANG_MANAGER_WORKER_H
#define MADANG_MANAGER_WORKER_H

#include "manager/backing.h"

#include <pthread.h>

struct worker {
    pthread_t thread;
    pthread_mutex_t mutex; /* guards the two lists and `stopping` */
    pthread_cond_t wanted;
    struct list waiting;
    struct list ended;
    bool stopping;
    bool running;
    int bell;
};

/* The worker rings `bell` whenever a chore has ended. */
int worker_start(struct worker *worker, int bell);
/* Abandons unfinished chores. Harmless for a zeroed worker. */
void worker_stop(struct worker *worker);

/* The chore is the worker's until worker_collect() returns it. */
void worker_submit(struct worker *worker, struct chore *chore);
/* One that has ended, or NULL. */
struct chore *worker_collect(struct worker *worker);

#endif
