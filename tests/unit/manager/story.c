#include "story.h"

#include "os/clock.h"
#include "os/file.h"
#include "os/map.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SHARED, DEVICE, DIRECTORY, POOLS };
enum { CHAT, CODE, APPLICATIONS, PROCESS = APPLICATIONS };
enum { SLOTS = 10, PAGE = 64 * 1024 };

static const char *const names[APPLICATIONS] = {"chat", "code"};

enum knowledge { ABSENT, PRESENT, MAYBE_ALLOCATED, MAYBE_FREED };

/* What the story's clients have been told. */
struct slot {
    enum knowledge knowledge;
    int owner;
    bool is_marked;
    bool is_listed;
    struct manager_region region;
};

static struct shared {
    struct mishap mishap;
    struct slot slots[SLOTS];
    uint64_t last_id;
    unsigned acknowledged;
} * shared;

struct mishap *mishap;
static bool is_child;
static _Thread_local bool is_exempt;
static struct manager_pool pools[POOL_LIMIT];

bool mishap_strikes(void)
{
    if (!is_child || is_exempt)
        return false;
    unsigned chance = atomic_fetch_add(&mishap->chances, 1) + 1;
    return chance == mishap->at || (mishap->lasting && chance > mishap->at);
}

struct path story_state_directory(void)
{
    return rig_path("story/state");
}

struct path story_pool_directory(void)
{
    struct path path = rig_path("story/regions");
    if (getenv("MADANG_TEST_MOUNT"))
        snprintf(path.text, sizeof path.text, "%s/story", getenv("MADANG_TEST_MOUNT"));
    return path;
}

static void set_the_stage(void)
{
    rig_remove_tree(rig_path("story").text);
    rig_remove_tree(story_pool_directory().text);
    assert_int_equal(mkdir(rig_path("story").text, 0700), 0);
    assert_int_equal(mkdir(story_pool_directory().text, 0700), 0);
    int device = os_open(AT_FDCWD, rig_path("story/device").text, O_RDWR | O_CREAT, 0600);
    assert_int_equal(os_truncate(device, 5 * PAGE), 0);
    os_close(device);
}

static int start_manager(struct manager **manager, struct error *error)
{
    char device[300];
    char directory[300];
    if (getenv("MADANG_TEST_DEVICE"))
        snprintf(device, sizeof device, "%s,size=8M", getenv("MADANG_TEST_DEVICE"));
    else
        snprintf(device, sizeof device, "%s,align=64K", rig_path("story/device").text);
    snprintf(directory, sizeof directory, "%s,size=8M", story_pool_directory().text);
    const char *specs[POOLS] = {"shm,size=256K,huge=off", device, directory};
    struct path store = rig_path("story/store");
    struct path state = story_state_directory();
    const struct manager_options options = {store.text, state.text, specs, POOLS};
    is_exempt = false;
    int status = manager_start(&options, manager, error);
    is_exempt = true;
    return status;
}

static struct manager_link *connect_as(int owner)
{
    struct manager_link *link = NULL;
    uint32_t count;
    uint64_t lineage;
    if (manager_link_open(rig_path("story/store").text, 60 * SECOND, &link, NULL) == 0 &&
        manager_link_pools(link, pools, &count, NULL) == 0 && count == POOLS &&
        (owner == PROCESS || manager_link_attach(link, names[owner], &lineage, NULL) == 0))
        return link;
    manager_link_close(link);
    return NULL;
}

/* A region's first and last bytes carry its owner's mark. */
static uint8_t *map_region(struct manager_link *link, const struct handle *handle)
{
    void *data = NULL;
    int file = manager_link_access(link, handle, NULL);
    if (file >= 0)
        os_map(file, handle->offset, handle->length, OS_MAP_WRITE, &data);
    os_close(file);
    return data;
}

static bool shows_only(const uint8_t *data, const struct handle *handle, int owner)
{
    uint8_t first = data[0];
    uint8_t last = data[handle->length - 1];
    return (first == 0 || first == owner + 1) && (last == 0 || last == owner + 1);
}

/* ---- In the child ---- */

static struct manager_link *links[APPLICATIONS + 1];

