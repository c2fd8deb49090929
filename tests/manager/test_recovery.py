"""Restarts of the shipped program, after kills and after damage to its files."""

import errno
import random
import re

import pytest
from support import manager_wire as wire
from support.managers import MIB, PAGE


@pytest.mark.parametrize("seed", [1, 2])
def test_after_churn_and_kills_the_pool_is_whole(make_manager, seed):
    manager = make_manager("--pool", "shm,size=16M,huge=off")
    generator, held, ids = random.Random(seed), [], []
    for _ in range(3):
        client = manager.connect("chat")
        assert sorted(client.regions("chat")) == sorted(held)
        for _ in range(600):
            reply = client.alloc(generator.choice([1, 5 * PAGE, 300_000, 2 * MIB]))
            if reply.status == 0:
                held.append(reply.handle)
                ids.append(reply.handle.region_id)
            if reply.status or generator.random() < 0.4:
                assert client.free(held.pop(generator.randrange(len(held)))) == 0
        client.ask(wire.CHECK)
        before = client.pools()
        manager.restart()
        assert manager.connect().pools() == before
    client = manager.connect("chat")
    for handle in held:
        assert client.free(handle) == 0
    manager.restart()
    client = manager.connect()
    assert client.pools()[0].largest_free == 16 * MIB
    ids.append(client.take(16 * MIB).region_id)
    assert ids == sorted(set(ids))


def test_a_torn_tail_is_dropped(manager):
    client = manager.connect("chat")
    kept = client.take(1)
    client.take(1)
    manager.kill()
    log = manager.directory / "manager.wal"
    log.write_bytes(log.read_bytes()[:-5])
    manager.start()
    assert "dropping a torn record" in manager.log
    added = manager.connect("chat").take(1)
    manager.restart()
    assert list(manager.connect().regions("chat")) == [kept, added]


@pytest.mark.parametrize("name", ["manager.wal", "manager.checkpoint"])
def test_damage_stops_the_start_and_harms_nothing(manager, name):
    client = manager.connect("chat")
    handles = [client.take(1) for _ in range(9)]
    manager.kill() if name == "manager.wal" else manager.stop()
    file = manager.directory / name
    good = file.read_bytes()
    middle = len(good) // 2
    file.write_bytes(bad := good[:middle] + bytes([good[middle] ^ 4]) + good[middle + 1 :])
    found = re.search(rf"{file} is damaged at offset (\d+): .* Restore", manager.refusal())
    assert int(found[1]) <= middle
    assert file.read_bytes() == bad
    file.unlink()
    assert f"cannot read {file}" in manager.refusal()
    file.write_bytes(good)
    manager.start()
    assert list(manager.connect().regions("chat")) == handles


def test_a_second_manager_is_refused_by_any_path(manager, make_manager, scratch):
    handle = manager.connect("chat").take(1)
    (scratch / "alias").symlink_to(manager.directory)
    assert "another manager is running" in make_manager(name="alias", start=False).refusal()
    elsewhere = make_manager("--pool", "shm,size=1M", name="elsewhere", start=False)
    elsewhere.state = manager.directory
    assert "another manager is running" in elsewhere.refusal()
    assert not elsewhere.directory.exists()
    elsewhere.directory, elsewhere.state = manager.directory, scratch / "state"
    assert "another manager is running" in elsewhere.refusal()
    assert manager.dial().access(handle).status == 0


def test_a_pool_is_not_taken_from_a_stopped_manager(manager, make_manager, scratch):
    client = manager.connect("chat")
    client.write(handle := client.take(1), b"kept")
    manager.stop()
    second = make_manager("--pool", "shm,size=4M", start=False)
    second.state = scratch / "state"
    assert f"whose state is in {manager.directory}" in second.refusal()
    manager.start()
    assert manager.connect().read(handle).startswith(b"kept")

    manager.stop()
    second.options.append("--force")
    second.start()
    second.connect("code").take(1)
    second.stop()
    manager.options.append("--force")
    manager.start()
    assert manager.connect().access(handle).status == -errno.ENOENT


@pytest.mark.parametrize("reason", ["has gone", "cut short"])
def test_shared_memory_that_is_lost_loses_its_regions(make_manager, reason):
    manager = make_manager("--pool", "shm", "--size", "4M")
    handle = manager.connect("chat").take(1)
    manager.kill()
    pool = manager.directory / "pool"
    pool.unlink() if reason == "has gone" else pool.write_bytes(b"x")
    manager.options = ["--pool", "shm"]
    manager.start()
    assert re.search(f"lost its 1 regions.*{reason}", manager.log)
    client = manager.connect("chat")
    assert client.regions("chat") == {}
    assert client.take(4 * MIB).region_id > handle.region_id
