/* A client that does what its standard input says, and can be crashed at a step (hook.c).
 *
 *   crash_puppet NAME [PAGE_SIZE REGION_SIZE EXPAND_SIZE FLAGS]
 *
 * A line is "VERB PREFIX FIRST COUNT SIZE VERSION", and is about COUNT keys "PREFIX/NUMBER". The
 * answer is "STATUS SUCCESSES TEXT", with the first failure. A wrong byte is -EILSEQ. */
#include "client/inspect.h"
#include "crash/value.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define BATCH    256
#define KEY_SIZE 320

struct order {
    const char *prefix;
    uint64_t first;
    uint64_t count; /* at most BATCH */
    uint64_t size;
    uint32_t version;
    char texts[BATCH][KEY_SIZE];
    madang_bytes keys[BATCH];
    int results[BATCH];
};

/* A view or a buffer that outlasts its order. */
struct kept {
    char text[KEY_SIZE];
    madang_bytes key;
    uint32_t version;
    madang_view view;
    madang_buffer buffer;
};

static madang_client *client;
static struct kept views[BATCH];
static size_t view_count;
static struct kept reserved;

static void put(struct order *order)
{
    madang_bytes values[BATCH];
    char *bytes = malloc(order->count * order->size);
    for (size_t i = 0; i < order->count; i++) {
        value_write(order->keys[i], order->version, bytes + i * order->size, order->size);
        values[i] = (madang_bytes){bytes + i * order->size, order->size};
    }
    madang_put_batch(client, order->keys, values, order->count, NULL, order->results);
    free(bytes);
}

static int read_key(const struct order *order, size_t i, madang_view *view)
{
    int status = madang_get(client, order->keys[i].data, order->keys[i].size, view);
    return status == 0 && value_version(order->keys[i], view) != order->version ? -EILSEQ : status;
}

static void get(struct order *order)
{
    for (size_t i = 0; i < order->count; i++) {
        madang_view view = {0};
        bool stuck = i > 0 && order->results[i - 1] == -ETIMEDOUT;
        order->results[i] = stuck ? -ETIMEDOUT : read_key(order, i, &view);
        madang_release(client, &view);
    }
}

static void keep(struct kept *kept, const struct order *order, size_t i)
{
    memcpy(kept->text, order->texts[i], KEY_SIZE);
    kept->key = (madang_bytes){kept->text, order->keys[i].size};
    kept->version = order->version;
}

static void hold(struct order *order)
{
    for (size_t i = 0; i < order->count; i++) {
        order->results[i] =
            view_count < BATCH ? read_key(order, i, &views[view_count].view) : -EMFILE;
        if (order->results[i] == 0)
            keep(&views[view_count++], order, i);
    }
}

/* Of every view, after a last look at it. */
static void release(struct order *order)
{
    order->results[0] = view_count ? 0 : -EINVAL;
    while (view_count > 0) {
        struct kept *kept = &views[--view_count];
        if (value_version(kept->key, &kept->view) != kept->version)
            order->results[0] = -EILSEQ;
        madang_release(client, &kept->view);
    }
}

static size_t half_of(size_t size)
{
    return align_down(size / 2, 8);
}

/* Writes the first half of the value. */
static void reserve(struct order *order)
{
    keep(&reserved, order, 0);
    order->results[0] = madang_reserve(client, order->size, &reserved.buffer);
    if (order->results[0] == 0)
        value_write_part(reserved.key, reserved.version, reserved.buffer.data, order->size, 0,
                         half_of(order->size));
}

/* Writes the rest first. */
static void commit(struct order *order)
{
    size_t size = reserved.buffer.size;
    value_write_part(reserved.key, reserved.version, reserved.buffer.data, size, half_of(size),
                     size);
    order->results[0] = madang_commit(client, reserved.text, reserved.key.size, &reserved.buffer);
}

static void delete_keys(struct order *order)
{
    madang_delete_batch(client, order->keys, order->count, order->results);
}

