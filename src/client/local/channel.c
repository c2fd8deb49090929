#include "client/local/channel.h"

#include "format/store.h"
#include "os/file.h"
#include "os/lock.h"

#include <string.h>

#define RETRY_PAUSE_MAX (20 * MILLISECOND)

int channel_timed_out(struct local *local)
{
    const struct settings *settings = local->session.settings;
    double seconds = (double)settings->timeout / SECOND;
    if (local->socket >= 0 && os_socket_is_closed(local->socket))
        return fail(-ETIMEDOUT,
                    "the server of %s is down, and did not come back within %g s. Start it again "
                    "with `madang serve`; clients reconnect by themselves",
                    settings->address, seconds);
    return fail(-ETIMEDOUT,
                "the server of %s did not answer within %g s. See whether it is stopped, or raise "
                "the timeout",
                settings->address, seconds);
}

int channel_lock(struct local *local, pthread_mutex_t *mutex, uint64_t deadline)
{
    return os_lock_until(mutex, deadline) == 0 ? 0 : channel_timed_out(local);
}

static bool reply_is_whole(const struct control_reply *reply, ssize_t size)
{
    ssize_t body = size - (ssize_t)offsetof(struct control_reply, body);
    return body >= 0 && (uint64_t)reply->count * reply->item_size <= (uint64_t)body;
}

/* One call on one connection: 0 once there is a reply, -ENOTCONN or -ETIMEDOUT. */
static int exchange(struct local *local, int socket, struct control_call *call, size_t size,
                    struct control_reply *reply, struct os_files *files, uint64_t deadline)
{
    call->version = CONTROL_VERSION;
    call->serial = ++local->call_serial;
    ssize_t count;
    while ((count = os_send(socket, call, CONTROL_HEADER_SIZE + size, NULL)) == -EAGAIN)
        if (os_wait_writable(socket, deadline) < 0)
            return -ETIMEDOUT;

    while (count > 0 || count == -EAGAIN) {
        if (os_wait_readable(socket, deadline) < 0)
            return -ETIMEDOUT;
        count = os_receive(socket, reply, sizeof *reply, files);
        if (reply_is_whole(reply, count) && reply->serial == call->serial)
            return 0;
        if (files)
            os_close_files(files);
    }
    return -ENOTCONN;
}

static int status_of(const struct control_reply *reply)
{
    if (reply->status >= 0)
        return 0;
    return fail(reply->status, "%.*s", (int)(reply->count * reply->item_size), reply->body);
}

/* Returns a connection on which the server has answered the hello, one way or the other. */
static int greet(struct local *local, struct control_reply *reply, struct os_files *files,
                 uint64_t deadline)
{
    const struct settings *settings = local->session.settings;
    struct control_call call = {
        .kind = CONTROL_HELLO,
        .hello.flags = settings->flags & MADANG_OBSERVER ? CLIENT_OBSERVER : 0,
        .hello.store_id = local->index ? local->index->store_id : 0,
        .hello.client_id = local->session.client_id,
        .hello.secret = local->secret,
    };
    memcpy(call.hello.name, settings->name, sizeof call.hello.name);

    int socket;
    while ((socket = os_connect_unix(local->socket_path, SOCK_SEQPACKET)) == -EAGAIN) {
        if (os_now() >= deadline)
            return -ETIMEDOUT;
        os_sleep(MILLISECOND);
    }
    if (socket < 0)
        return socket;
    int status = exchange(local, socket, &call, sizeof call.hello, reply, files, deadline);
    if (status < 0)
        os_close(socket);
    return status < 0 ? status : socket;
}

static int explain_no_server(struct local *local, int status)
{
    const char *address = local->session.settings->address;
    if (status == -ETIMEDOUT)
        return channel_timed_out(local);
    if (status == -ENOENT || status == -ECONNREFUSED || status == -ENOTCONN || status == -ENOTDIR)
        return fail(-ECONNREFUSED,
                    "no server is running in %s. Start one with `madang serve --dir %s`, or set "
                    "MADANG_DIR to where yours runs",
                    address, address);
    return fail(status, "cannot connect to the server in %s: %s%s", address, error_name(status),
                status == -EACCES ? ". Run as its user, or start it with --group" : "");
}

