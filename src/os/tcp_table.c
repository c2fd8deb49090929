#include "os/tcp_table.h"

#include "os/file.h"
#include "os/lines.h"

#include <errno.h>
#include <inttypes.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Columns of /proc/net/tcp, counted from 0. */
enum { COLUMN_NEAR = 1, COLUMN_FAR = 2, COLUMN_STATE = 3, COLUMN_INODE = 9 };

#define CANDIDATES_MAX 4096

struct listing {
    bool (*visit)(const struct tcp_connection *connection, uint64_t inode, void *context);
    void *context;
};

/* One or four words of eight hexadecimal digits, a colon and the port. */
static bool parse_end(const char *text, struct tcp_end *end)
{
    size_t digits = strcspn(text, ": ");
    if ((digits != 8 && digits != 32) || text[digits] != ':')
        return false;
    *end = (struct tcp_end){{[2] = htonl(0xFFFF)}, (uint32_t)strtoul(text + digits + 1, NULL, 16)};
    for (size_t word = 4 - digits / 8; word < 4; word++, text += 8) {
        char hexadecimal[9] = "";
        memcpy(hexadecimal, text, 8);
        end->address[word] = (uint32_t)strtoul(hexadecimal, NULL, 16);
    }
    return true;
}

static int visit_line(const char *line, void *context)
{
    const struct listing *listing = context;
    struct tcp_connection connection;
    if (strtoul(line_column(line, COLUMN_STATE), NULL, 16) != TCP_ESTABLISHED ||
        !parse_end(line_column(line, COLUMN_NEAR), &connection.near) ||
        !parse_end(line_column(line, COLUMN_FAR), &connection.far))
        return 0;
    uint64_t inode = strtoull(line_column(line, COLUMN_INODE), NULL, 10);
    return inode && listing->visit(&connection, inode, listing->context);
}

int os_tcp_list(bool (*visit)(const struct tcp_connection *connection, uint64_t inode,
                              void *context),
                void *context)
{
    struct listing listing = {visit, context};
    int status = os_read_lines("/proc/net/tcp", visit_line, &listing);
    if (status != 0)
        return status;
    status = os_read_lines("/proc/net/tcp6", visit_line, &listing);
    return status == -ENOENT ? 0 : status;
}

/* Either half finds the other. */
struct row {
    struct tcp_connection connection;
    uint64_t inode;
};

static bool complete_row(const struct tcp_connection *connection, uint64_t inode, void *context)
{
    struct row *row = context;
    if (inode != row->inode && memcmp(connection, &row->connection, sizeof *connection) != 0)
        return false;
    *row = (struct row){*connection, inode};
    return true;
}

static int find_row(struct row *row)
{
    int status = os_tcp_list(complete_row, row);
    return status < 0 ? status : status ? 0 : -ENOTCONN;
}

int os_tcp_connection_of(int socket, struct tcp_connection *connection)
{
    struct stat facts;
    if (os_stat(socket, &facts) < 0 || !S_ISSOCK(facts.st_mode))
        return -ENOTCONN;
    struct row row = {.inode = facts.st_ino};
    int status = find_row(&row);
    *connection = row.connection;
    return status;
}

struct search {
    char target[32]; /* what the link to the socket says */
    int64_t effort;  /* that is left */
    int directory;
    pid_t candidates[CANDIDATES_MAX]; /* a ring of the last that /proc lists */
    size_t count;
};

static int match_descriptor(const char *name, void *context)
{
    struct search *search = context;
    char target[sizeof search->target] = "";
    if (readlinkat(search->directory, name, target, sizeof target - 1) > 0 &&
        strcmp(target, search->target) == 0)
        return 1;
    return --search->effort > 0 ? 0 : -ETIMEDOUT;
}

/* 1 if it does, 0 if it does not or will not say, or -ETIMEDOUT. */
static int has_socket(struct search *search, pid_t pid)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/fd", pid);
    search->directory = os_open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY, 0);
    int found =
        search->directory < 0 ? 0 : os_list_directory(search->directory, match_descriptor, search);
    os_close(search->directory);
    return found < 0 && found != -ETIMEDOUT ? 0 : found;
}

static int add_candidate(const char *name, void *context)
{
    struct search *search = context;
    pid_t pid = (pid_t)strtol(name, NULL, 10);
    if (pid > 0)
        search->candidates[search->count++ % CANDIDATES_MAX] = pid;
    return 0;
}

static pid_t parent_of(pid_t pid)
{
    char path[32];
    char text[1024];
    snprintf(path, sizeof path, "/proc/%d/stat", pid);
    const char *name_end = os_read_text(path, text, sizeof text) < 0 ? NULL : strrchr(text, ')');
    return name_end ? (pid_t)strtol(line_column(name_end, 2), NULL, 10) : -1;
}

static pid_t eldest_holder(struct search *search, pid_t pid)
{
    for (;;) {
        pid_t parent = parent_of(pid);
        int found = parent < 0 ? parent : has_socket(search, parent);
        if (found <= 0)
            return found == 0 ? pid : -ESRCH;
        pid = parent;
    }
}

pid_t os_tcp_far_process(const struct tcp_connection *connection, uint64_t effort)
{
    struct row row = {{connection->far, connection->near}};
    int status = find_row(&row);
    if (status < 0)
        return status;
    struct search search = {.effort = (int64_t)effort};
    snprintf(search.target, sizeof search.target, "socket:[%" PRIu64 "]", row.inode);
    int processes = os_open(AT_FDCWD, "/proc", O_RDONLY | O_DIRECTORY, 0);
    if (processes >= 0)
        os_list_directory(processes, add_candidate, &search);
    os_close(processes);

    /* The highest ids first: whoever has just connected has most likely just started. */
    for (size_t i = 1; status == 0 && i <= min_u64(search.count, CANDIDATES_MAX); i++) {
        pid_t pid = search.candidates[(search.count - i) % CANDIDATES_MAX];
        if ((status = has_socket(&search, pid)) == 1)
            return eldest_holder(&search, pid);
    }
    return -ESRCH;
}

uint64_t os_pid_namespace(void)
{
    struct stat facts;
    return os_stat_path(AT_FDCWD, "/proc/self/ns/pid", &facts) == 0 ? facts.st_ino : 0;
}
