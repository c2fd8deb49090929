/* The handlers of Maru's server protocol, in a real store in this process. An input is a type and a
 * body. The store carries over from one input to the next, and has to pass its audit throughout. */
#include "client/inspect.h"
#include "format/maru_message.h"
#include "manager/manager.h"
#include "os/child.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/log.h"
#include "os/tcp.h"
#include "server/wire/wire.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <zmq.h>

#define INPUTS_AN_AUDIT 512

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* The store is never taken apart, and the leak checker cannot see into the heap that it is in. */
/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
int __lsan_is_turned_off(void);
int __lsan_is_turned_off(void)
{
    return 1;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static char directory[] = "/dev/shm/madang-fuzz-XXXXXX";
static struct error error;
static struct server *server;
static void *dealer;
static madang_client *auditor;

static void require(bool holds)
{
    if (holds)
        return;
    fprintf(stderr, "%s %s\n", error.text, madang_last_error());
    abort();
}

static void *serve(void *unused)
{
    (void)unused;
    server_run(server, &error);
    return NULL;
}

static void remove_store(void)
{
    os_empty_directory(directory);
    os_remove_directory(directory);
}

static void start_store(uint16_t port)
{
    static struct manager *manager;
    static struct wire *wire;
    struct manager_options pools = {.directory = directory, .size = 4 * MIB};
    struct server_options store = {.directory = directory, .pin_expiry = SECOND};
    struct wire_options options = {"127.0.0.1", port, .lookup_hold = MILLISECOND};
    pthread_t thread;
    log_configure(LOG_LEVEL_ERROR, LOG_FORMAT_TEXT);
    require(os_make_scratch_directory(directory) == 0 && atexit(remove_store) == 0 &&
            server_create(&store, &server, &error) == 0 &&
            manager_start(&pools, &manager, &error) == 0 && server_start(server, &error) == 0 &&
            wire_create(&options, &wire, &error) == 0 && wire_start(wire, server, &error) == 0 &&
            pthread_create(&thread, NULL, serve, NULL) == 0);
}

static void start(void)
{
    int probe = os_listen_tcp("127.0.0.1", 0);
    uint16_t port = (uint16_t)os_tcp_port(probe);
    os_close(probe);
    start_store(port);
    char address[32];
    snprintf(address, sizeof address, "tcp://127.0.0.1:%u", port);
    dealer = zmq_socket(zmq_ctx_new(), ZMQ_DEALER);
    madang_options options = {sizeof options, .address = directory};
    require(zmq_connect(dealer, address) == 0 && madang_open(&options, &auditor) == 0);
}

static void send_request(struct maru_header header, struct slice body)
{
    uint8_t *message = malloc(MARU_HEADER_SIZE + body.size);
    struct maru_writer writer;
    maru_begin(&writer, message, MARU_HEADER_SIZE + body.size);
    bytes_contents(&writer.bytes, &body);
    size_t size = maru_finish(&writer, header);
    while (zmq_send(dealer, message, size, 0) < 0)
        require(zmq_errno() == EINTR);
    free(message);
}

/* Every reply has to decode. Returns its sequence. */
static uint32_t receive_reply(void)
{
    static msgpack_object objects[MARU_OBJECTS_MAX];
    zmq_msg_t reply;
    zmq_msg_init(&reply);
    while (zmq_msg_recv(&reply, dealer, 0) < 0)
        require(zmq_errno() == EINTR);
    struct maru_header header;
    msgpack_object fields;
    require(maru_decode(zmq_msg_data(&reply), zmq_msg_size(&reply),
                        (struct maru_objects){objects, MARU_OBJECTS_MAX}, &header, &fields,
                        &error) == 0);
    zmq_msg_close(&reply);
    return header.sequence;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static uint64_t inputs;
    if (size == 0)
        return 0;
    if (inputs++ == 0)
        start();
    /* The heartbeat's reply ends the input, so that one which is put off costs no time. */
    send_request((struct maru_header){data[0]}, (struct slice){(const char *)data + 1, size - 1});
    send_request((struct maru_header){MARU_HEARTBEAT, .sequence = 1}, slice_of(""));
    while (receive_reply() != 1)
        continue;
    if (inputs % INPUTS_AN_AUDIT == 0) {
        struct control_reply reply;
        require(client_call(auditor, &(struct control_call){.kind = CONTROL_CHECK}, 0, &reply) ==
                0);
    }
    return 0;
}
