#include "manager/identity.h"

#include "os/file.h"
#include "os/inspect.h"
#include "os/socket.h"
#include "os/tcp.h"

#include <errno.h>
#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

/* Stains outlive their owners, so an id has to mean one application for good, and nobody may be
 * able to pick a name that has another's. Ids are stored: this hash is part of the format. */
static void seal(struct identity *identity)
{
    uint64_t digest[crypto_hash_sha256_BYTES / sizeof(uint64_t)];
    crypto_hash_sha256_state state;
    crypto_hash_sha256_init(&state);
    crypto_hash_sha256_update(&state, (const uint8_t *)&identity->who, sizeof identity->who);
    crypto_hash_sha256_update(&state, (const uint8_t *)identity->name, strlen(identity->name));
    crypto_hash_sha256_final(&state, (uint8_t *)digest);
    identity->id = max_u64(digest[0] >> 1, 1);
}

static void name_owner(struct owner_key who, const char *name, struct identity *identity)
{
    *identity = (struct identity){.who = who};
    snprintf(identity->name, sizeof identity->name, "%s", name);
    seal(identity);
}

/* PIDs, start times and serial numbers all begin again at each boot. */
static int name_owner_of_this_boot(struct owner_key who, struct identity *identity)
{
    char boot_id[OS_BOOT_ID_SIZE];
    int status = os_boot_id(boot_id);
    if (status == 0)
        name_owner(who, boot_id, identity);
    return status;
}

void identity_of_application(const char *name, uid_t user, struct identity *identity)
{
    name_owner((struct owner_key){.kind = OWNER_APPLICATION, .uid = user}, name, identity);
}

int identity_of_unix_peer(int socket, struct identity *identity)
{
    struct os_peer peer;
    int status = os_socket_peer(socket, &peer);
    if (status < 0)
        return status;
    int process = os_peer_process_open(socket);
    struct owner_key who = {.kind = OWNER_PROCESS, .pid = peer.pid};
    status = peer.pid ? os_process_start_time(peer.pid, &who.start_time) : -ESRCH;

    /* If the process that connected has ended, its PID may be another's by now, and the socket is
     * in the hands of a child that we know nothing about. */
    bool ended = process >= 0 && os_wait_readable(process, 0) == 0;
    if (ended || status == -ESRCH || status == -EACCES || status == -EPERM) {
        who = (struct owner_key){.kind = OWNER_UNSEEN, .uid = peer.uid};
        status = process >= 0 && !ended ? os_process_serial(process, &who.start_time) : -ENOSYS;
        if (status < 0)
            status = os_random(&who.start_time, sizeof who.start_time);
    }
    os_close(process);
    return status < 0 ? status : name_owner_of_this_boot(who, identity);
}

/* 0 unless the id is of this host. */
static pid_t local_pid(const char *client_id)
{
    char host[OS_HOST_NAME_SIZE];
    os_host_name(host);
    size_t size = strlen(host);
    if (strncmp(client_id, host, size) != 0 || client_id[size] != ':' ||
        client_id[size + 1] < '1' || client_id[size + 1] > '9')
        return 0;
    char *end;
    long pid = strtol(client_id + size + 1, &end, 10);
    return *end || pid > INT32_MAX ? 0 : (pid_t)pid;
}

int identity_of_tcp_peer(int socket, const char *client_id, struct identity *identity)
{
    pid_t pid = os_tcp_peer_is_local(socket) ? local_pid(client_id) : 0;
    struct owner_key who = {.kind = OWNER_PROCESS, .pid = pid};
    if (pid && os_process_start_time(pid, &who.start_time) == 0)
        return name_owner_of_this_boot(who, identity);
    name_owner((struct owner_key){.kind = OWNER_REMOTE}, client_id, identity);
    return 0;
}

bool identity_equals(const struct identity *a, const struct identity *b)
{
    return memcmp(&a->who, &b->who, sizeof a->who) == 0 && strcmp(a->name, b->name) == 0;
}

struct identity_text identity_text(const struct identity *identity)
{
    struct identity_text result;
    const struct owner_key *who = &identity->who;
    if (who->kind == OWNER_PROCESS)
        snprintf(result.text, sizeof result.text, "process %" PRId64, who->pid);
    else if (who->kind == OWNER_UNSEEN)
        snprintf(result.text, sizeof result.text, "a process of uid %u that we cannot see",
                 who->uid);
    else
        snprintf(result.text, sizeof result.text, "%s %s",
                 who->kind == OWNER_REMOTE ? "remote client" : "application", identity->name);
    return result;
}
