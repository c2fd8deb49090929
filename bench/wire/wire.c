/* usage: bench_wire MADANG_PROGRAM DIRECTORY
 *
 * One client sends LOOKUP_KV over loopback TCP for random ones of 10,000 keys of 62 bytes, all
 * hits, to `madang serve` in another process. The peer is a process that blocks in zmq_msg_recv()
 * on a ROUTER and sends each frame straight back. The client does the same work for both: it packs
 * each request and compares the first bytes of each reply. The two take turns in short runs, and a
 * figure is the median run's requests a second. */
#include "format/maru_message.h"
#include "os/child.h"
#include "os/clock.h"
#include "os/file.h"
#include "os/tcp.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <zmq.h>

enum { KEYS = 10000, KEY_SIZE = 62, VALUE_SIZE = 64, FILL_BATCH = 100, RUNS = 61 };

#define RUN_TIME (50 * MILLISECOND)

struct server {
    char address[32];
    char **arguments;
    pid_t pid;
    int channel;
};

static struct error error;
static uint8_t message[64 * KIB];
static struct maru_writer writer;

static void require(bool holds)
{
    if (holds)
        return;
    fprintf(stderr, "bench_wire: failed. %s\n", error.text);
    exit(1);
}

static void choose_address(char address[32])
{
    int socket = os_listen_tcp("127.0.0.1", 0);
    require(socket >= 0);
    snprintf(address, 32, "tcp://127.0.0.1:%d", os_tcp_port(socket));
    os_close(socket);
}

static int run_echo(int channel, void *server)
{
    (void)channel;
    void *socket = zmq_socket(zmq_ctx_new(), ZMQ_ROUTER);
    require(zmq_bind(socket, ((struct server *)server)->address) == 0);
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    while (zmq_msg_recv(&frame, socket, 0) >= 0)
        zmq_msg_send(&frame, socket, zmq_msg_more(&frame) ? ZMQ_SNDMORE : 0);
    return 1;
}

static int run_ours(int channel, void *context)
{
    (void)channel;
    const struct server *server = context;
    char manager[32];
    choose_address(manager);
    size_t scheme = strlen("tcp://");
    return execl(server->arguments[1], "madang", "serve", "--dir", server->arguments[2], "--size",
                 "64M", "--log-level", "warn", "--listen", server->address + scheme, "--rm-address",
                 manager + scheme, NULL);
}

static void start(struct server *server, int (*run)(int channel, void *context))
{
    choose_address(server->address);
    require(os_child_start(OS_CHILD_DIES_WITH_US, run, server, &server->pid, &server->channel) ==
            0);
}

static void *dial(void *context, const struct server *server, int type)
{
    void *socket = zmq_socket(context, type);
    int patience = 10000;
    require(zmq_setsockopt(socket, ZMQ_RCVTIMEO, &patience, sizeof patience) == 0 &&
            zmq_connect(socket, server->address) == 0);
    return socket;
}

static msgpack_packer *begin(size_t fields)
{
    maru_begin(&writer, message, sizeof message);
    msgpack_pack_map(&writer.packer, fields);
    return &writer.packer;
}

static void send_request(void *socket, bool dealer, enum maru_type type)
{
    size_t size = maru_finish(&writer, (struct maru_header){type});
    require((!dealer || zmq_send(socket, "", 0, ZMQ_SNDMORE) == 0) &&
            zmq_send(socket, message, size, 0) > 0);
}

static size_t receive_reply(void *socket, bool dealer)
{
    require(!dealer || zmq_recv(socket, message, sizeof message, 0) == 0);
    int size = zmq_recv(socket, message, sizeof message, 0);
    require(size > MARU_HEADER_SIZE);
    return (size_t)size;
}

/* It lasts until the next message. */
static const msgpack_object *receive_field(void *socket, const char *field)
{
    static msgpack_object objects[1024];
    static msgpack_object fields;
    struct maru_objects room = {objects, ARRAY_COUNT(objects)};
    struct maru_header header;
    size_t size = receive_reply(socket, false);
    require(maru_decode(message, size, room, &header, &fields, &error) == 0 &&
            maru_field(&fields, field));
    return maru_field(&fields, field);
}

