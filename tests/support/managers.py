"""Managers for tests of the manager alone, and other processes to talk to them."""

import os
import pickle
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn
from unittest import SkipTest

from support.manager_wire import Client
from support.store import ROOT, Argument, Daemon, madang

KIB, MIB = 1 << 10, 1 << 20
PAGE = os.sysconf("SC_PAGESIZE")


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def stand_in(path: Path, size: int = 18 * MIB) -> Path:
    """A blank file in place of a device."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "wb") as file:
        file.truncate(size)
    return path


def run_story(namespaces: list[str], story: str, directory: Path) -> None:
    """Runs a function of tests/manager/stories.py under `unshare` with those flags."""
    unshare = ["unshare", *namespaces, *(["--map-root-user"] if os.getuid() else [])]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        raise SkipTest("cannot make namespaces")
    script = [sys.executable, str(ROOT / "tests/manager/stories.py"), story, str(directory)]
    done = subprocess.run([*unshare, *script], env=os.environ | {"PYTHONPATH": str(ROOT / "tests")})
    if done.returncode == 77:
        raise SkipTest("the kernel lacks ns_last_pid or SO_PEERPIDFD")
    assert done.returncode == 0


class Manager(Daemon):
    """`madang manager` in `directory`, with its state there too. `options` may be changed."""

    def __init__(
        self,
        directory: Path,
        *options: Argument,
        tcp: bool = False,
        env: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__([], directory.with_name(directory.name + ".log"), env)
        self.directory = self.state = directory
        self.options = list(options)
        self.port = free_port() if tcp else None
        self.clients: list[Client] = []

    def command(self) -> list[Argument]:
        listen = ["--listen", f"127.0.0.1:{self.port}"] if self.port else []
        return [
            "manager",
            "--dir",
            self.directory,
            "--state-dir",
            self.state,
            *listen,
            *self.options,
        ]

    def start(self) -> None:
        self.arguments = self.command()
        super().start()

    def refusal(self) -> str:
        """What it says as it fails to start."""
        done = madang(*self.command(), status=None, env=self.env)
        assert done.returncode in (2, 3), done
        return done.stderr.decode()

    def connect(self, application: str | None = None) -> Client:
        """Over the Unix socket."""
        self.clients.append(client := Client(self.directory / "manager.sock"))
        if application:
            client.attach(application)
        return client

    def dial(self, client_id: str | None = None) -> Client:
        """Over TCP."""
        assert self.port
        self.clients.append(client := Client(self.port, client_id))
        return client

    def close(self) -> None:
        for client in self.clients:
            client.close()
        super().close()


class Other:
    """A forked process with a client of its own. `other.take(4096)` runs that method there.

    It keeps what `map` returns, until `unmap`."""

    def __init__(
        self, address: Path | int, uid: int | None = None, groups: tuple[int, ...] = ()
    ) -> None:
        self.channel, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self.pid = os.fork()
        if not self.pid:
            self._serve(theirs, address, uid, groups)
        theirs.close()

    @staticmethod
    def _serve(
        channel: socket.socket, address: Path | int, uid: int | None, groups: tuple[int, ...]
    ) -> NoReturn:
        try:
            os.closerange(3, channel.fileno())
            os.closerange(channel.fileno() + 1, 4096)
            if uid is not None:
                os.setgroups(groups)
                os.setgid(uid)
                os.setuid(uid)
            client = None
            mappings: list[Any] = []
            while request := channel.recv(1 << 16):
                name, arguments = pickle.loads(request)
                result: Any = None
                try:
                    if name == "unmap":
                        mappings.pop().close()
                    elif name == "reconnect":
                        client = None
                    else:
                        client = client or Client(address)
                        result = getattr(client, name)(*arguments)
                    if name == "map":
                        mappings.append(result)
                        result = None
                except Exception as error:
                    result = error
                channel.send(pickle.dumps(result))
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(0)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            self.channel.send(pickle.dumps((name, arguments)))
            result = pickle.loads(self.channel.recv(1 << 20))
            if isinstance(result, Exception):
                raise result
            return result

        return call

    def kill(self) -> None:
        if self.pid:
            os.kill(self.pid, signal.SIGKILL)
            os.waitpid(self.pid, 0)
            self.pid = 0
            self.channel.close()
