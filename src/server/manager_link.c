#include "server/manager_link.h"

#include "format/manager_wire.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/process.h"
#include "os/socket.h"
#include "os/tcp.h"
#include "os/text.h"

#include <errno.h>
#include <inttypes.h>
#include <madang/heap.h>
#include <stdio.h>

#define DEFAULT_TIMEOUT (30 * SECOND)
#define BACKLOG_RETRY   MILLISECOND

struct manager_link {
    int socket;
    bool is_dead;
    uint64_t timeout;
    char client_id[WIRE_CLIENT_ID_SIZE]; /* empty on the Unix socket */
    /* Of the last exchange. The first two point into `message`. */
    struct wire_reply reply;
    struct bytes entries;
    struct os_files files;
    uint8_t message[WIRE_MESSAGE_LIMIT];
};

static int connect_unix(const char *address, uint64_t deadline)
{
    char path[PATH_MAX];
    struct stat about;
    bool is_directory = os_stat_path(AT_FDCWD, address, &about) == 0 && S_ISDIR(about.st_mode);
    if (snprintf(path, sizeof path, "%s%s", address, is_directory ? "/" MANAGER_SOCKET_NAME : "") >=
        (int)sizeof path)
        return -ENAMETOOLONG;
    int socket;
    while ((socket = os_connect_unix(path, SOCK_STREAM)) == -EAGAIN && os_now() < deadline)
        os_sleep(BACKLOG_RETRY);
    return socket == -EAGAIN ? -ETIMEDOUT : socket;
}

static int connect_to(struct manager_link *link, const char *address)
{
    static const char scheme[] = "tcp://";
    uint64_t deadline = os_now() + link->timeout;
    char host[OS_HOST_NAME_SIZE];
    uint16_t port;
    const char *rest = address + (strncmp(address, scheme, strlen(scheme)) ? 0 : strlen(scheme));
    if (strchr(rest, '/') || os_split_address(rest, host, &port) < 0)
        return connect_unix(address, deadline);
    int socket = os_connect_tcp(host, port, deadline);
    os_host_name(host);
    snprintf(link->client_id, sizeof link->client_id, "%.100s:%d", host, os_pid());
    return socket;
}

int manager_link_open(const char *address, uint64_t timeout, struct manager_link **link,
                      struct error *error)
{
    struct manager_link *opened = madang_calloc(1, sizeof *opened);
    if (!opened)
        return error_set(error, -ENOMEM, "out of memory");
    opened->timeout = timeout ? min_u64(timeout, INT64_MAX) : DEFAULT_TIMEOUT;
    int socket = opened->socket = connect_to(opened, address);
    if (socket >= 0) {
        *link = opened;
        return 0;
    }
    madang_free(opened);
    return error_set(error, socket, "cannot reach a manager at %s: %s. %s", address,
                     socket == -ENXIO ? "no such host" : error_name(socket),
                     socket == -EACCES ? "Its --group has to include this user"
                                       : "Start one with 'madang manager'");
}

void manager_link_close(struct manager_link *link)
{
    if (!link)
        return;
    os_close_files(&link->files);
    os_close(link->socket);
    madang_free(link);
}

void manager_link_set_timeout(struct manager_link *link, uint64_t timeout)
{
    link->timeout = timeout;
}

int manager_link_socket(const struct manager_link *link)
{
    return link->socket;
}

static int send_message(struct manager_link *link, size_t size, uint64_t deadline)
{
    for (size_t sent = 0; sent < size;) {
        ssize_t count = os_send(link->socket, link->message + sent, size - sent, NULL);
        if (count == -EAGAIN)
            count = os_wait_writable(link->socket, deadline);
        if (count < 0)
            return (int)count;
        sent += (size_t)count;
    }
    return 0;
}

/* Returns its size. A descriptor comes with the first byte. */
static int receive_message(struct manager_link *link, uint64_t deadline)
{
    size_t received = 0;
    int size = 0;
    while (size == 0) {
        ssize_t count = os_wait_readable(link->socket, deadline);
        if (count < 0)
            return (int)count;
        count = os_receive(link->socket, link->message + received, sizeof link->message - received,
                           received ? NULL : &link->files);
        if (count == -EAGAIN)
            continue;
        if (count <= 0)
            return count ? (int)count : -ECONNRESET;
        received += (size_t)count;
        size = wire_measure(link->message, received);
    }
    return size;
}

static int give_up(struct manager_link *link, int cause, struct error *error)
{
    link->is_dead = true;
    if (cause == -ETIMEDOUT)
        return error_set(error, -ETIMEDOUT, "the manager does not answer");
    return error_set(error, -ENOTCONN, "lost the connection to the manager: %s", error_name(cause));
}

/* Sends the request and fills link->reply. */
static int exchange(struct manager_link *link, struct wire_request request, struct error *error)
{
    if (link->is_dead)
        return give_up(link, -ENOTCONN, error);
    os_close_files(&link->files);
    request.client_id = slice_of(link->client_id);
    int size = wire_encode_request(link->message, &request);
    if (size < 0)
        return error_set(error, -EINVAL, "the application's name is too long");

    uint64_t deadline = os_now() + link->timeout;
    const struct wire_reply *reply = &link->reply;
    int status = send_message(link, (size_t)size, deadline);
    size = status < 0 ? status : receive_message(link, deadline);
    if (size < 0)
        return give_up(link, size, error);
    if (wire_decode_reply(link->message, (size_t)size, &link->reply, &link->entries) < 0 ||
        reply->status > 0 ||
        (reply->type == WIRE_ERROR ? reply->status == 0 : reply->type != request.type + 1))
        return give_up(link, -EPROTO, error);
    if (reply->status == -ENOSYS && reply->type == WIRE_ERROR)
        return error_set(error, -ENOSYS,
                         "that manager is Maru's, or an older release. Run 'madang manager' there");
    if (reply->type == WIRE_ERROR)
        return error_set(error, reply->status, "%.*s", (int)reply->text.size, reply->text.data);
    if (reply->status < 0)
        return error_set(error, reply->status, "region %" PRIu64 ": %s", request.handle.region_id,
                         wire_status_text(reply->status));
    return 0;
}

