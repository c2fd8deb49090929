/* A small engine with the three kinds of arena: tables made at start-up, a buffer that lasts for a
 * connection, and scratch that lasts for a request. After start-up it asks the OS for nothing. */
#include <madang/arena.h>

#include <inttypes.h>
#include <stdio.h>

#define SYMBOLS  1000
#define REQUESTS 500

struct book {
    uint64_t volume;
};

struct order {
    uint32_t symbol;
    uint32_t quantity;
};

struct engine {
    madang_arena *tables;
    madang_arena *session;
    madang_arena *scratch;
    struct book *books;
};

static void print_message(void *stream, madang_mem_level level, const char *message)
{
    fprintf(stream, "%s: %s\n", level <= MADANG_MEM_WARNING ? "note" : "error", message);
}

/* To run out here means that a size is wrong, so the arenas fail fast and no result needs a test.
 */
static int start(struct engine *engine)
{
    madang_arena_options tables = {
        .name = "tables",
        .kind = MADANG_ARENA_STATIC,
        .capacity = 4 << 20,
        .flags = MADANG_ARENA_ABORT_WHEN_FULL,
        .pages = {.flags = MADANG_PAGES_HUGE | MADANG_PAGES_BIND, .node = madang_current_node()},
    };
    madang_arena_options session = {
        .name = "session",
        .kind = MADANG_ARENA_SESSION,
        .capacity = 1 << 20,
        .flags = MADANG_ARENA_ABORT_WHEN_FULL,
    };
    madang_arena_options scratch = session;
    scratch.name = "scratch";

    madang_arena *books;
    if (madang_arena_create(&tables, &engine->tables) < 0 ||
        madang_arena_create(&session, &engine->session) < 0 ||
        madang_arena_of_thread(&scratch, &engine->scratch) < 0 ||
        madang_arena_carve(engine->tables, "books", 64 << 10, &books) < 0 ||
        madang_arena_touch(engine->tables, -1, NULL) < 0)
        return -1;
    engine->books = MADANG_ARENA_ARRAY(books, struct book, SYMBOLS);
    return madang_arena_seal(engine->tables);
}

static uint32_t serve_request(struct engine *engine, uint32_t request)
{
    uint32_t count = 1 + request % 32;
    struct order *orders = MADANG_ARENA_ARRAY(engine->scratch, struct order, count);
    for (uint32_t i = 0; i < count; i++)
        orders[i] = (struct order){.symbol = request * i % SYMBOLS, .quantity = 10};
    for (uint32_t i = 0; i < count; i++)
        engine->books[orders[i].symbol].volume += orders[i].quantity;
    madang_arena_reset(engine->scratch);
    return count;
}

static void serve_connection(struct engine *engine)
{
    madang_arena_reset(engine->session);
    /* A debug build traps if this span is used after the next reconnect. */
    madang_span resend = MADANG_ARENA_SPAN(engine->session, uint32_t, REQUESTS);
    for (uint32_t request = 0; request < REQUESTS; request++) {
        uint32_t *replies = madang_span_data(&resend);
        replies[request] = serve_request(engine, request);
    }
}

int main(void)
{
    madang_mem_set_log(print_message, stderr);
    struct engine engine = {0};
    if (start(&engine) < 0)
        return 1;
    char report[4096];
    madang_arena_report(engine.tables, report, sizeof report);
    fputs(report, stdout);

    for (int connection = 0; connection < 3; connection++)
        serve_connection(&engine);
    printf("%" PRIu64 " connections, %" PRIu64 " requests, at most %zu bytes of scratch\n",
           madang_arena_epoch(engine.session), madang_arena_epoch(engine.scratch),
           madang_arena_high_water(engine.scratch));

    madang_arena_destroy(engine.scratch);
    madang_arena_destroy(engine.session);
    madang_arena_destroy(engine.tables);
    return 0;
}
