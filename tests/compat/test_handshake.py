"""What a handler does with a tcp:// server_url, against a scripted ZeroMQ server."""

import struct
import threading
from pathlib import Path

import madang
import msgpack
import pytest
import zmq
from maru import MaruConfig, MaruHandler

HANDSHAKE, GET_STATS, REPORT_STATS = 0xFE, 0xF0, 0xF2
BOOT_ID = Path("/proc/sys/kernel/random/boot_id").read_text().strip()


class Server:
    """Answers each type of message with `replies[type]`: a map, or a whole frame."""

    def __init__(self, socket):
        self.url = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        self.replies, self.requests = {}, []
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self.serve, args=(socket,))

    def serve(self, socket):
        while not self.stopping.is_set():
            if not socket.poll(10):
                continue
            *route, frame = socket.recv_multipart()
            kind = frame[3]
            self.requests.append((kind, msgpack.unpackb(frame[16:])))
            reply = self.replies.get(kind)
            if isinstance(reply, dict):
                body = msgpack.packb(reply)
                header = frame[:3] + bytes([kind | 0x80]) + frame[4:12]
                reply = header + struct.pack(">I", len(body)) + body
            if reply is not None:
                socket.send_multipart([*route, reply])

    def handler(self, **options):
        return MaruHandler(MaruConfig(self.url, pool_size=2 << 20, **options))


@pytest.fixture
def server():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger = 0
        scripted = Server(socket)
        scripted.thread.start()
        yield scripted
        scripted.stopping.set()
        scripted.thread.join()


def greeting(directory, boot_id=BOOT_ID):
    return {"success": True, "madang_directory": str(directory), "madang_boot_id": boot_id}


def test_a_store_on_this_host_is_used_natively(server, store):
    server.replies[HANDSHAKE] = greeting(store.directory)
    store.put("key", b"value")
    with server.handler(timeout_ms=30_000) as handler:
        assert handler.retrieve("key").view == b"value"
    assert server.requests == [(HANDSHAKE, {})]


@pytest.mark.parametrize("same_host", [True, False])
def test_any_other_store_is_opened_by_its_url(server, monkeypatch, same_host):
    opened = []

    def refuse(address, **options):
        opened.append(address)
        raise madang.UnavailableError("refused")

    monkeypatch.setattr(madang, "Client", refuse)
    server.replies[HANDSHAKE] = greeting("/store", BOOT_ID if same_host else "another")
    assert server.handler(timeout_ms=30_000).connect() is False
    assert opened == ["/store"] * same_host + [server.url]


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [
        (None, "madang serve --maru"),
        (b"", "does not speak"),
        (b"\xcf\0\1\xfe" + bytes(11) + b"\1\xc1", "does not speak"),
        ({"error": "no"}, "refused HANDSHAKE"),
        ({"success": True, "rm_address": "127.0.0.1:9850"}, "not a Madang server"),
    ],
)
def test_a_wrong_server_fails_the_connect(server, caplog, reply, complaint):
    server.replies[HANDSHAKE] = reply
    assert server.handler(timeout_ms=50 if reply is None else 30_000).connect() is False
    assert complaint in caplog.text


def test_statistics_go_over_the_wire(server, store):
    timings = {"clients": {"_all": {"operations": {"retrieve": {"count": 2}}}}}
    server.replies = {
        HANDSHAKE: greeting(store.directory),
        REPORT_STATS: {"success": True},
        GET_STATS: {"stats_manager": timings},
    }
    with server.handler(instance_id="one", enable_stats=True, timeout_ms=30_000) as handler:
        handler.store("key", handler.alloc(5))
        handler.retrieve("key")
        handler.retrieve("absent")
        assert handler.get_stats()["stats_manager"] == timings
        handler.batch_exists(["key"])

    entries = [e for kind, body in server.requests if kind == REPORT_STATS for e in body["entries"]]
    assert [(e["op_type"], e["result"], e["size"]) for e in entries] == [
        ("alloc", "none", 5),
        ("store", "none", 5),
        ("retrieve", "hit", 5),
        ("retrieve", "miss", 0),
        ("batch_exists", "hit", 0),
    ]
    assert all(e["client_id"] == "one" and e["latency_us"] > 0 for e in entries)
