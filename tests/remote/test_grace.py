"""What a remote client keeps, and when it stops: idleness, restarts, lost replies, silence."""

import errno
import os
import signal
import time

import pytest
from support.store import wait_until

PAGE = 65536


def cycle_the_pool(writer, name, rounds=3):
    writer.do(*(f"put {name}-{i} {PAGE}" for i in range(rounds * 16)))


def test_holds_and_buffers_outlast_restarts(listening, host):
    store = listening(device_size=1 << 20)
    holder, writer = host(store.remote_env), host(store.local_env)
    writer.do(f"put held {PAGE}")
    holder.do("hold held", f"reserve - {PAGE}", "fill slow")
    writer.do("delete held")
    for end in (store.kill, store.stop):
        end()
        store.start()
        cycle_the_pool(writer, end.__name__)
        holder.do("read held", "check", "audit")
    holder.do("commit slow", "release", "audit")
    writer.do("get slow")
    assert holder("check") == -errno.EINVAL
    store.wait_for(holds=0, reserved_pages=0, retired_pages=0)


def test_an_idle_client_lives_and_a_killed_one_leaves_nothing(listening, host):
    store = listening("--grace-period", "2s")
    idle, doomed = host(store.remote_env), host(store.remote_env)
    idle.do("put key 100", "hold key")
    doomed.do("hold key", "pin key", f"reserve - {PAGE}")
    before = idle("id")
    doomed.kill()
    store.wait_for(clients=1, holds=1, pinned_keys=0, reserved_pages=0)
    idle.do("check", "put other 100", "audit")
    assert idle("id") == before


def test_a_client_out_of_touch_stops_and_then_goes_on(listening, host):
    store = listening("--grace-period", "1s")
    client = host(store.remote_env, MADANG_TIMEOUT="2s")
    client.do("put key 100", "hold key", "reserve - 100", "fill void")
    before = client("id")
    store.kill()
    wait_until(lambda: client("check") == -errno.ETIMEDOUT, "the view to lapse")
    assert client("get", "key") == -errno.ETIMEDOUT
    assert "no answer from tcp://" in client.error

    # It was the server that was away, so it has kept everything.
    store.start()
    wait_until(lambda: client("check") == 0, "the view to be good again")
    client.do("read key")
    assert client("commit", "void") == -errno.ENODEV
    client.do("put after 100", "audit")
    host(store.local_env).do("get after")
    assert client("id") == before


def test_a_client_that_was_given_up_learns_so_and_starts_again(listening, host):
    store = listening("--grace-period", "1s", device_size=1 << 20)
    client, writer = host(store.remote_env), host(store.local_env)
    client.do(f"put key {PAGE}", "hold key", f"reserve - {PAGE}")
    before = client("id")
    tasks = f"/proc/{client.process.pid}/task"
    threads = len(os.listdir(tasks))
    client.process.send_signal(signal.SIGSTOP)
    store.wait_for(clients=1, holds=0)
    writer.do("delete key")
    cycle_the_pool(writer, "later")
    client.process.send_signal(signal.SIGCONT)

    assert client("check") in (-errno.ETIMEDOUT, -errno.ESTALE)
    wait_until(lambda: client("check") == -errno.ESTALE, "the verdict")
    assert client("get", "key") == -errno.ENOENT
    device = store.device.read_bytes()
    client.do("fill void")
    assert store.device.read_bytes() == device
    assert client("commit", "void") == -errno.ENODEV
    client.do("release", f"put again {PAGE}", "get again", "audit")
    assert client("id") != before
    wait_until(lambda: len(os.listdir(tasks)) <= threads, "the old session's threads to end")


def test_a_later_server_honours_the_grace_period_that_was_promised(listening, host):
    store = listening()
    client = host(store.remote_env)
    client.do("put key 100", "hold key")
    client.process.send_signal(signal.SIGSTOP)
    store.arguments += ["--grace-period", "1s"]
    store.restart()
    time.sleep(1.5)
    assert store.stat()["holds"] == 1


@pytest.mark.usefixtures("instrumented")
@pytest.mark.parametrize(
    ("step", "command"),
    [
        ("loan.recorded", f"put new {PAGE}"),
        ("lease.granted", f"put new {PAGE}"),
        ("batch.taken", f"put new {PAGE}"),
        ("request.answered", f"put new {PAGE}"),
        ("remote.changed", f"put new {PAGE}"),
        ("loan.ended", f"put new {PAGE}"),
        ("remote.changed", "delete old"),
        ("remote.changed", "pin old"),
        ("remote.replying", "hold old"),
    ],
)
def test_a_request_whose_server_dies_takes_effect_once(step, command, tmp_path, listening, host):
    trigger = tmp_path / "die"
    store = listening(env={"DIE_AT": step, "DIE_IF": str(trigger)})
    host(store.local_env).do("put old 100")
    client = host(store.remote_env, MADANG_TIMEOUT="60s")
    trigger.touch()
    client.send(command)
    assert store.wait() == -signal.SIGKILL
    store.start()
    assert client.receive() == 0, client.error

    verb, key, *_ = command.split()
    if verb == "pin":
        assert [client("unpin", key) for _ in range(2)] == [0, -errno.ENOLCK]
    assert client("get", key) == (-errno.ENOENT if verb == "delete" else 0)
    client.do("audit")
    store.wait_for(holds=verb == "hold", reserved_pages=0)


def test_a_commit_that_times_out_is_absent_or_whole(listening, host):
    store = listening(device_size=1 << 20)
    client = host(store.remote_env, MADANG_TIMEOUT="2s")
    client.do(f"reserve - {PAGE}", "fill late")
    with store.paused():
        assert client("commit", "late") == -errno.ETIMEDOUT
    client.do(*(f"put more-{i} {PAGE}" for i in range(4)), "audit")
    assert client("get", "late") in (0, -errno.ENOENT)
    store.wait_for(reserved_pages=0)
