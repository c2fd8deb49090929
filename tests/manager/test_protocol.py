"""Maru's protocol over TCP: every message, and every way to get one wrong."""

import errno
import os
import socket
import struct
import subprocess
import uuid

import pytest
from support import manager_wire as wire
from support.manager_wire import ALLOC, FREE, GET_ACCESS, STATS, Handle, Refused, message
from support.managers import MIB, PAGE, free_port, stand_in
from support.store import MADANG, environment, wait_until


def refusal(call, *arguments):
    with pytest.raises(Refused) as caught:
        call(*arguments)
    assert caught.value.text
    return -caught.value.status


def test_every_message_on_a_device_and_a_directory(make_manager, scratch):
    device = stand_in(scratch / "device")
    (mount := scratch / "mount").mkdir()
    client = make_manager("--pool", device, "--pool", f"{mount},size=8M", tcp=True).dial()
    assert client.stats() == [
        wire.Pool(str(device), 0, 16 * MIB, 16 * MIB, 2 * MIB),
        wire.Pool(str(mount), 1, 8 * MIB, 8 * MIB, 2 * MIB),
    ]
    magic, version, identity, spare = struct.unpack("<8sI16sI", device.read_bytes()[:32])
    assert (magic, version, spare) == (b"MARUDEV\0", 1, 0)
    name = str(uuid.UUID(bytes=identity))

    first = client.alloc(100)
    assert first == (0, (1, 2 * MIB, 2 * MIB, first.handle.token), 100, str(device), name)
    assert client.access(first.handle) == (0, str(device), 2 * MIB, 2 * MIB, name, [])
    assert client.access(first.handle, named=False) == client.access(first.handle)
    client.write(first.handle, b"here")
    assert device.read_bytes()[2 * MIB :].startswith(b"here")

    second = client.alloc(3 * MIB, str(mount))
    file = mount / "maru_2.dat"
    assert second == (0, (2, 0, 4 * MIB, second.handle.token), 3 * MIB, str(file), "")
    assert client.access(second.handle) == (0, str(file), 0, 4 * MIB, "", [])
    assert (file.stat().st_size, file.stat().st_blocks * 512) == (4 * MIB, 4 * MIB)
    assert [pool.free for pool in client.stats()] == [14 * MIB, 4 * MIB]

    assert client.free(first.handle) == client.free(second.handle) == 0
    assert client.used() == 0
    assert not file.exists()


def test_shared_memory_looks_like_a_device_without_a_uuid(manager):
    client = manager.dial()
    assert client.stats() == [wire.Pool(str(manager.directory / "pool"), 0, 4 * MIB, 4 * MIB, PAGE)]
    assert client.alloc(1).uuid == ""


