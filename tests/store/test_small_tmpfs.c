/* A store on a tmpfs of 64 MiB, as in a container: errors or eviction, and never SIGBUS. */
#include "os/file.h"
#include "store/values.h"

#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

static bool mounted;

static bool write_text(const char *path, const char *text)
{
    int file = os_open(AT_FDCWD, path, O_WRONLY, 0);
    bool written = file >= 0 && os_write(file, text, strlen(text)) == 0;
    os_close(file);
    return written;
}

static bool enter_user_namespace(void)
{
    char uid[32];
    char gid[32];
    snprintf(uid, sizeof uid, "0 %u 1", getuid());
    snprintf(gid, sizeof gid, "0 %u 1", getgid());
    return unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0 && write_text("/proc/self/uid_map", uid) &&
           write_text("/proc/self/setgroups", "deny") && write_text("/proc/self/gid_map", gid);
}

/* Only this program and its children see it. */
__attribute__((constructor)) static void mount_small_tmpfs(void)
{
    mounted = (unshare(CLONE_NEWNS) == 0 || enter_user_namespace()) &&
              mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
              mount("tmpfs", "/dev/shm", "tmpfs", 0, "size=64m") == 0;
}

static int stop_at_store(const char *name, void *context)
{
    (void)context;
    return strcmp(name, "log") != 0;
}

TEST(a_pool_that_does_not_fit_is_refused_with_both_sizes_and_leaves_no_file)
{
    skip_unless(mounted, "it needs a mount namespace");
    assert_null(daemon_start("serve --size 1G"));
    assert_contains(daemon_log(), "1.0 GiB");
    assert_contains(daemon_log(), " MiB free");
    int directory = os_open(AT_FDCWD, scratch, O_RDONLY, 0);
    assert_ok(os_list_directory(directory, stop_at_store, NULL));
    os_close(directory);
}

/* Returns a file that has all the free space until it is closed. */
static int fill_tmpfs(void)
{
    int file = os_open(AT_FDCWD, scratch, O_RDWR | O_TMPFILE, 0600);
    uint64_t size = 0;
    for (uint64_t step = 64 * MIB; step >= 4 * KIB; step /= 2)
        size += os_allocate(file, size, step) == 0 ? step : 0;
    return file;
}

static void assert_stored_or_explained(int status)
{
    if (status != 0) {
        assert_true(status == -ENOMEM || status == -ENOSPC || status == -EMFILE);
        assert_error_says("ree space");
    }
}

TEST(when_another_program_fills_the_tmpfs_the_store_goes_on)
{
    enum { COUNT = 60000 };
    skip_unless(mounted, "it needs a mount namespace");
    serve("--size 32M");
    madang_client *writer = OPEN();
    madang_client *reader = OPEN();
    put_numbers(writer, 0, 1, MIB);
    int filler = fill_tmpfs();

    put_numbers(writer, 1, 100, MIB);
    assert_true(has_number(reader, 100));
    madang_client *late;
    assert_gives(madang_open(NULL, &late), -ENOSPC);
    assert_error_says("free space");
    assert_stored_or_explained(put_number(reader, LATER, 100));

    /* More keys than the index has room for, and more views than the area. */
    madang_bytes *keys = numbered_keys(2 * LATER, COUNT);
    assert_stored_or_explained(madang_put_batch(writer, keys, keys, COUNT, NULL, NULL));
    assert_stored_or_explained(madang_pin_batch(reader, keys + COUNT - 1000, 1000, NULL));
    static madang_view views[COUNT];
    assert_stored_or_explained(madang_get_batch(reader, keys, COUNT, views, NULL));
    madang_release_batch(reader, views, COUNT);
    assert_int_equal(stats(writer).clients_dropped, 0);
    free(keys);

    os_close(filler);
    put_numbers(OPEN(), 3 * LATER, 100, 100);
}
