"""Every message and its reply, field by field, from a REQ and from a DEALER."""

import random
from pathlib import Path

import msgpack
import pytest
import zmq
from support.managers import MIB
from support.maru_wire import Type, entry, frame

MISS = {"found": False}


@pytest.fixture(params=[zmq.REQ, zmq.DEALER], ids=["req", "dealer"])
def client(request, maru):
    yield maru.connect(request.param)
    maru.check()


def hit(handle, offset, length):
    return {"found": True, "handle": handle, "kv_offset": offset, "kv_length": length}


def test_the_connection(maru, client):
    assert client.ask(Type.HEARTBEAT, unknown=[1, {"field": b"2"}]) == {}
    assert client.ask(Type.HANDSHAKE) == {
        "success": True,
        "rm_address": f"127.0.0.1:{maru.manager_port}",
        "madang_directory": str(maru.directory),
        "madang_boot_id": Path("/proc/sys/kernel/random/boot_id").read_text().strip(),
    }
    client.send_raw(frame(Type.EXISTS_KV, msgpack.packb({"key": 1}), 0xFFFFFFFE, flags=0xA5))
    assert client.receive() == (0x92, 0xA5, 0xFFFFFFFE, {"exists": False})
    client.send_raw(frame(Type.HEARTBEAT, b""))
    assert client.receive().fields == {}


def test_allocations(maru, client):
    first, second, other = client.allocate(MIB), client.allocate(5), client.allocate(MIB, "two")
    assert list(first) == ["region_id", "offset", "length", "auth_token"]
    assert first["length"] == MIB and second["length"] >= 5
    assert len(maru.map(first)) == MIB
    assert client.allocations() == client.ask(Type.LIST_ALLOCATIONS)["allocations"]
    assert client.allocations() == [first, second, other]
    assert client.allocations("one") == [other]

    assert client.give_back(first, "two") is False
    assert client.give_back({"region_id": 999}) is False
    assert client.register("kept", first)
    assert client.give_back(first) is True
    assert client.give_back(first) is False
    assert client.allocations() == [second, other]
    assert client.lookup("kept") == hit(first, 0, 64)

    for size in (0, -1, 17 * MIB, 2**64 - 1):
        reply = client.ask(Type.REQUEST_ALLOC, instance_id="three", size=size)
        assert reply.keys() == {"success", "error"} and reply["success"] is False

    assert client.delete("kept") and client.give_back(second) and client.give_back(other, "two")
    usage = client.ask(Type.GET_USAGE)
    assert usage == {"instances": [], "pool_total": 16 * MIB, "pool_free": 16 * MIB}
    assert maru.stat()["clients"] == 0


def test_keys_and_pins(client):
    region = client.allocate(MIB)
    keys = ["42", 42, -42, 0, 2**64 - 1, -(2**63), "", "마당", "k" * 1024, "a\0b"]
    for at, key in enumerate(keys):
        assert client.lookup(key) == MISS
        assert [client.exists(key), client.pin(key), client.unpin(key)] == [False] * 3
        assert client.delete(key) is False
        assert client.register(key, region, 101 * at, at) is True
        assert client.register(key, region, 5000, 9) is False
    for at, key in enumerate(keys):
        assert client.lookup(key) == hit(region, 101 * at, at)
        assert client.unpin(key) is False
        assert [client.exists(key), client.pin(key), client.pin(key)] == [True] * 3
        for _ in range(2):
            assert client.delete(key) is False
            assert client.unpin(key) is True
        assert client.unpin(key) is False
        assert client.delete(key) is True
        assert client.exists(key) is False


def test_batches(client):
    region = client.allocate(MIB)
    entries = [entry(key, region, 64 * at, 64) for at, key in enumerate(["a", 2, "a", "c"])]
    reply = client.ask(Type.BATCH_REGISTER_KV, entries=entries)
    assert reply == {"success": True, "results": [True, True, False, True]}
    found = client.batch(Type.BATCH_LOOKUP_KV, ["c", "2", 2])
    assert found == [hit(region, 192, 64), MISS, hit(region, 64, 64)]
    assert client.batch(Type.BATCH_EXISTS_KV, ["a", "x", "c"]) == [True, False, True]
    pinned = client.batch(Type.BATCH_PIN_KV, ["a", "a", 2, "x", "c"])
    assert pinned == [True, True, True, False, False]
    unpinned = client.batch(Type.BATCH_UNPIN_KV, ["c", "x", "a", "a", "a", 2])
    assert unpinned == [False, False, True, True, False, True]

    for kind in range(Type.BATCH_LOOKUP_KV, Type.BATCH_UNPIN_KV + 1):
        assert client.batch(kind, []) == []
    assert client.ask(Type.BATCH_REGISTER_KV, entries=[]) == {"success": True, "results": []}


