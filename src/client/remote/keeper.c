#include "client/remote/keeper.h"

#include "client/remote/claims.h"
#include "client/remote/exchange.h"
#include "client/remote/fence.h"
#include "client/remote/line.h"
#include "client/remote/mappings.h"
#include "os/file.h"
#include "os/poller.h"
#include "os/service_thread.h"
#include "os/socket.h"

/* What has ended waits this long for a request to ride on, and stock this long for a taker. */
#define LINGER           (5 * MILLISECOND)
#define RETRY_PAUSE      (50 * MILLISECOND)
#define RENEWALS_A_GRACE 8
/* Closing waits for an exchange to end. */
#define EXCHANGE_MAX SECOND

struct keeper {
    struct remote *remote;
    uint32_t lease_changes; /* when the writable mappings last agreed with the server */
    bool behind;            /* the last exchange failed */
};

void keeper_rouse(struct remote *remote)
{
    if (remote->keeper_naps) {
        remote->keeper_naps = false;
        os_bell_ring(remote->keeper_bell);
    }
}

static uint64_t time_until(uint64_t uptime)
{
    uint64_t now = os_uptime();
    return uptime > now ? uptime - now : 0;
}

/* Returns the deadline. No wait may reach past the moment at which the fence is due. If it is up
 * already, another thread may lift it, and it is then due no sooner than half a grace period on. */
static uint64_t prepare_to_wait(struct remote *remote, uint64_t duration)
{
    uint64_t left = time_until(remote->good_until);
    fence_raise(remote);
    return os_now() + min_u64(left ? left : remote->grace / 2, duration);
}

static void speak(struct keeper *keeper)
{
    struct remote *remote = keeper->remote;
    uint32_t changes = remote->lease_changes;
    uint64_t owned[REGION_LIMIT / 64];
    struct exchange exchange = {.request.head.kind = REMOTE_RENEW, .hasty = true};
    if (changes != keeper->lease_changes)
        exchange = (struct exchange){
            {.head.kind = REMOTE_OWNED}, owned, sizeof owned, sizeof owned, .hasty = true};
    exchange.deadline = prepare_to_wait(remote, EXCHANGE_MAX);
    keeper->behind = exchange_run(remote, &exchange) < 0;
    if (!keeper->behind && exchange.size && remote_mappings_prune(remote, owned))
        keeper->lease_changes = changes;
}

/* False once it is time to stop. */
static bool rest(struct keeper *keeper)
{
    struct remote *remote = keeper->remote;
    pthread_mutex_lock(&remote->state);
    bool busy = remote->stocked || remote->ended_claims != NO_CLAIM;
    bool naps = remote->keeper_naps = !busy && !keeper->behind;
    bool closing = remote->closing;
    pthread_mutex_unlock(&remote->state);
    if (closing || remote->ended)
        return false;

    uint64_t pause = naps ? time_until(remote->spoke_at + remote->grace / RENEWALS_A_GRACE)
                     : keeper->behind ? RETRY_PAUSE
                                      : LINGER;
    if (os_wait_readable(remote->keeper_bell, prepare_to_wait(remote, pause)) == 0) {
        os_bell_silence(remote->keeper_bell);
        return true;
    }
    fence_raise(remote);
    claims_return_stock(remote);
    bool quiet = time_until(remote->spoke_at + LINGER) == 0;
    if (keeper->behind || remote->lease_changes != keeper->lease_changes ||
        time_until(remote->spoke_at + remote->grace / RENEWALS_A_GRACE) == 0 ||
        (quiet && claims_have_ended(remote)))
        speak(keeper);
    return true;
}

static void *keep(void *remote)
{
    struct keeper keeper = {remote};
    while (rest(&keeper))
        continue;
    /* The session stays until the client closes, for the sake of its views. */
    if (keeper.remote->ended) {
        remote_mappings_prune(remote, NULL);
        lines_disconnect(remote);
    }
    return NULL;
}

int keeper_start(struct remote *remote)
{
    int status = remote->keeper_bell = os_bell_create();
    if (status >= 0)
        status = os_start_service_thread(&remote->keeper, "madang-keeper", keep, remote);
    if (status == 0)
        return 0;
    os_close(remote->keeper_bell);
    remote->keeper_bell = -1;
    return fail(status, "cannot start a thread: %s", error_name(status));
}

void keeper_stop(struct remote *remote)
{
    if (remote->keeper_bell >= 0 && !remote->forked) {
        pthread_mutex_lock(&remote->state);
        remote->closing = true;
        pthread_mutex_unlock(&remote->state);
        os_bell_ring(remote->keeper_bell);
        pthread_join(remote->keeper, NULL);
    }
    os_close(remote->keeper_bell);
    remote->keeper_bell = -1;
    remote->keeper_naps = false;
}
