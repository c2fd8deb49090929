"""Keys, addresses, and requests that come late, twice or damaged."""

import errno
import random
import struct
import threading
from contextlib import suppress
from socket import create_connection, create_server

import msgpack
import pytest
import zmq
from support.hosts import free_port
from support.store import PATIENCE, madang

HELLO, GOODBYE, RENEW, POOL, REGION, OWNED, GET, PROBE, LIST, BORROW, CHANGE, CALL = range(1, 13)


def read_keys(path):
    return dict(line.split() for line in path.read_bytes().splitlines())


def test_keygen_makes_a_private_file_and_replaces_none(tmp_path):
    path = tmp_path / "keys"
    madang("keygen", path)
    keys = read_keys(path)
    assert path.stat().st_mode & 0o777 == 0o600
    assert zmq.curve_public(keys[b"client-secret"]) == keys[b"client-public"]
    assert b"exists" in madang("keygen", path, status=1).stderr
    assert read_keys(path) == keys


def test_only_the_right_keys_get_in(tmp_path, listening, host):
    store = listening()
    store.put("secret", b"value")
    other, forged = tmp_path / "other", tmp_path / "forged"
    madang("keygen", other)
    lines = store.keys.read_text().splitlines(True)
    forged.write_text("".join(lines[:2] + other.read_text().splitlines(True)[3:]))
    for key_file in ("", other, forged):  # the last has the server's public key
        stranger = host(store.remote_env, opened=False, MADANG_KEY_FILE=str(key_file))
        assert stranger("open") == -errno.EACCES, stranger.error
        assert "--key-file" in stranger.error
    assert store.stat()["clients"] == 0

    # As an editor on another system saves it, and without the server's secret.
    copy = tmp_path / "copy"
    copy.write_text("\n".join(lines[:2] + lines[3:]), encoding="utf-16", newline="\r\n")
    env = store.remote_env | {"MADANG_KEY_FILE": str(copy)}
    assert madang("get", "secret", env=env).stdout == b"value"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (None, "No such file"),
        ("", "not a key file"),
        ("madang-keys 2\n", "later release"),
        ("madang-keys 1\nserver-public short\n", "server-public is missing or damaged"),
    ],
)
def test_a_bad_key_file_is_explained(text, complaint, tmp_path, host):
    path = tmp_path / "keys"
    if text is not None:
        path.write_text(text)
    address = f"127.0.0.1:{free_port()}"
    client = host({"MADANG_DIR": f"tcp://{address}", "MADANG_KEY_FILE": str(path)}, opened=False)
    assert client("open") == -errno.EINVAL
    assert complaint in client.error
    serve = ["serve", "--dir", tmp_path / "store", "--listen", address, "--key-file", path]
    assert complaint.encode() in madang(*serve, status=3).stderr


def test_bad_addresses_are_explained(host):
    for address in ("tcp://", "tcp://localhost", "tcp://localhost:0", "tcp://localhost:99999"):
        client = host({"MADANG_DIR": address}, opened=False)
        assert client("open") == -errno.EINVAL
        assert "tcp://HOST:PORT" in client.error
    client = host({"MADANG_DIR": f"tcp://127.0.0.1:{free_port()}"}, opened=False)
    assert client("open") == -errno.ECONNREFUSED


def test_shared_memory_is_reached_from_the_same_host(make_store, host):
    address = f"127.0.0.1:{free_port()}"
    store = make_store("--listen", address, "--rm-address", f"127.0.0.1:{free_port()}")
    host({"MADANG_DIR": f"tcp://{address}"}).do("put key 5000")
    host({"MADANG_DIR": str(store.directory)}).do("get key")


class Speaker:
    """A client that says exactly what it is told to."""

    def __init__(self, store, socket):
        keys = read_keys(store.keys)
        socket.linger, socket.rcvtimeo = 0, int(1000 * PATIENCE)
        socket.curve_serverkey = keys[b"server-public"]
        socket.curve_publickey = keys[b"client-public"]
        socket.curve_secretkey = keys[b"client-secret"]
        socket.connect(store.url)
        self.socket, self.id, self.slot, self.secret, self.attempt = socket, 0, 0, 77, 0
        self.id, _, self.slot = struct.unpack_from("<QQI", self.ask(HELLO)[1])

    def encode(self, kind, *, version=1, arguments=(0, 0), ended=(), claims=(), body=b""):
        self.attempt += 1
        head = (version, kind, self.slot, self.id, self.secret, self.attempt, *arguments)
        lists = [struct.pack(f"<{len(each)}I", *each) for each in (ended, claims)]
        parts = (struct.pack("<I", len(part)) + part for part in (*lists, body))
        return struct.pack("<HHIQQQQQ16x", *head) + b"".join(parts)

    def send(self, data):
        body = msgpack.packb({"data": data})
        self.socket.send(struct.pack(">HBBB3xII", 0xCF00, 1, 0x40, 0, 0, len(body)) + body)
        reply = msgpack.unpackb(self.socket.recv()[16:])["data"]
        return struct.unpack_from("<i", reply, 8)[0], reply[16:]

    def ask(self, kind, **fields):
        return self.send(self.encode(kind, **fields))