/* Requests fail on purpose here; the child ends early only when it cannot go on. */
static struct manager_link *link_of(int owner)
{
    for (int attempt = 0; attempt < 2 && !links[owner]; attempt++)
        links[owner] = connect_as(owner);
    if (!links[owner])
        _exit(mishap->lasting ? 0 : 2);
    return links[owner];
}

static void hang_up(int owner)
{
    manager_link_close(links[owner]);
    links[owner] = NULL;
}

static bool is_in_doubt(int owner, int status)
{
    if (status == -ENOTCONN)
        hang_up(owner);
    return status == -ENOTCONN || (status < 0 && mishap->lasting);
}

static void allocate(int number, int owner, int pool, uint64_t size)
{
    struct manager_link *link = link_of(owner);
    struct slot *slot = &shared->slots[number];
    *slot = (struct slot){MAYBE_ALLOCATED, owner};
    int status = manager_link_allocate(link, pools[pool].id, size, &slot->region, NULL);
    if (!is_in_doubt(owner, status))
        slot->knowledge = status == 0 ? PRESENT : ABSENT;
    if (status < 0)
        return;
    const struct handle *handle = &slot->region.handle;
    uint8_t *data = map_region(link, handle);
    if (handle->region_id <= shared->last_id || (data && !shows_only(data, handle, owner)))
        _exit(3);
    shared->last_id = handle->region_id;
    shared->acknowledged++;
    if (!data) {
        hang_up(owner);
        return;
    }
    data[0] = data[handle->length - 1] = (uint8_t)(owner + 1);
    slot->is_marked = true;
    os_unmap(data, handle->length);
}

static void release(int number)
{
    struct slot *slot = &shared->slots[number];
    if (slot->knowledge != PRESENT)
        return;
    struct manager_link *link = link_of(slot->owner);
    slot->knowledge = MAYBE_FREED;
    int status = manager_link_free(link, &slot->region.handle, NULL);
    if (!is_in_doubt(slot->owner, status))
        slot->knowledge = status == 0 ? ABSENT : PRESENT;
}

/* A start that meets one failure has to be able to start the next time. */
static struct manager *start_or_exit(void)
{
    struct manager *manager;
    struct error error;
    for (int attempt = 0; attempt < 2; attempt++)
        if (start_manager(&manager, &error) == 0)
            return manager;
    if (!mishap->lasting)
        fprintf(stderr, "%s\n", error.text);
    _exit(mishap->lasting ? 0 : 4);
}

static void tell(void)
{
    struct manager *manager = start_or_exit();
    allocate(0, CHAT, SHARED, PAGE);
    allocate(1, CHAT, DEVICE, PAGE);
    allocate(2, CHAT, DIRECTORY, 1);
    allocate(3, CHAT, SHARED, PAGE);
    allocate(4, CHAT, DEVICE, 2 * PAGE);
    release(0);
    release(1);

    for (int owner = 0; owner <= PROCESS; owner++)
        hang_up(owner);
    is_exempt = false;
    manager_stop(manager);
    start_or_exit();

    allocate(5, CODE, SHARED, PAGE);
    allocate(6, CODE, DEVICE, PAGE);
    release(2);
    release(3);
    allocate(7, PROCESS, SHARED, PAGE);
    allocate(8, CODE, DIRECTORY, 1);
    manager_link_flush(link_of(CODE), NULL);
}

/* ---- In the parent ---- */

struct listing {
    struct manager_link *link;
    int owner;
    unsigned unknown; /* regions that no client was told of */
    uint64_t bytes;
    unsigned files;
};

static struct slot *slot_of(uint64_t id)
{
    for (struct slot *slot = shared->slots; slot < shared->slots + SLOTS; slot++)
        if (slot->region.handle.region_id == id)
            return slot;
    return NULL;
}

static void check_listed(const struct manager_region *region, void *context)
{
    struct listing *listing = context;
    struct slot *slot = slot_of(region->handle.region_id);
    listing->bytes += region->handle.length;
    listing->files += region->pool == pools[DIRECTORY].id;
    listing->unknown += !slot;
    uint8_t *data = map_region(listing->link, &region->handle);
    assert_non_null(data);
    assert_true(shows_only(data, &region->handle, listing->owner));
    if (slot) {
        assert_int_not_equal(slot->knowledge, ABSENT);
        assert_int_equal(slot->owner, listing->owner);
        assert_memory_equal(&slot->region.handle, &region->handle, sizeof region->handle);
        assert_true(!slot->is_marked || data[0] == slot->owner + 1);
        slot->is_listed = true;
    }
    os_unmap(data, region->handle.length);
}

