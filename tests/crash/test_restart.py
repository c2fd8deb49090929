"""What clients see when the server, the manager or another client dies or stalls."""

import json
import signal
import subprocess
import time
from pathlib import Path

import pytest
from crash.rig import (
    KIB,
    MIB,
    assert_nothing_leaks,
    bytes_used,
    failure_to_start,
    kill_at,
    overwrite,
    spawn,
    stop_at,
    wait_until_stopped,
)
from support.store import Daemon, madang, sanitizers, wait_until


def test_a_stopped_reader_keeps_its_view(make_store, connect):
    store = make_store(size="4M")
    writer, reader = connect(store), connect(store)
    writer.put("key", size=64 * KIB)
    reader.hold("key")
    reader.stop()
    writer.delete("key")
    writer.put("key", size=64 * KIB, version=2)
    writer.put("cycled", 3 * 64, size=64 * KIB)
    store.restart()
    writer.put("larger", 3 * 4, size=MIB)
    writer.put("again", 3 * 64, size=64 * KIB)
    reader.resume()
    reader.release()
    store.wait_for(retired_pages=0)


def test_a_writer_that_stalls_in_mid_copy_changes_no_other_key(make_store, connect):
    store = make_store(size="4M")
    slow, other = connect(store), connect(store)
    slow.reserve("slow", size=64 * KIB)
    slow.stop()
    other.put("cycled", 3 * 64, size=64 * KIB)
    store.restart()
    other.put("cycled", 64, first=3 * 64, size=64 * KIB)
    present = other.attempt("get", "cycled", 4 * 64).successes
    assert present >= 48
    slow.resume()
    slow.commit()
    assert other.attempt("get", "cycled", 4 * 64).successes >= present - 1
    other.get("slow")


@pytest.mark.parametrize("step", ["", "batch.taken", "commit.written", "commit.linked"])
def test_a_commit_that_times_out_leaves_its_own_bytes_or_none(step, make_store, connect):
    store = make_store(start=False)
    spawn(store, step and stop_at(step))
    client = connect(store, timeout=1)
    client.reserve("late")
    if not step:
        store.signal(signal.SIGSTOP)
        wait_until_stopped(store.pid)
    assert client.attempt("commit").error == "ETIMEDOUT"
    client.reserve("next")  # A client that took the timeout for a "no" would get the same page.
    store.signal(signal.SIGCONT)
    client.commit()
    client.put("more", 100)
    assert client.attempt("get", "late").successes == bool(step)
    client.get("next")
    assert store.stat()["reserved_pages"] == 0


def test_others_go_on_while_a_large_client_is_cleared_up(make_store, connect):
    """The server dies part of the way through its pins, and by then has answered another's put."""
    half = 50_000 if sanitizers() else 500_000
    store = make_store(size="256M", start=False)
    spawn(store, f"{stop_at('pin.dropped')} {kill_at('pin.dropped', half // 2)}")
    owner, other = connect(store), connect(store)
    owner.put("owner", half, size=8)
    owner.pin("owner", half)
    other.put("other", half, size=8)
    other.reserve("meanwhile")
    owner.kill()
    wait_until_stopped(store.pid)
    other.send("commit")
    wait_until(lambda: other.area.read_bytes()[128] & 3 == 1, "the commit to be posted")
    store.signal(signal.SIGCONT)
    assert store.wait() == -signal.SIGKILL
    assert other.receive().error == ""

    store.start()
    store.wait_for(pinned_keys=0, clients=1, keys=2 * half + 1)
    other.get("owner", half)


def test_a_long_outage_forgets_nothing(make_store, connect):
    store = make_store("--eviction", "none", size="4M")
    client = connect(store, timeout=1)
    client.put("old", 100)
    client.get("old", 100)
    store.kill()
    answer = client.attempt("put", "lost")
    assert answer.error == "ETIMEDOUT"
    assert "is down" in answer.text
    client.get("old", 100)

    store.start()
    filler = connect(store)
    filled = filler.attempt("put", "new", 1024)
    assert (filled.error, filled.successes) == ("ENOMEM", 1024 - 100)
    client.get("old", 100)
    assert client.attempt("get", "lost").error == "ENOENT"
    client.delete("old")


@pytest.mark.parametrize(
    "separate_manager, victims, end",
    [
        (False, ["server"], Daemon.kill),
        (False, ["server"], Daemon.stop),
        (True, ["server"], Daemon.kill),
        (True, ["manager"], Daemon.kill),
        (True, ["server", "manager"], Daemon.kill),
        (True, ["manager", "server"], Daemon.kill),
        (True, ["manager", "server"], Daemon.stop),
    ],
)
def test_clients_come_through_a_restart(separate_manager, victims, end, make_store, connect):
    """With their views, pins and buffers. Meanwhile gets go on, and a put waits."""
    store = make_store(size="8M", separate_manager=separate_manager)
    daemons = [store if name == "server" else store.manager for name in victims]
    client, waiter = connect(store), connect(store)
    client.put("key", 10)
    client.hold("key")
    client.delete("key")
    client.pin("key", first=1)
    client.reserve("buffer")

    for daemon in daemons:
        end(daemon)
    waiter.send("put", "waited", size=64 * KIB)
    client.get("key", 9, first=1)
    time.sleep(0.05)
    assert client.attempt("get", "waited").error == "ENOENT"
    for daemon in daemons:
        daemon.start()
    assert waiter.receive().error == ""

    store.wait_for(keys=10, clients=2, holds=1, pinned_keys=1, reserved_pages=1, retired_pages=1)
    waiter.get("key", 9, first=1)
    waiter.put("cycled", 3 * 2048)
    client.get("key", first=1)
    client.unpin("key", first=1)
    client.release()
    client.commit()
    waiter.get("buffer")
    client.close()
    waiter.close()
    assert_nothing_leaks(store)


