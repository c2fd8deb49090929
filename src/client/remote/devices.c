#include "client/remote/devices.h"

#include "os/dax.h"
#include "os/file.h"
#include "os/map.h"

struct search {
    const struct remote_pool *pool;
    int flags;
    int file;
    struct error obstacle; /* a candidate that could not be looked at */
};

static bool has_uuid(int file, uint64_t alignment, const struct uuid *uuid)
{
    struct device_header header;
    return os_dax_read_start(file, alignment, &header, sizeof header) == 0 &&
           device_header_classify(&header) == DEVICE_HEADER_VALID &&
           memcmp(&header.uuid, uuid, sizeof *uuid) == 0;
}

static bool is_same_file(int file, const struct remote_pool *pool)
{
    struct stat about;
    char boot_id[OS_BOOT_ID_SIZE];
    return os_stat(file, &about) == 0 && about.st_dev == pool->filesystem &&
           about.st_ino == pool->inode && os_boot_id(boot_id) == 0 &&
           memcmp(boot_id, pool->boot_id, sizeof boot_id) == 0;
}

/* Only a plain file or a DAX device is opened: opening other things can have effects. */
static bool try_path(struct search *search, const char *path)
{
    struct dax_device dax;
    struct stat about;
    bool is_device = os_dax_find_device(path, &dax) == 0;
    if (is_device ? os_dax_check_device(&dax, &search->obstacle) < 0
                  : os_stat_path(AT_FDCWD, path, &about) < 0 || !S_ISREG(about.st_mode))
        return false;
    int file = os_open(AT_FDCWD, path, search->flags, 0);
    if (file < 0) {
        error_set(&search->obstacle, file, "Cannot open %s: %s", path, error_name(file));
        return false;
    }
    const struct remote_pool *pool = search->pool;
    if (pool->type == POOL_DEV_DAX
            ? has_uuid(file, is_device ? dax.alignment : os_page_size(), &pool->uuid)
            : is_same_file(file, pool))
        search->file = file;
    else
        os_close(file);
    return search->file >= 0;
}

static int try_device(const struct dax_device *device, void *search)
{
    return device->mode == DAX_MODE_DEVICE && try_path(search, device->path);
}

static bool try_list(struct search *search, const char *list)
{
    for (char path[PATH_MAX]; list && *list; list += *list == ';') {
        struct slice item = {list, strcspn(list, ";")};
        if (slice_to_text(item, path, sizeof path) && try_path(search, path))
            return true;
        list += item.size;
    }
    return false;
}

int device_open(const struct remote *remote, struct remote_pool *pool, bool writable)
{
    pool->path[sizeof pool->path - 1] = '\0';
    struct search search = {pool, writable ? O_RDWR : O_RDONLY, -1};
    if (!(pool->flags & POOL_FILE_PER_REGION) &&
        (try_list(&search, remote->session.settings->devices) ||
         os_dax_list_devices(try_device, &search) > 0 || try_path(&search, pool->path)))
        return search.file;

    if (pool->type != POOL_DEV_DAX)
        return fail(-ENODEV,
                    "the server at %s keeps values in %s, which is not a device that hosts can "
                    "share. On its host, open the store's directory; or give it --pool DEVICE",
                    remote_address(remote), pool->path);
    char uuid[POOL_UUID_TEXT_SIZE];
    return fail(-ENODEV,
                "this host has no device with the UUID %s, which is %s to the server at %s. %s",
                uuid_to_text(&pool->uuid, uuid), pool->path, remote_address(remote),
                *search.obstacle.text ? search.obstacle.text
                                      : "Attach it, or name its path in MADANG_DEVICES");
}