def test_errors_that_close_the_connection(manager):
    good = wire.alloc_payload(1, "", "host:1")
    for data, expected in [
        (message(STATS, magic=0x12345678), errno.EPROTO),
        (message(STATS, version=1), errno.EPROTO),
        (b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n", errno.EPROTO),
        (message(ALLOC), errno.EPROTO),
        (message(ALLOC, good[:15]), errno.EPROTO),
        (message(ALLOC, good[:-1]), errno.EPROTO),
        (message(ALLOC, struct.pack("<QII", 1, 0xFFFFFFFF, 0)), errno.EPROTO),
        (message(FREE, bytes(31)), errno.EPROTO),
        (message(GET_ACCESS, bytes(32) + b"\x09\0abc"), errno.EPROTO),
        (message(STATS, bytes(8193)), errno.EMSGSIZE),
        (message(STATS, bytes(100_000)), errno.EMSGSIZE),
        (message(STATS, bytes(8193))[:12], errno.EMSGSIZE),
        *[(message(kind), errno.ENOSYS) for kind in (0, 2, 7, 8, 11, 99, 255, 0xFFFF)],
    ]:
        client = manager.dial()
        client.socket.sendall(data)
        assert refusal(client.receive, STATS) == expected, data[:40]
        assert client.is_closed()
    assert manager.dial().used() == 0


@pytest.mark.parametrize("method", ["alloc", "free", "access"])
def test_a_changed_client_id_closes_the_connection(manager, method):
    client = manager.dial("host:1")
    handle = client.take(1)
    client.client_id = "host:2"
    assert refusal(getattr(client, method), 1 if method == "alloc" else handle) == errno.EPERM
    assert client.is_closed()


def test_errors_that_keep_the_connection(manager):
    handle = manager.dial("host:1").take(1)
    client = manager.dial("")
    assert refusal(client.ask, ALLOC, struct.pack("<QII", 1, 0, 0)) == errno.EINVAL
    assert refusal(client.ask, FREE, handle.pack()) == errno.EINVAL
    for client.client_id in ("", "h" * 126 + ":1", "h" * 8000):
        assert refusal(client.alloc, 1) == refusal(client.free, handle) == errno.EINVAL
    assert refusal(client.access, handle) == errno.EINVAL

    client.client_id = "h" * 125 + ":1"
    forged = handle._replace(token=handle.token ^ 1)
    assert refusal(client.free, forged) == refusal(client.access, forged) == errno.EACCES
    for size, path, expected in [
        (0, "", errno.EINVAL),
        (2**48 + 1, "", errno.EINVAL),
        (2**64 - 1, "", errno.EINVAL),
        (2**48, "", errno.ENOMEM),
        (4 * MIB, "", errno.ENOMEM),
        (1, "/dev/dax9.9", errno.ENOENT),
    ]:
        assert client.alloc(size, path) == (-expected, (0, 0, 0, 0), 0, "", "")
    unknown = Handle(99, 0, PAGE, 1)
    assert client.free(unknown) == client.access(unknown).status == -errno.ENOENT
    assert client.free(handle) == -errno.EPERM
    assert client.access(handle).status == 0
    assert len(client.ask(STATS, bytes(8192)).data) > 4
    assert client.used() == PAGE


def test_a_retry_gets_the_first_answer(manager):
    first = manager.dial("host:1").alloc(1, request_id=7)
    client = manager.dial("host:1")
    assert client.alloc(1, request_id=7) == first
    assert manager.dial("host:2").alloc(1, request_id=7).handle != first.handle
    assert client.take(1) != client.take(1)
    assert client.used() == 4 * PAGE

    assert client.free(first.handle, 7) == manager.dial("host:1").free(first.handle, 7) == 0
    assert client.free(first.handle, 8) == client.free(first.handle) == -errno.ENOENT


def test_a_retry_joins_a_request_that_is_under_way(manager):
    clients = [manager.dial("host:1") for _ in range(4)]
    assert clients[0].free(clients[0].take(4 * MIB)) == 0  # The next one has to be zeroed.
    with manager.paused():
        for client in clients:
            client.send_alloc(MIB, request_id=5)
    assert len({client.receive_alloc() for client in clients}) == 1
    assert clients[0].used() == MIB


def test_two_frees_in_one_turn_free_once(manager):
    clients = [manager.dial("host:1") for _ in range(2)]
    handle = clients[0].take(1)
    clients[1].stats()
    with manager.paused():
        for client in clients:
            client.socket.sendall(message(FREE, handle.pack() + wire.str16("host:1")))
    assert sorted(c.receive(FREE).number("i") for c in clients) == [-errno.ENOENT, 0]


def test_requests_may_come_in_pieces_or_all_at_once(manager):
    client = manager.dial()
    request = message(ALLOC, wire.alloc_payload(1, "", client.client_id))
    client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for byte in request:
        client.socket.sendall(bytes([byte]))
    assert client.receive_alloc().status == 0
    count = min(300, 4 * MIB // PAGE - 1)
    client.socket.sendall(count * request)
    client.socket.shutdown(socket.SHUT_WR)
    assert [client.receive_alloc().handle.region_id for _ in range(count)] == [*range(2, count + 2)]
    assert client.is_closed()


def test_a_client_that_never_reads_stalls_nobody(manager):
    greedy = manager.connect()
    greedy.socket.setblocking(False)
    sent = 0
    with pytest.raises(BlockingIOError):
        while True:
            sent += greedy.socket.send(message(STATS))
    assert manager.dial().used() == 0
    greedy.socket.settimeout(60)
    for _ in range(sent // 12):
        greedy.receive(STATS)


def test_connections_are_limited_for_each_transport(make_manager):
    manager = make_manager("--pool", "shm,size=1M", "--max-clients", 2, tcp=True)
    held = [manager.dial(), manager.dial()]
    assert manager.dial().is_closed()
    assert manager.connect().used() == 0
    held[0].close()
    assert held[1].used() == manager.dial().used() == 0


def test_idle_connections_are_probed(manager):
    client = manager.dial()
    client.stats()
    ends = f":{manager.port:04X} 0100007F:{client.socket.getsockname()[1]:04X} "

    def keep_alive():
        with open("/proc/net/tcp") as table:
            rows = [line.split() for line in table if ends in line]
        return rows and rows[0][5].startswith("02:") and int(rows[0][5][3:], 16)

    assert wait_until(keep_alive) <= 10 * os.sysconf("SC_CLK_TCK")


def test_it_starts_under_marus_name_and_flags(scratch):
    (program := scratch / "maru-resource-manager").symlink_to(MADANG)
    (scratch / "root").mkdir()
    port = free_port()
    flags = ["-H", "127.0.0.1", "-p", str(port), "-d", scratch / "state", "-l", "warn"]
    flags += ["-w", "4", "-g", "5", "-m", "8", "--ready-fd", "1"]
    env = environment(MADANG_SYSTEM_ROOT=str(scratch / "root"))
    with subprocess.Popen([program, *flags], stdout=subprocess.PIPE, env=env) as process:
        try:
            assert process.stdout.readline()
            client = wire.Client(port)
            assert client.stats() == []
            assert client.alloc(1).status == -errno.ENODEV
            client.close()
        finally:
            process.terminate()
    assert process.returncode == 0
