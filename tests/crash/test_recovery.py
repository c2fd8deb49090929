"""Corners of recovery, each of which has gone wrong once."""

from crash.rig import KIB, MIB, crashing, kill_at, spawn, stop_at, wait_until_stopped
from support.store import wait_until


def test_a_grant_that_a_crash_kept_quiet_is_announced(make_store, connect):
    store = make_store(start=False)
    with crashing(store, [kill_at("lease.granted")]) as fired:
        connect(store).put("key")
    assert fired


def test_a_grant_that_a_crash_undid_is_not_the_first_region(make_store, connect):
    store = make_store(start=False)
    with crashing(store, [kill_at("lease.recorded")]) as fired:
        connect(store, pages=(4 * KIB, 8 * MIB, MIB, 0))
    assert fired
    assert store.stat()["region_bytes"] == 8 * MIB
