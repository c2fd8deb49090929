"""madang replay and madang demo."""

import json
import os
import random
import re
import signal
import subprocess
from pathlib import Path

import pytest
from support.cli import with_small_shm, write_trace
from support.store import MADANG, PATIENCE, environment, madang, sanitizers, wait_until


def conversations(count):
    """Each request goes on from some part of an earlier one."""
    generator = random.Random(1)
    requests, fresh = [[]], iter(range(10**9))
    for _ in range(count):
        head = generator.choice(requests)[: generator.randrange(12)]
        requests.append(head + [next(fresh) for _ in range(generator.randrange(6))])
    return requests


def hits_with_room_for_all(requests):
    seen, hits = set(), 0
    for ids in requests:
        hits += next((n for n, block in enumerate(ids) if block not in seen), len(ids))
        seen.update(ids)
    return hits


def replay(*arguments, run=madang):
    return json.loads(run("replay", "--json", *arguments).stdout)


@pytest.mark.parametrize(("block_size", "workers"), [(1, 1), (4096, 2), (5001, 5)])
def test_the_hit_ratio_is_the_traces_own(tmp_path, block_size, workers):
    requests = conversations(300)
    trace = write_trace(tmp_path / "trace", requests)
    report = replay(trace, "--block-size", block_size, "--workers", workers)
    hits = hits_with_room_for_all(requests)
    assert (report["hits"], report["wrong_blocks"], report["evictions"]) == (hits, 0, 0)
    assert report["hit_ratio"] == pytest.approx(hits / sum(map(len, requests)))
    assert report["keys"] == report["stored_blocks"] == report["distinct_blocks"]
    latency = report["latency_ns"]["get"]
    assert 0 < latency["p50"] <= latency["p99"] <= latency["max"]


@pytest.mark.parametrize("block_size", [100, 4096, 5001, 1 << 20])
def test_capacity_is_exact_for_any_block_size(tmp_path, block_size):
    trace = write_trace(tmp_path / "trace", [[n] for n in range(50)])
    limits = ["--capacity-blocks", 37, "--block-size", block_size, "--workers", 1]
    report = replay(trace, *limits, "--eviction", "none")
    assert (report["keys"], report["refused_blocks"]) == (37, 13)


@pytest.mark.parametrize("policy", ["adaptive", "lru"])
def test_a_small_store_evicts_and_never_gives_wrong_bytes(tmp_path, policy):
    requests = conversations(300)
    trace = write_trace(tmp_path / "trace", requests)
    report = replay(trace, "--capacity-blocks", 128, "--eviction", policy)
    assert (report["eviction"], report["wrong_blocks"], report["refused_blocks"]) == (policy, 0, 0)
    assert report["keys"] <= 128 and report["evictions"] > 0
    assert 0 < report["hits"] < hits_with_room_for_all(requests)


def test_a_running_store_is_left_as_it_was(store, tmp_path):
    trace = write_trace(tmp_path / "trace", [[1, 2], [1, 2, 3]])
    store.put("mine", b"1")
    assert b"Hit ratio   0.4000" in store.run("replay", trace).stdout
    assert store.stat()["commits"] == 1
    assert replay(trace, "--running", run=store.run)["hit_ratio"] == 0.4
    assert store.stat()["commits"] == 4
    assert store.run("ls").stdout == b"mine\n"


def test_one_wrong_byte_is_found(store, tmp_path):
    trace = write_trace(tmp_path / "trace", [[1, 2, 3]])
    arguments = [trace, "--running", "--keep", "t/"]
    assert [replay(*arguments, run=store.run)["hit_ratio"] for _ in range(2)] == [0, 1]
    value = bytearray(store.get("t/4096/2"))
    value[-1] ^= 1
    store.run("rm", "t/4096/2")
    store.put("t/4096/2", bytes(value))
    done = store.run("replay", "--json", *arguments, status=1)
    assert json.loads(done.stdout)["wrong_blocks"] == 1


def test_a_bad_line_is_named():
    done = madang("replay", "-", input=b'{"hash_ids": [1]}\n\n{"hash_ids": [1,\n', status=3)
    assert b"standard input: line 3: " in done.stderr and done.stdout == b""


def children_of(pid):
    return [int(child) for child in subprocess.getoutput(f"pgrep -P {pid}").split()]


def is_running(pid):
    return subprocess.getoutput(f"ps -o stat= -p {pid}")[:1] not in ("", "Z")


@pytest.mark.parametrize("victim", ["replay", "worker", "store"])
def test_nothing_is_left_whoever_is_killed(tmp_path, victim):
    trace = tmp_path / "trace"
    trace.write_text('{"hash_ids":[1,2]}\n' * 20_000)
    command = [MADANG, "replay", trace, "--block-size", "8M", "--timeout", "2s"]
    with subprocess.Popen(command, env=environment(), stderr=subprocess.PIPE) as process:
        wait_until(lambda: len(children_of(process.pid)) == 3, "the store and two workers")
        children = children_of(process.pid)
        server = next(child for child in children if os.getsid(child) == child)
        worker = next(child for child in children if child != server)
        mapped = Path(f"/proc/{server}/maps").read_text()
        directory = Path(re.search(r"/dev/shm/madang-private-\w+", mapped)[0])
        os.kill({"replay": process.pid, "worker": worker, "store": server}[victim], signal.SIGKILL)
        if victim == "store":  # gets would go on to the end without it
            os.kill(worker, signal.SIGKILL)
        _, errors = process.communicate(timeout=PATIENCE)
    assert victim == "replay" or (process.returncode in (3, 4) and b"died: Killed" in errors)
    wait_until(lambda: not directory.exists() and not any(map(is_running, children)))


def test_replay_fits_itself_to_a_small_dev_shm(tmp_path):
    trace = write_trace(tmp_path / "trace", [[n, n + 1] for n in range(100)])
    done = with_small_shm("32m", f'"$0" replay {trace} --block-size 1M --json && ls -A /dev/shm')
    assert json.loads(done.stdout)["capacity_blocks"] < 32
    assert "has room for only" in done.stderr
    done = with_small_shm("32m", f'"$0" replay {trace} --block-size 1M --capacity-blocks 100')
    assert done.returncode == 3 and "Lower --capacity-blocks" in done.stderr


@pytest.mark.skipif("thread" in sanitizers(), reason="TSan would shadow half a gigabyte")
def test_demo():
    report = json.loads(madang("demo", "--json").stdout)
    assert report["chunks"] >= 4 and report["chunk_size"] % (128 << 10) == 0
    assert report["read_bytes_per_second"] > 0


@pytest.mark.parametrize("size", ["64m", "8m"])
def test_demo_fits_itself_to_a_small_dev_shm_and_leaves_nothing(size):
    done = with_small_shm(size, '"$0" demo && echo left: $(ls -A /dev/shm)')
    assert "scaled down" in done.stdout and done.stdout.endswith("left:\n"), done.stderr
