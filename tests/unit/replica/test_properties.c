/* Whatever the schedule and wherever a parent fails, every replica sees the same outcomes, and all
 * memory goes back to the parent that it came from. */
#include "unit/replica/fixture.h"

#include <pthread.h>
#include <sched.h>

#define MOST_REQUESTS 2000
#define HELD          8

/* One replica's walk through the requests. It holds its latest blocks, so that a parent with a
 * limit runs out at a moment that depends on the schedule. */
struct walker {
    madang_replicas *set;
    unsigned replica;
    size_t goal;
    size_t done;
    uint64_t seed;
    bool retires;
    pthread_t thread;
    void *held[HELD];
    int outcomes[MOST_REQUESTS];
};

struct walk {
    struct fixture fixture;
    struct walker walkers[REPLICAS];
};

static size_t size_of(size_t request)
{
    return 1 + request * 7 % 1000;
}

static void let_go(struct walker *walker, size_t request)
{
    madang_replica_free(walker->set, walker->replica, walker->held[request % HELD],
                        size_of(request), 8);
}

static void step(struct walker *walker)
{
    size_t request = walker->done++;
    if (request >= HELD)
        let_go(walker, request - HELD);
    walker->outcomes[request] = madang_replica_alloc(walker->set, walker->replica, size_of(request),
                                                     8, &walker->held[request % HELD]);
}

/* The higher its number, the more a replica dawdles. */
static void *walk_with_pauses(void *argument)
{
    struct walker *walker = argument;
    while (walker->done < walker->goal) {
        if (random_below(&walker->seed, 64) < walker->replica)
            sched_yield();
        step(walker);
    }
    if (walker->retires)
        madang_replica_retire(walker->set, walker->replica);
    return NULL;
}

static struct walk *start_walk(madang_replica_options options, size_t goal, uint64_t seed)
{
    static struct walk walk;
    memset(&walk, 0, sizeof walk);
    start_replicas(&walk.fixture, options);
    for (unsigned i = 0; i < REPLICAS; i++)
        walk.walkers[i] = (struct walker){walk.fixture.set, i, goal, .seed = seed * REPLICAS + i};
    return &walk;
}

static void run_in_threads(struct walk *walk)
{
    for (struct walker *walker = walk->walkers; walker < walk->walkers + REPLICAS; walker++)
        assert_ok(pthread_create(&walker->thread, NULL, walk_with_pauses, walker));
    for (int i = 0; i < REPLICAS; i++)
        assert_ok(pthread_join(walk->walkers[i].thread, NULL));
}

/* One thread plays them all, in bursts, so that a seed repeats a schedule exactly. */
static void run_in_bursts(struct walk *walk, uint64_t seed)
{
    for (size_t left = REPLICAS * walk->walkers[0].goal; left > 0;) {
        struct walker *walker = &walk->walkers[random_below(&seed, REPLICAS)];
        for (uint64_t burst = random_below(&seed, 6); burst && walker->done < walker->goal;
             burst--) {
            step(walker);
            left--;
        }
    }
}

struct tally {
    size_t served;
    size_t no_memory;
    size_t no_room;
};

/* Checks the properties, and adds the outcomes to `tally`. */
static void finish_walk(struct walk *walk, struct tally *tally)
{
    const int *expected = walk->walkers[0].outcomes;
    for (struct walker *walker = walk->walkers; walker < walk->walkers + REPLICAS; walker++) {
        assert_memory_equal(walker->outcomes, expected, walker->goal * sizeof *expected);
        for (size_t request = walker->goal - HELD; request < walker->goal; request++)
            let_go(walker, request);
        assert_int_equal(madang_replica_lag(walker->set, walker->replica), 0);
    }
    for (size_t request = 0; request < walk->walkers[0].goal; request++) {
        int outcome = expected[request];
        assert_true(outcome == 0 || outcome == -ENOMEM || outcome == -ENOBUFS);
        ++*(outcome == 0         ? &tally->served
            : outcome == -ENOMEM ? &tally->no_memory
                                 : &tally->no_room);
    }
    finish_replicas(&walk->fixture);
}

TEST(a_failure_at_each_position_reaches_all)
{
    const size_t requests = 24;
    for (size_t position = 0; position < requests * REPLICAS * 2; position++) {
        size_t failing = position / 2 / REPLICAS;
        struct walk *walk =
            start_walk((madang_replica_options){.queue_length = requests}, requests, position);
        walk->fixture.parents[position / 2 % REPLICAS].failing_call = failing + 1;
        if (position % 2)
            run_in_threads(walk);
        else
            run_in_bursts(walk, position);
        struct tally tally = {0};
        finish_walk(walk, &tally);
        assert_int_equal(walk->walkers[0].outcomes[failing], -ENOMEM);
        assert_int_equal(tally.served, requests - 1);
    }
}

TEST(short_queues_and_short_memory_in_any_schedule)
{
    struct tally tally = {0};
    for (uint64_t seed = 0; seed < 300; seed++) {
        struct walk *walk =
            start_walk((madang_replica_options){.queue_length = 1U << seed % 6}, 100, seed);
        walk->fixture.parents[seed % REPLICAS].limit = 3 + seed % 17;
        run_in_bursts(walk, seed);
        finish_walk(walk, &tally);
    }
    assert_true(tally.served > 1000 && tally.no_memory > 1000 && tally.no_room > 1000);
}

TEST(lagging_threads_agree_when_queues_overflow)
{
    struct tally tally = {0};
    for (uint64_t seed = 0; seed < 8; seed++) {
        struct walk *walk =
            start_walk((madang_replica_options){.queue_length = 1U << seed}, MOST_REQUESTS, seed);
        walk->fixture.parents[seed % REPLICAS].limit = HELD - 1;
        run_in_threads(walk);
        finish_walk(walk, &tally);
    }
    assert_true(tally.no_memory > 0);
}

TEST(leaders_wait_for_laggards_and_not_for_leavers)
{
    struct tally tally = {0};
    for (uint64_t seed = 0; seed < 6; seed++) {
        madang_replica_options options = {.flags = MADANG_REPLICA_WAIT, .queue_length = 1U << seed};
        struct walk *walk = start_walk(options, 400, seed);
        walk->fixture.parents[seed % REPLICAS].limit = HELD - 1;
        walk->walkers[REPLICAS - 1].goal = 200;
        walk->walkers[REPLICAS - 1].retires = true;
        run_in_threads(walk);
        finish_walk(walk, &tally);
    }
    assert_true(tally.served > 0 && tally.no_memory > 0);
    assert_int_equal(tally.no_room, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LISTED(a_failure_at_each_position_reaches_all),
        LISTED(short_queues_and_short_memory_in_any_schedule),
        LISTED(lagging_threads_agree_when_queues_overflow),
        LISTED(leaders_wait_for_laggards_and_not_for_leavers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
