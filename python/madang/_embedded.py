"""A private store: a server in a child process and a directory, which end with their owner."""

import errno
import os
import select
import shutil
import subprocess
import tempfile
import weakref
from collections.abc import Sequence

from madang import program
from madang.errors import UnavailableError

_START_SECONDS = 120
_STOP_SECONDS = 10
_AMBIENT = ("MADANG_", "NOTIFY_SOCKET")


class EmbeddedStore:
    """The server stops when it sees the end of a pipe, its lifeline, so it cannot outlive us."""

    def __init__(self, size: int, arguments: Sequence[str]) -> None:
        self.directory = tempfile.mkdtemp(prefix="madang-embedded-", dir="/dev/shm")
        self._owner = os.getpid()
        self._server: subprocess.Popen[bytes] | None = None
        _stores.add(self)
        try:
            self._start(size, arguments)
        except BaseException:
            self.stop()
            raise

    def _start(self, size: int, arguments: Sequence[str]) -> None:
        command = [program.PATH, "serve", "--dir", self.directory, "--size", str(size)]
        command += ["--lifeline-fd", "0", "--ready-fd", "1", *arguments]
        # These variables set the options of a shared store: its devices, manager and ports.
        environment = {k: v for k, v in os.environ.items() if not k.startswith(_AMBIENT)}
        with tempfile.TemporaryFile() as log:
            # In a session of its own, it outlasts a Ctrl-C that the owner catches.
            self._server = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment,
                start_new_session=True,
            )
            assert self._server.stdout
            with self._server.stdout as ready:
                poller = select.poll()
                poller.register(ready, select.POLLIN)
                if poller.poll(_START_SECONDS * 1000) and ready.read(1):
                    return
            self.stop()
            log.seek(0)
            lines = log.read().decode(errors="replace").strip().splitlines()
        cause = lines[-1].removeprefix("madang: ") if lines else "the server did not get ready"
        raise UnavailableError(errno.ECONNREFUSED, f"cannot start an embedded store: {cause}")

    def cut_lifeline(self) -> None:
        if self._server and self._server.stdin:
            self._server.stdin.close()

    def stop(self) -> None:
        """Does nothing in a forked child."""
        if os.getpid() != self._owner:
            return
        self.cut_lifeline()
        if self._server:
            try:
                self._server.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                self._server.kill()
                self._server.wait()
        shutil.rmtree(self.directory, ignore_errors=True)


_stores: weakref.WeakSet[EmbeddedStore] = weakref.WeakSet()


def _cut_inherited_lifelines() -> None:
    """A child's copy of the pipe would keep the server running after its owner has died."""
    for store in _stores:
        store.cut_lifeline()


os.register_at_fork(after_in_child=_cut_inherited_lifelines)
