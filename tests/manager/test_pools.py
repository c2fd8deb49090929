"""Each kind of pool: sizes, identity, foreign data, discovery, and coming and going."""

import errno
import shutil
import signal
import subprocess

import pytest
from support import manager_wire as wire
from support.managers import MIB, PAGE, run_story, stand_in
from support.store import MADANG, wait_until


def test_shared_memory_keeps_grows_and_shrinks(make_manager):
    manager = make_manager("--pool", "shm,huge=off", "--size", "3M")
    file = manager.directory / "pool"
    client = manager.connect("chat")
    client.write(handle := client.take(MIB), b"kept")
    for size, expected in [(None, 3), ("8M", 8), (None, 8), ("1M", 1)]:
        manager.options = ["--pool", "shm,huge=off", *(["--size", size] if size else [])]
        manager.restart()
        (pool,) = manager.connect().pools()
        assert (pool.total, pool.largest_free) == (expected * MIB, (expected - 1) * MIB)
        assert file.stat().st_size == file.stat().st_blocks * 512 == expected * MIB
    manager.stop()
    manager.options = ["--pool", "shm,size=512K"]
    assert "would cut into its 1 regions" in manager.refusal()
    manager.options = ["--pool", "shm"]
    manager.start()
    assert manager.connect().read(handle).startswith(b"kept")


def test_a_shrinking_that_was_cut_short_leaves_no_data_behind(make_manager):
    """The log has the smaller size, and the manager was killed before it could cut the file."""
    manager = make_manager("--pool", "shm,huge=off,size=1M")
    manager.connect("chat").take(MIB)
    manager.kill()
    with open(manager.directory / "pool", "ab") as file:
        file.write(b"x" * MIB)
    manager.options = ["--pool", "shm,huge=off,size=2M"]
    manager.start()
    client = manager.connect("other")
    assert client.read(client.take(MIB)).count(0) == MIB


def test_large_regions_are_aligned_at_no_cost(make_manager):
    client = make_manager("--pool", "shm,size=8M,huge=off").connect()
    client.take(PAGE)
    assert [client.take(2 * MIB).offset % (2 * MIB) for _ in range(3)] == [0, 0, 0]
    client.take(2 * MIB - PAGE)


def test_pools_fill_in_order_and_keep_their_ids(make_manager, scratch, tmp_path):
    device = stand_in(tmp_path / "device", 4 * MIB + 12345)
    (mount := scratch / "mount").mkdir()
    specs = [f"{device},noncoherent", "shm,size=2M,huge=off", f"{mount}/,size=2M", "shm,size=1M"]
    manager = make_manager(*[word for spec in specs for word in ("--pool", spec)])
    client = manager.connect("chat")
    pools = client.pools()
    volatile = subprocess.check_output(["stat", "-fc", "%T", tmp_path]).strip() == b"tmpfs"
    lasting = 0 if volatile else wire.PERSISTENT
    assert [(pool.type, pool.flags, len(pool.uuid)) for pool in pools] == [
        (0, wire.NONCOHERENT | lasting, 36),
        (2, 0, 0),
        (1, wire.FILE_PER_REGION, 0),
        (2, 0, 0),
    ]
    for pool in pools:
        assert client.alloc(pool.total).path.startswith(pool.path)
    client.ask(wire.FLUSH)
    manager.options[1], manager.options[5] = manager.options[5], manager.options[1]
    manager.restart()
    assert [pool.id for pool in manager.connect().pools()] == [pools[i].id for i in (2, 1, 0, 3)]


