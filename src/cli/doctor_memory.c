/* The doctor's checks of huge pages and NUMA nodes. */
#include "cli/doctor.h"

#include "os/allowance.h"
#include "os/huge_pool.h"
#include "os/map.h"
#include "os/process.h"
#include "os/storage.h"
#include "os/sysfs.h"
#include "os/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define TRANSPARENT "/sys/kernel/mm/transparent_hugepage/"
#define NODES       "/sys/devices/system/node"
#define CHOICE_SIZE 96

/* The bracketed word of a line such as "always [madvise] never", or NULL. */
static const char *read_choice(char text[CHOICE_SIZE], const char *path)
{
    char *open = os_sysfs_text(text, CHOICE_SIZE, "%s", path) == 0 ? strchr(text, '[') : NULL;
    if (!open)
        return NULL;
    *strchrnul(open, ']') = '\0';
    return open + 1;
}

static void check_transparent(struct checkup *checkup, json_t *section)
{
    char texts[2][CHOICE_SIZE];
    const char *private = read_choice(texts[0], TRANSPARENT "enabled");
    const char *shared = read_choice(texts[1], TRANSPARENT "shmem_enabled");
    doctor_say("transparent: %s; for shared memory: %s", private ? private : "absent",
               shared ? shared : "absent");
    json_object_set_new(section, "transparent", private ? json_of_text(private) : json_null());
    json_object_set_new(section, "transparent_shared", shared ? json_of_text(shared) : json_null());

    /* A pool asks for them by name, which only "deny" refuses. */
    if (shared && strcmp(shared, "deny") == 0) {
        doctor_find(checkup, SEVERITY_ADVICE, "transparent-denied",
                    "shared memory is denied transparent huge pages, so large values are slower");
        doctor_remedy(checkup, "echo advise | sudo tee " TRANSPARENT "shmem_enabled");
    }
}

static int is_usable_mount(const char *path, void *context)
{
    (void)context;
    return os_may_create_in(path) == 0;
}

/* A machine that reserves no pages has made its choice. One that does means them to be used. */
static void judge_pool(struct checkup *checkup, const struct huge_pool *pool)
{
    uint64_t needed = align_up(checkup->size, HUGE_PAGE) / HUGE_PAGE;
    if (pool->total == 0)
        return;
    if (pool->free < needed) {
        doctor_find(checkup, SEVERITY_ADVICE, "huge-pages-few",
                    "a new pool of %s needs %" PRIu64 " reserved huge pages, and %" PRIu64
                    " are free",
                    SIZE_TEXT(checkup->size), needed, pool->free);
        doctor_remedy(checkup,
                      "echo %" PRIu64
                      " | sudo tee /sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages",
                      pool->total + needed - pool->free);
    }
    bool mounted = os_list_huge_mounts(is_usable_mount, NULL) > 0;
    checkup->on_reserved_pages = mounted && pool->free >= needed;
    if (!mounted) {
        doctor_find(checkup, SEVERITY_ADVICE, "huge-pages-unmounted",
                    "huge pages are reserved, but uid %u can write to no hugetlbfs mount",
                    os_uid());
        doctor_remedy(
            checkup,
            "sudo mount -t hugetlbfs -o X-mount.mkdir,pagesize=2M,uid=%u none /mnt/huge-%u",
            os_uid(), os_uid());
    }
}

void doctor_check_huge_pages(struct checkup *checkup)
{
    json_t *section =
        doctor_section(checkup, "Huge pages", "huge_pages", json_pack("{s[]}", "pools"));
    size_t sizes[OS_HUGE_SIZE_LIMIT];
    for (size_t i = 0, count = os_huge_sizes(sizes); i < count; i++) {
        struct huge_pool pool;
        if (os_huge_pool_read(sizes[i], OS_NO_NODE, &pool) < 0)
            continue;
        doctor_say("%s: %" PRIu64 " reserved, %" PRIu64 " free", SIZE_TEXT(sizes[i]), pool.total,
                   pool.free);
        json_array_append_new(json_object_get(section, "pools"),
                              json_pack("{so so so}", "page_size", json_of_limit(sizes[i]), "total",
                                        json_of_limit(pool.total), "free",
                                        json_of_limit(pool.free)));
        if (sizes[i] == HUGE_PAGE)
            judge_pool(checkup, &pool);
    }
    check_transparent(checkup, section);
}

static int list_node(const char *name, void *nodes)
{
    char *end;
    const char *digits = name + strlen("node");
    long number = strtol(digits, &end, 10);
    if (end == digits || *end != '\0')
        return 0;
    char cores[1024] = "";
    uint64_t size = 0;
    uint64_t unused = 0;
    os_sysfs_text(cores, sizeof cores, NODES "/%s/cpulist", name);
    os_sysfs_memory(&size, "MemTotal", NODES "/%s/meminfo", name);
    os_sysfs_memory(&unused, "MemFree", NODES "/%s/meminfo", name);
    doctor_say("node %ld: %s, %s free, %s%s", number, SIZE_TEXT(size), SIZE_TEXT(unused),
               cores[0] ? "CPUs " : "no CPUs", cores);
    json_array_append_new(nodes, json_pack("{sI so so so}", "node", (json_int_t)number, "cpus",
                                           json_of_text(cores), "size", json_of_limit(size), "free",
                                           json_of_limit(unused)));
    return 0;
}

void doctor_check_nodes(struct checkup *checkup)
{
    json_t *nodes = doctor_section(checkup, "NUMA nodes", "nodes", json_array());
    os_sysfs_list(NODES, "node", list_node, nodes);
    if (json_array_size(nodes) == 0)
        doctor_say("none");
}
