#include "server/mappers.h"

#include "os/file.h"
#include "os/inspect.h"
#include "os/process.h"

#include <errno.h>
#include <madang/heap.h>
#include <stdlib.h>

struct search {
    struct manager_link *link;
    const char *application;
    struct error *error;
    struct manager_pool pools[POOL_LIMIT];
    const struct manager_pool *pool; /* the one being searched */
    ino_t inode;                     /* of that pool, or 0 if the application has nothing in it */
    pid_t process;                   /* the one being looked at */
    int status;
};

static void identify_pool(const struct manager_region *region, void *context)
{
    struct search *search = context;
    if (search->status < 0 || search->inode || region->pool != search->pool->id)
        return;
    struct stat facts = {0};
    int file = manager_link_access(search->link, &region->handle, search->error);
    search->status = file < 0 ? file : os_stat(file, &facts);
    if (file >= 0 && search->status < 0)
        error_set(search->error, search->status, "cannot examine %s", search->pool->path);
    search->inode = facts.st_ino;
    os_close(file);
}

static void look_for_region(const struct manager_region *region, void *context)
{
    struct search *search = context;
    const struct handle *handle = &region->handle;
    if (search->status == 0 && region->pool == search->pool->id &&
        os_process_maps(search->process, search->inode, handle->offset, handle->length) == 1)
        search->status = error_set(search->error, -EBUSY,
                                   "process %d still maps its memory. End it, or give the --dir of "
                                   "the store if that still exists",
                                   search->process);
}

static int visit_regions(struct search *search,
                         void (*visit)(const struct manager_region *region, void *context))
{
    int status = manager_link_list(search->link, search->application, visit, search, search->error);
    return status < 0 ? status : search->status;
}

static int visit_process(const char *name, void *context)
{
    struct search *search = context;
    search->process = (pid_t)strtol(name, NULL, 10);
    bool maps_pool = search->process > 0 && search->process != os_pid() &&
                     os_process_maps(search->process, search->inode, 0, UINT64_MAX) == 1;
    return maps_pool ? visit_regions(search, look_for_region) : 0;
}

static int search_pool(struct search *search)
{
    search->inode = 0;
    int status = visit_regions(search, identify_pool);
    if (status < 0 || search->inode == 0)
        return status;
    int processes = os_open(AT_FDCWD, "/proc", O_RDONLY | O_DIRECTORY, 0);
    error_set(search->error, 0, "cannot read /proc, to see who maps its memory");
    status = processes < 0 ? processes : os_list_directory(processes, visit_process, search);
    os_close(processes);
    return status;
}

int mappers_look(struct manager_link *link, const char *application, struct error *error)
{
    struct search *search = madang_calloc(1, sizeof *search);
    if (!search)
        return error_set(error, -ENOMEM, "out of memory");
    search->link = link;
    search->application = application;
    search->error = error;
    uint32_t count = 0;
    int status = manager_link_pools(link, search->pools, &count, error);
    /* The kernel keeps a region that is a file of its own for as long as anyone maps it. */
    for (search->pool = search->pools; status == 0 && count-- > 0; search->pool++)
        if (!(search->pool->flags & (POOL_FILE_PER_REGION | POOL_MISSING)))
            status = search_pool(search);
    madang_free(search);
    return status;
}
