"""The calls of madang.Client, and what they refuse."""

import array
import ctypes
import errno
import itertools
import pickle
import random
from concurrent.futures import ThreadPoolExecutor, wait

import madang
import numpy as np
import pytest
from support.store import wait_until

MIB = 1 << 20


def test_a_value_comes_back_as_a_read_only_view(cache, store):
    assert cache.get("key") is None
    assert cache.put("key", b"first") is True
    assert cache.put("key", b"second") is False
    view = cache.get("key")
    assert (type(view), view.readonly, view) == (memoryview, True, b"first")
    with pytest.raises(TypeError):
        view[0] = 0
    assert not np.frombuffer(view, np.uint8).flags.writeable
    assert store.get("key") == b"first"
    assert "key" in cache and "other" not in cache


def test_keys_are_bytes_or_their_utf8(cache):
    for key in ["마당", b"\0\xff\n", "k" * madang.KEY_MAX]:
        assert cache.put(key, b"")
    assert cache.get("마당".encode()) == b""
    assert sorted(cache.keys()) == [b"\0\xff\n", b"k" * madang.KEY_MAX, "마당".encode()]
    assert cache.keys("마") == ["마당".encode()]


def test_bad_arguments_are_refused_and_change_nothing(cache):
    refusals = [
        (ValueError, "empty", lambda: cache.get("")),
        (ValueError, "limit is 1024", lambda: cache.put("é" * 513, b"")),
        (UnicodeEncodeError, "surrogate", lambda: cache.get("\ud800")),
        (TypeError, "str or bytes", lambda: cache.get(42)),
        (TypeError, "bytes-like", lambda: cache.put("key", "text")),
        (TypeError, "Python objects", lambda: cache.put("key", np.array([None]))),
        (TypeError, "Python objects", lambda: cache.get_into("key", np.zeros(1, "i4,O"))),
        (BufferError, "not writable", lambda: cache.get_into("key", b"frozen")),
        (TypeError, "must be a list", lambda: cache.get_batch("key")),
        (ValueError, "2 keys, but 1 values", lambda: cache.put_batch(["a", "b"], [b""])),
        (TypeError, "bytes-like", lambda: cache.put_batch(["a", "b"], [b"", None])),
        (ValueError, "split the batch", lambda: cache.exists_batch(itertools.repeat("key"))),
        (ValueError, "ttl", lambda: cache.put("key", b"", ttl=0)),
        (ValueError, "ttl", lambda: cache.reserve("key", 1, ttl=float("nan"))),
        (ValueError, "negative", lambda: cache.reserve("key", -1)),
        (ValueError, "empty", lambda: cache.reserve("", 1)),
        (ValueError, "empty", lambda: cache.delete_prefix("")),
        (madang.FullError, "", lambda: cache.reserve("key", 1 << 70)),
        (ValueError, "not a size", lambda: madang.Client(cache.address, page_size="big")),
        (ValueError, "timeout", lambda: madang.Client(cache.address, timeout=0)),
        (ValueError, "not a view of a store", lambda: madang.locate(memoryview(b""))),
    ]
    for kind, text, call in refusals:
        with pytest.raises(kind, match=text or None):
            call()
    assert (cache.stats()["keys"], cache.stats()["reserved_pages"]) == (0, 0)


def random_slice(rng, whole):
    steps = tuple(slice(None, None, rng.choice([1, 1, 2, -1])) for _ in whole.shape)
    return whole[steps].transpose(rng.sample(range(whole.ndim), whole.ndim))


def test_any_layout_is_gathered_and_scattered_in_c_order(cache):
    rng = random.Random(1)
    for number in range(200):
        shapes = [[rng.randint(0, 5) for _ in range(rng.randint(1, 4))] for _ in range(3)]
        wholes = [np.arange(np.prod(shape), dtype="i2").reshape(shape) + 1 for shape in shapes]
        parts = [random_slice(rng, whole) for whole in wholes][: rng.randint(0, 3)]
        joined = b"".join(part.tobytes() for part in parts)
        assert cache.put(str(number), parts)
        assert cache.get(str(number)) == joined

        for whole in wholes:
            whole[...] = 0
        assert cache.get_into(str(number), parts) == len(joined)
        assert b"".join(part.tobytes() for part in parts) == joined
        assert sum(map(np.count_nonzero, wholes)) == len(joined) // 2


def test_buffers_of_other_kinds(cache):
    values = [
        array.array("d", [1.5]),
        (ctypes.c_int * 3)(1, 2, 3),
        np.float32(2),
        np.broadcast_to(np.uint8(7), (2, 3)),
        np.ones(2, [("Odd", "i4")]),
    ]
    keys = [str(i) for i in range(len(values))]
    assert all(cache.put_batch(keys, values))
    assert cache.get_batch(keys) == [memoryview(value).tobytes() for value in values]


def test_a_value_is_never_cut_to_fit_its_target(cache):
    cache.put("key", b"12345")
    small, large = bytearray(4), bytearray(7)
    with pytest.raises(ValueError, match="5 bytes does not fit"):
        cache.get_into("key", small)
    assert cache.get_into("absent", large) is None
    assert cache.get_into_batch(["key", "absent", "key"], [small, small, large]) == [None, None, 5]
    assert (small, large) == (bytes(4), b"12345\0\0")
    assert cache.stats()["holds"] == 0


