"""The steps of tests/guest/cases/manager.sh. Standard input and output lead to that script."""

import errno
import mmap
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support import manager_wire as wire
from support.managers import MIB, Manager, Other
from support.store import wait_until

DEVICE, MOUNT = Path(os.environ["DAX_DEVICE"]), Path(os.environ["DAX_MOUNT"])
SCRATCH = Path(os.environ["TMPDIR"])
MAP_SHARED_VALIDATE, MAP_SYNC = 0x3, 0x80000


def ask_shell(request):
    print(request, flush=True)
    return input()


def discovery_and_odd_sizes():
    manager = Manager(SCRATCH / "discovering", tcp=True)
    manager.start()
    server = manager.connect("chat")
    device, mount = server.pools()
    assert device[:5] == (str(DEVICE), 0, 508 * MIB, 508 * MIB, 2 * MIB)
    assert (mount.path, mount.type, mount.alignment) == (str(MOUNT), 1, 2 * MIB)
    assert (device.flags, mount.flags) == (wire.PERSISTENT, wire.PERSISTENT | wire.FILE_PER_REGION)

    handles = [server.take(size, pool) for pool in (DEVICE, MOUNT) for size in (1, 3 * MIB + 1)]
    assert [(h.offset // MIB, h.length // MIB) for h in handles] == [(2, 2), (4, 4), (0, 2), (0, 4)]
    for handle in handles:
        server.write(handle, b"%d" % handle.region_id)
    (file,) = server.access(handles[2]).files
    mmap.mmap(file, 2 * MIB, MAP_SHARED_VALIDATE | MAP_SYNC).close()  # Only FS-DAX allows it.
    server.ask(wire.FLUSH)

    manager.kill()
    (MOUNT / "maru_99.dat").touch()
    manager.start()
    assert not (MOUNT / "maru_99.dat").exists()
    server = manager.connect("chat")
    for handle, reader in server.regions("chat").items():
        assert (
            server.read(reader)[:1] == manager.dial().read(reader)[-1:] == b"%d" % handle.region_id
        )
    assert server.drop("chat") == 12 * MIB
    assert not list(MOUNT.glob("maru_*"))

    stranger = Other(manager.directory / "manager.sock")
    handle = stranger.take(6 * MIB)
    assert handle.offset == 2 * MIB
    with server.map(handle) as region:
        assert region[:] == bytes(6 * MIB)
        stranger.kill()
        wait_until(lambda: server.access(handle).status == -errno.ENOENT)
        assert server.used() == 6 * MIB
    wait_until(lambda: server.used() == 0)

    os.mknod(alias := Path("/dev/alias"), stat.S_IFCHR | 0o600, DEVICE.stat().st_rdev)
    for place in (DEVICE, alias, MOUNT):
        second = Manager(SCRATCH / "second", "--pool", place, "--force")
        assert "in use by another manager" in second.refusal()
    alias.unlink()
    manager.close()


def foreign_data():
    subprocess.run(["dax_fill", DEVICE, "somebody's"], check=True)
    manager = Manager(SCRATCH / "foreign", "--pool", f"{DEVICE},size=5M")
    assert "--force" in manager.refusal()
    manager.options.append("--force")
    manager.start()
    assert manager.connect().stats()[0].total == 6 * MIB
    manager.close()


def hot_plug():
    manager = Manager(SCRATCH / "plugging")
    manager.start()
    server = manager.connect("chat")
    plugged = ask_shell("plug")
    manager.signal(signal.SIGHUP)
    wait_until(lambda: len(server.stats()) == 3)
    server.write(handle := server.take(1, plugged), b"kept")

    manager.kill()
    ask_shell("unplug")
    manager.start()
    server = manager.connect("chat")
    assert f"pool {plugged} is missing" in manager.log
    assert server.access(handle).status == -errno.ENODEV
    plugged = ask_shell("plug")
    manager.signal(signal.SIGHUP)
    wait_until(lambda: len(server.stats()) == 3)
    assert server.read(handle).startswith(b"kept")
    server.drop("chat")
    manager.close()

    Path(f"/sys/bus/dax/devices/{Path(plugged).name}/driver/unbind").write_text(Path(plugged).name)
    assert "not bound" in Manager(SCRATCH / "unbound", "--pool", plugged).refusal()


def nodes_of(client, handle):
    with client.map(handle) as region:
        region[::4096] = bytes(handle.length // 4096)
        lines = Path("/proc/self/numa_maps").read_text().splitlines()
        return re.findall(r" N(\d+)=", next(line for line in lines if "pool-node" in line))


def huge_pages_and_nodes():
    counters = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")
    (counters / "nr_hugepages").write_text("16")
    (mount := SCRATCH / "huge").mkdir()
    subprocess.run(["/run/busybox", "mount", "-t", "hugetlbfs", "none", mount], check=True)
    pools = ["shm,node=1,size=8M", "shm,node=1,size=64M", "shm,node=0,size=4M,huge=off"]
    manager = Manager(Path("/dev/shm/madang"), *[f"--pool={pool}" for pool in pools])
    try:
        manager.start()
        server = manager.connect("chat")
        assert [pool.alignment for pool in server.stats()] == [2 * MIB, 4096, 4096]
        handles = [server.take(4 * MIB, pool.path) for pool in server.stats()]
        assert [nodes_of(server, handle) for handle in handles] == [["1"], ["1"], ["0"]]
        server.write(handles[0], b"kept")
        manager.restart()
        assert manager.connect().read(handles[0]).startswith(b"kept")
        manager.connect().drop("chat")
        client = manager.connect()
        assert client.read(client.take(8 * MIB)) == bytes(8 * MIB)

        # The pages of a store that someone has removed come back.
        manager.kill()
        shutil.rmtree(manager.directory)
        manager = Manager(Path("/dev/shm/madang-next"), "--pool", "shm,size=32M")
        manager.start()
        assert manager.connect().stats()[0].alignment == 2 * MIB
        manager.stop()
        assert (counters / "free_hugepages").read_text() == "16\n"
    finally:
        subprocess.run(["/run/busybox", "umount", "-l", mount], check=True)


for step in (discovery_and_odd_sizes, foreign_data, hot_plug, huge_pages_and_nodes):
    print(step.__name__, file=sys.stderr)
    step()
