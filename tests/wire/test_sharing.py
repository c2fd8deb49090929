"""One store under both kinds of client: the key space, holds, and eviction."""

import time

import zmq
from support.managers import KIB, MIB
from support.maru_wire import Type, entry


def fill(client, region, prefix, count=8):
    size = region["length"] // count
    entries = [entry(f"{prefix}{i}", region, i * size, size) for i in range(count)]
    assert all(client.ask(Type.BATCH_REGISTER_KV, entries=entries)["results"])


def read(store, found):
    return store.map(found["handle"])[found["kv_offset"] :][: found["kv_length"]]


def test_one_key_space(maru, native):
    client, ours = maru.connect(), native(maru)
    region = client.allocate(MIB)
    maru.map(region)[3:12] = b"text four"
    assert client.register("마당", region, 3, 4) and client.register(-4, region, 8, 4)
    assert (ours.get("마당"), ours.get(b"\xff-4"), ours.get("-4")) == (b"text", b"four", None)

    ours.put("ours", b"native")
    assert read(maru, client.lookup("ours")) == b"native"
    assert client.register("ours", region, 100) is False
    assert client.pin("ours") and maru.run("rm", "ours", status=None).returncode != 0
    assert client.unpin("ours") and client.delete("ours") and ours.get("ours") is None

    assert ours.pin("마당") and not client.unpin("마당") and not client.delete("마당")
    stat = maru.stat()
    (owner,) = (it for it in stat["client_list"] if it["name"] == "one")
    (listed,) = (it for it in stat["region_list"] if it["owner"] == owner["id"])
    assert (listed["page_size"], listed["keys"], listed["value_bytes"]) == (0, 2, 8)
    maru.check()


def test_a_held_key_cannot_be_deleted(maru, native):
    client, ours = maru.connect(), native(maru)
    client.register("key", client.allocate(MIB))
    view = ours.get("key")
    assert client.delete("key") is False and client.exists("key")
    del view
    assert client.delete("key") is True


def test_a_registration_drops_the_keys_that_it_overlaps(maru):
    client = maru.connect()
    region, other = client.allocate(MIB), client.allocate(MIB)
    for at, key in enumerate("abcde"):
        client.register(key, region, 100 * at, 100)
    client.register("elsewhere", other, 150, 100)
    client.pin("c")
    assert client.register("new", region, 199, 101) is True
    assert client.register("a", region, 499, 1) is False
    present = client.batch(Type.BATCH_EXISTS_KV, [*"abcde", "new", "elsewhere"])
    assert present == [True, False, False, True, False, True, True]
    maru.check()


def test_a_delete_waits_for_another_clients_lookup(make_maru):
    maru = make_maru("--lookup-hold", "300ms")
    owner, reader = maru.connect(zmq.DEALER), maru.connect()
    owner.register("key", owner.allocate(MIB))
    start = time.monotonic()
    assert reader.lookup("key")["found"] and owner.lookup("key")["found"]
    assert owner.delete("key") is True
    assert time.monotonic() - start >= 0.3


def test_a_long_hold_refuses_only_the_others_even_after_a_restart(make_maru):
    maru = make_maru("--lookup-hold", "10m")
    owner, reader = maru.connect(), maru.connect()
    fill(owner, owner.allocate(MIB), "key")
    assert owner.lookup("key0")["found"] and owner.delete("key0") is True
    assert reader.lookup("key1")["found"] and owner.delete("key1") is False
    maru.restart()
    owner = maru.connect()
    assert owner.delete("key1") is False and owner.exists("key1")


def test_a_lookup_keeps_a_native_page_from_reuse(make_maru, native):
    maru = make_maru("--lookup-hold", "10m", size="2M")
    client, ours = maru.connect(), native(maru)
    ours.put("key", b"k" * 64 * KIB)
    found = client.lookup("key")
    assert client.delete("key")
    for i in range(100):
        ours.put(f"other{i}", b"o" * 64 * KIB)
    assert read(maru, found) == b"k" * 64 * KIB
    maru.check()


