"""MaruHandler on a real store."""

import threading

import pytest
from maru import AllocHandle, MaruConfig, MaruHandler
from maru_handler.memory import MemoryInfo
from maru_handler.memory.types import MappedRegion

MIB = 1 << 20


def connect(store, **options):
    """Two pages to a region, unless told otherwise."""
    handler = MaruHandler(MaruConfig(str(store.directory), **{"pool_size": 2 * MIB, **options}))
    assert handler.connect() is True
    return handler


@pytest.fixture
def handler(store):
    with connect(store) as connected:
        yield connected


def filled(handler, data):
    handle = handler.alloc(len(data))
    handle.buf[:] = data
    return handle


def put(handler, key, data):
    return handler.store(key, filled(handler, data))


def rebuilt(handle, size=0):
    return AllocHandle(memoryview(b""), handle.region_id, handle.page_index, size)


def test_config(monkeypatch):
    config = MaruConfig()
    assert (config.server_url, config.pool_size) == ("tcp://localhost:5555", 100 * MIB)
    assert config.instance_id and config.instance_id != MaruConfig().instance_id
    for wrong in [
        {"chunk_size_bytes": 0},
        {"pool_size": MIB - 1},
        {"expand_size": MIB - 1},
        {"expand_size": MIB, "auto_expand": False},
    ]:
        with pytest.raises(ValueError, match=next(iter(wrong))):
            MaruConfig(**wrong)

    monkeypatch.setenv("MARU_EAGER_MAP", "Off")
    monkeypatch.setenv("MARU_STAT", "1")
    assert (MaruConfig().eager_map, MaruConfig().enable_stats) == (False, True)
    monkeypatch.setenv("MARU_EAGER_MAP", "perhaps")
    with pytest.raises(ValueError, match="MARU_EAGER_MAP"):
        MaruConfig()


def test_connecting(store, caplog):
    absent = MaruHandler(MaruConfig(str(store.scratch / "nowhere")))
    assert absent.connect() is False and "nowhere" in caplog.text
    assert (absent.connected, absent.healthcheck(), absent.pool_handle) == (False, False, None)
    for call in (absent.alloc, absent.retrieve, absent.exists, absent.delete, absent.free):
        with pytest.raises(RuntimeError, match="Not connected"):
            call(1)

    config = MaruConfig(str(store.directory), "engine-1", pool_size=4 * MIB, auto_connect=False)
    with MaruHandler(config) as handler:
        assert not handler.connected
        assert handler.connect() and handler.connect() and handler.healthcheck()
        assert (handler.instance_id, handler.pool_handle.length) == ("engine-1", 4 * MIB)
        put(handler, "key", b"value")
        unstored, info = handler.alloc(1), handler.retrieve("key")
    assert not handler.connected and info.view == b"value"
    unstored.buf[0] = 1
    del unstored
    store.wait_for(keys=1, reserved_pages=0)
    with handler:
        assert handler.connect() and handler.exists("key")


def test_store_and_retrieve_between_handlers(handler, store):
    handle = filled(handler, b"number")
    assert handler.store(42, handle) is True
    assert put(handler, "42", b"text") is True
    with connect(store) as reader:
        info = reader.retrieve(42)
        assert info == MemoryInfo(memoryview(b"number"), handle.region_id, handle.page_index)
        found = reader.batch_retrieve(["42", "absent", 42])
        assert [info and bytes(info.view) for info in found] == [b"text", None, b"number"]
        assert reader.retrieve(-42) is None
        assert reader.get_buffer_view(info.region_id, info.page_index * MIB, 6) == b"number"
    assert (store.get(b"\xff42"), store.get("42")) == (b"number", b"text")


def test_a_duplicate_is_true_and_frees_its_page(handler):
    put(handler, "key", b"first")
    loser = filled(handler, b"second")
    assert handler.allocator.num_allocated == 2
    assert handler.store("key", loser) is True
    assert (handler.allocator.num_allocated, handler.retrieve("key").view) == (1, b"first")
    with pytest.raises(ValueError, match="already freed"):
        handler.free(loser)


def test_a_refused_store_leaves_the_handles(handler):
    handles = [filled(handler, b"a"), filled(handler, b"b")]
    for keys in (["a"], ["a", b""], ["a", "b" * 1025]):
        with pytest.raises(ValueError):
            handler.batch_store(keys, handles)
    assert handler.batch_store(["a", "b"], handles) == [True, True]
    assert handler.batch_store([], []) == []


def test_handles_can_be_rebuilt_from_their_place(handler):
    freed, stored = handler.alloc(1), handler.alloc(1)
    handler.free(rebuilt(freed))
    with pytest.raises(ValueError):
        handler.free(freed)
    assert handler.store("freed", freed) is False

    handler.get_buffer_view(stored.region_id, stored.page_index * MIB, 6)[:] = b"longer"
    assert handler.store("key", rebuilt(stored, 6))
    assert handler.store("key", stored) and handler.store("alias", stored)
    assert handler.retrieve("key").view == handler.retrieve("alias").view == b"longer"
    handler.free(rebuilt(stored))
    assert handler.batch_exists(["key", "alias"]) == [False, True]
    with pytest.raises(ValueError):
        handler.free(stored)