/* A server of another user may be shared through a group, but not one that took our default name:
 * it would get to read our values and to choose what we read. */
static int check_server(const struct local *local)
{
    char ours[PATH_MAX];
    struct os_peer peer = {0};
    const char *address = local->session.settings->address;
    if (strcmp(address, store_default_directory(ours)) != 0 ||
        (os_socket_peer(local->socket, &peer) == 0 && (peer.uid == os_uid() || peer.uid == 0)))
        return 0;
    return fail(-EPERM,
                "the server in %s is run by uid %u, not by this user. Remove that "
                "directory, or set MADANG_DIR to another",
                address, peer.uid);
}

int channel_open(struct local *local, int *index_file)
{
    struct control_reply reply;
    struct os_files files = {0};
    int socket = greet(local, &reply, &files, local_deadline(local));
    if (socket < 0)
        return explain_no_server(local, socket);
    local->socket = socket;
    int status = check_server(local);
    if (status == 0)
        status = status_of(&reply);
    if (status == 0 && files.count < 2)
        status = fail(-EMFILE, "cannot receive the store's descriptors. Raise the limit on open "
                               "files (ulimit -n)");
    if (status < 0) {
        os_close_files(&files);
        return status;
    }
    struct control_welcome welcome;
    memcpy(&welcome, reply.body, sizeof welcome);
    local->slot = welcome.client_slot;
    *index_file = files.file[0];
    local->area_file = files.file[1];
    return 0;
}

static int explain_end(const struct local *local)
{
    const char *address = local->session.settings->address;
    if (local->ended == -ESTALE)
        return fail(-ESTALE, "the store in %s has been replaced by a new one", address);
    return fail(local->ended,
                "the server in %s has dropped this client, because something in this process "
                "damaged its shared area. Close it and open another",
                address);
}

/* With `calling` held. -ENOTCONN if it is worth trying again. */
static int reconnect(struct local *local, uint64_t deadline)
{
    if (local->ended)
        return explain_end(local);
    struct control_reply reply;
    int socket = greet(local, &reply, NULL, deadline);
    if (socket < 0)
        return -ENOTCONN;
    if (reply.status == 0)
        return os_replace(local->socket, socket) == 0 ? 0 : -ENOTCONN;
    os_close(socket);
    if (reply.status != -ESTALE && reply.status != -ECONNABORTED)
        return -ENOTCONN;
    local->ended = reply.status;
    return explain_end(local);
}

int channel_revive(struct local *local, uint64_t deadline)
{
    if (pthread_mutex_trylock(&local->calling) != 0)
        return 0; /* Whoever has it is finding out. */
    int status = os_socket_is_closed(local->socket) ? reconnect(local, deadline) : 0;
    pthread_mutex_unlock(&local->calling);
    return status == -ENOTCONN ? 0 : status;
}

static int reconnect_patiently(struct local *local, uint64_t deadline)
{
    for (uint64_t pause = MILLISECOND;; pause = min_u64(2 * pause, RETRY_PAUSE_MAX)) {
        int status = reconnect(local, deadline);
        if (status != -ENOTCONN)
            return status;
        if (os_now() >= deadline)
            return -ETIMEDOUT;
        os_sleep(pause);
    }
}

int channel_call(struct local *local, struct control_call *call, size_t size,
                 struct control_reply *reply, struct os_files *files, uint64_t deadline)
{
    int status = channel_lock(local, &local->calling, deadline);
    if (status < 0)
        return status;
    do
        status = exchange(local, local->socket, call, size, reply, files, deadline);
    while (status == -ENOTCONN && (status = reconnect_patiently(local, deadline)) == 0);
    pthread_mutex_unlock(&local->calling);
    if (status == -ETIMEDOUT)
        return channel_timed_out(local);
    return status < 0 ? status : status_of(reply);
}

bool channel_notify(struct local *local, enum control_kind kind)
{
    struct control_call call;
    call.version = CONTROL_VERSION;
    call.kind = kind;
    call.serial = 0;
    /* A full socket has messages enough to wake the server. */
    ssize_t count = os_send(local->socket, &call, CONTROL_HEADER_SIZE, NULL);
    return count > 0 || count == -EAGAIN;
}