def test_a_later_format_is_refused_and_left_alone(store):
    store.put("key", b"value")
    store.stop()
    version = overwrite(store.directory / "index", 8, b"\x09")
    assert "later release" in failure_to_start(store)
    assert b"later release" in store.run("drop", "default", status=3).stderr
    overwrite(store.directory / "index", 8, version)
    store.start()
    assert store.get("key") == b"value"


@pytest.mark.parametrize("restart", [False, True])
def test_of_two_clients_that_are_both_pid_1_only_the_dead_one_goes(restart, store, connect):
    alone = ["unshare", "--user", "--map-current-user", "--pid", "--fork", "--kill-child"]
    if subprocess.run([*alone, "true"], capture_output=True).returncode != 0:
        pytest.skip("this user cannot make a PID namespace")
    clients = {name: connect(store, name, wrapper=alone) for name in ("doomed", "spared")}
    for name, client in clients.items():
        client.put(name, 2)
        client.hold(name)
        client.delete(name)
        client.pin(name, first=1)
        client.reserve(f"{name}-buffer")
    for info in store.stat()["client_list"]:
        assert f"NSpid:\t{info['pid']}\t1\n" in Path(f"/proc/{info['pid']}/status").read_text()

    if restart:
        store.restart()
    clients["doomed"].kill()
    store.wait_for(clients=1, holds=1, pinned_keys=1, reserved_pages=1, retired_pages=1)
    assert [info["name"] for info in store.stat()["client_list"]] == ["spared"]
    clients["spared"].unpin("spared", first=1)
    clients["spared"].release()
    clients["spared"].commit()


def test_a_crash_loop_keeps_to_one_pool(make_store, connect):
    """Each start dies at a later step than the last, so the first start is cut short many times."""
    store = make_store(size="16M", start=False)
    for count in (*range(1, 16), *range(20, 220, 20)):
        spawn(store, kill_at("*", count))
        client = connect(store, wait=False)
        client.send("put", f"round-{count}", 100)
        assert store.wait() == -signal.SIGKILL
        client.kill()
        assert bytes_used(store.directory) < (16 + 4 + 1) * MIB
    store.start()
    assert store.stat()["keys"] > 0
    assert not list(store.directory.glob("*.new"))
    assert_nothing_leaks(store)
    wait_until(lambda: not list(store.directory.glob("client-*")), "the areas to go")


@pytest.mark.parametrize("separate_manager", [False, True])
def test_a_second_server_is_refused_by_any_path(separate_manager, make_store, connect):
    store = make_store(separate_manager=separate_manager)
    client = connect(store)
    client.put("key", 10)
    alias = store.scratch / "alias"
    alias.symlink_to(store.scratch)
    refusal = madang("serve", "--dir", alias / "store", "--size", "8M", status=3)
    assert b"already running" in refusal.stderr
    # By another directory, to the same state or to the same application.
    elsewhere = ["serve", "--dir", store.scratch / "other", "--state-dir"]
    if separate_manager:
        elsewhere += [store.scratch / "other", "--manager", alias / "manager"]
    else:
        elsewhere += [alias / "store", "--size", "8M"]
    assert b"is running" in madang(*elsewhere, status=3).stderr
    client.get("key", 10)
    connect(store).put("new", size=MIB)
    store.run("check")


def test_every_number_agrees_with_the_script_and_with_a_scan(make_store, connect):
    store = make_store(size="4M")
    page, size = 64 * KIB, 63 * KIB
    first, second, reader = (connect(store) for _ in range(3))
    first.put("a", 40, size=size)
    first.attempt("put", "a", 7, size=size)
    first.attempt("get", "a", 50)
    first.delete("a", 5)
    first.pin("a", 3, first=5)
    first.hold("a", 2, first=10)
    first.reserve("never", size=size)
    first.kill()
    store.restart()
    second.put("b", 100, size=size)
    second.put("c", 4, size=size)
    reader.hold("c", 3)
    second.delete("c", 2)
    second.pin("c", first=3)
    second.reserve("later", size=size)
    store.restart()

    keys = len(store.run("ls").stdout.splitlines())
    stat = store.stat()
    regions, clients = stat.pop("region_list"), stat.pop("client_list")
    region_bytes = sum(region["length"] for region in regions)
    assert 48 <= keys == sum(region["keys"] for region in regions)
    script = {"commits": 144, "duplicates": 7, "deletes": 7, "hits": 45, "misses": 10}
    script |= {"restarts": 2, "clients": len(clients), "holds": 3, "pinned_keys": 1}
    script |= {"retired_pages": 2, "retired_bytes": 2 * page, "pool_bytes": 4 * MIB}
    script |= {"reserved_pages": 1, "reserved_bytes": page}
    script |= dict.fromkeys(["expirations", "expired_pins", "refusals", "clients_dropped"], 0)
    scan = {"keys": keys, "evictions": 144 - 7 - keys, "clients": 2, "regions": len(regions)}
    scan |= {"value_bytes": keys * size, "live_bytes": keys * page, "region_bytes": region_bytes}
    scan |= {"pool_free_bytes": 4 * MIB - region_bytes}
    for expected in script, scan:
        assert {name: stat[name] for name in expected} == expected
    assert json.loads(store.run("check", "--json").stdout)["consistent"]
