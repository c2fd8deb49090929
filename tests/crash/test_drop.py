"""madang drop: the memory comes back, and never from under a client."""

import json
import os
import shutil
import signal
import subprocess

import pytest
from crash.rig import (
    KIB,
    MIB,
    PROGRAMS,
    bytes_used,
    failure_to_start,
    kill_at,
    overwrite,
    steps_in,
    stop_at,
    wait_until_stopped,
)
from support.store import PATIENCE, Daemon, madang


def drop(store, *arguments):
    report = json.loads(store.run("drop", "default", "--json", *arguments).stdout)
    assert report["stopped_server"] == bool(store.process)
    if store.process:
        assert store.wait() == 0
    return report["freed_bytes"]


def refusal(store, *arguments):
    return store.run("drop", "default", *arguments, status=3).stderr.decode()


def start_drop(store, plan):
    return subprocess.Popen(
        [PROGRAMS / "crashing_madang", "drop", "default"], env=store.client_env | {"CRASH_AT": plan}
    )


def assert_starts_empty(store):
    assert bytes_used(store.directory) < MIB
    store.start()
    stat = store.stat()
    assert (stat["keys"], stat["commits"], stat["pool_free_bytes"]) == (0, 0, stat["pool_bytes"])


@pytest.mark.parametrize("separate_manager", [False, True], ids=["own", "separate"])
@pytest.mark.parametrize("end", [None, Daemon.stop, Daemon.kill], ids=["running", "stop", "kill"])
def test_memory_comes_back_and_clients_follow(end, separate_manager, make_store, connect):
    store = make_store(separate_manager=separate_manager)
    writer, reader = connect(store), connect(store)
    writer.put("key", 100)
    reader.get("key", 100)
    reader.pin("key")
    had = store.stat()["region_bytes"]
    if end:
        end(store)
    assert drop(store) == had
    assert reader.attempt("get", "key", 100)[:2] == ("ENOENT", 0)
    assert_starts_empty(store)
    newcomer = connect(store)
    newcomer.put("first", 200)
    writer.put("key", 100, version=2)
    reader.get("key", 100, version=2)
    newcomer.get("first", 200)
    store.run("check")


@pytest.mark.parametrize("running", [True, False], ids=["running", "stopped"])
def test_it_refuses_while_pages_are_in_use(running, split_store, connect):
    reader, writer = connect(split_store, "reader"), connect(split_store, "writer")
    writer.put("key")
    reader.hold("key")
    writer.reserve("buffer")
    if not running:
        split_store.kill()
    text = refusal(split_store)
    assert f'"reader" (pid {reader.process.pid}) holds a view' in text
    assert f'"writer" (pid {writer.process.pid}) has a page reserved' in text
    if not running:
        split_store.start()
    reader.release()
    writer.commit()
    reader.get("key")
    assert drop(split_store) > 0


def test_a_reader_that_slips_in_is_seen(split_store, connect):
    """It has found its key before the drop, and holds it only after the drop's first look."""
    connect(split_store).put("key")
    reader = connect(split_store, plan=f"{stop_at('get.found')} {stop_at('get.held')}")
    split_store.stop()
    reader.send("hold", "key")
    wait_until_stopped(reader.process.pid)
    dropping = start_drop(split_store, stop_at("drop.announced"))
    wait_until_stopped(dropping.pid)
    reader.resume()
    wait_until_stopped(reader.process.pid)
    dropping.send_signal(signal.SIGCONT)
    assert dropping.wait(PATIENCE) == 3
    reader.resume()
    assert reader.receive().error == ""
    split_store.start()
    reader.release()
    assert split_store.stat()["keys"] == 1


@pytest.mark.parametrize("step", [s for s in steps_in("server") if s.startswith("drop.")])
@pytest.mark.parametrize("separate_manager", [False, True], ids=["own", "separate"])
def test_a_drop_that_dies_can_be_followed(separate_manager, step, make_store, connect):
    """By a start, or else by the second drop that the start asks for."""
    store = make_store(separate_manager=separate_manager)
    writer = connect(store)
    writer.put("key", 10)
    store.stop()
    assert start_drop(store, kill_at(step)).wait(PATIENCE) == -signal.SIGKILL
    if separate_manager and step != "drop.released":
        assert "madang drop default" in failure_to_start(store)
        drop(store)
    store.start()
    newcomer = connect(store)
    newcomer.put("first", 100)
    writer.put("key", 10, version=2)
    newcomer.get("first", 100)
    store.run("check")


@pytest.mark.parametrize("offset, size", [(0, 8), (0, 512), (576 * KIB, MIB)])
def test_a_damaged_index_is_no_obstacle(offset, size, split_store, connect):
    client = connect(split_store, "reader")
    client.put("key", 10)
    client.hold("key")
    split_store.kill()
    overwrite(split_store.directory / "index", offset, b"\xa5" * size)
    assert "madang drop" in failure_to_start(split_store)
    assert "holds a view" in refusal(split_store)
    client.kill()
    assert drop(split_store) > 0
    assert_starts_empty(split_store)


@pytest.mark.parametrize(
    "lose", [os.unlink, lambda path: os.truncate(path, 100)], ids=["removed", "cut"]
)
def test_clients_that_cannot_be_told_are_an_obstacle(lose, store, connect):
    """To a start as well: they would go on reading pages by the index that they have."""
    client = connect(store)
    client.put("key")
    store.kill()
    lose(store.directory / "index")
    assert client.area.name in refusal(store)
    assert client.area.name in failure_to_start(store)
    client.kill()
    drop(store)
    assert_starts_empty(store)


def test_without_the_directory_it_looks_for_mappings(split_store, connect):
    client = connect(split_store)
    client.put("key")
    client.hold("key")
    split_store.kill()
    shutil.rmtree(split_store.directory)
    manager = ["--manager", split_store.scratch / "manager", "--state-dir", split_store.directory]
    assert f"process {client.process.pid} still maps" in refusal(split_store, *manager)
    client.release()
    client.close()
    assert drop(split_store, *manager) > 0
    assert not split_store.directory.exists()
    assert b"no application" in split_store.run("drop", "default", *manager, status=1).stderr
    assert_starts_empty(split_store)


def test_another_application_keeps_its_memory(split_store, make_store):
    other = make_store("--manager", split_store.scratch / "manager", "--name", "other", size=None)
    other.put("key", b"theirs")
    split_store.put("key", b"ours")
    assert 'belongs to the application "other"' in refusal(other)
    drop(split_store)
    assert other.get("key") == b"theirs"
    other.run("check")


def test_a_server_is_not_stopped_for_a_drop_that_cannot_work(split_store):
    split_store.put("key", b"value")
    split_store.manager.kill()
    assert b"cannot reach a manager" in split_store.run("drop", "default", status=4).stderr
    assert split_store.get("key") == b"value"


def test_bad_names_and_places(tmp_path):
    madang("drop", "a/b", "--dir", tmp_path / "absent", status=2)
    assert b"no store" in madang("drop", "default", "--dir", tmp_path / "absent", status=1).stderr
    assert not list(tmp_path.iterdir())