def test_raw_addresses(cache):
    source, target = np.arange(64, dtype="u1"), np.zeros(64, "u1")

    def halves(of):
        return [madang.unsafe_memory(of.ctypes.data + at, 32) for at in (32, 0)]

    cache.put("key", halves(source))
    assert cache.get_into("key", halves(target)) == 64
    assert (cache.get("key")[0], target.tolist()) == (32, source.tolist())


def test_a_gathered_batch_may_be_larger_than_the_pool(make_store):
    half = bytes(MIB // 2)
    keys = [str(i) for i in range(24)]
    with madang.Client(make_store(size="8M").directory) as cache:
        assert cache.put_batch(keys, [[half, half]] * 24) == [True] * 24
        assert 0 < sum(cache.exists_batch(keys)) <= 8


def test_batches_answer_for_each_key(cache):
    assert cache.put_batch(iter("abda"), [b"1", b"2", b"4", b"5"]) == [True, True, True, False]
    assert cache.get_batch(list("acd")) == [b"1", None, b"4"]
    assert cache.exists_batch(list("abcd")) == [True, True, False, True]
    assert cache.prefix_length(list("abcd")) == 2
    assert (cache.get_batch([]), cache.put_batch([], []), cache.prefix_length([])) == ([], [], 0)
    assert cache.delete_batch(list("ac")) == [True, False]
    assert (cache.delete_prefix("b"), cache.clear(), cache.keys()) == (1, 1, [])


def test_pins(cache):
    cache.put_batch(list("abd"), [b""] * 3)
    assert (cache.pin("a"), cache.pin("c"), cache.pin_prefix(list("abcd"))) == (True, False, 2)
    with pytest.raises(madang.PinError, match="pinned"):
        cache.delete("a")
    with pytest.raises(madang.PinError, match="pin"):
        cache.unpin("d")
    assert cache.delete_batch(list("ad")) == [False, True]
    assert cache.unpin_batch(list("abb")) == [True, True, False]
    assert cache.pin_batch(list("cb")) == [False, True]
    assert (cache.unpin("a"), cache.delete("a"), cache.delete("a")) == (True, True, False)


def test_ttl(cache):
    cache.put("brief", b"", ttl=0.0001)
    with cache.reserve("reserved", 1, ttl=0.001):
        pass
    cache.put("long", b"", ttl=3600)
    wait_until(lambda: cache.exists_batch(["brief", "reserved", "long"]) == [False, False, True])


def test_reports_match_the_command_line(store):
    with madang.Client(store.directory, name="reader", page_size="1M", region_size="4M") as cache:
        cache.put_batch(["a", "b"], [b"123", b"4"])
        view = cache.get("b")
        statistics, printed = cache.stats(), store.stat()
        assert statistics.keys() == madang.Statistics.__annotations__.keys()
        for name in ("application", "keys", "value_bytes", "holds", "pool_bytes", "commits"):
            assert statistics[name] == printed[name]
        [client], [region], [pool] = cache.clients(), cache.regions(), cache.pools()
        assert client.keys() == madang.ClientInfo.__annotations__.keys()
        assert region.keys() == madang.RegionInfo.__annotations__.keys()
        assert pool.keys() == madang.PoolInfo.__annotations__.keys()
        assert (client["id"], client["name"], client["holds"]) == (cache.id, "reader", 1)
        assert (region["owner"], region["pages"], region["state"]) == (cache.id, 4, "active")
        assert pool["type"] == "shm"

        place = madang.locate(view)
        assert (place.region_id, place.page_size) == (region["id"], MIB)
        assert (cache.get_located("b"), cache.get_located("c")) == ((b"4", *place), None)
        assert cache.map_region(place.region_id)[place.offset] == ord("4")
        assert cache.map_region(place.region_id + 1) is None


def test_errors(make_store):
    store = make_store("--eviction", "none", size="4M")
    with pytest.raises(ConnectionError, match="madang serve") as raised:
        madang.Client(store.scratch / "nowhere")
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (type(copy), copy.errno) == (madang.UnavailableError, errno.ECONNREFUSED)

    cache = madang.Client(store.directory)
    with pytest.raises(madang.FullError):
        for number in range(5):
            cache.put(str(number), bytes(MIB))
    cache.close()
    cache.close()
    with pytest.raises(madang.ClosedError):
        cache.get("0")


def test_other_threads_run_while_calls_wait(make_store, tmp_path):
    """A region of a directory pool is a file, so a first get in it has to ask the server."""
    store = make_store("--pool", tmp_path)
    store.put("present", b"value")
    with madang.Client(store.directory, timeout=60) as cache, ThreadPoolExecutor() as threads:
        with store.paused():
            calls = [threads.submit(cache.get, "present"), threads.submit(cache.put, "late", b"")]
            assert not wait(calls, timeout=0.2).done
            assert "present" in cache
        assert [call.result() for call in calls] == [b"value", True]


def test_a_stopped_server_gives_a_timeout(store):
    with madang.Client(store.directory, timeout=1) as cache:
        with store.paused(), pytest.raises(TimeoutError) as raised:
            cache.delete("key")
        assert type(raised.value) is madang.ServerTimeoutError
