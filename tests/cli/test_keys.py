"""put, get, rm, ls and stat against a real server."""

import json
import os
import random
import subprocess
import time

from support.cli import NASTY, NASTY_ESCAPED, holder, on_terminal
from support.store import MADANG, wait_until


def test_values_come_back_from_streams_and_files(store, tmp_path):
    for size in (0, 1, 65536, 3_000_001):
        value = random.Random(size).randbytes(size)
        (tmp_path / "value").write_bytes(value)
        store.put(f"stream{size}", value)
        store.run("put", f"file{size}", tmp_path / "value")
        assert store.get(f"stream{size}") == store.get(f"file{size}") == value
    store.run("put", "sizeless", "/proc/sys/kernel/ostype")
    assert store.get("sizeless") == b"Linux\n"


def test_exit_status_tells_no_from_an_error(store, tmp_path):
    assert store.run("get", "k", status=1).stdout == b""
    store.put("k", b"first")
    assert b"already there" in store.run("put", "k", input=b"second", status=1).stderr
    assert store.get("k") == b"first"
    assert b"No such file" in store.run("put", "x", tmp_path / "missing", status=3).stderr
    assert b"Is a directory" in store.run("put", "x", tmp_path, status=3).stderr
    with open("/dev/full", "wb") as full:
        assert (
            subprocess.run([MADANG, "get", "k"], stdout=full, env=store.client_env).returncode == 3
        )
    for closed in ("get k >&-", "put x <&-"):
        assert (
            subprocess.run(f"{MADANG} {closed}", shell=True, env=store.client_env).returncode == 3
        )
    with store.paused():
        store.run("stat", "--timeout", "50ms", status=4)


def test_a_value_beyond_the_pool_is_refused_and_costs_no_key(make_store, tmp_path):
    store = make_store(size="4M")
    store.put("kept", b"1")
    assert b"larger than the pool" in store.run("put", "k", "/dev/zero", status=3).stderr
    (tmp_path / "large").write_bytes(bytes(5 << 20))
    store.run("put", "k", tmp_path / "large", status=3)
    assert store.run("ls").stdout == b"kept\n"


def test_ttl(store):
    store.run("put", "--ttl", "1h", "slow")
    store.run("put", "--ttl", "20ms", "quick")
    wait_until(lambda: store.get("quick") is None)
    (entry,) = json.loads(store.run("ls", "--json").stdout)
    assert entry["key"] == "slow" and 3_000_000 < entry["ttl_ms"] <= 3_600_100


def test_ls_sorts_and_rm_counts(store):
    for key in ("b/2", "a", "b/10", "b", "-c"):
        store.put(key, b"xyz")
    assert store.run("ls").stdout.split() == [b"-c", b"a", b"b", b"b/10", b"b/2"]
    assert store.run("ls", "-l", "b/1").stdout.split() == [b"3", b"B", b"-", b"b/10"]
    assert store.run("rm", "--prefix", "b/").stdout == b"Deleted 2 keys.\n"
    done = store.run("rm", "--json", "absent", "a", status=1)
    assert json.loads(done.stdout) == {"deleted": 1, "missing": 1, "pinned": 0}
    store.run("rm", "b", "", status=2)
    assert store.run("rm", "--all").stdout == b"Deleted 2 keys.\n"
    assert json.loads(store.run("ls", "--json").stdout) == []


def test_any_key_is_shown_harmlessly_and_can_be_typed_back(store):
    store.put(NASTY, b"nasty")
    assert store.run("ls").stdout.decode() == NASTY_ESCAPED + "\n"
    assert json.loads(store.run("ls", "--json").stdout)[0]["key"] == NASTY_ESCAPED
    assert store.run("get", "--escaped", NASTY_ESCAPED).stdout == b"nasty"
    assert NASTY_ESCAPED in store.run("put", NASTY, status=1).stderr.decode()

    every_byte = "".join(f"\\x{byte:02X}" for byte in range(256)) * 4
    store.run("put", "-e", every_byte, input=b"all")
    listed = store.run("ls", "-e", r"\x00").stdout.rstrip(b"\n")
    assert store.run("get", "-e", listed).stdout == b"all"


def test_stat_names_who_pins(store):
    store.put("pinned", b"1")
    store.put("loose", b"22")
    with holder(store, NASTY, "pinned") as pid:
        store.wait_for(clients=1, keys=2, value_bytes=3, pinned_keys=1, holds=1, hits=1)
        report = store.stat()
        (client,) = report["client_list"]
        assert (client["name"], client["pid"], client["pins"]) == (NASTY_ESCAPED, pid, 1)
        assert sum(region["keys"] for region in report["region_list"]) == 2
        assert [pool["total_bytes"] for pool in report["pool_list"]] == [64 << 20]
        text = store.run("stat", "--regions").stdout.decode()
        assert any(str(pid) in line and line.endswith(NASTY_ESCAPED) for line in text.splitlines())
        assert "REGION " in text

        assert b"is pinned" in store.run("rm", "pinned", status=3).stderr
        done = store.run("rm", "--all", "--json", status=3)
        assert json.loads(done.stdout) == {"deleted": 1, "missing": 0, "pinned": 1}
    store.run("rm", "pinned")


def test_a_terminal_gets_a_value_escaped(store):
    store.put("k", b"one\n\x1b[2Jtwo")
    with on_terminal(store, "get", "k") as (_, shown):
        pass
    assert shown == b"one\r\n\\x1b[2Jtwo\r\n"


def test_a_terminal_gets_progress_which_is_wiped(store):
    with on_terminal(store, "put", "slow") as (pipe, shown):
        os.write(pipe, bytes(200_000))
        time.sleep(0.15)
        os.write(pipe, bytes(200_000))
    assert b"reading 256.0 KiB" in shown and shown.endswith(b"\r\x1b[K")