def test_usage_and_statistics(client):
    long_name = "é" * 100
    first, second = client.allocate(MIB), client.allocate(2 * MIB)
    other = client.allocate(MIB, long_name)
    for key, (region, length) in enumerate([(first, 10), (second, 20), (other, 5)]):
        client.register(key, region, 0, length)
    assert client.ask(Type.GET_USAGE) == {
        "instances": [
            {"instance_id": "one", "regions": 2, "allocated": 3 * MIB, "used": 30},
            {"instance_id": long_name, "regions": 1, "allocated": MIB, "used": 5},
        ],
        "pool_total": 16 * MIB,
        "pool_free": 12 * MIB,
    }
    client.give_back(other, long_name)
    assert client.ask(Type.GET_STATS) == {
        "kv_manager": {"total_entries": 3, "total_size": 35},
        "allocation_manager": {
            "num_allocations": 3,
            "total_allocated": 4 * MIB,
            "active_clients": 1,
        },
        "stats_manager": {"clients": {"_all": {"operations": {}}}},
    }


def report(client, *timings):
    names = ("client_id", "op_type", "result", "size", "latency_us")
    entries = [dict(zip(names, timing, strict=True)) for timing in timings]
    assert client.only("success", Type.REPORT_STATS, entries=entries) is True


def reported(client):
    return client.ask(Type.GET_STATS)["stats_manager"]["clients"]


def test_reported_timings(client):
    report(client, ("a", "get", "hit", 10, 1.5), ("b", "get", "miss", 0, 4.5))
    report(client, ("a", "put", "none", 7, 2))
    clients = reported(client)
    assert {name: list(it["operations"]) for name, it in clients.items()} == {
        "_all": ["get", "put"],
        "a": ["get", "put"],
        "b": ["get"],
    }
    totals = {
        "count": 2,
        "total_bytes": 10,
        "latency_sum_us": 6.0,
        "avg_latency_us": 3.0,
        "min_latency_us": 1.5,
        "max_latency_us": 4.5,
        "hit_count": 1,
        "miss_count": 1,
    }
    names = ("interval_count", "interval_avg_us", "interval_min_us", "interval_max_us")
    assert clients["_all"]["operations"]["get"] == totals | dict(
        zip(names, (2, 3.0, 1.5, 4.5), strict=True)
    )
    assert reported(client)["_all"]["operations"]["get"] == totals | dict.fromkeys(names, 0)


def test_timings_are_bounded(maru):
    client = maru.connect()
    report(client, *((f"client {i}", "get", "hit", 1, 1) for i in range(600)))
    report(client, *(("last", f"operation {i}", "hit", 1, 1) for i in range(100)))
    clients = reported(client)
    assert len(clients) == 513 and len(clients["last"]["operations"]) == 64
    assert clients["_all"]["operations"]["get"]["count"] == 600


def test_pipelined_dealers_against_a_model(maru):
    """64 requests in flight from each of three, with keys and bytes of their own."""
    chance = random.Random(6)
    dealers = [maru.connect(zmq.DEALER) for _ in range(3)]
    regions = [dealer.allocate(MIB, f"dealer {i}") for i, dealer in enumerate(dealers)]
    models = [{} for _ in dealers]

    def send(dealer, region, model):
        key = f"{region['region_id']}/{chance.randrange(60)}"
        kind = chance.choice([Type.REGISTER_KV, Type.REGISTER_KV, Type.LOOKUP_KV, Type.DELETE_KV])
        offset, length = chance.randrange(4000), chance.randrange(1, 100)
        if kind == Type.LOOKUP_KV:
            expected = hit(region, *model[key]) if key in model else MISS
        elif kind == Type.DELETE_KV:
            expected = {"success": model.pop(key, None) is not None}
        else:
            expected = {"success": True, "is_new": key not in model}
            for other, (start, size) in list(model.items()):
                if other != key and start < offset + length and offset < start + size:
                    del model[other]
            model.setdefault(key, (offset, length))
        return kind | 0x80, 0, dealer.send(kind, **entry(key, region, offset, length)), expected

    for turn in range(20):
        parties = zip(dealers, regions, models, strict=True)
        expected = [[send(*party) for _ in range(64)] for party in parties]
        for dealer, replies in zip(dealers, expected, strict=True):
            assert [dealer.receive() for _ in replies] == replies
        if turn == 18:
            maru.check()
    assert maru.stat()["keys"] == sum(map(len, models))


def test_a_long_pipeline_with_replies_that_are_put_off(maru):
    dealer = maru.connect(zmq.DEALER)
    kinds = [Type.REQUEST_ALLOC, Type.GET_USAGE, *[Type.HEARTBEAT] * 100] * 30
    sent = {dealer.send(kind, instance_id="one", size=4096): kind | 0x80 for kind in kinds}
    replies = [dealer.receive() for _ in sent]
    assert {reply.sequence: reply.type for reply in replies} == sent
    assert len({r.fields["handle"]["region_id"] for r in replies if r.type == 0x81}) == 30
