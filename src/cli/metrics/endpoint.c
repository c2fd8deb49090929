#include "cli/metrics/endpoint.h"

#include "cli/metrics/exposition.h"
#include "os/file.h"
#include "os/group.h"
#include "os/log.h"
#include "os/socket.h"
#include "os/tcp.h"

#include <microhttpd.h>
#include <stdlib.h>
#include <string.h>

#define SERVER_TIMEOUT_MS 2000
#define CONNECTIONS_MAX   64
#define IDLE_SECONDS      10
#define PLAIN_TEXT        "text/plain; charset=utf-8"

struct metrics_endpoint {
    const char *directory;
    const char *socket_path; /* NULL for TCP */
    struct MHD_Daemon *daemon;
    /* Only the daemon's one thread touches these while it runs. */
    madang_client *client;
    struct snapshot snapshot;
};

/* ---- Answers. Each writes a body and returns an HTTP status. ---- */

static unsigned answer_unavailable(FILE *body, const char *cause)
{
    fprintf(body, "%s\n", cause);
    return MHD_HTTP_SERVICE_UNAVAILABLE;
}

static bool is_connected(struct metrics_endpoint *endpoint)
{
    madang_options options = {sizeof options, endpoint->directory, "madang metrics",
                              .timeout_ms = SERVER_TIMEOUT_MS, .flags = MADANG_OBSERVER};
    if (!endpoint->client && madang_open(&options, &endpoint->client) < 0)
        endpoint->client = NULL;
    return endpoint->client != NULL;
}

static unsigned answer_metrics(struct metrics_endpoint *endpoint, FILE *body)
{
    struct error error;
    if (snapshot_take(&endpoint->snapshot, endpoint->client, &error) < 0)
        return answer_unavailable(body, error.text);
    exposition_write(body, &endpoint->snapshot);
    return MHD_HTTP_OK;
}

static unsigned answer_health(struct metrics_endpoint *endpoint, FILE *body)
{
    madang_statistics statistics = MADANG_INIT(madang_statistics);
    if (madang_stats(endpoint->client, &statistics) < 0)
        return answer_unavailable(body, madang_last_error());
    if (!statistics.manager_connected)
        return answer_unavailable(body, "the server cannot reach its manager");
    fputs("ok\n", body);
    return MHD_HTTP_OK;
}

static unsigned answer(struct metrics_endpoint *endpoint, const char *method, const char *path,
                       FILE *body)
{
    bool metrics = strcmp(path, "/metrics") == 0;
    if (!metrics && strcmp(path, "/health") != 0) {
        fputs("there are /metrics and /health\n", body);
        return MHD_HTTP_NOT_FOUND;
    }
    if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
        return MHD_HTTP_METHOD_NOT_ALLOWED;
    if (!is_connected(endpoint))
        return answer_unavailable(body, "the server does not take clients yet");
    return (metrics ? answer_metrics : answer_health)(endpoint, body);
}

/* The signature is libmicrohttpd's. Answering at the first call leaves any upload unread. */
static enum MHD_Result handle_request(void *endpoint, struct MHD_Connection *connection,
                                      const char *path, const char *method, const char *version,
                                      const char *upload, size_t *upload_size, void **state)
{
    (void)version, (void)upload, (void)upload_size, (void)state;
    char *text = NULL;
    size_t size = 0;
    FILE *body = open_memstream(&text, &size);
    if (!body)
        return MHD_NO;
    unsigned status = answer(endpoint, method, path, body);
    struct MHD_Response *response =
        fclose(body) ? NULL : MHD_create_response_from_buffer(size, text, MHD_RESPMEM_MUST_FREE);
    if (!response) {
        free(text);
        return MHD_NO;
    }
    bool exposition = status == MHD_HTTP_OK && strcmp(path, "/metrics") == 0;
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
                            exposition ? EXPOSITION_CONTENT_TYPE : PLAIN_TEXT);
    MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
    enum MHD_Result result = MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return result;
}

/* ---- Listening. Each returns a descriptor. ---- */

static int listen_at_path(const char *path, const char *group_name)
{
    /* Listening would replace the socket of whoever is there. */
    int probe = os_connect_unix(path, SOCK_STREAM);
    os_close(probe);
    if (probe >= 0 || probe == -EAGAIN || probe == -EPROTOTYPE)
        return -EADDRINUSE;
    gid_t group;
    int status = group_name ? os_find_group(group_name, &group) : 0;
    int listener = status < 0 ? status : os_listen_unix(path, SOCK_STREAM);
    if (listener >= 0 && group_name && (status = os_share_path(AT_FDCWD, path, group, 0660)) < 0) {
        os_close(listener);
        os_unlink(AT_FDCWD, path);
        return status;
    }
    if (listener >= 0)
        log_info("metrics", "listening on %s", path);
    return listener;
}

static int listen_at_port(const char *address)
{
    const char *missing = address[0] == ':'      ? "127.0.0.1"
                          : strchr(address, ':') ? ""
                                                 : "127.0.0.1:";
    char whole[2 * OS_HOST_NAME_SIZE];
    snprintf(whole, sizeof whole, "%s%s", missing, address);
    char host[OS_HOST_NAME_SIZE];
    uint16_t port;
    int status = os_split_address(whole, host, &port);
    int listener = status < 0 ? status : os_listen_tcp(host, port);
    if (listener >= 0)
        log_info("metrics", "listening on %s port %d", host, os_tcp_port(listener));
    return listener;
}

static int refuse_address(const char *address, int status, struct error *error)
{
    bool malformed = status == -EINVAL || status == -ENXIO;
    return error_set(error, status, "cannot serve metrics at '%s': %s. %s", address,
                     malformed ? "no such address" : error_name(status),
                     malformed ? "Write HOST:PORT, or a socket's path with a slash in it"
                               : "Choose another with --metrics");
}

int metrics_start(const char *address, const char *directory, const char *group,
                  struct metrics_endpoint **started, struct error *error)
{
    struct metrics_endpoint *endpoint = calloc(1, sizeof *endpoint);
    if (!endpoint)
        return refuse_address(address, -ENOMEM, error);
    bool is_path = strchr(address, '/') && !strstr(address, "://");
    int listener = is_path ? listen_at_path(address, group) : listen_at_port(address);
    if (listener < 0) {
        free(endpoint);
        return refuse_address(address, listener, error);
    }
    endpoint->directory = directory;
    endpoint->socket_path = is_path ? address : NULL;
    endpoint->daemon = MHD_start_daemon(
        MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, handle_request, endpoint,
        MHD_OPTION_LISTEN_SOCKET, listener, MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX,
        MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, MHD_OPTION_END);
    if (!endpoint->daemon) {
        metrics_stop(endpoint);
        return refuse_address(address, -EAGAIN, error);
    }
    *started = endpoint;
    return 0;
}

void metrics_stop(struct metrics_endpoint *endpoint)
{
    if (!endpoint)
        return;
    if (endpoint->socket_path)
        os_unlink(AT_FDCWD, endpoint->socket_path);
    if (endpoint->daemon)
        MHD_stop_daemon(endpoint->daemon);
    madang_close(endpoint->client);
    snapshot_destroy(&endpoint->snapshot);
    free(endpoint);
}
