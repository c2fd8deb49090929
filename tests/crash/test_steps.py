"""A crash at every named step of the server, of its recovery and of the client.

The steps are read from the source, so one that no story reaches fails its test."""

import signal

import pytest
from crash.rig import (
    KIB,
    MIB,
    assert_nothing_leaks,
    crashing,
    kill_at,
    steps_in,
    stop_at,
    wait_until_stopped,
)

RECOVERY = [step for step in steps_in("server") if step.startswith("recover.")]
# test_drop.py and test_reboot.py have these.
ELSEWHERE = ("drop.", "save.")
LONG = "long" * 56  # so that a few thousand keys outgrow both the table and the file
SMALL_KEYS = 6000
CYCLED = 150


def tell_story(store, connect):
    """Every result is the one that a server which never crashed would give."""
    writer = connect(store, "writer")
    reader = connect(store, "reader")
    writer.put(LONG, SMALL_KEYS, size=24)
    writer.put("kept", 3)
    assert writer.attempt("put", LONG, 5, size=24, version=2)[:2] == ("EEXIST", 0)
    writer.reserve("late")

    reader.hold("kept", 2)
    for _ in range(3):
        reader.pin("kept", first=2)
    reader.unpin("kept", first=2)
    writer.pin(LONG, 4)
    writer.unpin(LONG, 4)
    assert writer.attempt("unpin", LONG, 4)[:2] == ("ENOLCK", 0)
    assert writer.attempt("delete", "kept", first=2).error == "EBUSY"
    writer.delete("kept")
    writer.put("kept", version=2)

    writer.delete(LONG, 100)
    assert reader.attempt("get", LONG, 100)[:2] == ("ENOENT", 0)
    writer.put(LONG, 100, size=24, version=2)
    visitor = connect(store, "visitor")
    visitor.put("visitor", 4)
    visitor.get("visitor", 4)
    visitor.pin("visitor", 4)
    visitor.kill()
    reader.get(LONG, 100, version=2)
    reader.get(LONG, SMALL_KEYS - 100, first=100)
    reader.get("visitor", 4)
    reader.check()

    # Eviction, and then a size that only draining makes room for.
    writer.put("cycled", CYCLED, size=64 * KIB)
    writer.put("large", 4, size=MIB)
    writer.commit()
    reader.get("late")
    reader.get("kept", first=2)
    for _ in range(2):
        reader.unpin("kept", first=2)
    assert reader.attempt("unpin", "kept", first=2).error == "ENOLCK"
    reader.release()
    reader.check()
    return writer, reader


def assert_story_adds_up(store, reader):
    hits = 2 + 4 + SMALL_KEYS + 4 + 2
    counted = {"commits": SMALL_KEYS + 3 + 1 + 100 + 4 + CYCLED + 4 + 1, "deletes": 101}
    counted |= {"duplicates": 5, "hits": hits, "misses": 100, "clients_dropped": 0}
    stat = store.stat()
    assert {name: stat[name] for name in counted} == counted
    assert stat["keys"] == stat["commits"] - stat["deletes"] - stat["evictions"]
    assert stat["keys"] == len(store.run("ls").stdout.splitlines())
    # What eviction has left has its own bytes.
    for prefix, count, first in (LONG, SMALL_KEYS, 100), ("cycled", CYCLED, 0), ("large", 4, 0):
        assert reader.attempt("get", prefix, count, first=first).error in ("", "ENOENT")


@pytest.mark.parametrize("step", [s for s in steps_in("server") if not s.startswith(ELSEWHERE)])
def test_the_server_dies_at(step, make_store, connect):
    """The first time it gets there, at each step of recovering from that, and twice more."""
    store = make_store(size="8M", start=False)
    plans = [kill_at(s) for s in (step, *RECOVERY)] + [kill_at(step, 2), kill_at(step, 5)]
    if step in RECOVERY:
        plans = [kill_at("evict.unlinked"), kill_at(step)]
    with crashing(store, plans) as fired:
        writer, reader = tell_story(store, connect)
    assert kill_at(step) in fired, "the story does not reach this step"
    assert_story_adds_up(store, reader)
    writer.close()
    reader.close()
    assert_nothing_leaks(store)


def act_until_step(store, connect, step, plan):
    """Gives a client that is on its way to the step, and the order that takes it there."""
    victim = connect(store, "victim", plan)
    order = ("get", "old") if step.startswith("get.") else ("put", "new")
    victim.send(*order, size=64 * KIB)
    return victim, order


@pytest.mark.parametrize("step", steps_in("client"))
def test_a_client_dies_at(step, make_store, connect):
    store = make_store(size="4M")
    other = connect(store)
    other.put("old", size=64 * KIB)
    victim, _ = act_until_step(store, connect, step, kill_at(step))
    assert victim.process.wait() == -signal.SIGKILL
    victim.kill()
    store.wait_for(clients=1, holds=0, reserved_pages=0)

    was_committed = other.attempt("get", "new").successes
    assert other.attempt("put", "new", version=2).error == ("EEXIST" if was_committed else "")
    other.delete("old")
    other.close()
    assert_nothing_leaks(store)


@pytest.mark.parametrize("step", steps_in("client"))
def test_a_client_stalls_at(step, make_store, connect):
    """Meanwhile its key is replaced, the pool is cycled and the server is killed."""
    store = make_store(size="4M")
    other = connect(store)
    other.put("old", size=64 * KIB)
    victim, order = act_until_step(store, connect, step, stop_at(step))
    wait_until_stopped(victim.process.pid)

    other.delete("old")
    other.put("cycled", 200, size=64 * KIB)
    store.restart()
    other.put("cycled", 100, first=200, size=64 * KIB)
    other.hold("cycled", 20, first=280)
    other.check()
    victim.resume()
    assert victim.receive().error == ("ENOENT" if order[0] == "get" else "")
    other.release()
    assert other.attempt("get", "cycled", 300).successes >= 40
    other.attempt("get", "new")
    victim.close()
    other.close()
    assert_nothing_leaks(store)