def test_bad_pools_are_explained(make_manager, scratch):
    device = stand_in(scratch / "device")
    manager = make_manager(start=False)
    for specs, expected in [
        (["shm,size=0"], "size= takes"),
        (["shm,sise=1G"], "the options are"),
        (["shm,node=999,size=1M,huge=off"], "no NUMA node 999"),
        ([f"{device},node=0"], "only for shm"),
        ([f"{device},size=1G"], "has room for 16.0 MiB"),
        ([device, device], "same pool"),
        (["shm,size=1M", scratch / "absent"], "No such file"),
        (["/dev/null"], "not a device-dax device"),
        ([stand_in(scratch / "tiny", MIB)], "needs 4.0 MiB"),
    ]:
        manager.options = [word for spec in specs for word in ("--pool", spec)]
        assert expected in manager.refusal()
        assert not manager.directory.exists()


@pytest.mark.parametrize("offset", [0, 1024, 6 * MIB - 7])
def test_foreign_data_is_overwritten_only_by_force(make_manager, scratch, offset):
    device = stand_in(scratch / "device", 6 * MIB)
    with open(device, "r+b") as file:
        file.seek(offset)
        file.write(b"foreign")
    before = device.read_bytes()
    manager = make_manager("--pool", device, start=False)
    assert "--force" in manager.refusal()
    assert device.read_bytes() == before
    manager.options.append("--force")
    manager.start()
    client = manager.connect("chat")
    assert client.read(client.take(4 * MIB)) == bytes(4 * MIB)


def test_marus_device_keeps_its_uuid_and_is_zeroed(make_manager, scratch):
    header = b"MARUDEV\0\1\0\0\0" + bytes(range(16)) + bytes(4)
    (device := scratch / "device").write_bytes(header.ljust(4 * MIB, b"x"))
    client = make_manager("--pool", device).connect("chat")
    reply = client.alloc(1)
    assert reply.uuid == "00010203-0405-0607-0809-0a0b0c0d0e0f"
    assert client.read(reply.handle) == bytes(2 * MIB)


@pytest.mark.parametrize("kind", ["device", "directory"])
def test_storage_has_one_manager(make_manager, scratch, kind):
    place = scratch / kind
    stand_in(place) if kind == "device" else place.mkdir()
    (alias := scratch / "alias").symlink_to(place)
    first = make_manager("--pool", place)
    client = first.connect("chat")
    client.write(handle := client.take(1), b"kept")
    second = make_manager("--pool", alias, "--force", name="second", start=False)
    assert "in use by another manager" in second.refusal()
    first.kill()
    second.options.pop()
    assert f"whose state is in {first.directory}" in second.refusal()
    first.start()
    assert first.connect().read(handle).startswith(b"kept")

    # Whoever takes it by force sees nothing, and the first does not trust its records again.
    first.stop()
    second.options.append("--force")
    second.start()
    client = second.connect("chat")
    assert client.read(taken := client.take(1)) == bytes(2 * MIB)
    assert client.free(taken) == 0
    second.stop()
    first.start()
    assert first.connect().regions("chat") == {}

    # A state that has been removed claims nothing.
    first.kill()
    shutil.rmtree(first.directory)
    second.options.pop()
    second.start()


def test_a_device_is_known_by_its_uuid(make_manager, scratch):
    one, two = stand_in(scratch / "one", 4 * MIB), stand_in(scratch / "two", 4 * MIB)
    manager = make_manager("--pool", one, "--pool", two)
    client = manager.connect("chat")
    client.write(handle := client.take(1), b"kept")
    manager.kill()
    for old, new in [(one, scratch / "spare"), (two, one), (scratch / "spare", two)]:
        old.rename(new)
    manager.start()
    assert manager.connect().read(handle).startswith(b"kept")
    assert manager.connect().alloc(1).path == str(one)
    manager.stop()
    shutil.copy(two, one)
    assert "a copy" in manager.refusal()


