"""Bad requests get an error with their sequence, change nothing, and spoil no connection."""

import msgpack
import pytest
import zmq
from support.managers import MIB
from support.maru_wire import Type, entry, frame

EMPTY = msgpack.packb({})


def nested(depth):
    """A map whose objects nest so deep."""
    return b"\x81\xa1x" + b"\x91" * (depth - 1) + b"\xc0"


@pytest.fixture(params=[zmq.REQ, zmq.DEALER], ids=["req", "dealer"])
def client(request, maru):
    return maru.connect(request.param)


def test_bad_frames(client):
    exists = Type.EXISTS_KV
    for message, complaint in [
        (frame(exists, EMPTY, 7, magic=0xCF01), "magic"),
        (frame(exists, EMPTY, 7, version=2), "version"),
        (frame(exists, EMPTY, 7)[:-1], "promises"),
        (frame(exists, EMPTY, 7) + b"x", "promises"),
        (frame(exists, b"\xc1", 7), "MessagePack"),
        (frame(exists, b"\x81\xa3ke", 7), "MessagePack"),
        (frame(exists, b"\x90", 7), "MessagePack"),
        (frame(exists, EMPTY + EMPTY, 7), "MessagePack"),
        (frame(exists, b"\xdf\xff\xff\xff\xff", 7), "objects"),
        (frame(exists, msgpack.packb({"x": [0] * 2**20}), 7), "objects"),
        (frame(exists, nested(33), 7), "nests"),
        (frame(exists, nested(100_000), 7), "nests"),
        (frame(exists, bytes(16 * MIB + 1), 7), "16 MiB"),
        (frame(exists, b"\x81\xa3key\xa2\xff1", 7), "UTF-8"),
    ]:
        client.send_raw(message)
        kind, _, sequence, fields = client.receive()
        assert (kind, sequence, list(fields)) == (0x92, 7, ["error"])
        assert complaint in fields["error"]
    for message in (b"", frame(exists, b"")[:-1]):
        client.send_raw(message)
        assert list(client.receive().fields) == ["error"]
    for kind in (0x00, 0x02, 0x7F, 0x91, 0xFF):
        assert "Unknown message type" in client.only("error", kind)
    client.send_raw(frame(Type.HEARTBEAT, nested(32)))
    assert client.receive().fields == {}


def test_bad_fields(maru, client):
    region, returned = client.allocate(MIB), client.allocate(MIB)
    client.register("kept", returned)
    client.give_back(returned)
    maru.put("native", b"x")
    native = client.lookup("native")["handle"]
    good = entry("good", region, 0, 64)
    bad_keys = [None, 1.5, True, b"bytes", ["list"], "k" * 1025]
    bad_entries = [
        *(good | {"key": key} for key in bad_keys),
        *(good | {name: bad} for name in list(good)[1:] for bad in (None, -1, "1", 1.0)),
        good | {"region_id": 999},
        good | {"kv_offset": MIB},
        good | {"kv_offset": MIB - 63},
        good | {"kv_offset": 2**64 - 1, "kv_length": 2},
        good | {"kv_offset": 2, "kv_length": 2**64 - 1},
        entry("good", returned, 64, 64),
        entry("good", native, 64, 1),
    ]
    timings = [1, {"latency_us": "1"}, {"latency_us": float("nan")}, {"op_type": "o" * 65}]
    requests = [
        (Type.REQUEST_ALLOC, {"size": MIB}),
        (Type.REQUEST_ALLOC, {"instance_id": "one", "size": "1M"}),
        (Type.RETURN_ALLOC, {"instance_id": "one"}),
        (Type.RETURN_ALLOC, {"region_id": region["region_id"]}),
        (Type.LIST_ALLOCATIONS, {"exclude_instance_id": 1}),
        *((Type.REGISTER_KV, bad) for bad in bad_entries),
        *((Type.BATCH_REGISTER_KV, {"entries": [good, bad]}) for bad in [*bad_entries, 1]),
        *((kind, {"key": key}) for kind in range(0x11, 0x16) for key in bad_keys),
        *((kind, {"keys": ["kept", key]}) for kind in range(0x21, 0x25) for key in bad_keys),
        *((kind, {"keys": "kept", "entries": {}}) for kind in (*range(0x20, 0x25), 0xF2)),
        (Type.BATCH_EXISTS_KV, {"keys": [1] * 65537}),
        *((Type.REPORT_STATS, {"entries": [{}, bad]}) for bad in timings),
    ]
    for kind, fields in requests:
        assert isinstance(client.only("error", kind, **fields), str), (kind, fields)

    assert client.allocations() == [region]
    assert not client.exists("good") and not client.unpin("kept")
    assert not client.ask(Type.GET_STATS)["stats_manager"]["clients"]["_all"]["operations"]
    assert client.register("good", region, MIB - 64, 64)
    maru.check()


def test_the_largest_batch(maru):
    client = maru.connect()
    region = client.allocate(MIB)
    keys = [f"{i:062}" for i in range(65536)]
    entries = [entry(key, region, 16 * at, 16) for at, key in enumerate(keys)]
    assert all(client.ask(Type.BATCH_REGISTER_KV, entries=entries)["results"])
    found = client.batch(Type.BATCH_LOOKUP_KV, keys)
    assert [it["kv_offset"] for it in found] == list(range(0, MIB, 16))


def test_envelopes(maru):
    dealer = maru.connect(zmq.DEALER)
    for dealer.envelope in ([], [b"hop", b"request id", b""]):
        assert dealer.ask(Type.HEARTBEAT) == {}
    dealer.socket.send_multipart([b"x" * 256, b"", frame(Type.HANDSHAKE, EMPTY)])
    dealer.socket.send_multipart([b""] * 1000 + [frame(Type.HANDSHAKE, EMPTY)])
    assert dealer.ask(Type.HEARTBEAT) == {}


def test_a_native_name_that_is_not_text_spoils_no_reply(maru, native):
    native(maru, name="가" * 20 + "x").put("key", b"value")
    client = maru.connect()
    body = b"\x82\xabinstance_id\xa4a\xed\xa0\x80\xa4size\x01"
    client.send_raw(frame(Type.REQUEST_ALLOC, body))
    assert client.receive().fields["success"]
    names = [it["instance_id"] for it in client.ask(Type.GET_USAGE)["instances"]]
    assert names == ["a???", "가" * 20 + "x"]
