/* A porter is one direction of a tier: a thread with its own client of the store and its own
 * connections to Redis, so that neither direction waits for the other. */
#ifndef MADANG_CLI_TIER_PORTER_H
#define MADANG_CLI_TIER_PORTER_H

#include "cli/tier/pipeline.h"
#include "format/control.h"

#include <stdatomic.h>

#define NAMESPACE_MAX  128
#define REDIS_KEY_SIZE (sizeof "madang::" + NAMESPACE_MAX + MADANG_KEY_MAX)
/* A pipeline is sent once it has about this much to move. More would leave the caches, ours and
 * Redis's. */
#define PIPELINE_BYTES (1 * MIB)

/* What the porters share. */
struct tier_settings {
    struct cluster_options redis;
    const char *namespace;
    uint64_t ttl_ms; /* of a copy; 0 for none */
    atomic_bool stopping;
};

struct porter {
    const struct tier_settings *settings;
    madang_client *client;
    enum control_kind kind;
    struct control_tier state; /* what its next call says */
    struct pipeline pipeline;
    char redis_key[REDIS_KEY_SIZE];
    size_t prefix_size;
    uint64_t complained_at;
    int failure; /* that it cannot outlast */
    struct error cause;
};

struct key_page {
    struct control_reply reply;
    struct bytes keys; /* a list, in the reply */
    bool more;
};

int porter_init(struct porter *porter, const struct tier_settings *settings,
                enum control_kind kind);
void porter_destroy(struct porter *porter);

static inline bool porter_goes_on(const struct porter *porter)
{
    return !porter->settings->stopping && !porter->failure;
}

/* Reports to the server, and waits a moment for keys. The page is empty if the server is down. */
void porter_poll(struct porter *porter, struct key_page *page);
/* Only reports. */
void porter_report(struct porter *porter);
/* A last report, unless the server is known to be down. */
void porter_leave(struct porter *porter);

/* The key's name in Redis, until the next call. */
struct slice porter_redis_key(struct porter *porter, madang_bytes key);
/* A warning about one key, of which there can be a million a second. Most are left out. */
void porter_complain(struct porter *porter, madang_bytes key, const char *format, ...)
    PRINTF_LIKE(3, 4);

/* The two threads. Each takes its porter. */
void *copy_out(void *porter);
void *bring_back(void *porter);

#endif
