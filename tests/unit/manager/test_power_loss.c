/* The power fails just before each sync in turn, and just after.
 *
 * The shim remembers what each sync made durable in the state directory and the directory pool: a
 * file's contents, or a directory's names. At the failure it rewrites both as a disk might have
 * left them: without what was not synced, or with a random part of it. */
#include "story.h"

#include "os/file.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum loss { LOSS_OF_ALL, LOSS_AT_RANDOM };
enum { FILES = 64, NAMES = 16, SECTOR = 16, SMALL = 4096 };

/* Only the start of a file is modelled. Regions are longer, but their contents are not promised. */
struct contents {
    size_t size;
    uint8_t start[SMALL];
};

struct file {
    ino_t inode;
    int descriptor; /* keeps it readable after it has lost its name */
    struct contents durable;
};

struct names {
    size_t count;
    char name[NAMES][32];
    struct file *file[NAMES];
    int directory;
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct file files[FILES];
static size_t file_count;
static struct path directories[2];
static struct names durable_names[2];
static bool is_armed;
static uint64_t seed;

static bool survives(void)
{
    return mishap->variant != LOSS_OF_ALL && next_random(&seed) % 2;
}

static struct file *file_of(int descriptor)
{
    struct stat about;
    char path[32];
    if (fstat(descriptor, &about) < 0 || file_count == FILES)
        abort();
    for (size_t i = 0; i < file_count; i++)
        if (files[i].inode == about.st_ino)
            return &files[i];
    snprintf(path, sizeof path, "/proc/self/fd/%d", descriptor);
    files[file_count] = (struct file){about.st_ino, open(path, O_RDWR)};
    return &files[file_count++];
}

static struct contents present_contents(const struct file *file)
{
    struct contents contents = {.size = (size_t)lseek(file->descriptor, 0, SEEK_END)};
    os_read_at(file->descriptor, contents.start, SMALL, 0);
    return contents;
}

static int note_name(const char *name, void *context)
{
    struct names *names = context;
    int descriptor = openat(names->directory, name, O_RDONLY);
    snprintf(names->name[names->count], sizeof names->name[0], "%.31s", name);
    names->file[names->count++] = file_of(descriptor);
    close(descriptor);
    return 0;
}

static struct names present_names(const char *path)
{
    struct names names = {.directory = open(path, O_RDONLY)};
    os_list_directory(names.directory, note_name, &names);
    os_close(names.directory);
    return names;
}

static struct file *look_up(const struct names *names, const char *name)
{
    for (size_t i = 0; i < names->count; i++)
        if (strcmp(names->name[i], name) == 0)
            return names->file[i];
    return NULL;
}

static void leave_on_disk(const char *directory, const char *name, const struct file *file)
{
    char path[300];
    snprintf(path, sizeof path, "%s/%s", directory, name);
    unlink(path);
    if (!file)
        return;
    struct contents left = present_contents(file);
    const struct contents *durable = &file->durable;
    if (!survives())
        left.size = durable->size;
    else if (left.size > durable->size && !survives())
        left.size -= next_random(&seed) % (left.size - durable->size);
    for (size_t at = 0; at < SMALL && left.size <= SMALL; at += SECTOR)
        if (!survives())
            memcpy(left.start + at, durable->start + at, SECTOR);
    int descriptor = open(path, O_WRONLY | O_CREAT, 0600);
    if (os_write(descriptor, left.start, SMALL) < 0 || os_truncate(descriptor, left.size) < 0)
        abort();
}

static void cut_the_power(void)
{
    seed = mishap->at * 1000 + mishap->variant;
    for (size_t which = 0; which < ARRAY_COUNT(directories); which++) {
        const char *directory = directories[which].text;
        const struct names *old = &durable_names[which];
        const struct names new = present_names(directory);
        for (size_t i = 0; i < new.count; i++)
            leave_on_disk(directory, new.name[i],
                          survives() ? new.file[i] : look_up(old, new.name[i]));
        for (size_t i = 0; i < old->count; i++)
            if (!look_up(&new, old->name[i]) && !survives())
                leave_on_disk(directory, old->name[i], old->file[i]);
    }
    _exit(0);
}

static void make_durable(int descriptor)
{
    struct stat own;
    struct stat other;
    fstat(descriptor, &own);
    if (S_ISREG(own.st_mode)) {
        struct file *file = file_of(descriptor);
        file->durable = present_contents(file);
    }
    for (size_t which = 0; which < ARRAY_COUNT(directories); which++)
        if (stat(directories[which].text, &other) == 0 && other.st_ino == own.st_ino)
            durable_names[which] = present_names(directories[which].text);
}

int __wrap_fsync(int descriptor);
int __wrap_fdatasync(int descriptor);

int __wrap_fsync(int descriptor)
{
    if (!is_armed)
        return 0;
    pthread_mutex_lock(&mutex);
    if (mishap_strikes())
        cut_the_power();
    make_durable(descriptor);
    if (mishap_strikes())
        cut_the_power();
    pthread_mutex_unlock(&mutex);
    return 0;
}

int __wrap_fdatasync(int descriptor)
{
    return __wrap_fsync(descriptor);
}

static void arm(void)
{
    directories[0] = story_state_directory();
    directories[1] = story_pool_directory();
    is_armed = true;
}

static void unsynced_writes_can_be_lost(void **state)
{
    (void)state;
    assert_true(story_sweep(LOSS_OF_ALL, false, arm) > 50);
}

static void unsynced_writes_can_be_torn(void **state)
{
    (void)state;
    unsigned last = getenv("MADANG_TEST_THOROUGH") ? 50 : LOSS_AT_RANDOM + 1;
    for (unsigned variant = LOSS_AT_RANDOM; variant <= last; variant++)
        assert_true(story_sweep(variant, false, arm) > 50);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(unsynced_writes_can_be_lost),
        cmocka_unit_test(unsynced_writes_can_be_torn),
    };
    return cmocka_run_group_tests(tests, rig_set_up, rig_tear_down);
}