static void write_key(msgpack_packer *packer, unsigned number)
{
    char key[KEY_SIZE + 1];
    snprintf(key, sizeof key, "%0*u", KEY_SIZE, number);
    maru_pack_name(packer, "key");
    msgpack_pack_str_with_body(packer, key, KEY_SIZE);
}

static void fill(void *socket)
{
    msgpack_packer *packer = begin(2);
    maru_write_text(packer, "instance_id", slice_of("bench"));
    maru_write_number(packer, "size", (uint64_t)KEYS * VALUE_SIZE);
    send_request(socket, false, MARU_REQUEST_ALLOC);
    uint64_t region;
    require(maru_read_number(receive_field(socket, "handle"), "region_id", &region, &error) == 0);
    for (unsigned first = 0; first < KEYS; first += FILL_BATCH) {
        maru_open_array(begin(1), "entries", FILL_BATCH);
        for (unsigned number = first; number < first + FILL_BATCH; number++) {
            msgpack_pack_map(packer, 4);
            write_key(packer, number);
            maru_write_number(packer, "region_id", region);
            maru_write_number(packer, "kv_offset", (uint64_t)number * VALUE_SIZE);
            maru_write_number(packer, "kv_length", VALUE_SIZE);
        }
        send_request(socket, false, MARU_BATCH_REGISTER_KV);
        receive_field(socket, "results");
    }
}

/* `proof` is how the body of a good reply starts. */
static double run_once(void *socket, unsigned in_flight, const char *proof)
{
    static uint64_t chance = 1;
    uint64_t started = os_now();
    uint64_t sent = 0;
    uint64_t received = 0;
    do {
        for (; sent - received < in_flight && (sent == 0 || os_now() - started < RUN_TIME);
             sent++) {
            chance = chance * 6364136223846793005U + 1442695040888963407U;
            write_key(begin(1), (unsigned)(chance >> 33) % KEYS);
            send_request(socket, in_flight > 1, MARU_LOOKUP_KV);
        }
        if (received < sent) {
            receive_reply(socket, in_flight > 1);
            require(memcmp(message + MARU_HEADER_SIZE, proof, strlen(proof)) == 0);
            received++;
        }
    } while (received < sent || os_now() - started < RUN_TIME);
    return (double)received * SECOND / (double)(os_now() - started);
}

static int compare_rates(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void compare(const char *work, void *context, const struct server servers[2],
                    unsigned in_flight)
{
    static const char *const proofs[] = {"\204\245found\303", "\201\243key"};
    void *sockets[2];
    double rates[2][RUNS];
    for (int side = 0; side < 2; side++)
        sockets[side] = dial(context, &servers[side], in_flight > 1 ? ZMQ_DEALER : ZMQ_REQ);
    for (int run = 0; run < RUNS; run++)
        for (int side = 0; side < 2; side++)
            rates[side][run] = run_once(sockets[side], in_flight, proofs[side]);
    for (int side = 0; side < 2; side++) {
        qsort(rates[side], RUNS, sizeof(double), compare_rates);
        zmq_close(sockets[side]);
    }
    double ours = rates[0][RUNS / 2];
    double echo = rates[1][RUNS / 2];
    printf("| %s | %.1f k/s | C echo ROUTER, %.1f k/s | %.2fx | 0.8x |\n", work, ours / 1000,
           echo / 1000, ours / echo);
}

int main(int count, char **arguments)
{
    error_set(&error, 0, "usage: bench_wire MADANG_PROGRAM DIRECTORY");
    require(count == 3);
    error_set(&error, 0, "A server did not start, or gave a wrong reply");
    struct server servers[2] = {{.arguments = arguments}};
    start(&servers[0], run_ours);
    start(&servers[1], run_echo);

    void *context = zmq_ctx_new();
    void *owner = dial(context, &servers[0], ZMQ_REQ);
    fill(owner);
    compare("ZeroMQ lookup, REQ", context, servers, 1);
    compare("ZeroMQ lookup, DEALER with 64 in flight", context, servers, 64);
    zmq_close(owner);
    zmq_ctx_term(context);
    for (int side = 0; side < 2; side++) {
        kill(servers[side].pid, SIGTERM);
        os_child_wait(servers[side].pid);
    }
    return 0;
}
