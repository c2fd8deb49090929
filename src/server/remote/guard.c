#include "server/remote/guard.h"

#include "format/key_file.h"
#include "os/log.h"
#include "os/service_thread.h"

#include <errno.h>
#include <stdlib.h>
#include <zmq.h>

/* By itself CURVE admits any client that knows the server's public key. libzmq asks whoever listens
 * here about each one (ZAP, its RFC 27). */
#define ZAP_ADDRESS "inproc://zeromq.zap.01"
#define ZAP_DOMAIN  "madang"
#define KEY_BYTES   32

enum zap_frame { VERSION, REQUEST_ID, DOMAIN, ADDRESS, IDENTITY, MECHANISM, CREDENTIAL, FRAMES };

struct guard {
    void *socket;
    uint8_t client_key[KEY_BYTES];
};

struct frame {
    char data[256];
    size_t size;
};

static bool receive_request(void *socket, struct frame frames[FRAMES])
{
    int more = 1;
    for (size_t i = 0, size = sizeof more; more; i++) {
        struct frame frame;
        int received = zmq_recv(socket, frame.data, sizeof frame.data, 0);
        if (received < 0 || zmq_getsockopt(socket, ZMQ_RCVMORE, &more, &size) < 0)
            return false;
        frame.size = min_u64((size_t)received, sizeof frame.data);
        if (i < FRAMES)
            frames[i] = frame;
    }
    return true;
}

static bool answer_request(const struct guard *guard)
{
    struct frame frames[FRAMES] = {0};
    if (!receive_request(guard->socket, frames))
        return zmq_errno() == EINTR;
    bool known = frames[CREDENTIAL].size == KEY_BYTES &&
                 memcmp(frames[CREDENTIAL].data, guard->client_key, KEY_BYTES) == 0;
    if (!known)
        log_debug("server", "refusing a client at %.*s: its key is not that of --key-file",
                  (int)frames[ADDRESS].size, frames[ADDRESS].data);
    /* Then a status text, a user and metadata, all empty. */
    const struct slice reply[] = {
        slice_of("1.0"),
        {frames[REQUEST_ID].data, frames[REQUEST_ID].size},
        slice_of(known ? "200" : "400"),
        slice_of(""),
        slice_of(""),
        slice_of(""),
    };
    for (size_t i = 0; i < ARRAY_COUNT(reply); i++)
        zmq_send(guard->socket, reply[i].data, reply[i].size,
                 i + 1 < ARRAY_COUNT(reply) ? ZMQ_SNDMORE : 0);
    return true;
}

static void *watch(void *argument)
{
    struct guard guard = *(struct guard *)argument;
    free(argument);
    while (answer_request(&guard))
        continue;
    zmq_close(guard.socket);
    return NULL;
}

static int start_guard(void *context, const char *client_key)
{
    struct guard *guard = calloc(1, sizeof *guard);
    if (!guard)
        return -ENOMEM;
    pthread_t thread;
    guard->socket = zmq_socket(context, ZMQ_REP);
    int status = guard->socket && zmq_bind(guard->socket, ZAP_ADDRESS) == 0 &&
                         zmq_z85_decode(guard->client_key, client_key)
                     ? os_start_service_thread(&thread, "madang-guard", watch, guard)
                     : -EINVAL;
    if (status == 0)
        return -pthread_detach(thread);
    if (guard->socket)
        zmq_close(guard->socket);
    free(guard);
    return status;
}

static int secure(void *socket, const char *secret)
{
    int yes = 1;
    bool done = zmq_setsockopt(socket, ZMQ_CURVE_SERVER, &yes, sizeof yes) == 0 &&
                zmq_setsockopt(socket, ZMQ_CURVE_SECRETKEY, secret, CURVE_KEY_TEXT_SIZE) == 0 &&
                zmq_setsockopt(socket, ZMQ_ZAP_DOMAIN, ZAP_DOMAIN, strlen(ZAP_DOMAIN)) == 0;
    return done ? 0 : -EINVAL;
}

int guard_socket(const char *key_file, void *context, void *socket, struct error *error)
{
    if (!zmq_has("curve"))
        return error_set(error, -ENOTSUP, "--key-file needs a libzmq that was built with CURVE");
    struct curve_keys keys;
    int status = key_file_read(key_file, SERVER_SECRET, &keys, error);
    if (status < 0)
        return status;
    status = secure(socket, keys.text[SERVER_SECRET]);
    if (status == 0)
        status = start_guard(context, keys.text[CLIENT_PUBLIC]);
    explicit_bzero(&keys, sizeof keys);
    if (status < 0)
        return error_set(error, status, "cannot use the keys in %s: %s", key_file,
                         error_name(status));
    return 0;
}