def test_a_late_free_spares_a_key_that_was_stored_again(handler, store):
    handle = filled(handler, b"ours")
    handler.store("key", handle)
    store.run("rm", "key")
    store.put("key", b"theirs")
    handler.free(handle)
    assert handler.retrieve("key").view == b"theirs"


def test_without_expansion_the_pool_runs_out(store):
    with connect(store, auto_expand=False) as handler:
        with pytest.raises(ValueError, match="exceeds chunk_size"):
            handler.alloc(MIB + 1)
        put(handler, "key", b"")
        handle = handler.alloc(MIB)
        with pytest.raises(ValueError, match="Cannot allocate"):
            handler.alloc(1)
        handler.free(handle)
        assert handler.delete("key")
        assert {handler.alloc(1).page_index for _ in range(2)} == {0, 1}


def test_expansion_is_announced_and_counted(store):
    with connect(store, expand_size=4 * MIB) as handler:
        added = []
        handler.set_on_region_added(lambda *region: added.append(region))
        first = handler.pool_handle.region_id
        assert added == [(first, 2)]
        assert all(put(handler, key, b"123") for key in range(3))
        [_, second] = handler.get_owned_region_ids()
        assert added == [(first, 2), (second, 4)]
        assert (handler.get_region_page_count(second), handler.get_chunk_size()) == (4, MIB)
        assert handler.get_region_page_count(999) is handler.get_buffer_view(-1, 0, 1) is None
        assert handler.get_buffer_view(first, 2 * MIB, 1) is None

        statistics = handler.get_stats()
        assert statistics["kv_manager"] == {"total_entries": 3, "total_size": 9}
        assert statistics["allocation_manager"] == {
            "num_allocations": 2,
            "total_allocated": 6 * MIB,
            "active_clients": 1,
        }
        assert statistics["allocator"] == {
            "region_id": first,
            "pool_size": 2 * MIB,
            "chunk_size": MIB,
            "page_count": 2,
            "free_pages": 0,
            "allocated_pages": 2,
            "utilization": 1.0,
        }
        own = statistics["store_regions"]
        assert own == handler.owned_region_manager.get_stats()
        assert (own["num_regions"], own["total_free_pages"], own["utilization"]) == (2, 3, 0.5)

        handler.set_on_region_added(None)
        assert len({handler.alloc(1).region_id for _ in range(4)}) == 2 and len(added) == 2


def test_pins(handler):
    handler.batch_store(["a", "c"], [handler.alloc(1), handler.alloc(1)])
    assert handler.batch_pin(["a", "a", "b", "c"]) == [True, True, False, False]
    assert (handler.delete("a"), handler.unpin("c"), handler.pin("b")) == (False, False, False)
    assert handler.batch_unpin(["a", "a", "a"]) == [True, True, False]
    assert (handler.delete("a"), handler.delete("a"), handler.exists("a")) == (True, False, False)


def test_an_adapter_can_keep_pages_under_eviction(make_store):
    with connect(make_store(size="4M"), pool_size=4 * MIB) as handler:
        handle = filled(handler, b"written")
        written = handler.keep_page(handle)
        handler.store("written", handle)

        handler.track_retrieved()
        put(handler, "read", b"read")
        place = [(info.region_id, info.page_index) for info in handler.batch_retrieve(["read"])]
        handler.delete("read")
        assert all(put(handler, key, b"filler.") for key in range(12))
        read = handler.claim_view(*place[0])
        assert handler.claim_view(*place[0]) is None

        handler.delete("written")
        assert all(put(handler, key, b"filler.") for key in range(12, 24))
        assert (written[:7], read) == (b"written", b"read")


def test_threads_share_a_handler_in_a_full_pool(make_store):
    wrong = []

    def work(name):
        for number in range(150):
            value = f"{name} {number}".encode() * 100
            stored = put(handler, f"{name} {number}", value)
            info = handler.retrieve(f"{name} {number}")
            if not stored or (info and info.view != value):
                wrong.append((name, number))
        finished.append(name)

    finished = []
    with connect(make_store(size="4M"), chunk_size_bytes=MIB // 8, timeout_ms=30_000) as handler:
        workers = [threading.Thread(target=work, args=(name,)) for name in "abc"]
        [worker.start() for worker in workers]
        [worker.join() for worker in workers]
    assert (wrong, len(finished)) == ([], 3)


def test_a_dead_server_gives_false_and_old_keys_still_hit(store):
    with connect(store, timeout_ms=500) as handler:
        put(handler, "old", b"value")
        assert handler.retrieve("old")
        store.kill()
        assert (handler.healthcheck(), put(handler, "new", b"")) == (False, False)
        assert handler.retrieve("old").view == b"value"


def test_a_mapped_region_can_be_built_by_its_user():
    region = MappedRegion(1, None, 4, bytearray(b"abcd"))
    assert (region.get_buffer_view(1, 2), region.get_buffer_view(3, 2)) == (b"bc", None)
    assert MappedRegion(1, None, 4, None).get_buffer_view(0, 1) is None
