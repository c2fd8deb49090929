/* Pools on device-dax, or on a plain file that stands in for a device.
 *
 * The first alignment unit holds Maru's header, with the UUID, and our claim. */
#include "manager/pool_kinds.h"

#include "os/cache.h"
#include "os/crash.h"
#include "os/dax.h"
#include "os/file.h"
#include "os/map.h"
#include "os/storage.h"
#include "os/sysfs.h"
#include "os/text.h"

#include <errno.h>
#include <sys/sysmacros.h>

#define BLANK_SAMPLES 256

struct label {
    struct device_header header;
    uint8_t unused[CLAIM_DEVICE_OFFSET - sizeof(struct device_header)];
    uint8_t claim[CLAIM_SIZE];
};
_Static_assert(sizeof(struct label) == 4096, "it has to fit the smallest alignment unit");

struct device {
    uint64_t size;
    uint64_t alignment;
    bool untouched; /* a file that has never been written to */
    bool persistent;
    struct label label;
    struct claim claim;
};

static int measure(const struct pool_spec *spec, struct device *device, struct error *error)
{
    struct dax_device dax;
    struct stat about = {0};
    int status = os_dax_find_device(spec->path, &dax);
    if (status == 0) {
        device->size = dax.size;
        device->alignment = max_u64(dax.alignment, spec->alignment);
        return os_dax_check_device(&dax, error);
    }
    if (status == -ENODEV)
        status = os_stat_path(AT_FDCWD, spec->path, &about);
    if (status < 0)
        return pool_failure(error, status, spec->path);
    if (!S_ISREG(about.st_mode))
        return error_set(
            error, -ENOTSUP, "%s is not a device-dax device, a directory or a plain file.%s",
            spec->path,
            S_ISBLK(about.st_mode) ? " Mount it with -o dax=always, and name the directory"
                                   : " 'madang doctor' lists the devices");
    device->size = (uint64_t)about.st_size;
    device->alignment = spec->alignment ? spec->alignment : HUGE_PAGE;
    return 0;
}

/* Two nodes of one device are different files to the lock in pool_lock(). */
static int lock_in_sysfs(const struct pool_spec *spec, dev_t number, struct backing *backing,
                         struct error *error)
{
    char path[PATH_MAX];
    os_sysfs_path(path, "/sys/dev/char/%u:%u", major(number), minor(number));
    backing->device_lock = os_open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY, 0);
    if (backing->device_lock >= 0 && os_lock_whole(backing->device_lock) == -EAGAIN)
        return error_set(error, -EBUSY,
                         "%s is in use by another manager, or named twice, under another name. "
                         "Stop that manager, or connect to it with --manager",
                         spec->path);
    return 0;
}

/* Reading a hole of a tmpfs file through a mapping can raise SIGBUS too, so this comes first. */
static int fill_holes(const struct pool_spec *spec, const struct stat *about, int file,
                      struct error *error)
{
    uint64_t size = (uint64_t)about->st_size;
    uint64_t needed = size - min_u64(size, (uint64_t)about->st_blocks * S_BLKSIZE);
    uint64_t room = 0;
    int status = os_free_space(file, &room);
    if (status == 0 && needed > 0)
        status = needed > room ? -ENOSPC : os_allocate(file, 0, size);
    if (status == -ENOSPC)
        return error_set(error, status,
                         "cannot reserve %s for the holes in %s: %s free. Use a smaller file",
                         SIZE_TEXT(needed), spec->path, SIZE_TEXT(room));
    return status < 0 && status != -EOPNOTSUPP ? pool_failure(error, status, spec->path) : 0;
}

static int take_hold(const struct pools *pools, const struct pool_spec *spec, struct device *device,
                     struct backing *backing, struct error *error)
{
    struct stat about;
    int status = pool_lock(pools, spec, AT_FDCWD, spec->path, 0, backing, error);
    if (status == 0)
        status = pool_open_for_clients(spec->path, backing, error);
    if (status < 0)
        return status;
    status = os_stat(backing->lock, &about);
    if (status < 0)
        return pool_failure(error, status, spec->path);
    bool is_device = S_ISCHR(about.st_mode);
    backing->mapped_only = is_device || spec->noncoherent || os_is_hugetlbfs(backing->lock);
    device->persistent = is_device || !os_is_volatile(backing->lock);
    device->untouched = !is_device && about.st_blocks == 0;
    if (is_device)
        return lock_in_sysfs(spec, about.st_rdev, backing, error);
    device->size = min_u64(device->size, (uint64_t)about.st_size);
    return fill_holes(spec, &about, backing->lock, error);
}

static bool is_zero(const uint8_t *data, size_t size)
{
    os_cache_invalidate(data, size);
    return data[0] == 0 && memcmp(data, data + 1, size - 1) == 0;
}

/* Filesystems and volume managers sign the start or the end. Reading all of a terabyte would take
 * minutes, so the rest is sampled. 1 if it is blank, else 0. */
static int is_blank(int file, const struct device *device)
{
    uint64_t size = align_down(device->size, device->alignment);
    uint64_t edge = min_u64(size, HUGE_PAGE);
    void *mapped;
    int status = os_map(file, 0, size, 0, &mapped);
    if (status < 0)
        return status;
    const uint8_t *data = mapped;
    bool blank = is_zero(data, edge) && is_zero(data + size - edge, edge);
    for (uint64_t i = 0; i < BLANK_SAMPLES && blank; i++)
        blank = is_zero(data + align_down(size / BLANK_SAMPLES * i, 4 * KIB), 4 * KIB);
    os_unmap(mapped, size);
    return blank;
}

