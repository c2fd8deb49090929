/* Other processes and threads of a test. An assertion that fails in one of them aborts it. */
#ifndef MADANG_TESTS_STORE_WORKERS_H
#define MADANG_TESTS_STORE_WORKERS_H

#include "store/fixture.h"

struct worker {
    pid_t pid;
    int channel;
};

/* Forks. The fixture kills a worker that is left. */
struct worker *worker_start(void (*run)(uint64_t argument), uint64_t argument);
/* Waits for its next tell(), and gives the number. */
uint64_t worker_hear(struct worker *worker);
/* Lets it go past one await_go(). */
void worker_go(struct worker *worker);
/* Its exit code, or 128 plus the signal that ended it. */
int worker_wait(struct worker *worker);
void worker_kill(struct worker *worker);
void workers_kill_all(void);

/* In a worker. */
void tell(uint64_t number);
void await_go(void);

/* Runs `count` at once, numbered from 0, and waits for all of them to succeed. */
void run_processes(void (*run)(uint64_t number), size_t count);
void run_threads(void (*run)(uint64_t number), size_t count);

#endif
