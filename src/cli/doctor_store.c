/* The doctor's checks of what a store needs to start: room, a directory, and limits. */
#include "cli/doctor.h"

#include "format/store.h"
#include "os/allowance.h"
#include "os/file.h"
#include "os/physical.h"
#include "os/process.h"
#include "os/sysfs.h"
#include "os/text.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>

/* A server has a few descriptors for each client, and a client a mapping for each region. */
#define FEW_FILES    4096
#define FEW_MAPPINGS 65530

#define MOVE_ELSEWHERE "export MADANG_DIR=$(mktemp -d /dev/shm/madang-XXXXXX)"

static bool store_exists(void)
{
    char path[PATH_MAX];
    struct stat about;
    return snprintf(path, sizeof path, "%s/" STORE_INDEX, common.directory) < PATH_MAX &&
           os_stat_path(AT_FDCWD, path, &about) == 0;
}

/* The store's directory, or the nearest one above it that exists. */
static void find_home(char home[PATH_MAX], struct stat *about)
{
    snprintf(home, PATH_MAX, "%s", common.directory);
    while (os_stat_path(AT_FDCWD, home, about) < 0 && strcmp(home, ".") != 0 &&
           strcmp(home, "/") != 0) {
        const char *parent = dirname(home);
        memmove(home, parent, strlen(parent) + 1);
    }
}

static struct size_text text_of_limit(uint64_t bytes)
{
    return bytes == OS_UNLIMITED ? (struct size_text){"unlimited"} : text_of_size(bytes);
}

static void list_room(json_t *section, const char *path, uint64_t size, uint64_t unused)
{
    doctor_say("%s: %s, %s free", path, text_of_limit(size).text, text_of_limit(unused).text);
    json_object_set_new(section, "size", json_of_limit(size));
    json_object_set_new(section, "free", json_of_limit(unused));
}

void doctor_check_shared_memory(struct checkup *checkup)
{
    json_t *section = doctor_section(checkup, "Shared memory", "shared_memory", json_object());
    uint64_t size;
    uint64_t unused;
    int status = os_filesystem_room("/dev/shm", &size, &unused);
    if (status == 0) {
        list_room(section, "/dev/shm", size, unused);
        return;
    }
    doctor_say("/dev/shm: %s", error_name(status));
    doctor_find(checkup, SEVERITY_ADVICE, "shm-missing", "there is no /dev/shm");
    doctor_remedy(checkup, "sudo mount -t tmpfs -o X-mount.mkdir,mode=1777 shm /dev/shm");
}

static void judge_access(struct checkup *checkup, const char *home, const struct stat *about)
{
    const struct shell_word directory = shell_word_of(common.directory);
    bool exists = strcmp(home, common.directory) == 0;
    int status = S_ISDIR(about->st_mode) ? os_may_create_in(home) : -ENOTDIR;
    if (status == -ENOTDIR || status == -EROFS) {
        doctor_find(checkup, SEVERITY_PROBLEM, "directory-unusable", "cannot use %s: %s", home,
                    error_name(status));
        doctor_remedy(checkup, "%s", MOVE_ELSEWHERE);
    } else if (exists && about->st_uid != os_uid()) {
        doctor_find(checkup, SEVERITY_PROBLEM, "directory-owner",
                    "%s belongs to uid %u, so uid %u cannot serve from it", home, about->st_uid,
                    os_uid());
        doctor_remedy(checkup, "%s", MOVE_ELSEWHERE);
    } else if (exists && (about->st_mode & S_IWOTH || status < 0)) {
        doctor_find(checkup, SEVERITY_PROBLEM, "directory-mode",
                    "%s has mode %04o. Its owner must be able to write to it, and strangers not",
                    home, about->st_mode & ALLPERMS);
        doctor_remedy(checkup, "chmod u+rwx,o-w %s", directory.text);
    } else if (status < 0) {
        doctor_find(checkup, SEVERITY_PROBLEM, "directory-permission", "uid %u cannot make %s: %s",
                    os_uid(), common.directory, error_name(status));
        doctor_remedy(checkup, "sudo install -d -m 700 -o %u %s", os_uid(), directory.text);
    }
}

static void judge_room(struct checkup *checkup, const char *home, uint64_t size, uint64_t unused)
{
    /* A store that is there has its room already. */
    if (unused >= checkup->size || checkup->on_reserved_pages || store_exists())
        return;
    doctor_find(checkup, SEVERITY_PROBLEM, "no-room",
                "%s has %s free, too little for a shared-memory pool of %s. Lower --size, or make "
                "room (for a container, with --shm-size)",
                home, SIZE_TEXT(unused), SIZE_TEXT(checkup->size));
    int file = os_open(AT_FDCWD, home, O_PATH, 0);
    /* With some to spare, for the index and the clients' areas. */
    uint64_t megabytes = align_up(size - unused + checkup->size + checkup->size / 8, MIB) / MIB;
    if (os_is_volatile(file))
        doctor_remedy(checkup, "sudo mount -o remount,size=%" PRIu64 "M \"$(stat -c %%m %s)\"",
                      megabytes, SHELL_WORD(home));
    else
        doctor_remedy(checkup, "%s", MOVE_ELSEWHERE);
    os_close(file);
}

