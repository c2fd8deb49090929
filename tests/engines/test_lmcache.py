"""Processes with the real, unmodified LMCache share chunks through its MaruBackend."""

from contextlib import ExitStack

import madang
import pytest
from engines.lmcache_engine import CHUNK, CHUNK_SIZE, Engine, digest, kv_of
from engines.remote import Remote, preload
from support.store import wait_until

preload("engines.lmcache_engine")

LENGTH = 4 * CHUNK
RESERVED_BY_HANDLER = 1  # its claim on its first region counts as a page


@pytest.fixture
def start():
    with ExitStack() as engines:
        yield lambda address, **options: engines.enter_context(Remote(Engine, address, **options))


@pytest.fixture
def cache(store):
    with madang.Client(store.directory) as client:
        yield client


def test_two_processes_share_chunks_in_place(store, cache, start):
    writer, reader = start(store.directory), start(store.directory)
    length = LENGTH + 100
    assert reader.lookup(0, length) == 0
    writer.store(0, length)
    assert reader.lookup(0, length) == reader.retrieve(0, length) == length
    assert writer.retrieve(0, length) == length
    assert cache.stats()["value_bytes"] == length * CHUNK_SIZE // CHUNK
    store.wait_for(holds=0, reserved_pages=2 * RESERVED_BY_HANDLER)


def test_a_maru_url(make_store, start):
    store = make_store("--maru")  # its fixed ports are free in our network namespace
    start("maru://127.0.0.1:5555").store(0, LENGTH)
    assert start(store.directory).retrieve(0, LENGTH) == LENGTH


def test_a_pool_smaller_than_the_working_set(make_store, start):
    store = make_store(size="32M")
    engines = [start(store.directory), start(store.directory)]
    for seed in range(30):
        engines[seed % 2].store(seed, LENGTH)
        assert engines[1 - seed % 2].retrieve(seed, LENGTH) == LENGTH
    found = [engines[0].retrieve(seed, LENGTH) for seed in range(30)]
    assert 0 < sum(found) <= 32 * CHUNK
    assert store.stat()["evictions"] >= 30 * 4 - 32
    store.wait_for(holds=0, reserved_pages=2 * RESERVED_BY_HANDLER)


def test_a_prompt_larger_than_the_pool_keeps_its_head(make_store, start):
    store = make_store(size="16M")
    engine = start(store.directory)
    engine.store(0, 20 * CHUNK)
    assert 8 * CHUNK <= engine.retrieve(0, 20 * CHUNK) <= 16 * CHUNK


def test_a_tensor_outlives_the_eviction_of_its_chunk(make_store, start):
    store = make_store(size="16M")
    writer, reader = start(store.directory), start(store.directory)
    writer.store(0, CHUNK)
    reader.hold(0)
    store.run("rm", *writer.keys(0, CHUNK))
    for seed in range(1, 13):
        writer.store(seed, LENGTH)
    assert reader.held() == [digest(kv_of(0, CHUNK))]
    reader.drop_held()
    store.wait_for(holds=0)


def test_pages_come_back_from_duplicates_and_dropped_objects(store, start):
    engine = start(store.directory)
    for _ in range(3):
        engine.store(0, LENGTH)
    assert engine.allocate_and_drop(4)
    assert not engine.allocate_and_drop(100)
    store.wait_for(reserved_pages=RESERVED_BY_HANDLER)


def test_across_a_server_restart(store, start):
    writer, reader = start(store.directory, timeout_ms=2000), start(store.directory)
    writer.store(0, LENGTH)
    assert reader.retrieve(0, LENGTH) == LENGTH

    store.kill()
    assert reader.retrieve(0, LENGTH) == LENGTH
    writer.store(1, LENGTH)
    assert writer.lookup(1, LENGTH, pin_as="request") == 0

    store.start()
    wait_until(lambda: writer.store(2, LENGTH) or reader.retrieve(2, LENGTH) == LENGTH)
    assert start(store.directory).retrieve(0, LENGTH) == LENGTH
    assert reader.retrieve(1, LENGTH) in range(0, LENGTH + 1, CHUNK)


def test_unpinning_waits_once_for_a_dead_server(store, start):
    engine = start(store.directory, timeout_ms=2000)
    engine.store(0, LENGTH)
    assert engine.lookup(0, LENGTH, pin_as="request") == LENGTH
    store.kill()
    assert engine.count_timeouts("unpin", "request") == 1


def pins_by_client(store):
    return {c["name"]: c["pins"] for c in store.stat()["client_list"] if c["pins"]}


def test_the_pins_of_a_killed_engine_go_at_once(store, start):
    doomed, survivor = start(store.directory, name="doomed"), start(store.directory, name="other")
    doomed.store(0, LENGTH)
    assert doomed.lookup(0, LENGTH, pin_as="request") == LENGTH
    assert survivor.lookup(0, CHUNK, pin_as="request") == CHUNK
    assert pins_by_client(store) == {"doomed": 4, "other": 1}
    doomed.kill()
    store.wait_for(pinned_keys=1)
    survivor.unpin("request")
    store.wait_for(pinned_keys=0)


def test_the_pins_that_an_engine_forgets_expire(make_store, start):
    store = make_store("--pin-expiry", "1s")
    engine = start(store.directory)
    engine.store(0, LENGTH)
    assert engine.lookup(0, LENGTH, pin_as="never unpinned") == LENGTH
    store.wait_for(pinned_keys=0, expired_pins=4)
    engine.unpin("never unpinned")


def test_a_hole_shortens_the_prefix(make_store, start):
    """With the pins expired, LMCache reads all that its lookup found without asking again."""
    store = make_store("--pin-expiry", "1s")
    engine = start(store.directory)
    engine.store(0, LENGTH)
    assert engine.lookup(0, LENGTH, pin_as="request") == LENGTH
    store.wait_for(pinned_keys=0)
    store.run("rm", engine.keys(0, LENGTH)[2])
    assert engine.retrieve(0, LENGTH, req_id="request") == 2 * CHUNK
    store.wait_for(holds=0)


@pytest.mark.parametrize("other", [{"model": "other"}, {"rank": 1}, {"dtype": "float16"}], ids=str)
def test_models_ranks_and_dtypes_keep_apart(store, start, other):
    start(store.directory).store(0, LENGTH)
    assert start(store.directory, **other).retrieve(0, LENGTH) == 0
