#include "cli/private_store.h"

#include "cli/options.h"
#include "cli/output.h"
#include "os/file.h"
#include "os/log.h"
#include "os/sysfs.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SHARED_MEMORY "/dev/shm"
#define OTHER_FILES   (4 * MIB) /* the client areas, the log, and an index of a few keys */

static int measure_free_space(const char *path, uint64_t *bytes)
{
    int directory = os_open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY, 0);
    int status = directory < 0 ? directory : os_free_space(directory, bytes);
    os_close(directory);
    return status;
}

const char *private_store_home(void)
{
    uint64_t bytes;
    const char *other = getenv("TMPDIR");
    return measure_free_space(SHARED_MEMORY, &bytes) == 0 ? SHARED_MEMORY
           : other && *other                              ? other
                                                          : "/tmp";
}

/* A tmpfs may be mounted with more room than there is memory for, on the host or in our cgroup. */
static uint64_t available_memory(void)
{
    static const char field[] = "MemAvailable:";
    uint64_t bytes = UINT64_MAX;
    char text[8192];
    const char *line =
        os_sysfs_text(text, sizeof text, "/proc/meminfo") < 0 ? NULL : strstr(text, field);
    if (line)
        bytes = strtoull(line + strlen(field), NULL, 10) * KIB;
    uint64_t limit;
    if (os_sysfs_number(&limit, "/sys/fs/cgroup/memory.max") == 0)
        bytes = min_u64(bytes, limit / 4 * 3);
    return bytes;
}

uint64_t private_store_room(void)
{
    uint64_t bytes = 0;
    measure_free_space(private_store_home(), &bytes);
    bytes = min_u64(bytes, available_memory()) / 8 * 7;
    return bytes - min_u64(bytes, OTHER_FILES);
}

static void tell_parent(const struct serve_plan *plan)
{
    channel_send((int)plan->lifeline, &(bool){true}, sizeof(bool));
}

static int run_server(int channel, void *context)
{
    const struct private_store *store = context;
    struct serve_plan plan = {
        .server = {store->directory, .eviction = store->eviction, .index_size = store->index_size},
        .manager = {.size = store->size},
        .lifeline = (uint64_t)channel,
        .ready = tell_parent,
    };
    unsetenv("NOTIFY_SOCKET");
    if (!option_given(&common.log_level))
        log_configure(LOG_LEVEL_WARN, common.log_format);
    struct error error;
    return serve(&plan, &error) < 0 ? fail(EXIT_ERROR, "private store: %s", error.text) : EXIT_OK;
}

int private_store_start(struct private_store *store)
{
    const char *home = private_store_home();
    snprintf(store->directory, sizeof store->directory, "%s/madang-private-XXXXXX", home);
    int status = os_make_scratch_directory(store->directory);
    if (status < 0) {
        store->directory[0] = '\0';
        return fail(EXIT_ERROR, "cannot make a private store in %s: %s", home, error_name(status));
    }
    store->server.role = "the private store";
    bool ready;
    int code = worker_fork(&store->server, OS_CHILD_OUTLIVES_US, run_server, store);
    return code ? code : worker_receive(&store->server, &ready, sizeof ready);
}

int private_store_stop(struct private_store *store)
{
    int code = worker_finish(&store->server);
    /* The server has done this, unless it was killed. */
    if (store->directory[0] && os_empty_directory(store->directory) == 0)
        os_remove_directory(store->directory);
    return code;
}
