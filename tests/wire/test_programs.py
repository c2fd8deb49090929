"""maru-resource-manager and maru-server as programs of their own, and `serve --maru`."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path
from unittest import mock

import pytest
from support import manager_wire
from support.managers import MIB, free_port, stand_in
from support.maru_wire import Type
from support.store import MADANG, Daemon, madang, wait_until


class Program(Daemon):
    """`madang` under another name."""

    def __init__(self, home, name, *arguments, env=None):
        self.port = free_port()
        super().__init__(["--port", self.port, *arguments], home / f"{self.port}.log", env)
        self.link = home / name
        if not self.link.exists():
            self.link.symlink_to(MADANG)

    def start(self):
        with mock.patch("support.store.MADANG", self.link):
            super().start()


@pytest.fixture
def home(cleanup):
    return Path(cleanup.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))


@pytest.fixture
def start_manager(home, cleanup):
    def start(*pools, env=None):
        options = [word for pool in pools for word in ("--pool", pool)]
        manager = Program(home, "maru-resource-manager", "-d", home / "state", *options, env=env)
        cleanup.callback(manager.close)
        manager.start()
        return manager

    return start


@pytest.fixture
def start_server(home, cleanup):
    def start(manager, *arguments, shared=True):
        env = {"XDG_STATE_HOME": str(home)} | (
            {"MADANG_DIR": str(home / "store")} if shared else {}
        )
        address = f"127.0.0.1:{manager.port}"
        server = Program(home, "maru-server", "--rm-address", address, *arguments, env=env)
        server.usual = Path(f"/dev/shm/madang-{os.getuid()}-maru-{server.port}")
        if not shared:
            assert not server.usual.exists()
            cleanup.callback(shutil.rmtree, server.usual)
        cleanup.callback(server.close)
        server.start()
        return server

    return start


def access(manager, handle):
    with closing(manager_wire.Client(manager.port)) as client:
        return client.access(manager_wire.Handle(*handle.values()))


@pytest.mark.parametrize("shared", [False, True], ids=["default directories", "one MADANG_DIR"])
def test_servers_side_by_side(start_manager, start_server, dial, shared):
    manager = start_manager("shm,size=8M")
    servers = [start_server(manager, "--log-level", "WARNING", shared=shared) for _ in range(2)]
    for number, server in enumerate(servers):
        client = dial(server.port)
        assert client.ask(Type.HANDSHAKE)["rm_address"] == f"127.0.0.1:{manager.port}"
        assert client.register("key", client.allocate(MIB), number) is True
    for server in servers:
        server.stop()
    for number, server in reversed(list(enumerate(servers))):
        server.start()
        assert dial(server.port).lookup("key")["kv_offset"] == number


def test_a_server_whose_directory_has_gone_takes_its_memory_back(
    home, start_manager, start_server, dial
):
    server = start_server(start_manager("shm,size=2M"), "--host", "localhost")
    client = dial(server.port)
    client.register("key", client.allocate(2 * MIB))
    server.kill()
    shutil.rmtree(home / "store")
    server.start()
    client = dial(server.port)
    assert not client.exists("key") and client.allocate(2 * MIB)


def test_dax_paths_fill_in_their_order(home, start_manager, start_server, dial):
    unused, second, first = (stand_in(home / f"dax{i}", 6 * MIB) for i in range(3))
    manager = start_manager(unused, second, first)
    server = start_server(manager, "--dax-path", first, "--dax-path", second)
    client = dial(server.port)
    regions = [client.allocate(2 * MIB) for _ in range(4)]
    assert [access(manager, it).path for it in regions] == list(
        map(str, [first, first, second, second])
    )
    assert client.ask(Type.REQUEST_ALLOC, instance_id="one", size=MIB)["success"] is False


def test_a_manager_that_comes_and_goes(home, start_manager, start_server, dial):
    manager = start_manager("shm,size=4M")
    client = dial(start_server(manager).port)
    client.register("key", client.allocate(MIB))
    manager.kill()
    assert "is down" in client.ask(Type.REQUEST_ALLOC, instance_id="one", size=MIB)["error"]
    assert client.lookup("key")["found"]
    manager.start()
    wait_until(lambda: client.ask(Type.REQUEST_ALLOC, instance_id="one", size=MIB)["success"])
    assert client.exists("key")

    manager.stop()
    shutil.rmtree(home / "state")
    manager.start()
    wait_until(lambda: not client.exists("key"))
    assert client.allocations() == [] and client.allocate(4 * MIB)


def test_a_pool_that_appears_after_the_server(home, start_manager, start_server, dial):
    manager = start_manager(env={"MADANG_SYSTEM_ROOT": str(home / "empty")})
    client = dial(start_server(manager).port)
    assert "no pool" in client.ask(Type.REQUEST_ALLOC, instance_id="one", size=MIB)["error"]
    assert client.ask(Type.GET_USAGE) == {"instances": [], "pool_total": 0, "pool_free": 0}
    manager.stop()
    manager.arguments += ["--pool", stand_in(home / "dax")]
    manager.start()
    wait_until(lambda: client.ask(Type.REQUEST_ALLOC, instance_id="one", size=MIB)["success"])


def test_bad_addresses(maru, home):
    for arguments, status, complaint in [
        (["--listen", "5555"], 2, "HOST:PORT"),
        (["--rm-address", "host:0"], 2, "HOST:PORT"),
        (["--listen", f"127.0.0.1:{maru.port}"], 3, "choose another port"),
    ]:
        done = madang("serve", "--dir", home / "second", *arguments, status=status)
        assert complaint in done.stderr.decode() and not (home / "second").exists()


def test_the_default_ports(home):
    unshare = ["unshare", "--net", *(["--map-root-user"] if os.getuid() else [])]
    if subprocess.run([*unshare, "ip", "link", "set", "lo", "up"], capture_output=True).returncode:
        pytest.skip("cannot make a network namespace")
    script = 'ip link set lo up && exec "$0" serve --maru --size 2M --dir "$1" --ready-fd 1'
    command = [*unshare, "sh", "-c", script, MADANG, home / "store"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout.readline()
            rows = Path(f"/proc/{server.pid}/net/tcp").read_text().splitlines()[1:]
        finally:
            server.send_signal(signal.SIGTERM)
    assert {row.split()[1] for row in rows} == {f"0100007F:{port:04X}" for port in (5555, 9850)}
