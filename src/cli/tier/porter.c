#include "cli/tier/porter.h"

#include "cli/daemon.h"
#include "client/inspect.h"
#include "os/clock.h"
#include "os/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#define COMPLAINT_PERIOD (10 * SECOND)
#define FAILURE_PAUSE    (50 * MILLISECOND)
#define KEY_SHOWN        100

int porter_init(struct porter *porter, const struct tier_settings *settings, enum control_kind kind)
{
    porter->settings = settings;
    porter->kind = kind;
    porter->prefix_size = (size_t)snprintf(porter->redis_key, sizeof porter->redis_key,
                                           "madang:%s:", settings->namespace);
    return pipeline_init(&porter->pipeline, &settings->redis);
}

void porter_destroy(struct porter *porter)
{
    if (porter->settings)
        pipeline_destroy(&porter->pipeline);
    madang_close(porter->client);
}

static void note_failure(struct porter *porter, int status)
{
    if (status == -EBUSY || status == -EXDEV || status == -ENOSYS || status == -ECONNABORTED ||
        status == -EPROTONOSUPPORT) {
        porter->failure = error_set(&porter->cause, status, "%s", madang_last_error());
        daemon_stop();
        return;
    }
    if (!(porter->state.flags & TIER_REWIND) && porter->kind == CONTROL_FEED)
        log_warn(TIER, "%s", madang_last_error());
    porter->state.flags |= TIER_REWIND;
    os_sleep(FAILURE_PAUSE);
}

static void call_server(struct porter *porter, uint32_t flags, struct key_page *page)
{
    struct control_call call = {.kind = porter->kind, .tier = porter->state};
    call.tier.flags |= flags;
    int status = client_call(porter->client, &call, sizeof call.tier, &page->reply);
    page->keys = bytes_reader(page->reply.body, status < 0 ? 0 : page->reply.count);
    struct tier_page head = {porter->state.position};
    BYTES_FIELD(&page->keys, head);
    page->more = head.more;
    porter->state.position = head.position;
    if (status < 0) {
        note_failure(porter, status);
        return;
    }
    porter->state.flags &= ~(uint32_t)TIER_REWIND;
    porter->state.counts = (struct tier_counts){0};
}

void porter_poll(struct porter *porter, struct key_page *page)
{
    call_server(porter, 0, page);
}

void porter_report(struct porter *porter)
{
    struct key_page page;
    call_server(porter, TIER_REPORT_ONLY, &page);
}

void porter_leave(struct porter *porter)
{
    if (!porter->failure && !(porter->state.flags & TIER_REWIND))
        porter_report(porter);
}

struct slice porter_redis_key(struct porter *porter, madang_bytes key)
{
    memcpy(porter->redis_key + porter->prefix_size, key.data, key.size);
    return (struct slice){porter->redis_key, porter->prefix_size + key.size};
}

void porter_complain(struct porter *porter, madang_bytes key, const char *format, ...)
{
    uint64_t now = os_now();
    if (porter->complained_at && now - porter->complained_at < COMPLAINT_PERIOD)
        return;
    porter->complained_at = now;
    struct error problem;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(problem.text, sizeof problem.text, format, arguments);
    va_end(arguments);
    if (key.size)
        log_warn(TIER, "key \"%.*s\": %s", (int)min_u64(key.size, KEY_SHOWN),
                 (const char *)key.data, problem.text);
    else
        log_warn(TIER, "%s", problem.text);
}
