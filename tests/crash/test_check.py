"""madang check: it passes a sound store, and finds each kind of damage."""

import json
import os
import shutil
import struct

import pytest
from crash.rig import MIB, overwrite
from support.store import madang

FIRST_REGION = 64 * 1024 + 4096 * 128  # its record in the index


def check(store, *arguments):
    done = store.run("check", "--json", *arguments, status=None)
    assert done.returncode in (0, 1), done.stderr
    report = json.loads(done.stdout)
    assert report["consistent"] == (done.returncode == 0) == (report["fault"] is None)
    assert report["store"] == ("running" if store.process else "stopped")
    return report["fault"]


def read_number(path, offset, layout="<Q"):
    return struct.unpack_from(layout, path.read_bytes(), offset)[0]


@pytest.mark.parametrize("separate_manager", [False, True])
def test_a_sound_store_passes_and_is_unchanged(separate_manager, make_store, connect):
    store = make_store(size="8M", separate_manager=separate_manager)
    client = connect(store)
    client.put("key", 100)
    client.hold("key")
    client.delete("key")
    client.pin("key", first=1)
    client.reserve("buffer")
    assert store.run("check").stdout == b"The running store is consistent.\n"
    store.kill()
    done = store.run("check")
    assert (done.stdout, done.stderr) == (b"The stopped store is consistent.\n", b"")
    store.start()
    store.stop()
    assert check(store) is None
    store.start()
    store.wait_for(keys=99, holds=1, pinned_keys=1, reserved_pages=1, pool_bytes=8 * MIB)
    client.release()
    client.commit()
    client.get("key", 99, first=1)


def change_a_key(index):
    return index.read_bytes().index(b"key/42"), b"X"


def clear_the_table(index):
    return read_number(index, 40) & ~0xFFFF, bytes(64 * 1024)


def move_an_entry(index):
    return index.read_bytes().index(b"key/42") - 32, b"\1"


def change_a_total(index):
    return 256 + 16, struct.pack("<Q", 1000)


def move_a_region(index):
    return FIRST_REGION + 16, struct.pack("<Q", 7 * MIB)


@pytest.mark.parametrize("running", [True, False], ids=["running", "stopped"])
@pytest.mark.parametrize(
    "damage", [change_a_key, clear_the_table, move_an_entry, change_a_total, move_a_region]
)
def test_a_damaged_index_fails(damage, running, store, connect):
    connect(store).put("key", 100)
    if not running:
        store.stop()
    overwrite(store.directory / "index", *damage(store.directory / "index"))
    assert check(store)
    if running:
        store.kill()


def test_an_index_that_is_cut_short_fails(store):
    store.put("key", b"value")
    store.stop()
    os.truncate(store.directory / "index", MIB)
    assert b"cut short" in store.run("check", status=1).stdout


@pytest.mark.parametrize("running", [True, False], ids=["running", "stopped"])
@pytest.mark.parametrize("page, fault", [(0, "both in use and free"), (5, "has leaked")])
def test_a_damaged_area_fails(page, fault, running, store, connect):
    client = connect(store)
    client.put("key")
    if not running:
        store.kill()
    given = read_number(store.directory / "index", FIRST_REGION + 72, "<I")
    overwrite(client.area, given, bytes([client.area.read_bytes()[given] ^ 1 << page]))
    assert fault in check(store)


@pytest.mark.parametrize("damage", ["garbled", "missing"])
def test_a_damaged_state_of_its_own_manager_fails(damage, store):
    store.put("key", b"value")
    store.stop()
    checkpoint = store.directory / "manager.checkpoint"
    sound = checkpoint.read_bytes()
    if damage == "garbled":
        overwrite(checkpoint, len(sound) // 2, b"rubbish!")
    else:
        checkpoint.unlink()
    assert str(store.directory) in check(store)
    checkpoint.write_bytes(sound)
    store.start()
    assert store.get("key") == b"value"


def test_a_manager_that_has_forgotten_fails_and_costs_no_key(split_store, make_store):
    split_store.put("key", b"value")
    split_store.stop()
    stranger = make_store(separate_manager=True)
    stranger.stop()
    assert "does not have region" in check(split_store, "--manager", stranger.scratch / "manager")
    split_store.start()
    assert split_store.get("key") == b"value"


def test_without_its_manager_there_is_no_verdict(split_store):
    split_store.put("key", b"value")
    split_store.manager.kill()
    split_store.wait_for(manager_connected=0)
    assert b"manager" in split_store.run("check", status=4).stderr
    split_store.stop()
    assert b"manager" in split_store.run("check", status=4).stderr


def test_where_there_is_no_store_nothing_is_made(store):
    store.stop()
    shutil.rmtree(store.directory)
    assert b"no store" in madang("check", "--dir", store.directory, status=4).stderr
    assert not store.directory.exists()
