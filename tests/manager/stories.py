"""Tests that run in namespaces of their own: stories.py STORY DIRECTORY. See run_story()."""

import contextlib
import errno
import re
import shutil
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

from support.managers import MIB, Manager, Other
from support.store import MADANG, environment, wait_until

LAST_PID = Path("/proc/sys/kernel/ns_last_pid")
SO_PEERPIDFD = 77


def reused_pid(manager):
    """While the manager is down, an owner dies and a stranger gets its PID."""
    if not LAST_PID.exists():
        sys.exit(77)
    manager.start()
    address = manager.directory / "manager.sock"
    survivor, owner = Other(address), Other(address)
    survivor.take(MIB)
    handle, pid = owner.take(2 * MIB), owner.pid
    manager.kill()
    owner.kill()
    time.sleep(0.03)  # Start times count in ticks of 10 ms.
    LAST_PID.write_text(str(pid - 1))
    stranger = Other(address)
    assert stranger.pid == pid
    manager.start()
    assert stranger.used() == MIB
    assert stranger.free(handle) == -errno.ENOENT
    manager.stop()


def unseen_clients(manager):
    """The manager is in a namespace below its clients', so each has PID 0 there."""
    try:
        socket.socketpair()[0].getsockopt(socket.SOL_SOCKET, SO_PEERPIDFD)
    except OSError:
        sys.exit(77)
    unshare = ["unshare", "--pid", "--fork", "--mount-proc"]
    command = [*unshare, MADANG, *manager.command(), "--ready-fd", "1"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, env=environment())
    assert process.stdout.readline()
    first, second = (Other(manager.directory / "manager.sock") for _ in range(2))
    handle = first.take(MIB)
    second.take(2 * MIB)
    assert second.used() == 3 * MIB
    second.kill()
    wait_until(lambda: first.used() == MIB)
    assert first.free(handle) == 0


def small_tmpfs(manager):
    (place := manager.directory.parent / "small").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8M,mode=755", "tmpfs", place], check=True)
    manager.directory = manager.state = place / "store"
    manager.options = ["--pool", "shm"]
    assert re.search(r"cannot reserve 1.0 GiB in .*: [78]\.\d MiB free", manager.refusal())
    assert not list(place.iterdir())

    manager.options = ["--pool", "shm,size=4M"]
    manager.start()
    with contextlib.suppress(OSError):
        (place / "filler").write_bytes(bytes(8 * MIB))
    assert shutil.disk_usage(place).free == 0
    client = manager.connect()
    for _ in range(2):
        with client.map(handle := client.take(4 * MIB)) as region:
            region[:] = b"x" * (4 * MIB)
        assert client.free(handle) == 0

    # The room set aside for the log runs out, and a request that fails then changes nothing.
    client.attach("chat")
    held = None
    for _ in range(100_000):
        reply = None if held else client.alloc(1)
        status = reply.status if reply else client.free(held)
        if status:
            break
        held = reply.handle if reply else None
    assert status == -errno.ENOSPC
    assert client.used() == (held.length if held else 0)
    (place / "filler").unlink()
    client.take(1)
    manager.close()


def new_boot(manager):
    manager.start()
    manager.connect("chat").take(MIB)
    manager.stop()
    (other := manager.directory.parent / "boot_id").write_text(f"{uuid.uuid4()}\n")
    subprocess.run(["mount", "--bind", other, "/proc/sys/kernel/random/boot_id"], check=True)
    manager.start()
    assert manager.connect().used() == 0
    assert "lost its 1 regions and starts empty: the host has restarted" in manager.log
    manager.close()


globals()[sys.argv[1]](
    Manager(Path(sys.argv[2]) / "store", "--pool", "shm,size=4M", "--grace-period", "1h")
)
