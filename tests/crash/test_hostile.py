"""A client that goes wrong can spoil what is its own, and nothing else."""

import os
import random
import signal

import pytest
from crash.rig import KIB, assert_nothing_leaks, overwrite
from support.store import sanitizers

HEADER = 32  # of an area: while it is whole, the server goes on believing in the client


def scribble_all(area, chance):
    overwrite(area, 0, chance.randbytes(area.stat().st_size))


def scribble_past_the_header(area, chance):
    overwrite(area, HEADER, chance.randbytes(area.stat().st_size - HEADER))


def post_rubbish(area, chance):
    """A mailbox that is posted, or half done, and whose size is plausible."""
    overwrite(area, 132, (8 * chance.randrange(1, 100)).to_bytes(4, "little"))
    overwrite(area, 136, chance.randbytes(1024))
    overwrite(area, 128, chance.choice([b"\1\0\0\0", b"\2\0\0\0"]))


def truncate(area, chance):
    os.truncate(area, 0)


def truncate_past_the_header(area, chance):
    os.truncate(area, chance.randrange(4 * KIB, area.stat().st_size - 4 * KIB))


HARMS = [scribble_all, scribble_past_the_header, post_rubbish, truncate, truncate_past_the_header]


@pytest.mark.parametrize("while_down", [False, True], ids=["running", "down"])
@pytest.mark.parametrize("harm", HARMS)
def test_a_damaged_area_harms_nobody_else(harm, while_down, make_store, connect):
    store = make_store(size="4M")
    culprit, other = connect(store, "culprit"), connect(store)
    culprit.put("theirs", 8)
    culprit.reserve("unfinished")
    other.put("ours", 8)
    other.pin("ours", 4)
    other.hold("ours", 8)
    other.hold("theirs", 2)

    if while_down:
        store.kill()
    harm(culprit.area, random.Random(harm.__name__ + str(while_down)))
    if while_down:
        store.start()
    for version in 1, 2:
        other.attempt("delete", "theirs", 8)
        other.put(f"cycled-{version}", 2048)
        assert other.attempt("get", f"cycled-{version}", 2048).successes > 0
        connect(store).put(f"larger-{version}", 4, size=256 * KIB)
        store.restart()
    other.get("ours", 4)
    other.release()

    for client in connect.all:
        client.kill()
    assert_nothing_leaks(store)


def test_a_client_with_a_damaged_area_is_dropped(store, connect):
    culprit = connect(store, "culprit")
    overwrite(culprit.area, 0, b"rubbish!")
    store.wait_for(clients_dropped=1)
    assert culprit.attempt("put", "key").error == "ECONNABORTED"
    assert '"culprit"' in store.log


def test_a_reader_that_writes_to_a_view_faults(store, connect):
    writer, reader = connect(store), connect(store)
    writer.put("key")
    reader.put("own")
    reader.hold("key")
    assert reader.attempt("unprotect").error == "EACCES"
    reader.send("overwrite")
    status = reader.process.wait()
    assert status == -signal.SIGSEGV or (sanitizers() and status > 0)
    writer.get("key")
