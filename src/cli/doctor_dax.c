/* The doctor's checks of DAX devices and mounts. */
#include "cli/doctor.h"

#include "format/device_header.h"
#include "os/allowance.h"
#include "os/dax.h"
#include "os/file.h"
#include "os/process.h"
#include "os/text.h"

#include <errno.h>
#include <stdio.h>
#include <sys/sysmacros.h>

#define TO_DEVDAX "sudo daxctl reconfigure-device --mode=devdax "

struct listing {
    struct checkup *checkup;
    json_t *items;
};

/* What opening a device showed. */
struct contents {
    bool writable;
    const char *header; /* NULL if it could not be read */
    char uuid[POOL_UUID_TEXT_SIZE];
};

static void check_mode(struct checkup *checkup, const struct dax_device *device)
{
    if (device->mode == DAX_MODE_SYSTEM_RAM) {
        doctor_find(checkup, SEVERITY_ADVICE, "device-system-ram",
                    "%s is system RAM (driver kmem) and cannot be mapped. --pool shm,node=%d uses "
                    "it as it is. To share it between hosts, take it out of system RAM",
                    device->path, device->target_node);
        doctor_remedy(checkup, TO_DEVDAX "--force %s", SHELL_WORD(device->name));
    } else if (device->mode == DAX_MODE_DISABLED) {
        doctor_find(checkup, SEVERITY_PROBLEM, "device-disabled",
                    "%s is not bound to the device_dax driver", device->path);
        doctor_remedy(checkup, TO_DEVDAX "%s", SHELL_WORD(device->name));
    }
}

static void report_unopened(struct checkup *checkup, const struct dax_device *device, int cause)
{
    if (cause == -ENOENT) {
        doctor_find(checkup, SEVERITY_PROBLEM, "device-node-missing",
                    "%s is in sysfs but not in /dev. A container needs --device %s", device->name,
                    device->path);
        doctor_remedy(checkup, "sudo mknod -m 600 %s c %u %u", SHELL_WORD(device->path),
                      major(device->number), minor(device->number));
    } else if (cause == -EACCES) {
        doctor_find(checkup, SEVERITY_PROBLEM, "device-permission",
                    "uid %u cannot read and write %s. A udev rule makes the change last", os_uid(),
                    device->path);
        doctor_remedy(checkup, "sudo chown %u %s && sudo chmod u+rw %s", os_uid(),
                      SHELL_WORD(device->path), SHELL_WORD(device->path));
    } else {
        /* A device cgroup gives EPERM, whatever the file's mode. */
        doctor_find(checkup, SEVERITY_PROBLEM, "device-unreadable",
                    "cannot use %s: %s. A container needs --device, and a systemd unit "
                    "DeviceAllow=. Otherwise the kernel's log may tell why",
                    device->path, error_name(cause));
        doctor_remedy(checkup, "sudo dmesg | grep -i dax");
    }
}

static void judge_header(struct checkup *checkup, const struct dax_device *device,
                         const struct device_header *header, struct contents *contents)
{
    switch (device_header_classify(header)) {
    case DEVICE_HEADER_VALID:
        contents->header = "pool";
        uuid_to_text(&header->uuid, contents->uuid);
        return;
    case DEVICE_HEADER_BLANK:
        contents->header = "blank";
        return;
    case DEVICE_HEADER_UNKNOWN_VERSION:
        contents->header = "unknown-version";
        break;
    case DEVICE_HEADER_FOREIGN:
        contents->header = "foreign";
        break;
    }
    doctor_find(checkup, SEVERITY_ADVICE, "device-foreign",
                "%s holds data that this release cannot read, and will be left alone. This "
                "command DESTROYS that data, and makes it a pool",
                device->path);
    doctor_remedy(checkup, "madang manager --pool %s --force", SHELL_WORD(device->path));
}

static struct contents examine(struct checkup *checkup, const struct dax_device *device)
{
    struct contents contents = {0};
    int file = os_open(AT_FDCWD, device->path, O_RDWR, 0);
    contents.writable = file >= 0;
    if (!contents.writable) {
        report_unopened(checkup, device, file);
        file = os_open(AT_FDCWD, device->path, O_RDONLY, 0);
    }
    if (file < 0)
        return contents;
    struct device_header header;
    int status = os_dax_read_start(file, device->alignment, &header, sizeof header);
    os_close(file);
    if (status == 0)
        judge_header(checkup, device, &header, &contents);
    else if (contents.writable)
        report_unopened(checkup, device, status);
    return contents;
}

