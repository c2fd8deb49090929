/* madang tier: its options, its start and its end. */
#include "client/tier.h"
#include "cli/connect.h"
#include "cli/daemon.h"
#include "cli/output.h"
#include "cli/tier/porter.h"
#include "os/clock.h"
#include "os/log.h"
#include "os/service_thread.h"

#include <errno.h>

/* It bounds how long a stop takes while the server is down. */
#define SERVER_TIMEOUT (5 * SECOND)

static struct text_list urls;
static const char *password_file;
static uint64_t backlog;
static uint64_t ttl;
static bool existing;

static struct address seeds[TEXT_LIST_MAX];
static struct login login;
static madang_statistics store = MADANG_INIT(madang_statistics);
static struct tier_settings settings = {.redis = {.seeds = seeds, .login = &login}};
static struct porter outward;
static struct porter inward;

static int read_options(void)
{
    struct error error;
    if (urls.count == 0)
        return fail(EXIT_USAGE, "tier needs --redis URL, such as redis://127.0.0.1:6379");
    for (size_t i = 0; i < urls.count; i++)
        if (address_parse(urls.items[i], &seeds[i], &login, &error) < 0)
            return fail(EXIT_USAGE, "--redis: %s", error.text);
    if (settings.namespace &&
        (strlen(settings.namespace) - 1 >= NAMESPACE_MAX || strpbrk(settings.namespace, ":{}")))
        return fail(EXIT_USAGE, "--namespace has 1 to %d bytes, and no colon or brace",
                    NAMESPACE_MAX);
    if (login_read_password(&login, password_file, &error) < 0)
        return fail(EXIT_ERROR, "%s", error.text);
    settings.redis.seed_count = urls.count;
    settings.ttl_ms = ttl / MILLISECOND;
    return EXIT_OK;
}

static int connect_clients(void)
{
    common.timeout = SERVER_TIMEOUT;
    int code = connect_to_store((madang_options){.name = "madang tier (out)"}, &outward.client);
    if (code == EXIT_OK)
        code = connect_to_store((madang_options){.name = "madang tier (in)"}, &inward.client);
    if (code != EXIT_OK)
        return code;
    if (!client_can_peek(outward.client))
        return fail(EXIT_USAGE, "a tier runs on the server's host. Give --dir the store's "
                                "directory, not a tcp:// address");
    int status = madang_stats(outward.client, &store);
    if (!settings.namespace)
        settings.namespace = store.application;
    return status < 0 ? fail_call(status) : EXIT_OK;
}

static int failure_of(const struct porter *porter)
{
    return porter->failure ? fail_escaped(EXIT_ERROR, "%s", porter->cause.text) : EXIT_OK;
}

/* From here on, the server keeps commits or wishes for it. */
static int enlist(struct porter *porter, enum control_kind kind)
{
    int status = porter_init(porter, &settings, kind);
    if (status < 0)
        return fail(EXIT_ERROR, "cannot start the tier: %s", error_name(status));
    porter->state.backlog = (uint32_t)backlog;
    porter->state.position.generation = existing ? 0 : TIER_FROM_NOW;
    memcpy(porter->state.application, store.application, sizeof porter->state.application);
    porter->pipeline.cluster.quiet = true;
    porter_report(porter);
    return failure_of(porter);
}

/* A Redis that is down may come back. A wrong password will not mend itself. */
static int try_redis(struct cluster *cluster)
{
    bool reached = cluster_refresh(cluster);
    cluster->quiet = false;
    if (!reached && cluster->failure == -EACCES)
        return fail(EXIT_ERROR, "%s", cluster->cause.text);
    if (!reached)
        log_warn(TIER, "%s. Commits wait in the backlog until it is back", cluster->cause.text);
    return EXIT_OK;
}

static int work_until_stopped(void)
{
    pthread_t copier;
    pthread_t fetcher;
    int status = os_start_service_thread(&copier, "madang-copy", copy_out, &outward);
    if (status < 0)
        return fail(EXIT_ERROR, "cannot start a thread: %s", error_name(status));
    status = os_start_service_thread(&fetcher, "madang-fetch", bring_back, &inward);
    if (status == 0) {
        log_info(TIER, "copying %s to and from Redis, under madang:%s:", common.directory,
                 settings.namespace);
        daemon_ready();
        while (daemon_wait() != DAEMON_STOP)
            continue;
    }
    settings.stopping = true;
    pthread_join(copier, NULL);
    if (status < 0)
        return fail(EXIT_ERROR, "cannot start a thread: %s", error_name(status));
    pthread_join(fetcher, NULL);
    return failure_of(outward.failure ? &outward : &inward);
}

static int run_tier(char **operands)
{
    (void)operands;
    struct error error;
    int code = read_options();
    if (code == EXIT_OK && daemon_begin(&error) < 0)
        code = fail(EXIT_ERROR, "%s", error.text);
    if (code == EXIT_OK)
        code = connect_clients();
    if (code == EXIT_OK)
        code = enlist(&outward, CONTROL_FEED);
    if (code == EXIT_OK)
        code = enlist(&inward, CONTROL_WISHES);
    if (code == EXIT_OK)
        code = try_redis(&outward.pipeline.cluster);
    if (code == EXIT_OK)
        code = work_until_stopped();
    porter_destroy(&inward);
    porter_destroy(&outward);
    return code;
}

static const struct option options[] = {
    {"redis", OPTION_LIST, &urls,
     "redis://[USER@]HOST[:PORT][/DATABASE], the same with valkey://, or unix:///PATH. Any node of "
     "a cluster will do; repeat it to name others to start from.",
     "URL"},
    {"password-file", OPTION_TEXT, &password_file,
     "A file whose first line is the password. Default: $MADANG_REDIS_PASSWORD, or none.", "FILE",
     .scope = SCOPE_COMMAND},
    {"namespace", OPTION_TEXT, &settings.namespace,
     "Stores share values if their tiers have the same one. Default: the application's name.",
     "NAME"},
    {"backlog", OPTION_NUMBER, &backlog,
     "How many commits may wait to be copied. Past that the oldest are dropped.",
     .initial = "1000000", .minimum = 1, .maximum = TIER_BACKLOG_MAX, .scope = SCOPE_COMMAND},
    {"ttl", OPTION_DURATION, &ttl,
     "The longest that Redis keeps a copy. Default: as long as the key's own TTL, or for ever.",
     .minimum = MILLISECOND, .scope = SCOPE_COMMAND},
    {"existing", OPTION_FLAG, &existing, "Also copy the keys that the store has already.",
     .scope = SCOPE_COMMAND},
    {"redis-timeout", OPTION_DURATION, &settings.redis.timeout,
     "How long a node may be silent before it counts as down.", .initial = "5s",
     .minimum = MILLISECOND, .maximum = 3600 * SECOND},
    {0},
};

const struct command command_tier = {
    .name = "tier",
    .summary = "Copy new keys to Redis or Valkey, and bring them back on prefetch",
    .description =
        "Stores whose tiers use one Redis, standalone or cluster, share their values: what is "
        "committed beside one pool is a hit beside another, once a client there has called "
        "prefetch. A slow or dead Redis never slows the store; 'madang stat' counts what is "
        "dropped.\n"
        "Deleting a key leaves its copy in Redis. Run one tier for a store, on its server's host.",
    .examples = "madang tier --redis redis://127.0.0.1:6379\n"
                "madang tier --redis redis://cache-1 --password-file redis.password --ttl 24h",
    .options = {options, directory_options, ready_options, log_options},
    .daemon = true,
    .run = run_tier,
};
