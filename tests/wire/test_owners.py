"""When a Maru client counts as gone, and what outlasts a restart of the server."""

import os
import signal
import subprocess
import time

import pytest
from support.managers import MIB
from support.maru_wire import Type
from support.store import MADANG, wait_until

STORE = "client.register('key', client.allocate(1 << 20))"
A_FEW_CHECKS = 1.2  # seconds


def test_a_dead_owners_region_becomes_evictable(make_maru, spawn):
    maru = make_maru(size="2M")
    client, first = maru.connect(), spawn(maru.port, STORE)
    spawn(maru.port, "client.allocate(1 << 20)")  # the same instance id
    first.kill()
    wait_until(lambda: len(client.allocations()) == 1)
    assert client.exists("key")
    client.allocate(MIB, "two")
    assert not client.exists("key")
    maru.check()


def test_whoever_still_lives_keeps_its_region(make_maru, spawn):
    maru = make_maru("--grace-period", "10ms")
    take = "client.allocate(4096, '{}')\n"
    idle = spawn(maru.port, take.format("idle"))
    stopped = spawn(maru.port, take.format("stopped"))
    spawn(maru.port, take.format("closed") + "client.close()")
    forked = "client.ask(Type.HEARTBEAT)\nif not (child := os.fork()): os.read(0, 1); os._exit(0)\n"
    spawn(
        maru.port, forked + take.format("parent") + "os.kill(child, 9); os.wait(); client.close()"
    )
    stopped.send_signal(signal.SIGSTOP)
    maru.restart()
    time.sleep(A_FEW_CHECKS)
    client = maru.connect()

    def instances():
        return [it["instance_id"] for it in client.ask(Type.GET_USAGE)["instances"]]

    assert instances() == ["closed", "idle", "parent", "stopped"]
    idle.kill()
    wait_until(lambda: instances() == ["closed", "parent", "stopped"])


def test_an_owner_that_cannot_be_seen_lasts_as_long_as_its_host_is_connected(make_maru, dial):
    unshare = ["unshare", "--pid", "--fork", "--mount-proc", "--kill-child"]
    unshare += ["--map-current-user"] if os.getuid() else []
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("cannot make namespaces")
    maru = make_maru("--grace-period", "600ms")
    maru.stop()
    with subprocess.Popen([*unshare, MADANG, *map(str, maru.arguments)]) as server:
        try:
            client = dial(maru.port)
            region = client.allocate(MIB)
            client.close()
            client = dial(maru.port)
            time.sleep(A_FEW_CHECKS + 0.6)
            assert client.allocations() == [region]
            client.close()
            maru.wait_for(regions=0)
        finally:
            server.kill()


@pytest.mark.parametrize("end", ["kill", "stop"])
def test_regions_keys_and_pins_outlast_the_server(maru, end):
    client = maru.connect()
    owned, returned = client.allocate(MIB), client.allocate(MIB)
    for at in (5, 1, 9, 3):
        client.register(at, owned, 100 * at, 100)
    client.register("deferred", returned)
    client.give_back(returned)
    assert client.batch(Type.BATCH_PIN_KV, [1, 1]) == [True, True]
    keys = [1, 3, 5, 9, "deferred"]
    before = client.batch(Type.BATCH_LOOKUP_KV, keys)

    getattr(maru, end)()
    maru.start()
    client = maru.connect()
    assert client.batch(Type.BATCH_LOOKUP_KV, keys) == before
    assert client.allocations() == [owned]
    assert client.batch(Type.BATCH_UNPIN_KV, [1, 1, 1]) == [True, True, False]
    assert client.register("over", owned, 350, 200)
    assert client.batch(Type.BATCH_EXISTS_KV, keys) == [True, False, False, True, True]
    maru.check()
    assert client.give_back(owned)


def test_pins_expire(make_maru):
    client = make_maru("--pin-expiry", "50ms").connect()
    client.register("key", client.allocate(MIB))
    assert client.pin("key")
    wait_until(lambda: client.delete("key"))