static int check_device(const struct dax_device *device, void *context)
{
    const struct listing *listing = context;
    check_mode(listing->checkup, device);
    struct contents contents = {0};
    if (device->mode == DAX_MODE_DEVICE)
        contents = examine(listing->checkup, device);

    char node[16] = "-";
    if (device->target_node >= 0)
        snprintf(node, sizeof node, "%d", device->target_node);
    const char *mode = os_dax_mode_name(device->mode);
    const char *header = contents.header ? contents.header : "-";
    doctor_say("%-12s %-10s %10s  align %s  node %s  %s", device->path, mode,
               SIZE_TEXT(device->size), SIZE_TEXT(device->alignment), node,
               contents.uuid[0] ? contents.uuid : header);
    json_array_append_new(
        listing->items,
        json_pack("{so so ss so so so sb ss? ss?}", "name", json_of_text(device->name), "path",
                  json_of_text(device->path), "mode", mode, "size", json_of_limit(device->size),
                  "alignment", json_of_limit(device->alignment), "target_node",
                  device->target_node < 0 ? json_null() : json_integer(device->target_node),
                  "writable", contents.writable, "header", contents.header, "uuid",
                  contents.uuid[0] ? contents.uuid : NULL));
    return 0;
}

static void finish_listing(const struct listing *listing, int status, const char *source)
{
    if (status < 0) {
        doctor_find(listing->checkup, SEVERITY_PROBLEM, "cannot-list", "cannot read %s: %s", source,
                    error_name(status));
        doctor_remedy(listing->checkup, "sudo madang doctor");
    } else if (json_array_size(listing->items) == 0) {
        doctor_say("none");
    }
}

void doctor_check_devices(struct checkup *checkup)
{
    struct listing listing = {checkup,
                              doctor_section(checkup, "DAX devices", "devices", json_array())};
    finish_listing(&listing, os_dax_list_devices(check_device, &listing), "/sys/bus/dax/devices");
}

static void judge_mount(struct checkup *checkup, const struct dax_mount *mount)
{
    const struct shell_word path = shell_word_of(mount->path);
    if (mount->probe_status == -EACCES) {
        doctor_find(checkup, SEVERITY_ADVICE, "mount-permission",
                    "uid %u cannot make files in %s. Give it a directory, and name that in --pool",
                    os_uid(), mount->path);
        doctor_remedy(checkup, "sudo install -d -o %u %s/madang", os_uid(), path.text);
    } else if (mount->probe_status == -EROFS) {
        doctor_find(checkup, SEVERITY_ADVICE, "mount-read-only", "%s is read-only", mount->path);
        doctor_remedy(checkup, "sudo mount -o remount,rw %s", path.text);
    } else if (mount->probe_status == 0 && !mount->direct) {
        doctor_find(checkup, SEVERITY_ADVICE, "mount-not-dax",
                    "%s is on a DAX-capable device, but new files there use the page cache",
                    mount->path);
        doctor_remedy(checkup, "sudo chattr +x %s", path.text);
    }
}

static int check_mount(const struct dax_mount *mount, void *context)
{
    const struct listing *listing = context;
    judge_mount(listing->checkup, mount);
    uint64_t size = 0;
    uint64_t unused = 0;
    os_filesystem_room(mount->path, &size, &unused);
    const char *access = mount->direct ? "fsdax" : "page-cache";
    doctor_say("%-12s %-10s %10s  align %s  %s free", mount->path,
               mount->probe_status < 0 ? "unknown" : access, SIZE_TEXT(size),
               SIZE_TEXT(mount->alignment), SIZE_TEXT(unused));
    json_array_append_new(
        listing->items,
        json_pack("{so so so so so so}", "path", json_of_text(mount->path), "dax",
                  mount->probe_status < 0 ? json_null() : json_boolean(mount->direct), "size",
                  json_of_limit(size), "free", json_of_limit(unused), "block_size",
                  json_of_limit(mount->block_size), "alignment", json_of_limit(mount->alignment)));
    return 0;
}

void doctor_check_mounts(struct checkup *checkup)
{
    struct listing listing = {checkup,
                              doctor_section(checkup, "DAX mounts", "mounts", json_array())};
    finish_listing(&listing, os_dax_list_mounts(check_mount, &listing), "/proc/self/mounts");
}