void doctor_check_directory(struct checkup *checkup)
{
    char home[PATH_MAX];
    struct stat about = {0};
    find_home(home, &about);
    bool exists = strcmp(home, common.directory) == 0;
    json_t *section = doctor_section(
        checkup, "Store directory", "directory",
        json_pack("{so sb}", "path", json_of_text(common.directory), "exists", exists));
    if (exists) {
        doctor_say("%s: owner %u, mode %04o", home, about.st_uid, about.st_mode & ALLPERMS);
        json_object_set_new(section, "owner", json_integer(about.st_uid));
        json_object_set_new(section, "mode", json_sprintf("%04o", about.st_mode & ALLPERMS));
    } else {
        doctor_say("%s: not made yet", common.directory);
    }
    judge_access(checkup, home, &about);

    uint64_t size;
    uint64_t unused;
    if (os_filesystem_room(home, &size, &unused) == 0) {
        list_room(section, "its filesystem", size, unused);
        judge_room(checkup, home, size, unused);
    }
}

static void list_byte_limit(json_t *section, const char *name, const char *key, uint64_t bytes)
{
    doctor_say("%s: %s", name, text_of_limit(bytes).text);
    json_object_set_new(section, key, json_of_limit(bytes));
}

static void check_counts(struct checkup *checkup, json_t *section)
{
    uint64_t files = os_raise_file_limit(); /* as the daemons do */
    doctor_say("open files: %s", COUNT_TEXT(files));
    json_object_set_new(section, "open_files", json_of_limit(files));
    if (files < FEW_FILES) {
        doctor_find(checkup, SEVERITY_ADVICE, "limit-files",
                    "the hard limit of %" PRIu64 " open files will bound the number of clients",
                    files);
        doctor_remedy(checkup, "sudo prlimit --nofile=65536 --pid $$");
    }

    uint64_t mappings = OS_UNLIMITED;
    if (os_sysfs_number(&mappings, "/proc/sys/vm/max_map_count") == 0)
        doctor_say("mappings: %s", COUNT_TEXT(mappings));
    json_object_set_new(section, "mappings", json_of_limit(mappings));
    if (mappings < FEW_MAPPINGS) {
        doctor_find(checkup, SEVERITY_ADVICE, "limit-mappings",
                    "vm.max_map_count is %" PRIu64
                    ", which bounds the regions that a client can map",
                    mappings);
        doctor_remedy(checkup, "sudo sysctl vm.max_map_count=%d", FEW_MAPPINGS);
    }
}

static const struct resource {
    int number;
    const char *name;
    const char *key;
    const char *finding;
    const char *option; /* of prlimit */
} resources[] = {
    {RLIMIT_AS, "address space", "address_space", "limit-address-space", "as"},
    {RLIMIT_FSIZE, "file size", "file_size", "limit-file-size", "fsize"},
};

static void check_resource(struct checkup *checkup, json_t *section,
                           const struct resource *resource)
{
    uint64_t limit = os_resource_limit(resource->number);
    list_byte_limit(section, resource->name, resource->key, limit);
    if (limit > checkup->size)
        return;
    doctor_find(checkup, SEVERITY_PROBLEM, resource->finding,
                "the limit on %s, %s, leaves no room for a pool of %s", resource->name,
                SIZE_TEXT(limit), SIZE_TEXT(checkup->size));
    doctor_remedy(checkup, "sudo prlimit --%s=unlimited --pid $$", resource->option);
}

static void check_cgroup(struct checkup *checkup, json_t *section)
{
    char file[PATH_MAX];
    uint64_t limit = os_cgroup_memory_limit(file);
    list_byte_limit(section, "cgroup memory", "cgroup_memory", limit);
    if (limit > checkup->size || checkup->on_reserved_pages)
        return;
    doctor_find(
        checkup, SEVERITY_PROBLEM, "limit-cgroup",
        "a shared-memory pool of %s counts against this cgroup's %s. Lower --size, or raise "
        "the limit (for a container, with --memory)",
        SIZE_TEXT(checkup->size), SIZE_TEXT(limit));
    doctor_remedy(checkup, "echo %" PRIu64 " | sudo tee %s", limit + checkup->size,
                  SHELL_WORD(file));
}

void doctor_check_limits(struct checkup *checkup)
{
    json_t *section = doctor_section(checkup, "Limits", "limits", json_object());
    check_counts(checkup, section);
    for (size_t i = 0; i < ARRAY_COUNT(resources); i++)
        check_resource(checkup, section, &resources[i]);
    check_cgroup(checkup, section);
    list_byte_limit(section, "locked memory", "locked_memory", os_resource_limit(RLIMIT_MEMLOCK));

    int pagemap = os_pagemap_open();
    os_close(pagemap);
    doctor_say("physical addresses: %s",
               pagemap >= 0 ? "readable" : "hidden (only <madang/phys.h> needs them)");
    json_object_set_new(section, "physical_addresses", json_boolean(pagemap >= 0));
}
