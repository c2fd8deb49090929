/* Files, directories and locks. Every call returns a negative errno on failure, retries when a
 * signal interrupts it, and makes descriptors that close on exec. */
#ifndef MADANG_OS_FILE_H
#define MADANG_OS_FILE_H

#include "os/base.h"
#include "os/error.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/types.h>

/* `directory` is a descriptor or AT_FDCWD. Returns a descriptor. */
int os_open(int directory, const char *path, int flags, mode_t mode);
/* Does nothing for a negative `file`. */
void os_close(int file);
int os_duplicate(int file);
/* Makes the number `file` mean what `replacement` does, in one step, and closes `replacement`. */
int os_replace(int file, int replacement);
int os_stat(int file, struct stat *status);
/* Follows symbolic links. */
int os_stat_path(int directory, const char *path, struct stat *status);
int os_unlink(int directory, const char *path);
int os_rename(int directory, const char *from, const char *to);
int os_truncate(int file, uint64_t size);
/* Backs the range with real storage, so that touching a mapping of it cannot raise SIGBUS. */
int os_allocate(int file, uint64_t offset, uint64_t length);
/* Gives the range's storage back; it then reads as zeros. */
int os_punch(int file, uint64_t offset, uint64_t length);
int os_sync(int file);
int os_sync_data(int file);
/* Bytes that an unprivileged user can still allocate on the file's filesystem. */
int os_free_space(int file, uint64_t *bytes);
/* Whether the file's filesystem (tmpfs, hugetlbfs, ramfs) loses its contents at reboot. */
bool os_is_volatile(int file);
/* Opens the file or directory to a group, with the rights of `mode`. */
int os_share(int file, gid_t group, mode_t mode);

/* Return the count read, which is short only at the end of the file. */
ssize_t os_read(int file, void *data, size_t size);
ssize_t os_read_at(int file, void *data, size_t size, uint64_t offset);
/* Write all of it, or fail. */
int os_write(int file, const void *data, size_t size);
int os_write_at(int file, const void *data, size_t size, uint64_t offset);
/* A small file such as those of /proc and /sys, terminated, without its last newline. */
int os_read_text(const char *path, char *text, size_t capacity);

/* Opens a directory that must be the caller's own and that strangers cannot write to, making it
 * (mode 0700) and its parents if need be. */
int os_open_private_directory(const char *path, struct error *error);
int os_remove_directory(const char *path);
/* Calls `visit` for each name but "." and "..". A result other than 0 stops it and is returned. */
int os_list_directory(int directory, int (*visit)(const char *name, void *context), void *context);

/* An exclusive lock on the open file description, which the kernel drops with its last descriptor
 * or mapping. -EAGAIN if another holds it. */
int os_lock(int file);
/* 1 if another open file description holds that lock, else 0. */
int os_is_locked(int file);

#endif
