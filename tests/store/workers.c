#include "store/workers.h"

#include "os/child.h"
#include "os/file.h"

#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#define WORKERS_MAX 64

struct task {
    void (*run)(uint64_t argument);
    uint64_t argument;
};

static struct worker workers[WORKERS_MAX];
static int to_parent;

static int run_child(int channel, void *context)
{
    const struct task *task = context;
    to_parent = channel;
    /* Or cmocka would go on with the other tests in this process too. */
    setenv("CMOCKA_TEST_ABORT", "1", 1);
    (void)signal(SIGSEGV, SIG_DFL);
    (void)signal(SIGBUS, SIG_DFL);
    task->run(task->argument);
    return 0;
}

struct worker *worker_start(void (*run)(uint64_t argument), uint64_t argument)
{
    struct worker *worker = workers;
    while (worker->pid)
        assert_true(++worker < workers + WORKERS_MAX);
    assert_ok(os_child_start(OS_CHILD_DIES_WITH_US, run_child, &(struct task){run, argument},
                             &worker->pid, &worker->channel));
    return worker;
}

uint64_t worker_hear(struct worker *worker)
{
    uint64_t number = 0;
    assert_int_equal(os_read(worker->channel, &number, sizeof number), sizeof number);
    return number;
}

void worker_go(struct worker *worker)
{
    assert_ok(os_write(worker->channel, "", 1));
}

int worker_wait(struct worker *worker)
{
    int status = os_child_wait(worker->pid);
    os_close(worker->channel);
    worker->pid = 0;
    return status;
}

void worker_kill(struct worker *worker)
{
    kill(worker->pid, SIGKILL);
    worker_wait(worker);
}

void workers_kill_all(void)
{
    for (size_t i = 0; i < WORKERS_MAX; i++)
        if (workers[i].pid)
            worker_kill(&workers[i]);
}

void tell(uint64_t number)
{
    assert_ok(os_write(to_parent, &number, sizeof number));
}

void await_go(void)
{
    char go;
    if (os_read(to_parent, &go, 1) != 1)
        _exit(1);
}

void run_processes(void (*run)(uint64_t number), size_t count)
{
    struct worker *started[WORKERS_MAX];
    for (size_t i = 0; i < count; i++)
        started[i] = worker_start(run, i);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(worker_wait(started[i]), 0);
}

static void *run_thread(void *context)
{
    const struct task *task = context;
    task->run(task->argument);
    return NULL;
}

void run_threads(void (*run)(uint64_t number), size_t count)
{
    pthread_t threads[WORKERS_MAX];
    struct task tasks[WORKERS_MAX];
    setenv("CMOCKA_TEST_ABORT", "1", 1);
    for (size_t i = 0; i < count; i++) {
        tasks[i] = (struct task){run, i};
        assert_int_equal(pthread_create(&threads[i], NULL, run_thread, &tasks[i]), 0);
    }
    for (size_t i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    unsetenv("CMOCKA_TEST_ABORT");
}