static int ask_for_value(struct manager_link *link, uint16_t type, const char *application,
                         uint64_t *value, struct error *error)
{
    int status =
        exchange(link, (struct wire_request){.type = type, .name = slice_of(application)}, error);
    if (status == 0 && value)
        *value = link->reply.value;
    return status;
}

int manager_link_attach(struct manager_link *link, const char *application, uint64_t *lineage,
                        struct error *error)
{
    return ask_for_value(link, WIRE_ATTACH, application, lineage, error);
}

int manager_link_drop(struct manager_link *link, const char *application, uint64_t *freed_bytes,
                      struct error *error)
{
    return ask_for_value(link, WIRE_DROP, application, freed_bytes, error);
}

static bool read_pool(struct bytes *entries, struct manager_pool *pool)
{
    struct wire_pool entry = {0};
    wire_pool_entry(entries, WIRE_POOLS, &entry);
    pool->id = entry.id;
    pool->flags = entry.flags;
    pool->total = entry.total;
    pool->free = entry.free;
    pool->largest_free = entry.largest_free;
    pool->alignment = entry.alignment;
    pool->type = entry.type;
    return !entries->failed && slice_to_text(entry.uuid, pool->uuid, sizeof pool->uuid) &&
           slice_to_text(entry.path, pool->path, sizeof pool->path);
}

int manager_link_pools(struct manager_link *link, struct manager_pool *pools, uint32_t *count,
                       struct error *error)
{
    /* The manager fills each reply, so one with room left for any entry is the last. */
    const size_t roomy = WIRE_ENTRIES_LIMIT - sizeof(struct manager_pool) - 64;
    *count = 0;
    do {
        int status =
            exchange(link, (struct wire_request){.type = WIRE_POOLS, .after = *count}, error);
        if (status < 0)
            return status;
        for (uint32_t i = 0; i < link->reply.count && *count < POOL_LIMIT; i++)
            if (!read_pool(&link->entries, &pools[(*count)++]))
                return give_up(link, -EPROTO, error);
    } while (link->entries.at > roomy && *count < POOL_LIMIT);
    return 0;
}

static struct manager_region region_from_wire(const struct wire_region *region)
{
    return (struct manager_region){region->handle, region->read_token, region->pool};
}

int manager_link_allocate(struct manager_link *link, uint32_t pool, uint64_t size,
                          struct manager_region *region, struct error *error)
{
    int status = exchange(
        link, (struct wire_request){.type = WIRE_CARVE, .pool = pool, .size = size}, error);
    if (status < 0)
        return error_prefix(error, status, "cannot allocate %s", SIZE_TEXT(size));
    *region = region_from_wire(&link->reply.region);
    return 0;
}

int manager_link_free(struct manager_link *link, const struct handle *handle, struct error *error)
{
    return exchange(link, (struct wire_request){.type = WIRE_FREE, .handle = *handle}, error);
}

int manager_link_access(struct manager_link *link, const struct handle *handle, struct error *error)
{
    int status = exchange(link, (struct wire_request){.type = WIRE_OPEN, .handle = *handle}, error);
    if (status < 0)
        return status;
    if (link->files.count > 0)
        return link->files.file[--link->files.count];
    if (!*link->client_id)
        return error_set(error, -EMFILE, "cannot receive a descriptor: %s", error_name(-EMFILE));

    char path[PATH_MAX];
    slice_to_text(link->reply.path, path, sizeof path);
    int file = os_open(AT_FDCWD, path, link->reply.value ? O_RDWR : O_RDONLY, 0);
    if (file < 0)
        return error_set(error, file, "cannot open the pool %s: %s", path, error_name(file));
    return file;
}

int manager_link_list(struct manager_link *link, const char *application,
                      void (*visit)(const struct manager_region *region, void *context),
                      void *context, struct error *error)
{
    struct wire_request request = {.type = WIRE_LIST, .name = slice_of(application)};
    for (;;) {
        int status = exchange(link, request, error);
        uint32_t count = link->reply.count;
        if (status < 0 || count == 0)
            return status;
        /* A copy, so that `visit` can use the link. */
        struct wire_region page[WIRE_ENTRIES_LIMIT / sizeof(struct wire_region)];
        if (count <= ARRAY_COUNT(page))
            bytes_raw(&link->entries, page, count * sizeof *page);
        if (count > ARRAY_COUNT(page) || link->entries.failed)
            return give_up(link, -EPROTO, error);
        for (uint32_t i = 0; i < count; i++) {
            struct manager_region region = region_from_wire(&page[i]);
            request.after = region.handle.region_id;
            visit(&region, context);
        }
    }
}

int manager_link_flush(struct manager_link *link, struct error *error)
{
    return exchange(link, (struct wire_request){.type = WIRE_FLUSH}, error);
}

int manager_link_check(struct manager_link *link, struct error *error)
{
    return exchange(link, (struct wire_request){.type = WIRE_CHECK}, error);
}
