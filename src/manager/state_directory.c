#include "manager/state_directory.h"

#include "os/crash.h"
#include "os/file.h"
#include "os/map.h"
#include "os/storage.h"

#include <errno.h>

#define STATE_DRAFT "manager.draft"

static int lock(int file, const struct state_directory *held)
{
    struct stat own = {0};
    struct stat other = {0};
    if (held) {
        int status = os_stat(file, &own);
        if (status == 0)
            status = os_stat(held->file, &other);
        if (status < 0 || (own.st_dev == other.st_dev && own.st_ino == other.st_ino))
            return status;
    }
    return os_lock_whole(file);
}

/* A new directory is itself an entry that a power loss could undo. */
static int sync_parent(int file)
{
    int parent = os_open(file, "..", O_RDONLY | O_DIRECTORY, 0);
    int status = parent < 0 ? parent : os_sync(parent);
    os_close(parent);
    return status == -EACCES || status == -EINVAL ? 0 : status;
}

int state_open(struct state_directory *directory, const char *path,
               const struct state_directory *held, struct error *error)
{
    struct stat about;
    int status = os_absolute_path(path, directory->path);
    if (status < 0)
        return error_set(error, status, "cannot use %.200s: %s", path, error_name(status));
    bool is_new = os_stat_path(AT_FDCWD, path, &about) == -ENOENT;
    int file = os_open_private_directory(directory->path, error);
    if (file < 0)
        return file;
    status = lock(file, held);
    if (status == 0 && is_new)
        status = sync_parent(file);
    if (status == 0) {
        directory->file = file;
        directory->is_new = is_new;
        return 0;
    }
    os_close(file);
    if (status == -EAGAIN)
        return error_set(error, -EBUSY,
                         "another manager is running in %s. Stop it, connect to it, or choose "
                         "another directory",
                         path);
    return error_set(error, status, "cannot use %s: %s", path, error_name(status));
}

void state_close(struct state_directory *directory)
{
    os_close(directory->file);
    directory->file = -1;
}

void state_remove(const struct state_directory *directory)
{
    int log = os_open(directory->file, STATE_LOG, O_WRONLY | O_TRUNC, 0);
    int status = log < 0 ? log : 0;
    os_close(log);
    const char *names[] = {STATE_SECRET, STATE_CHECKPOINT, STATE_LOG, STATE_DRAFT};
    for (size_t i = 0; i < ARRAY_COUNT(names) && (status == 0 || status == -ENOENT); i++)
        status = os_unlink(directory->file, names[i]);
}

static int read_whole(int file, struct bytes *contents)
{
    struct stat about;
    void *data;
    int status = os_stat(file, &about);
    if (status < 0 || about.st_size == 0)
        return status;
    status = os_map_private((size_t)about.st_size, &data);
    if (status < 0)
        return status;
    *contents = bytes_reader(data, (size_t)about.st_size);
    ssize_t size = os_read_at(file, data, contents->size, 0);
    if (size == about.st_size)
        return 0;
    state_release(contents);
    return size < 0 ? (int)size : -EIO;
}

int state_read(const struct state_directory *directory, const char *name, struct bytes *contents)
{
    *contents = (struct bytes){0};
    int file = os_open(directory->file, name, O_RDONLY, 0);
    int status = file < 0 ? file : read_whole(file, contents);
    os_close(file);
    return status;
}

void state_release(struct bytes *contents)
{
    os_unmap(contents->data, contents->size);
    *contents = (struct bytes){0};
}

int state_replace(const struct state_directory *directory, const char *name,
                  int (*write)(int file, void *context), void *context)
{
    os_unlink(directory->file, STATE_DRAFT);
    int file = os_open(directory->file, STATE_DRAFT, O_WRONLY | O_CREAT | O_EXCL, 0600);
    if (file < 0)
        return file;
    int status = write(file, context);
    if (status == 0)
        status = os_sync(file);
    os_close(file);
    CRASH_POINT("manager.state.before_rename");
    if (status == 0)
        status = os_rename(directory->file, STATE_DRAFT, name);
    if (status < 0) {
        os_unlink(directory->file, STATE_DRAFT);
        return status;
    }
    CRASH_POINT("manager.state.after_rename");
    return os_sync(directory->file);
}
