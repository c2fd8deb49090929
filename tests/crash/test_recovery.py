"""Corners of recovery, each of which has gone wrong once."""

from crash.rig import KIB, MIB, crashing, kill_at, spawn, stop_at, wait_until_stopped
from support.store import wait_until


def test_a_grant_that_a_crash_kept_quiet_is_announced(make_store, connect):
    store = make_store(start=False)
    with crashing(store, [kill_at("lease.granted")]) as fired:
        connect(store).put("key")
    assert fired


def test_counters_are_exact_wherever_the_server_dies(make_store, connect):
    store = make_store(start=False)
    plans = [kill_at("link.stored"), kill_at("unlink.cleared"), kill_at("request.answered", 2)]
    with crashing(store, [*plans, kill_at("client.removed")]) as fired:
        client = connect(store)
        client.put("key", 2)
        client.delete("key")
        assert client.attempt("put", "key", first=1).error == "EEXIST"
        client.get("key", first=1)
        client.close()
        connect(store).check()
        wait_until(lambda: len(fired) == 4)
    expected = {"keys": 1, "commits": 2, "deletes": 1, "duplicates": 1, "hits": 1}
    assert expected.items() <= store.stat().items()


def test_a_crash_loop_does_not_grow_the_index(make_store, connect):
    store = make_store(start=False)
    with crashing(store, [kill_at("grow.filled")] * 6) as fired:
        client = connect(store)
        client.put("key", 5100, size=8)
        wait_until(lambda: len(fired) == 6)
        client.check()
    calm = make_store()
    connect(calm).put("key", 5100, size=8)
    assert (store.directory / "index").stat().st_size == (calm.directory / "index").stat().st_size
    client.get("key", 5100)


def test_a_server_that_has_not_met_its_manager_evicts_nothing(split_store, connect):
    client = connect(split_store, pages=(4 * KIB, MIB, MIB, 0), timeout=2)
    client.put("old", 256)
    split_store.manager.kill()
    split_store.restart()
    answer = client.attempt("put", "new")
    assert answer.error == "ETIMEDOUT"
    client.get("old", 256)


def test_a_stopped_manager_does_not_hold_up_a_restart(split_store, connect):
    client = connect(split_store)
    client.put("old", 2)
    with split_store.manager.paused():
        split_store.restart()
        client.delete("old")
    client.put("new", size=MIB)
    client.get("old", first=1)
    client.check()


def test_the_page_of_a_commit_that_timed_out_comes_back(make_store, connect):
    """The client's only page is in a commit that loses, long after it has timed out."""
    store = make_store(start=False)
    spawn(store, stop_at("batch.taken", 2))
    connect(store).put("key", size=64)
    client = connect(store, pages=(MIB, MIB, MIB, 1), timeout=2)
    assert client.attempt("put", "key", size=64, version=2).error == "ETIMEDOUT"
    wait_until_stopped(store.pid)
    store.restart()
    client.put("other")
    client.get("key")


def test_a_writer_reads_its_own_values_while_the_server_is_down(store, connect):
    client = connect(store)
    client.put("key")
    store.kill()
    client.get("key")
