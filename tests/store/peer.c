#include "store/peer.h"

#include "format/store.h"
#include "os/file.h"
#include "os/map.h"

#include <limits.h>

void peer_connect(struct peer *peer, const struct daemon *store)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/" STORE_SOCKET, store->directory);
    *peer = (struct peer){os_connect_unix(path, SOCK_SEQPACKET), .area_file = -1};
    assert_true(peer->socket >= 0);
}

void peer_open(struct peer *peer, const struct daemon *store)
{
    peer_connect(peer, store);
    assert_ok(PEER_CALL(peer, CONTROL_HELLO, .hello = {CLIENT_OBSERVER, .name = "peer"}));
    assert_int_equal(peer->files.count, 2);
    peer->area_file = os_duplicate(peer->files.file[1]);
    assert_ok(os_map(peer->files.file[0], 0, INDEX_CHUNK_MAP, 0, (void **)&peer->index));
    assert_ok(os_map(peer->area_file, 0, AREA_WINDOW, OS_MAP_WRITE, (void **)&peer->area));
}

void peer_close(struct peer *peer)
{
    os_close_files(&peer->files);
    os_unmap((void *)peer->index, INDEX_CHUNK_MAP);
    os_unmap(peer->area, AREA_WINDOW);
    os_close(peer->area_file);
    os_close(peer->socket);
}

int peer_exchange(struct peer *peer, const void *message, size_t size)
{
    os_close_files(&peer->files);
    memset(&peer->reply, 0, sizeof peer->reply);
    if (os_send(peer->socket, message, size, NULL) < 0)
        return -ENOTCONN;
    assert_ok(os_wait_readable(peer->socket, os_now() + PATIENCE));
    ssize_t received = os_receive(peer->socket, &peer->reply, sizeof peer->reply, &peer->files);
    return received > 0 ? peer->reply.status : -ENOTCONN;
}

void peer_audit(const struct daemon *store)
{
    struct peer peer;
    peer_open(&peer, store);
    int status = PEER_CALL(&peer, CONTROL_CHECK);
    peer_close(&peer);
    if (status < 0)
        fail_msg("the audit gave %d: %s", status, peer.reply.body);
}