@pytest.fixture
def speaking(listening):
    store = listening()
    store.put("key", b"value")
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        yield store, Speaker(store, socket)


def test_late_and_repeated_requests_change_nothing(speaking):
    store, speaker = speaking
    assert struct.unpack_from("<Q", speaker.ask(HELLO)[1])[0] == speaker.id
    late = speaker.encode(RENEW, ended=[5])
    for _ in range(2):
        assert speaker.ask(GET, claims=[5], body=b"\3\0key")[0] == 0
    assert speaker.send(late)[0] == -errno.EALREADY
    assert (store.stat()["clients"], store.stat()["holds"]) == (1, 1)

    speaker.secret += 1
    assert speaker.ask(GOODBYE)[0] == -errno.ESTALE
    speaker.secret -= 1
    assert speaker.ask(GOODBYE)[0] == 0
    store.wait_for(clients=0, holds=0)


def test_damaged_requests_are_refused_and_harm_nobody(speaking, host):
    store, speaker = speaking
    status, text = speaker.ask(RENEW, version=2)
    assert status == -errno.EPROTONOSUPPORT and b"Upgrade" in text
    for fields in ({"claims": [1 << 17]}, {"claims": [1], "body": b"\4\0key"}, {"claims": [1]}):
        assert speaker.ask(GET, **fields)[0] == -errno.EBADMSG

    need = struct.pack("<HHIQQQIIQ", 1, 5, 0, 64, 64, 0, 1, 0, 10**10)
    assert speaker.ask(CALL, body=need)[0] == 0
    chance = random.Random(1)
    numbers = [0, 1, 2, 63, 64, 4096, (1 << 17) - 1, (1 << 32) - 1]
    bodies = [b"", b"\3\0key", struct.pack("<iHHHHIIIQ8s", 1, 4, 3, 0, 0, 0, 0, 0, 0, b"key")]
    for _ in range(1000):
        data = bytearray(
            speaker.encode(
                chance.randrange(RENEW, CALL),
                arguments=chance.choices([*numbers, (1 << 64) - 1], k=2),
                ended=chance.choices(numbers[:-1], k=chance.randrange(3)),
                claims=chance.choices(numbers, k=chance.randrange(3)),
                body=chance.choice(bodies),
            )
        )
        data[chance.randrange(32, len(data))] ^= 1 << chance.randrange(8)
        assert speaker.send(bytes(data[: chance.choice([None, None, 70, 9])]))[0] <= 0
    host(store.local_env).do("audit")
    assert store.get("key") == b"value"


class Delayer:
    """A relay that keeps back any long request, and its connection to the server."""

    def __init__(self, port, cleanup):
        self.listener = cleanup.enter_context(create_server(("127.0.0.1", 0)))
        self.url = f"tcp://127.0.0.1:{self.listener.getsockname()[1]}"
        self.kept, self.answered = [], threading.Event()
        threading.Thread(target=self.accept, args=(port, cleanup), daemon=True).start()

    def accept(self, port, cleanup):
        with suppress(OSError):
            while near := cleanup.enter_context(self.listener.accept()[0]):
                far = cleanup.enter_context(create_connection(("127.0.0.1", port)))
                for pump in (self.forward, self.backward):
                    threading.Thread(target=pump, args=(near, far), daemon=True).start()

    def forward(self, near, far):
        with suppress(OSError):
            while 0 < len(data := near.recv(65536)) < 1024:
                far.sendall(data)
            self.kept += [(far, data)] if data else []

    def backward(self, near, far):
        with suppress(OSError):
            while (data := far.recv(65536)) and far not in dict(self.kept):
                near.sendall(data)
            if data:
                self.answered.set()


def test_a_purge_that_timed_out_spares_later_commits(listening, host, cleanup):
    store = listening()
    relay = Delayer(store.port, cleanup)
    client = host(store.remote_env, MADANG_DIR=relay.url, MADANG_TIMEOUT="3s")
    client.do("put other 100")  # so that the next put needs no call, which would overtake the purge
    assert client("purge", "key") == -errno.ETIMEDOUT
    client.do("put key 100")
    [(far, purge)] = relay.kept
    far.sendall(purge)
    assert relay.answered.wait(PATIENCE)
    client.do("get key", "audit")
