/* Finding DAX memory: device-dax character devices, and filesystems that map their files directly.
 *
 * This reads sysfs itself, because libdaxctl's root cannot be redirected. Under MADANG_SYSTEM_ROOT
 * (os/sysfs.h) the device dax0.0 is the plain file ROOT/dev/dax0.0, and is described by
 * ROOT/sys/bus/dax/devices/dax0.0/{size,align,target_node,driver}. */
#ifndef MADANG_OS_DAX_H
#define MADANG_OS_DAX_H

#include "os/base.h"
#include "os/error.h"

#include <limits.h>
#include <sys/types.h>

enum dax_mode {
    DAX_MODE_DEVICE,     /* bound to device_dax: the only mode that can be mapped */
    DAX_MODE_SYSTEM_RAM, /* bound to kmem: ordinary memory of NUMA node `target_node` */
    DAX_MODE_DISABLED,   /* bound to neither */
    DAX_MODE_SEED,       /* of size 0: a placeholder for the next device of its region */
};

struct dax_device {
    char name[32];       /* "dax0.0". It can change from one boot to the next. */
    char path[PATH_MAX]; /* in /dev. It may be absent, and may exist in any mode. */
    dev_t number;        /* 0 if sysfs gives none */
    uint64_t size;
    uint64_t alignment; /* a power of two; binds the offset and length of every mapping */
    enum dax_mode mode;
    int target_node; /* -1 if unknown */
};

/* A directory, and what its filesystem can do. */
struct dax_mount {
    char path[PATH_MAX];
    uint64_t block_size; /* the block device's logical one; 0 if there is no block device */
    uint64_t alignment;  /* for regions: the block size, and at least 2 MiB */
    bool capable;        /* the block device supports DAX */
    bool direct;         /* a new file here has STATX_ATTR_DAX. Mount options prove nothing. */
    int probe_status;    /* 0, or why no file could be made here to find that out */
};

/* The listing calls stop at a result of `visit` other than 0, and return it. */

/* Every device, in any mode, in the order of their names. */
int os_dax_list_devices(int (*visit)(const struct dax_device *device, void *context),
                        void *context);
/* The device that `path` leads to, under whatever name. -ENODEV if it leads to none. */
int os_dax_find_device(const char *path, struct dax_device *device);
/* 0 if the device can be mapped; otherwise -ENXIO, with the reason and the way out. */
int os_dax_check_device(const struct dax_device *device, struct error *error);
/* "devdax", "system-ram", "disabled" or "seed". */
const char *os_dax_mode_name(enum dax_mode mode);

/* Copy the first `size` bytes (at most `alignment`) of a device through a mapping, since read()
 * and write() fail on one, and past the CPU's caches, since another host may share it. They work
 * on a plain file too, and give -ENODATA if it is too short. */
int os_dax_read_start(int file, uint64_t alignment, void *data, size_t size);
int os_dax_write_start(int file, uint64_t alignment, const void *data, size_t size);

/* Each filesystem on a DAX-capable block device, once. Those fit for a pool have `direct` set. */
int os_dax_list_mounts(int (*visit)(const struct dax_mount *mount, void *context), void *context);
/* Describes any directory. -ENOTDIR for something else. */
int os_dax_inspect_directory(const char *path, struct dax_mount *mount);

#endif
