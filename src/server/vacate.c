#include "server/vacate.h"

#include "format/area.h"
#include "format/store.h"
#include "os/crash.h"
#include "os/file.h"
#include "os/map.h"
#include "server/areas.h"
#include "server/timed_holds.h"

#include <inttypes.h>
#include <stdio.h>

#define PATIENCE      SECOND
#define CLIENTS_NAMED 3

/* One pass over the areas. */
struct round {
    int directory;
    struct index_header *index; /* up to its regions; NULL if it is missing or cut short */
    bool taking;
    uint64_t deadline;
    struct area *copy;
    unsigned obstacles;
    char names[320];
};

static const struct client_record *find_record(const struct round *round, uint64_t id)
{
    for (uint32_t slot = 0; round->index && slot < CLIENT_LIMIT; slot++)
        if (index_client(round->index, slot)->id == id)
            return index_client(round->index, slot);
    return NULL;
}

static void name_obstacle(struct round *round, uint64_t id, const char *why)
{
    if (round->obstacles++ >= CLIENTS_NAMED)
        return;
    const struct client_record *record = find_record(round, id);
    size_t used = strlen(round->names);
    char *end = round->names + used;
    if (record)
        snprintf(end, sizeof round->names - used, "%s\"%.32s\" (pid %u) %s", used ? ", " : "",
                 record->name, record->pid, why);
    else
        snprintf(end, sizeof round->names - used,
                 "%sthe process with " STORE_AREA_PREFIX "%" PRIu64 " open %s", used ? ", " : "",
                 id, why);
}

/* Says whether it got them all. The copy tells which leases have storage behind them. */
static bool take_leases(const struct area *copy, int file)
{
    struct area *area;
    if (os_map(file, 0, sizeof *area, OS_MAP_WRITE, (void **)&area) < 0)
        return false;
    bool all = true;
    for (uint32_t slot = 0; slot < REGION_LIMIT; slot++) {
        uint64_t idle = copy->leases[slot].state;
        if (idle)
            all &= atomic_compare_exchange_strong(&area->leases[slot].state, &idle, 0);
    }
    area->lease_changes++;
    os_unmap(area, sizeof *area);
    return all;
}

static bool is_of_this_boot(const struct index_header *index)
{
    char boot_id[OS_BOOT_ID_SIZE];
    return index->magic == INDEX_MAGIC && os_boot_id(boot_id) == 0 &&
           memcmp(boot_id, index->boot_id, sizeof boot_id) == 0;
}

/* Why the client stands in the way, or NULL. */
static const char *examine(struct round *round, int file, uint64_t id)
{
    const struct client_record *record = find_record(round, id);
    struct area *copy = round->copy;
    /* The pins of Maru's clients are only the server's bookkeeping. */
    if (record && record->flags & (CLIENT_PROXIED | CLIENT_REMOTE) && is_of_this_boot(round->index))
        return record->flags & CLIENT_MARU_PINS ? NULL : "is connected over the network";
    if (os_is_locked(file) == 0)
        return NULL;
    if (!round->index)
        return "still has the lost index";
    if (os_read_at(file, copy, sizeof *copy, 0) != sizeof *copy || copy->magic != AREA_MAGIC ||
        copy->client_id != id || (record && record->flags & CLIENT_DROPPED))
        return "has damaged its area";
    for (size_t at = 0; at < ARRAY_COUNT(copy->holds); at++)
        if (atomic_load_explicit(&copy->holds[at], memory_order_relaxed))
            return "holds a view";
    bool reserving = false;
    for (uint32_t slot = 0; slot < REGION_LIMIT; slot++)
        reserving |= lease_reservations(copy->leases[slot].state) != 0;
    return reserving || (round->taking && !take_leases(copy, file)) ? "has a page reserved" : NULL;
}

static int visit(const char *name, void *context)
{
    struct round *round = context;
    uint64_t id = area_id_of(name);
    int file = id ? os_open(round->directory, name, O_RDWR | O_NOFOLLOW, 0) : -ENOENT;
    if (file < 0)
        return file == -ENOENT ? 0 : file;
    const char *why;
    while ((why = examine(round, file, id)) && os_now() < round->deadline)
        os_sleep(MILLISECOND);
    if (why)
        name_obstacle(round, id, why);
    os_close(file);
    return 0;
}

static int go_round(struct round *round, bool taking, struct error *error)
{
    uint64_t now = os_wall_time();
    uint64_t held_until = round->index ? round->index->held_until : 0;
    if (held_until > now && held_until - now <= 2 * TIMED_HOLD_MAX)
        return error_set(error, -EBUSY,
                         "readers over the network have views for %" PRIu64 " s more. Wait",
                         (held_until - now) / SECOND + 1);
    round->taking = taking;
    round->deadline = os_now() + PATIENCE;
    int status = os_map_private(sizeof *round->copy, (void **)&round->copy);
    if (status == 0) {
        status = os_list_directory(round->directory, visit, round);
        os_unmap(round->copy, sizeof *round->copy);
    }
    if (status < 0)
        return error_set(error, status, "cannot read its clients' areas: %s", error_name(status));
    if (round->obstacles == 0)
        return 0;
    return error_set(error, -EBUSY, "it is in use by %u client%s: %s. Let them finish, or end them",
                     round->obstacles, round->obstacles == 1 ? "" : "s", round->names);
}

static int begin(struct round *round, int directory, struct error *error)
{
    *round = (struct round){directory};
    struct stat facts;
    int file = os_open(directory, STORE_INDEX, O_RDWR | O_NOFOLLOW, 0);
    int status = file < 0 ? file : os_stat(file, &facts);
    if (status == 0 && (uint64_t)facts.st_size >= INDEX_REGIONS_OFFSET)
        status = os_map(file, 0, INDEX_REGIONS_OFFSET, OS_MAP_WRITE, (void **)&round->index);
    os_close(file);
    if (status < 0 && status != -ENOENT)
        return error_set(error, status, "cannot open its index: %s", error_name(status));
    if (round->index && round->index->magic == INDEX_MAGIC && round->index->version > INDEX_VERSION)
        return error_set(error, -EPROTONOSUPPORT, "it has format %u, from a later release",
                         round->index->version);
    return 0;
}

static int end(struct round *round, int status)
{
    os_unmap(round->index, INDEX_REGIONS_OFFSET);
    return status;
}

static int clear_out(struct round *round, struct error *error)
{
    /* A look first, so that a refusal seldom costs a reader a miss. */
    int status = go_round(round, false, error);
    if (status < 0 || !round->index)
        return status;
    uint64_t word = atomic_exchange(&round->index->table, 0);
    /* The word before the holds. Pairs with the second look in hold_slot(). */
    atomic_thread_fence(memory_order_seq_cst);
    CRASH_POINT("drop.announced");
    status = go_round(round, true, error);
    /* Nothing has changed under the word meanwhile, so readers cannot mind seeing it again. */
    if (status < 0)
        round->index->table = word;
    return status;
}

int vacate_look(int directory, struct error *error)
{
    struct round round;
    int status = begin(&round, directory, error);
    return end(&round, status < 0 ? status : go_round(&round, false, error));
}

int vacate(int directory, struct error *error)
{
    struct round round;
    int status = begin(&round, directory, error);
    return end(&round, status < 0 ? status : clear_out(&round, error));
}

int vacate_if_gone(int directory, struct error *error)
{
    struct round round;
    int status = begin(&round, directory, error);
    bool gone = !round.index || round.index->table == 0;
    return end(&round, status == 0 && gone ? clear_out(&round, error) : status);
}
