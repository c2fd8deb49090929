#include "os/dax.h"

#include "os/cache.h"
#include "os/file.h"
#include "os/map.h"
#include "os/result.h"
#include "os/sysfs.h"

#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

#define DEVICES     "/sys/bus/dax/devices"
#define MOUNT_LIMIT 256 /* DAX-capable filesystems */

static enum dax_mode read_mode(const char *name, uint64_t size)
{
    char driver[32];
    if (size == 0)
        return DAX_MODE_SEED;
    if (os_sysfs_link(driver, sizeof driver, DEVICES "/%s/driver", name) < 0)
        return DAX_MODE_DISABLED;
    if (strcmp(driver, "device_dax") == 0)
        return DAX_MODE_DEVICE;
    return strcmp(driver, "kmem") == 0 ? DAX_MODE_SYSTEM_RAM : DAX_MODE_DISABLED;
}

static uint64_t read_alignment(const char *name)
{
    /* Before Linux 5.10 only the region, which is the parent directory, has an alignment. */
    uint64_t alignment = 0;
    if (os_sysfs_number(&alignment, DEVICES "/%s/align", name) < 0)
        os_sysfs_number(&alignment, DEVICES "/%s/../dax_region/align", name);
    return is_power_of_two(alignment) ? alignment : HUGE_PAGE;
}

static dev_t read_number(const char *name)
{
    char text[32];
    if (os_sysfs_text(text, sizeof text, DEVICES "/%s/dev", name) < 0)
        return 0;
    char *end;
    unsigned major_number = (unsigned)strtoul(text, &end, 10);
    return *end == ':' ? makedev(major_number, (unsigned)strtoul(end + 1, NULL, 10)) : 0;
}

struct device_visitor {
    int (*visit)(const struct dax_device *device, void *context);
    void *context;
};

static int visit_device(const char *name, void *context)
{
    const struct device_visitor *visitor = context;
    struct dax_device device = {.target_node = -1};
    if (strlen(name) >= sizeof device.name)
        return 0;
    int status = os_sysfs_number(&device.size, DEVICES "/%s/size", name);
    if (status == -ENOENT || status == -ENODEV || status == -EINVAL)
        return 0; /* It was unplugged just now, or is no device. */
    if (status == 0)
        status = os_sysfs_path(device.path, "/dev/%s", name);
    if (status < 0)
        return status;

    snprintf(device.name, sizeof device.name, "%s", name);
    device.number = read_number(name);
    device.alignment = read_alignment(name);
    device.mode = read_mode(name, device.size);
    uint64_t node;
    if (os_sysfs_number(&node, DEVICES "/%s/target_node", name) == 0 && node <= INT_MAX)
        device.target_node = (int)node;
    return visitor->visit(&device, visitor->context);
}

int os_dax_list_devices(int (*visit)(const struct dax_device *device, void *context), void *context)
{
    struct device_visitor visitor = {visit, context};
    return os_sysfs_list(DEVICES, "dax", visit_device, &visitor);
}

struct device_search {
    const char *path;
    struct dax_device *found;
};

static bool leads_to(const char *path, const struct dax_device *device)
{
    struct stat given;
    struct stat own;
    if (os_stat_path(AT_FDCWD, path, &given) < 0)
        return strcmp(path, device->path) == 0;
    /* A container can have any device under any name, so the number decides. */
    if (S_ISCHR(given.st_mode))
        return device->number != 0 && given.st_rdev == device->number;
    return os_stat_path(AT_FDCWD, device->path, &own) == 0 && own.st_dev == given.st_dev &&
           own.st_ino == given.st_ino;
}

static int match_device(const struct dax_device *device, void *context)
{
    const struct device_search *search = context;
    if (!leads_to(search->path, device))
        return 0;
    *search->found = *device;
    return 1;
}

int os_dax_find_device(const char *path, struct dax_device *device)
{
    struct device_search search = {path, device};
    int status = os_dax_list_devices(match_device, &search);
    if (status == 0)
        return -ENODEV;
    return status < 0 ? status : 0;
}

int os_dax_check_device(const struct dax_device *device, struct error *error)
{
    switch (device->mode) {
    case DAX_MODE_DEVICE:
        break;
    case DAX_MODE_SYSTEM_RAM:
        return error_set(error, -ENXIO,
                         "%s is in system-ram mode (driver kmem), so it is memory of NUMA node %d "
                         "and cannot be mapped. Use --pool shm,node=%d, or run: daxctl "
                         "reconfigure-device --mode=devdax --force %s",
                         device->path, device->target_node, device->target_node, device->name);
    case DAX_MODE_DISABLED:
        return error_set(error, -ENXIO,
                         "%s is not bound to the device_dax driver. Run: daxctl "
                         "reconfigure-device --mode=devdax %s",
                         device->path, device->name);
    case DAX_MODE_SEED:
        return error_set(error, -ENXIO,
                         "%s is a seed device, of size 0. Choose another, or give it memory with "
                         "daxctl create-device",
                         device->path);
    }
    return 0;
}