/* Sets device->claim, with a new UUID if the device has none and may be taken. */
static int identify(const struct pools *pools, const struct pool_spec *spec, struct device *device,
                    int file, struct error *error)
{
    struct label *label = &device->label;
    int status = os_dax_read_start(file, device->alignment, label, sizeof *label);
    if (status < 0)
        return pool_failure(error, status, spec->path);
    enum device_header_state state = device_header_classify(&label->header);
    bool later = state == DEVICE_HEADER_UNKNOWN_VERSION;
    if (state == DEVICE_HEADER_VALID) {
        later = claim_decode(label->claim, &device->claim) == -EPROTONOSUPPORT;
        /* Maru has formatted it since, and left our claim lying. */
        if (memcmp(&device->claim.uuid, &label->header.uuid, sizeof(struct uuid)) != 0)
            device->claim = (struct claim){.uuid = label->header.uuid};
        if (!later)
            return 0;
    }
    status = pools->force || device->untouched ? 1 : is_blank(file, device);
    if (status == 0)
        return error_set(error, -EEXIST, "%s holds %s. Pass --force to overwrite it", spec->path,
                         later ? "a pool in the format of a later release"
                               : "data that is not a pool's");
    if (status > 0)
        status = os_random(&device->claim.uuid, sizeof device->claim.uuid);
    uuid_mark_random(&device->claim.uuid);
    return status < 0 ? pool_failure(error, status, spec->path) : 0;
}

static int choose_shape(const struct pools *pools, const struct pool_spec *spec,
                        const struct device *device, struct pool_shape *shape, struct error *error)
{
    uint64_t capacity = align_down(device->size, device->alignment) - device->alignment;
    uint64_t size = spec->size ? spec->size : spec->discovered ? 0 : pools->default_size;
    if (spec->size > capacity)
        return error_set(error, -ENOSPC,
                         "%s has room for %s after its header, not %s. Lower size=", spec->path,
                         SIZE_TEXT(capacity), SIZE_TEXT(spec->size));
    size = size ? min_u64(align_up(size, device->alignment), capacity) : capacity;
    *shape = (struct pool_shape){
        .type = POOL_DEV_DAX,
        .start = device->alignment,
        .end = device->alignment + size,
        .alignment = device->alignment,
        .uuid = device->claim.uuid,
    };
    int status = pool_describe(spec, device->persistent, shape);
    return status < 0 ? pool_failure(error, status, spec->path) : 0;
}

static int write_label(int file, uint64_t alignment, const struct claim *claim)
{
    struct label label = {.header = device_header_make(&claim->uuid)};
    claim_encode(claim, label.claim);
    return os_dax_write_start(file, alignment, &label, sizeof label);
}

/* Which of the pool's bytes the ledger's stains do not speak for. */
static struct range unaccounted(const struct device *device, const struct pool *intact,
                                const struct pool_shape *shape)
{
    uint64_t start = shape->start;
    if (device->untouched)
        start = shape->end;
    else if (intact && intact->shape.start == shape->start)
        start = min_u64(intact->shape.end, shape->end);
    return (struct range){start, shape->end - start};
}

static int adopt(struct pools *pools, const struct pool_spec *spec, const struct device *device,
                 struct backing *backing, struct error *error)
{
    const struct pool *known = backing->pool;
    bool intact = known && device->claim.lineage == pools->journal->ledger->lineage;
    if (intact && known->region_count > 0 &&
        (device->size < known->shape.end || device->alignment != known->shape.alignment))
        return error_set(error, POOL_UNAVAILABLE,
                         "%s is smaller than it was, or aligned otherwise: %s in units of %s, and "
                         "it had %s in units of %s. Restore it, or release its regions with "
                         "'madang drop'",
                         spec->path, SIZE_TEXT(device->size), SIZE_TEXT(device->alignment),
                         SIZE_TEXT(known->shape.end), SIZE_TEXT(known->shape.alignment));

    struct pool_shape shape;
    int status = choose_shape(pools, spec, device, &shape, error);
    if (status == 0 && !intact)
        status = pool_lose_regions(pools, backing->pool, "another manager has used it", error);
    if (status == 0)
        status = pool_record(pools, &backing->pool, &shape, spec->path,
                             unaccounted(device, intact ? known : NULL, &shape), error);
    if (status < 0)
        return status;

    /* The claim says that the ledger is right about the device, so it comes last. */
    CRASH_POINT("manager.device.before_claim");
    struct claim claim;
    pool_make_claim(pools, &shape.uuid, &claim);
    if (memcmp(&claim, &device->claim, sizeof claim) != 0)
        status = write_label(backing->writable, shape.alignment, &claim);
    return status < 0 ? pool_failure(error, status, spec->path) : 0;
}

int device_pool_open(struct pools *pools, const struct pool_spec *spec, struct backing *backing,
                     struct error *error)
{
    struct device device = {0};
    int status = measure(spec, &device, error);
    if (status < 0)
        return status;
    if (device.size < 2 * device.alignment)
        return error_set(
            error, -ENXIO,
            "%s has %s, and a pool needs %s: one alignment unit for its header and one "
            "for a region",
            spec->path, SIZE_TEXT(device.size), SIZE_TEXT(2 * device.alignment));
    status = take_hold(pools, spec, &device, backing, error);
    if (status == 0)
        status = identify(pools, spec, &device, backing->writable, error);
    if (status == 0)
        status = pool_find_claimed(pools, spec, POOL_DEV_DAX, &device.claim, &backing->pool, error);
    return status < 0 ? status : adopt(pools, spec, &device, backing, error);
}

void device_pool_release(const struct backing *backing)
{
    const struct pool_shape *shape = &backing->pool->shape;
    write_label(backing->writable, shape->alignment, &(struct claim){.uuid = shape->uuid});
}
