/* The note is a list of NAME=VALUE, each ended by a zero byte. Unknown names are skipped. */
#include "cli/setup.h"

#include "os/file.h"
#include "os/log.h"
#include "os/storage.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NOTE      "server.setup"
#define DRAFT     NOTE ".new"
#define HEADING   "madang-setup=1"
#define NOTE_SIZE ((POOL_LIMIT + 4) * 2 * PATH_MAX)

static const char *given_manager;
static const char *given_state;
static struct text_list pools;

const struct option setup_options[] = {
    {"manager", OPTION_TEXT, &given_manager,
     "The manager that the store takes its memory from. Default: as it was last served.",
     "ADDRESS"},
    {"pool", OPTION_LIST, &pools, "A pool of the store's own manager. Default: the same.", "SPEC"},
    {"state-dir", OPTION_TEXT, &given_state, "Where its state is. Default: the same.", "DIR"},
    {0},
};

static int write_field(int file, const char *name, const char *value, bool is_path)
{
    char absolute[PATH_MAX];
    char field[2 * PATH_MAX];
    if (is_path && os_absolute_path(value, absolute) == 0)
        value = absolute;
    snprintf(field, sizeof field, "%s=%s", name, value);
    return os_write(file, field, strlen(field) + 1);
}

static bool address_is_path(const char *address)
{
    return strncmp(address, "tcp://", 6) != 0 && (strchr(address, '/') || !strchr(address, ':'));
}

static bool spec_is_path(const char *spec)
{
    return strcmp(spec, "shm") != 0 && strncmp(spec, "shm,", 4) != 0;
}

static int write_fields(int file, const struct serve_plan *plan, bool runs_manager)
{
    const struct server_options *server = &plan->server;
    char size[24];
    snprintf(size, sizeof size, "%" PRIu64, plan->manager.size);
    int status = os_write(file, HEADING, sizeof HEADING);
    if (status == 0)
        status = write_field(file, "state-dir", server->state_directory, true);
    if (status == 0 && runs_manager)
        status = write_field(file, "size", size, false);
    else if (status == 0)
        status = write_field(file, "manager", server->manager, address_is_path(server->manager));
    for (size_t i = 0; status == 0 && i < plan->manager.pool_count; i++)
        status =
            write_field(file, "pool", plan->manager.pools[i], spec_is_path(plan->manager.pools[i]));
    return status;
}

int setup_note(const struct serve_plan *plan, bool runs_manager)
{
    int directory = os_open(AT_FDCWD, plan->server.directory, O_RDONLY | O_DIRECTORY, 0);
    if (directory < 0)
        return directory;
    int file = os_open(directory, DRAFT, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW, 0600);
    int status = file < 0 ? file : write_fields(file, plan, runs_manager);
    if (status == 0)
        status = os_sync(file);
    if (status == 0)
        status = os_rename(directory, DRAFT, NOTE);
    os_close(file);
    os_close(directory);
    return status;
}

/* What is given goes before what is noted, and a manager or pools replace both of those. */
static void take_field(struct serve_plan *plan, const char *name, const char *value, bool told)
{
    if (strcmp(name, "state-dir") == 0 && !plan->server.state_directory)
        plan->server.state_directory = value;
    else if (strcmp(name, "size") == 0)
        plan->manager.size = strtoull(value, NULL, 10);
    else if (strcmp(name, "manager") == 0 && !told)
        plan->server.manager = value;
    else if (strcmp(name, "pool") == 0 && !told && pools.count < ARRAY_COUNT(pools.items))
        pools.items[pools.count++] = value;
}

static int read_note(struct serve_plan *plan, struct error *error)
{
    static char note[NOTE_SIZE + 1];
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/" NOTE, plan->server.directory);
    int file = os_open(AT_FDCWD, path, O_RDONLY | O_NOFOLLOW, 0);
    ssize_t size = file < 0 ? file : os_read(file, note, NOTE_SIZE);
    os_close(file);
    if (size == -ENOENT || size == -ENOTDIR)
        return 0;
    if (size < 0)
        return error_set(error, (int)size, "cannot read %s: %s", path, error_name((int)size));
    if (strcmp(note, HEADING) != 0)
        return error_set(error, -EPROTONOSUPPORT,
                         "%s is damaged, or from a later release. Remove it, and give the store's "
                         "--manager or --pool, and --state-dir",
                         path);
    bool told = plan->server.manager || pools.count;
    for (char *field = note, *next; field < note + size; field = next) {
        next = field + strlen(field) + 1;
        const char *name = strsep(&field, "=");
        if (field)
            take_field(plan, name, field, told);
    }
    return 0;
}

int setup_recall(struct serve_plan *plan, struct error *error)
{
    *plan = (struct serve_plan){.server.directory = common.directory, .lifeline = NO_FILE};
    plan->server.manager = given_manager && *given_manager ? given_manager : NULL;
    plan->server.state_directory = given_state && *given_state ? given_state : NULL;
    int status = read_note(plan, error);
    plan->manager.pools = pools.items;
    plan->manager.pool_count = plan->server.manager ? 0 : pools.count;
    /* The daemons' account of starting and stopping is no part of a tool's answer. */
    if (common.log_level == LOG_LEVEL_INFO)
        log_configure(LOG_LEVEL_WARN, common.log_format);
    return status;
}