def test_a_put_waits_for_lookups_rather_than_evict_everything(make_maru, native):
    maru = make_maru(size="8M")
    client, ours = maru.connect(), native(maru)
    keys = [f"key{i}" for i in range(128)]
    for key in keys:
        ours.put(key, bytes(64 * KIB))
    client.batch(Type.BATCH_LOOKUP_KV, keys)
    for i in range(4):
        ours.put(f"new{i}", bytes(64 * KIB))
    assert sum(client.batch(Type.BATCH_EXISTS_KV, keys)) >= 96


def test_only_returned_regions_are_evicted(make_maru, native):
    maru = make_maru("--lookup-hold", "200ms", size="4M")
    client = maru.connect()
    regions = {name: client.allocate(MIB) for name in ("owned", "pinned", "cold", "warm")}
    for name, region in regions.items():
        fill(client, region, name)
    refusal = client.ask(Type.REQUEST_ALLOC, instance_id="two", size=MIB)
    assert refusal["success"] is False and "Maru clients own 4.0 MiB" in refusal["error"]

    def survivors():
        return [name for name in regions if client.exists(f"{name}1")]

    client.pin("pinned0")
    for name in ("pinned", "cold", "warm"):
        client.give_back(regions[name])
    start = time.monotonic()
    client.lookup("warm0")
    assert client.allocate(MIB, "two")["offset"] == regions["cold"]["offset"]
    assert survivors() == ["owned", "pinned", "warm"]
    assert client.allocate(MIB, "two")["offset"] == regions["warm"]["offset"]
    assert time.monotonic() - start >= 0.2
    assert survivors() == ["owned", "pinned"]

    client.unpin("pinned0")
    ours = native(maru)
    for i in range(100):
        ours.put(f"native{i}", bytes(64 * KIB))
    assert survivors() == ["owned"]
    maru.check()


def test_an_allocation_evicts_native_keys_but_no_view(make_maru, native):
    maru = make_maru(size="8M")
    client, ours = maru.connect(), native(maru)
    for i in range(200):
        ours.put(f"key{i}", bytes([i]) * 64 * KIB)
    view = ours.get("key199")
    maru.map(client.allocate(3 * MIB))[:] = b"\xff" * 3 * MIB
    assert view == bytes([199]) * 64 * KIB
    found = [ours.get(f"key{i}") for i in range(200)]
    assert all(value in (None, bytes([i]) * 64 * KIB) for i, value in enumerate(found))
    assert sum(value is not None for value in found) >= 60
    maru.check()


def test_a_forgotten_region_gives_way_to_native_writers(make_maru, native):
    maru = make_maru(size="8M")
    client, ours = maru.connect(), native(maru)
    region = client.allocate(4 * MIB)
    fill(client, region, "old")
    client.give_back(region)
    for i in range(500):
        ours.put(f"key{i}", bytes(64 * KIB))
    assert not client.exists("old0")


def test_without_eviction_a_full_pool_refuses(make_maru):
    client = make_maru("--eviction", "none", size="2M").connect()
    region = client.allocate(2 * MIB)
    client.register("key", region)
    client.give_back(region)
    assert client.ask(Type.REQUEST_ALLOC, instance_id="one", size=MIB)["success"] is False
    assert client.exists("key")


def test_a_full_index_takes_keys_only_from_returned_regions(make_maru):
    maru = make_maru("--index-size", "8M")
    client = maru.connect()
    first, second = client.allocate(MIB), client.allocate(MIB)

    def register(region, numbers):
        entries = [entry(f"{i:01000}", region, i, 1) for i in numbers]
        return client.ask(Type.BATCH_REGISTER_KV, entries=entries)["results"]

    stored = sum(register(first, range(8000)))
    assert 0 < stored < 8000 and maru.stat()["keys"] == stored
    assert "index is full" in client.only(
        "error", Type.REGISTER_KV, **entry("k" * 1000, second, 0, 1)
    )
    client.give_back(first)
    assert all(register(second, range(8000, 9000)))
    maru.check()
