#include "os/inspect.h"

#include "os/file.h"
#include "os/lines.h"
#include "os/process.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/statfs.h>

#ifndef PID_FS_MAGIC
#define PID_FS_MAGIC 0x50494446
#endif

/* Columns of /proc/PID/maps, counted from 0. */
enum { MAPS_OFFSET = 2, MAPS_INODE = 4 };

struct file_range {
    ino_t inode;
    uint64_t start;
    uint64_t end;
    bool saw_mappings;
};

static int overlaps(const char *line, void *context)
{
    struct file_range *range = context;
    range->saw_mappings = true;
    if (strtoull(line_column(line, MAPS_INODE), NULL, 10) != range->inode)
        return 0;
    char *dash;
    uint64_t low = strtoull(line, &dash, 16);
    uint64_t high = *dash ? strtoull(dash + 1, NULL, 16) : low;
    uint64_t offset = strtoull(line_column(line, MAPS_OFFSET), NULL, 16);
    return offset < range->end && range->start < offset + (high - low);
}

int os_process_maps(pid_t pid, ino_t inode, uint64_t offset, uint64_t length)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/maps", pid);
    struct file_range range = {inode, offset, offset + length};
    int status = os_read_lines(path, overlaps, &range);
    if (status != -ENOENT && status != -ESRCH && (status != 0 || range.saw_mappings))
        return status;
    /* A process shows none once its first thread has left, though the others may still run. */
    uint64_t start_time;
    return os_process_start_time(pid, &start_time) == -ESRCH ? 0 : -EACCES;
}

int os_process_serial(int process, uint64_t *serial)
{
    struct statfs filesystem;
    if (fstatfs(process, &filesystem) < 0 || filesystem.f_type != PID_FS_MAGIC)
        return -ENOSYS;
    struct stat about;
    int status = os_stat(process, &about);
    if (status == 0)
        *serial = about.st_ino;
    return status;
}
