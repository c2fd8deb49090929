"""A store that is absent, down or full gives misses."""

import madang
import pytest
from madang.connectors.settings import Settings
from madang.connectors.store import Store
from support.store import wait_until

MIB = 1 << 20


def connect(store, **options):
    return Store(Settings(address=str(store.directory), **{"timeout": 60} | options), "test")


def whole(*values):
    return [[memoryview(value)] for value in values]


def test_pieces_are_gathered_and_scattered_and_other_sizes_miss(store):
    client = connect(store)
    assert client.put([b"key"], [[memoryview(b"abc"), memoryview(b"de")]]) == [True]
    head, tail = bytearray(1), bytearray(4)
    targets = [[memoryview(head), memoryview(tail)], *whole(*map(bytearray, (4, 6, 5)))]
    found = client.get_into([b"key", b"key", b"key", b"absent"], targets)
    assert (found, head, tail) == ([True, False, False, False], b"a", b"bcde")


def test_a_present_key_is_not_copied_again(store):
    client, filled = connect(store), []
    client.put([b"b"], whole(b"1"))
    stored = client.put_in_place([b"a", b"b", b"c"], [1] * 3, lambda i, page: filled.append(i))
    assert (stored, filled) == ([True] * 3, [0, 2])


def test_a_failing_copy_commits_nothing_and_leaks_nothing(store):
    client = connect(store)
    with pytest.raises(ZeroDivisionError):
        client.put_in_place([b"a", b"b"], [1, 1], lambda index, page: 1 / (1 - index))
    store.wait_for(keys=0, reserved_pages=0)


def test_a_batch_larger_than_the_pool_keeps_its_head(make_store):
    client = connect(make_store(size="16M"))
    keys = [b"%d" % index for index in range(20)]
    stored = client.put(keys, whole(*[bytes(MIB)] * 20))
    assert 8 <= stored.count(True) == client.prefix_length(keys) <= 16


def test_a_store_that_starts_late_is_found_and_warned_of_once(make_store, caplog):
    store = make_store(start=False)
    client = connect(store)
    assert client.put([b"key"], whole(b"1")) == client.exists([b"key"]) == [False]
    assert client.get([b"key"]) == [None]
    assert client.prefix_length([b"key"]) == 0
    store.start()
    wait_until(lambda: client.put([b"key"], whole(b"1")) == [True])
    [warning] = caplog.messages
    assert str(store.directory) in warning


def test_after_a_timeout_writes_pause_and_reads_go_on(store):
    client = connect(store, timeout=0.2)
    wait_until(lambda: client.put([b"old"], whole(b"1")) == [True])
    wait_until(lambda: client.get([b"old"]) == [b"1"], "its region to be mapped")
    filled = []
    store.kill()
    for key in (b"waits", b"skipped"):
        assert client.put_in_place([key], [1], lambda *_, key=key: filled.append(key)) == [False]
    assert b"skipped" not in filled
    assert client.get([b"old"]) == [b"1"]
    store.start()
    wait_until(lambda: client.put([b"new"], whole(b"2")) == [True])


def test_clearing_says_when_a_pinned_key_stays(store):
    client, space = connect(store), Settings().key_space("test")
    keys = [*space.keys(["a", "b"]), b"other"]
    client.put(keys, whole(b"1", b"2", b"3"))
    with madang.Client(store.directory) as pinner:
        pinner.pin(keys[0])
        assert not client.clear(space)
        pinner.unpin(keys[0])
    assert client.clear(space)
    assert client.exists(keys) == [False, False, True]
