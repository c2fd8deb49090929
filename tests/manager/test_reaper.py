"""What dead and departed owners leave, and extents that somebody still maps."""

import errno
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support.managers import MIB, PAGE, run_story
from support.store import BUILD, ROOT, environment, wait_until


@pytest.fixture(params=["socket", "port"])
def address(request, manager):
    return manager.port if request.param == "port" else manager.directory / "manager.sock"


def test_regions_last_as_long_as_their_process(manager, address, make_other):
    other = make_other(address)
    handle = other.take(MIB)
    other.close()
    other.reconnect()
    manager.restart()
    assert other.access(handle).status == 0
    other.kill()
    client = manager.connect()
    wait_until(lambda: client.used() == 0)
    assert client.access(handle).status == -errno.ENOENT


def test_a_process_that_died_meanwhile_is_reaped_at_start(manager, address, make_other):
    other = make_other(address)
    other.take(MIB)
    manager.kill()
    other.kill()
    manager.start()
    assert manager.connect().used() == 0


def test_an_application_outlasts_its_process(manager, address, make_other):
    other = make_other(address)
    lineage = other.attach("chat")
    handle = other.take(MIB)
    other.write(handle, b"kept")
    other.kill()
    manager.restart()
    client = manager.connect()
    assert client.attach("chat") == lineage
    assert list(client.regions("chat")) == [handle]
    assert client.read(handle).startswith(b"kept")


def test_a_remote_owner_has_the_grace_period(make_manager):
    manager = make_manager("--pool", "shm,size=4M", "--grace-period", "500ms", tcp=True)
    stays = manager.dial("elsewhere:1")
    stays.take(PAGE)
    # A container can share our host name and have PIDs that mean nothing here.
    leaves = manager.dial(f"{socket.gethostname()}:{2**31 - 1}")
    leaves.take(MIB)
    left = time.monotonic()
    leaves.close()
    wait_until(lambda: stays.used() < MIB)
    assert time.monotonic() - left >= 0.5
    assert stays.used() == PAGE


def test_a_remote_owner_can_return_after_a_restart(manager):
    handle = manager.dial("elsewhere:1").take(MIB)
    manager.restart()
    assert manager.dial("elsewhere:1").free(handle) == 0


MAP_AND_LEAVE_A_THREAD = """
import ctypes, sys, threading
from pathlib import Path
from support.manager_wire import Client, Handle
mapping = Client(Path(sys.argv[1])).map(Handle(*map(int, sys.argv[2:])))
threading.Thread(target=threading.Event().wait).start()
ctypes.CDLL(None).pthread_exit(None)
"""


def test_a_process_maps_on_after_its_first_thread_has_left(manager, make_other):
    """The kernel then shows it as a zombie with no mappings."""
    address = manager.directory / "manager.sock"
    owner = make_other(address)
    handle = owner.take(4 * MIB)
    reader = subprocess.Popen(
        [sys.executable, "-c", MAP_AND_LEAVE_A_THREAD, address, *map(str, handle)],
        cwd=ROOT / "tests",
    )
    try:
        wait_until(lambda: ") Z " in Path(f"/proc/{reader.pid}/stat").read_text())
        manager.restart()  # It forgets that the reader has only just been given access.
        owner.reconnect()
        assert owner.free(handle) == 0
        assert manager.connect().alloc(1).status == -errno.ENOMEM
    finally:
        reader.kill()
        reader.wait()
    client = manager.connect()
    wait_until(lambda: client.used() == 0)


@pytest.mark.parametrize("ending", ["free", "death"])
def test_a_mapped_extent_is_not_reused(manager, address, make_other, ending):
    owner, reader = make_other(address), make_other(address)
    handle = owner.take(4 * MIB)
    reader.map(handle)
    if ending == "free":
        assert owner.free(handle) == 0
    else:
        owner.kill()
    client = manager.connect()
    wait_until(lambda: client.access(handle).status == -errno.ENOENT)
    assert client.alloc(1).status == -errno.ENOMEM
    for stop in (manager.kill, manager.stop):
        stop()
        manager.start()
        assert manager.connect().alloc(1).status == -errno.ENOMEM
    reader.unmap()
    assert manager.connect().alloc(4 * MIB).status == 0


def test_the_owners_own_mapping_counts(manager):
    client = manager.dial()
    kept, handle = client.take(MIB), client.take(3 * MIB)
    with client.map(kept):
        with client.map(handle):
            assert client.free(handle) == 0
            assert client.used() == 4 * MIB
        assert client.used() == MIB


def test_a_borrower_gets_time_to_map(manager, make_other):
    client, reader = manager.connect(), make_other(manager.port)
    handle = client.take(MIB)
    asked = time.monotonic()
    reader.access(handle)
    assert client.free(handle) == 0
    assert client.used() == MIB or time.monotonic() - asked >= 1
    reader.kill()
    wait_until(lambda: client.used() == 0)


def test_a_server_vouches_for_the_regions_that_it_frees(manager):
    server = manager.connect("chat")
    handle = server.take(4 * MIB)
    with manager.dial().map(server.regions("chat")[handle]):
        assert server.free(handle) == 0
        assert server.used() == 0


def test_a_forked_child_does_not_keep_an_application_attached(manager):
    held, release = os.pipe()
    server = os.fork()
    if not server:
        try:
            os.close(release)
            manager.connect("chat")
            if not os.fork():
                os.read(held, 1)
        finally:
            os._exit(0)
    os.waitpid(server, 0)
    try:
        manager.connect("chat")
    finally:
        os.close(release)
        os.close(held)


def test_without_pidfds_it_polls(make_manager, make_other):
    manager = make_manager("--pool", "shm,size=4M", start=False)
    with subprocess.Popen(
        [
            BUILD / "tests" / "without_pidfd",
            BUILD / "bin" / "madang",
            *manager.command(),
            "--ready-fd=1",
        ],
        stdout=subprocess.PIPE,
        env=environment(),
    ) as process:
        try:
            assert process.stdout.readline()
            other = make_other(manager.directory / "manager.sock")
            other.take(MIB)
            files = f"/proc/{process.pid}/fd"
            assert not any("pidfd" in os.readlink(f"{files}/{name}") for name in os.listdir(files))
            client = manager.connect()
            assert client.used() == MIB
            other.kill()
            wait_until(lambda: client.used() == 0)
        finally:
            process.terminate()


@pytest.mark.parametrize("story", ["reused_pid", "unseen_clients"])
def test_in_pid_namespaces(scratch, story):
    run_story(["--pid", "--fork", "--kill-child", "--mount-proc"], story, scratch)
