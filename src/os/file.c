#include "os/file.h"

#include "os/result.h"

#include <dirent.h>
#include <limits.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/statfs.h>
#include <unistd.h>

int os_open(int directory, const char *path, int flags, mode_t mode)
{
    return (int)OS_RETRY(openat(directory, path, flags | O_CLOEXEC, mode));
}

void os_close(int file)
{
    if (file >= 0)
        close(file);
}

int os_duplicate(int file)
{
    return (int)os_result(fcntl(file, F_DUPFD_CLOEXEC, 3));
}

int os_replace(int file, int replacement)
{
    int status = (int)OS_RETRY(dup3(replacement, file, O_CLOEXEC));
    os_close(replacement);
    return status < 0 ? status : 0;
}

int os_stat(int file, struct stat *status)
{
    return (int)os_result(fstat(file, status));
}

int os_stat_path(int directory, const char *path, struct stat *status)
{
    return (int)os_result(fstatat(directory, path, status, 0));
}

int os_unlink(int directory, const char *path)
{
    return (int)os_result(unlinkat(directory, path, 0));
}

int os_rename(int directory, const char *from, const char *to)
{
    return (int)os_result(renameat(directory, from, directory, to));
}

int os_truncate(int file, uint64_t size)
{
    return (int)OS_RETRY(ftruncate(file, (off_t)size));
}

int os_allocate(int file, uint64_t offset, uint64_t length)
{
    /* tmpfs undoes a whole call when a signal arrives, so a large one might never finish. */
    for (uint64_t done = 0, step; done < length; done += step) {
        step = min_u64(length - done, 64 * MIB);
        int status = (int)OS_RETRY(fallocate(file, 0, (off_t)(offset + done), (off_t)step));
        if (status < 0)
            return status;
    }
    return 0;
}

int os_punch(int file, uint64_t offset, uint64_t length)
{
    int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
    return (int)OS_RETRY(fallocate(file, mode, (off_t)offset, (off_t)length));
}

int os_sync(int file)
{
    return (int)OS_RETRY(fsync(file));
}

int os_sync_data(int file)
{
    return (int)OS_RETRY(fdatasync(file));
}

int os_free_space(int file, uint64_t *bytes)
{
    struct statfs filesystem;
    if (fstatfs(file, &filesystem) < 0)
        return -errno;
    /* A tmpfs without a size limit reports no blocks at all. */
    *bytes = filesystem.f_blocks ? filesystem.f_bavail * (uint64_t)filesystem.f_bsize : UINT64_MAX;
    return 0;
}

bool os_is_volatile(int file)
{
    struct statfs filesystem;
    if (fstatfs(file, &filesystem) < 0)
        return false;
    uint32_t type = (uint32_t)filesystem.f_type;
    return type == TMPFS_MAGIC || type == HUGETLBFS_MAGIC || type == RAMFS_MAGIC;
}

int os_share(int file, gid_t group, mode_t mode)
{
    if (fchown(file, (uid_t)-1, group) < 0)
        return -errno;
    return (int)os_result(fchmod(file, mode));
}

/* A negative `offset` means the file's own position. */
static ssize_t read_fully(int file, char *data, size_t size, off_t offset)
{
    size_t done = 0;
    while (done < size) {
        ssize_t count =
            OS_RETRY(offset < 0 ? read(file, data + done, size - done)
                                : pread(file, data + done, size - done, offset + (off_t)done));
        if (count < 0)
            return count;
        if (count == 0)
            break;
        done += (size_t)count;
    }
    return (ssize_t)done;
}

static int write_fully(int file, const char *data, size_t size, off_t offset)
{
    for (size_t done = 0; done < size;) {
        ssize_t count =
            OS_RETRY(offset < 0 ? write(file, data + done, size - done)
                                : pwrite(file, data + done, size - done, offset + (off_t)done));
        if (count <= 0)
            return count < 0 ? (int)count : -EIO;
        done += (size_t)count;
    }
    return 0;
}

ssize_t os_read(int file, void *data, size_t size)
{
    return read_fully(file, data, size, -1);
}

ssize_t os_read_at(int file, void *data, size_t size, uint64_t offset)
{
    return offset > INT64_MAX ? -EINVAL : read_fully(file, data, size, (off_t)offset);
}

int os_write(int file, const void *data, size_t size)
{
    return write_fully(file, data, size, -1);
}

int os_write_at(int file, const void *data, size_t size, uint64_t offset)
{
    return offset > INT64_MAX ? -EINVAL : write_fully(file, data, size, (off_t)offset);
}

int os_read_text(const char *path, char *text, size_t capacity)
{
    int file = os_open(AT_FDCWD, path, O_RDONLY, 0);
    if (file < 0)
        return file;
    ssize_t size = os_read(file, text, capacity - 1);
    os_close(file);
    if (size < 0)
        return (int)size;
    if (size > 0 && text[size - 1] == '\n')
        size--;
    text[size] = '\0';
    return 0;
}

static int make_directories(const char *path)
{
    char partial[PATH_MAX];
    if (snprintf(partial, sizeof partial, "%s", path) >= (int)sizeof partial)
        return -ENAMETOOLONG;
    for (char *slash = partial; *slash && (slash = strchr(slash + 1, '/')) && slash[1];) {
        *slash = '\0';
        mkdir(partial, 0755); /* A failure that matters shows in the last step. */
        *slash = '/';
    }
    return mkdir(path, 0700) == 0 || errno == EEXIST ? 0 : -errno;
}

int os_open_private_directory(const char *path, struct error *error)
{
    int directory = make_directories(path);
    if (directory == 0)
        directory = os_open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY, 0);

    /* The name counts as well as its target: a stranger's link could point at our own files. */
    struct stat name;
    struct stat target = {.st_uid = geteuid()};
    if (directory >= 0)
        os_stat(directory, &target);
    uid_t owner = target.st_uid;
    if (lstat(path, &name) == 0 && name.st_uid != geteuid() &&
        !(S_ISLNK(name.st_mode) && name.st_uid == 0))
        owner = name.st_uid;

    int status = 0;
    if (owner != geteuid())
        status = error_set(error, -EPERM,
                           "%s belongs to uid %u, not to this user. Remove it, or choose another "
                           "directory",
                           path, owner);
    else if (directory < 0)
        status = error_set(error, directory, "cannot use %s: %s. Choose another directory", path,
                           error_name(directory));
    else if (target.st_mode & S_IWOTH)
        status = error_set(error, -EPERM,
                           "%s is writable by everyone. Name a new directory inside it, or run "
                           "chmod o-w on it",
                           path);
    if (status < 0)
        os_close(directory);
    return status < 0 ? status : directory;
}

int os_remove_directory(const char *path)
{
    return (int)os_result(rmdir(path));
}

int os_list_directory(int directory, int (*visit)(const char *name, void *context), void *context)
{
    int copy = os_open(directory, ".", O_RDONLY | O_DIRECTORY, 0);
    if (copy < 0)
        return copy;
    DIR *stream = fdopendir(copy);
    if (!stream) {
        int status = -errno;
        os_close(copy);
        return status;
    }
    int status = 0;
    while (status == 0) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry) {
            status = -errno;
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            status = visit(entry->d_name, context);
    }
    closedir(stream);
    return status;
}

int os_lock(int file)
{
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_len = 1};
    int status = (int)os_result(fcntl(file, F_OFD_SETLK, &lock));
    return status == -EACCES ? -EAGAIN : status;
}

int os_is_locked(int file)
{
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_len = 1};
    if (fcntl(file, F_OFD_GETLK, &lock) < 0)
        return -errno;
    return lock.l_type != F_UNLCK;
}