const char *os_dax_mode_name(enum dax_mode mode)
{
    static const char *const names[] = {
        [DAX_MODE_DEVICE] = "devdax",
        [DAX_MODE_SYSTEM_RAM] = "system-ram",
        [DAX_MODE_DISABLED] = "disabled",
        [DAX_MODE_SEED] = "seed",
    };
    return names[mode];
}

static int map_start(int file, uint64_t alignment, size_t size, unsigned flags, void **start)
{
    struct stat about;
    int status = size <= alignment ? os_stat(file, &about) : -EINVAL;
    if (status < 0)
        return status;
    if (S_ISREG(about.st_mode) && (uint64_t)about.st_size < size)
        return -ENODATA;
    return os_map(file, 0, alignment, flags, start);
}

int os_dax_read_start(int file, uint64_t alignment, void *data, size_t size)
{
    void *start;
    int status = map_start(file, alignment, size, 0, &start);
    if (status < 0)
        return status;
    os_cache_invalidate(start, size);
    memcpy(data, start, size);
    os_unmap(start, alignment);
    return 0;
}

int os_dax_write_start(int file, uint64_t alignment, const void *data, size_t size)
{
    void *start;
    int status = map_start(file, alignment, size, OS_MAP_WRITE, &start);
    if (status < 0)
        return status;
    memcpy(start, data, size);
    os_cache_write_back(start, size);
    /* A file needs this as well. A device has no page cache, and refuses. */
    status = os_map_sync(start, size);
    os_unmap(start, alignment);
    return status == -EINVAL ? 0 : status;
}

/* 0 if there is no such attribute. A partition's queue is that of its parent. */
static uint64_t read_queue(dev_t disk, const char *attribute)
{
    uint64_t value = 0;
    if (os_sysfs_number(&value, "/sys/dev/block/%u:%u/queue/%s", major(disk), minor(disk),
                        attribute) < 0)
        os_sysfs_number(&value, "/sys/dev/block/%u:%u/../queue/%s", major(disk), minor(disk),
                        attribute);
    return value;
}

/* The attribute is a regular file's, and an unnamed one leaves no trace. */
static int probe_direct(const char *directory, bool *direct)
{
    int file = os_open(AT_FDCWD, directory, O_TMPFILE | O_RDWR, 0600);
    if (file < 0)
        return file;
    struct statx about;
    int status = (int)os_result(statx(file, "", AT_EMPTY_PATH, 0, &about));
    os_close(file);
    *direct = status == 0 && about.stx_attributes & STATX_ATTR_DAX;
    return status;
}

int os_dax_inspect_directory(const char *path, struct dax_mount *mount)
{
    struct stat about;
    int status = os_stat_path(AT_FDCWD, path, &about);
    if (status < 0)
        return status;
    if (!S_ISDIR(about.st_mode))
        return -ENOTDIR;
    *mount = (struct dax_mount){
        .block_size = read_queue(about.st_dev, "logical_block_size"),
        .capable = read_queue(about.st_dev, "dax") == 1,
    };
    snprintf(mount->path, sizeof mount->path, "%s", path);
    mount->alignment =
        max_u64(is_power_of_two(mount->block_size) ? mount->block_size : 0, HUGE_PAGE);
    mount->probe_status = probe_direct(path, &mount->direct);
    return 0;
}

/* The disk under a mount point if it supports DAX, else 0. The type is looked at first, because
 * touching a network mount can hang. */
static dev_t capable_disk(const char *type, const char *path)
{
    struct stat about;
    if (strcmp(type, "ext4") != 0 && strcmp(type, "xfs") != 0 && strcmp(type, "ext2") != 0)
        return 0;
    if (os_stat_path(AT_FDCWD, path, &about) < 0 || !S_ISDIR(about.st_mode))
        return 0;
    return read_queue(about.st_dev, "dax") == 1 ? about.st_dev : 0;
}

int os_dax_list_mounts(int (*visit)(const struct dax_mount *mount, void *context), void *context)
{
    char path[PATH_MAX];
    int status = os_sysfs_path(path, "/proc/self/mounts");
    if (status < 0)
        return status;
    FILE *table = setmntent(path, "re");
    if (!table)
        return errno == ENOENT ? 0 : -errno;

    dev_t seen[MOUNT_LIMIT];
    size_t seen_count = 0;
    struct mntent entry;
    char line[2 * PATH_MAX];
    while (status == 0 && seen_count < MOUNT_LIMIT &&
           getmntent_r(table, &entry, line, sizeof line)) {
        if (os_sysfs_path(path, "%s", entry.mnt_dir) < 0)
            continue;
        dev_t disk = capable_disk(entry.mnt_type, path);
        size_t at = 0;
        while (at < seen_count && seen[at] != disk)
            at++;
        struct dax_mount mount;
        if (disk == 0 || at < seen_count || os_dax_inspect_directory(path, &mount) < 0)
            continue;
        seen[seen_count++] = disk;
        status = visit(&mount, context);
    }
    endmntent(table);
    return status;
}