static int count_region_file(const char *name, void *count)
{
    *(unsigned *)count += strncmp(name, "maru_", 5) == 0;
    return 0;
}

static void check_regions(void)
{
    struct listing listing = {0};
    uint64_t used = 0;
    for (listing.owner = 0; listing.owner < APPLICATIONS; listing.owner++) {
        assert_non_null(listing.link = connect_as(listing.owner));
        assert_int_equal(
            manager_link_list(listing.link, names[listing.owner], check_listed, &listing, NULL), 0);
        manager_link_close(listing.link);
    }
    for (int pool = 0; pool < POOLS; pool++)
        used += pools[pool].total - pools[pool].free;
    assert_int_equal(used, listing.bytes);

    unsigned in_doubt = 0;
    for (const struct slot *slot = shared->slots; slot < shared->slots + SLOTS; slot++) {
        in_doubt += slot->knowledge == MAYBE_ALLOCATED;
        assert_true(slot->knowledge != PRESENT || slot->owner == PROCESS || slot->is_listed);
    }
    assert_in_range(listing.unknown, 0, in_doubt);

    unsigned files = 0;
    int directory = os_open(AT_FDCWD, story_pool_directory().text, O_RDONLY, 0);
    os_list_directory(directory, count_region_file, &files);
    os_close(directory);
    assert_int_equal(files, listing.files);
}

/* With the applications dropped, a stranger gets each pool whole, under a new id, and blank. */
static void check_nothing_is_left(void)
{
    struct manager_link *link = connect_as(PROCESS);
    struct error error = {""};
    uint64_t freed;
    assert_non_null(link);
    if (manager_link_check(link, &error) < 0)
        fail_msg("%s", error.text);
    for (int owner = 0; owner < APPLICATIONS; owner++)
        assert_int_equal(manager_link_drop(link, names[owner], &freed, NULL), 0);
    for (int pool = SHARED; pool <= DEVICE; pool++) {
        struct manager_region region;
        assert_int_equal(
            manager_link_allocate(link, pools[pool].id, pools[pool].total, &region, NULL), 0);
        assert_true(region.handle.region_id > shared->last_id);
        uint8_t *data = map_region(link, &region.handle);
        assert_non_null(data);
        for (uint64_t at = 0; at < region.handle.length; at += PAGE)
            assert_int_equal(data[at] | data[at + PAGE - 1], 0);
        os_unmap(data, region.handle.length);
    }
    manager_link_close(link);
}

static void check_recovery(void)
{
    struct manager *manager;
    struct error error;
    if (start_manager(&manager, &error) < 0)
        fail_msg("%s", error.text);
    check_regions();
    check_nothing_is_left();
    manager_stop(manager);
}

static void report_place(void)
{
    if (mishap && !is_child)
        fprintf(stderr, "the mishap was at chance %u, variant %u\n", mishap->at, mishap->variant);
}

unsigned story_sweep(unsigned variant, bool lasting, void (*prepare)(void))
{
    if (!shared) {
        shared =
            mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        assert_int_equal(atexit(report_place), 0);
    }
    mishap = &shared->mishap;
    unsigned stride = STORY_STRIDE;
    if (getenv("MADANG_TEST_THOROUGH"))
        stride = 1;
    unsigned at = 0;
    do {
        at += stride;
        *shared = (struct shared){.mishap = {.at = at, .variant = variant, .lasting = lasting}};
        set_the_stage();
        pid_t child = fork();
        if (child == 0) {
            is_child = is_exempt = true;
            if (prepare)
                prepare();
            tell();
            _exit(0);
        }
        int status;
        assert_int_equal(waitpid(child, &status, 0), child);
        assert_int_equal(status, 0);
        check_recovery();
    } while (mishap->chances >= at);
    /* The last telling met no mishap. */
    assert_int_equal(shared->acknowledged, 9);
    mishap = NULL;
    rig_remove_tree(story_pool_directory().text);
    return at - 1;
}