@pytest.mark.parametrize("mishap", ["gone", "smaller", "unmounted"])
def test_a_missing_pool_keeps_its_records(make_manager, scratch, mishap):
    place, away = scratch / "place", scratch / "away"
    place.mkdir() if mishap == "unmounted" else stand_in(place, 8 * MIB)
    manager = make_manager("--pool", place, "--pool", "shm,size=1M")
    client = manager.connect("chat")
    client.write(handle := client.take(1), b"kept")
    manager.kill()
    place.rename(away)
    if mishap == "smaller":
        place.write_bytes(away.read_bytes()[: 6 * MIB])
    elif mishap == "unmounted":
        place.mkdir()

    manager.start()
    assert f"pool {place} is missing" in manager.log
    client = manager.connect("chat")
    assert [pool.flags & wire.MISSING for pool in client.pools()] == [0, wire.MISSING]
    assert len(client.stats()) == 1
    assert list(client.regions("chat")) == [handle]
    assert client.access(handle).status == client.alloc(1, str(place)).status == -errno.ENODEV

    away.rename(place)
    manager.signal(signal.SIGHUP)
    wait_until(lambda: len(client.stats()) == 2)
    assert client.read(handle).startswith(b"kept")


def test_region_files_and_records_are_reconciled(make_manager, scratch):
    (mount := scratch / "mount").mkdir()
    (mount / "maru_7.dat").touch()
    (mount / "notes.txt").touch()
    manager = make_manager("--pool", mount, start=False)
    assert "--force" in manager.refusal()
    (mount / "maru_7.dat").unlink()
    manager.start()
    client = manager.connect("chat")
    kept, _ = client.take(1), client.take(1)
    manager.kill()
    (mount / "maru_2.dat").rename(mount / "maru_3.dat")
    manager.start()
    assert sorted(path.name for path in mount.glob("[!.]*")) == ["maru_1.dat", "notes.txt"]
    assert list(manager.connect().regions("chat")) == [kept]
    assert "lost region 2" in manager.log


def describe_device(root, name, driver="device_dax"):
    entry = root / "sys/bus/dax/devices" / name
    entry.mkdir(parents=True)
    for attribute, value in {"size": 6 * MIB, "align": 2 * MIB, "target_node": 1}.items():
        (entry / attribute).write_text(f"{value}\n")
    (entry / "driver").symlink_to(f"../../drivers/{driver}")
    return stand_in(root / "dev" / name, 6 * MIB)


def test_devices_are_discovered_and_hot_plugged(make_manager, scratch):
    root = scratch / "root"
    first = describe_device(root, "dax0.0")
    ram = describe_device(root, "dax1.0", "kmem")
    (foreign := describe_device(root, "dax2.0")).write_bytes(b"x" * 6 * MIB)
    env = {"MADANG_SYSTEM_ROOT": str(root)}
    manager = make_manager(env=env)
    client = manager.connect()
    assert [pool.path for pool in client.stats()] == [str(first)]
    assert "system-ram mode" in manager.log and f"{foreign} holds data" in manager.log

    added = describe_device(root, "dax3.0")
    manager.signal(signal.SIGHUP)
    wait_until(lambda: [pool.path for pool in client.stats()] == [str(first), str(added)])
    named = make_manager("--pool", ram, name="named", start=False, env=env)
    assert "--pool shm,node=1" in named.refusal()


def test_without_devices_it_uses_shared_memory(make_manager, scratch):
    manager = make_manager("--size", "1M", env={"MADANG_SYSTEM_ROOT": str(scratch)})
    assert [(pool.type, pool.total) for pool in manager.connect().pools()] == [(2, MIB)]


@pytest.mark.parametrize("story", ["small_tmpfs", "new_boot"])
def test_in_a_mount_namespace(scratch, story):
    run_story(["--mount"], story, scratch)


def test_kills_during_the_first_start_leave_one_pool(make_manager):
    manager = make_manager("--pool", "shm,size=16M,huge=off", start=False)
    for delay in range(20):
        with subprocess.Popen([MADANG, *manager.command()], stderr=subprocess.DEVNULL) as process:
            wait_until(manager.directory.exists)
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(delay / 4000)
            process.kill()
        assert sum(file.stat().st_blocks * 512 for file in manager.directory.iterdir()) < 17 * MIB
    manager.start()
    manager.connect().take(16 * MIB)