static void pin(struct order *order)
{
    madang_pin_batch(client, order->keys, order->count, order->results);
}

static void unpin(struct order *order)
{
    madang_unpin_batch(client, order->keys, order->count, order->results);
}

static void clear(struct order *order)
{
    order->results[0] = madang_clear(client, NULL);
}

/* Unlike `madang check`, it waits for a server that is down. */
static void check(struct order *order)
{
    struct control_reply reply;
    order->results[0] =
        client_call(client, &(struct control_call){.kind = CONTROL_CHECK}, 0, &reply);
}

/* The next two are what a reader must not be able to do, to its first view. */
static void unprotect(struct order *order)
{
    size_t page = (size_t)getpagesize();
    char *start = (char *)views[0].view.data - (uintptr_t)views[0].view.data % page;
    order->results[0] = mprotect(start, page, PROT_READ | PROT_WRITE) == 0 ? 0 : -errno;
}

static void overwrite(struct order *order)
{
    *(volatile char *)views[0].view.data = 0;
    order->results[0] = 0;
}

static const struct verb {
    const char *name;
    void (*run)(struct order *order);
} verbs[] = {
    {"put", put},         {"get", get},       {"hold", hold},           {"release", release},
    {"reserve", reserve}, {"commit", commit}, {"delete", delete_keys},  {"pin", pin},
    {"unpin", unpin},     {"clear", clear},   {"unprotect", unprotect}, {"overwrite", overwrite},
    {"check", check},
};

static uint64_t number_of(const char *text)
{
    return text ? strtoull(text, NULL, 10) : 0;
}

static void answer(int status, uint64_t successes)
{
    bool explained = status < 0 && status != -ENOENT && status != -EEXIST && status != -EILSEQ;
    printf("%d %llu %s\n", status, (unsigned long long)successes,
           explained ? madang_last_error() : "");
    fflush(stdout);
}

static void obey(char *line)
{
    static struct order order;
    const char *name = strsep(&line, " ");
    const struct verb *verb = verbs;
    while (strcmp(verb->name, name) != 0)
        if (++verb == verbs + ARRAY_COUNT(verbs))
            abort();
    order.prefix = strsep(&line, " ");
    order.first = number_of(strsep(&line, " "));
    uint64_t end = order.first + number_of(strsep(&line, " "));
    order.size = number_of(strsep(&line, " "));
    order.version = (uint32_t)number_of(strsep(&line, " "));

    int status = 0;
    uint64_t successes = 0;
    for (; order.first < end && status != -ETIMEDOUT; order.first += order.count) {
        order.count = min_u64(end - order.first, BATCH);
        for (size_t i = 0; i < order.count; i++) {
            int size = snprintf(order.texts[i], KEY_SIZE, "%s/%llu", order.prefix,
                                (unsigned long long)order.first + i);
            order.keys[i] = (madang_bytes){order.texts[i], (size_t)size};
        }
        verb->run(&order);
        for (size_t i = 0; i < order.count; i++) {
            successes += order.results[i] == 0;
            /* A miss must not hide a wrong byte. */
            if (order.results[i] < 0 && (status == 0 || order.results[i] == -EILSEQ))
                status = order.results[i];
        }
    }
    answer(status, successes);
}

int main(int count, char **arguments)
{
    madang_options options = MADANG_INIT(madang_options);
    options.name = arguments[1];
    if (count == 6) {
        options.page_size = number_of(arguments[2]);
        options.region_size = number_of(arguments[3]);
        options.expand_size = number_of(arguments[4]);
        options.flags = (uint32_t)number_of(arguments[5]);
    }
    int status;
    while ((status = madang_open(&options, &client)) == -ECONNREFUSED)
        os_sleep(2 * MILLISECOND);
    answer(status, madang_client_id(client));
    for (char line[2 * KEY_SIZE]; status == 0 && fgets(line, sizeof line, stdin);)
        obey(line);
    madang_close(client);
    return 0;
}
