"""Clients that a test steers (tests/remote/host.c), and stores that listen for them."""

import select
import socket
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from support.store import (
    BUILD,
    PATIENCE,
    SANITIZER_REPORT,
    Argument,
    Store,
    environment,
    madang,
)

HOST = BUILD / "tests" / "remote_host"
# The program, with a model of the CPU's caches and a way to die at a named step.
INSTRUMENTED = BUILD / "tests" / "remote_madang"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class Host:
    """host("put", "key", 100) gives the result, and `error` is then the library's last text."""

    def __init__(self, env: Mapping[str, str], prefix: Sequence[str | Path] = ()) -> None:
        self.error = ""
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [*prefix, HOST],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            env=environment(**env),
            text=True,
        )

    def send(self, *words: object) -> None:
        print(*words, file=self.process.stdin, flush=True)

    def receive(self) -> int:
        output = self.process.stdout
        assert output and select.select([output], [], [], PATIENCE)[0], "the host does not answer"
        result, _, self.error = output.readline().rstrip().partition(" ")
        assert result, f"the host has ended with {self.process.wait()}"
        return int(result)

    def __call__(self, *words: object) -> int:
        self.send(*words)
        return self.receive()

    def do(self, *commands: str) -> None:
        """Each has to give 0."""
        for command in commands:
            result = self(command)
            assert result == 0, f"{command} gave {result}: {self.error}"

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def close(self) -> None:
        self.kill()
        for pipe in (self.process.stdin, self.process.stdout):
            assert pipe
            pipe.close()
        with self._errors:
            self._errors.seek(0)
            errors = self._errors.read().decode(errors="replace")
        assert not SANITIZER_REPORT.search(errors), errors


class ListeningStore(Store):
    """A store that tcp:// clients with its keys can use. Its pool is a plain file."""

    def __init__(
        self,
        *arguments: Argument,
        device: Path | None = None,
        pool_options: str = "align=4K",
        device_size: int = 8 << 20,
        host: str = "127.0.0.1",
        env: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(*arguments, size=None, env=env)
        self.device = device or self.scratch / "device"
        if not device:
            with open(self.device, "wb") as file:
                file.truncate(device_size)
        self.keys = self.scratch / "keys"
        madang("keygen", self.keys)
        self.port = free_port()
        self.url = f"tcp://{host}:{self.port}"
        self.arguments += ["--pool", f"{self.device},{pool_options}", "--key-file", self.keys]
        self.arguments += ["--listen", f"{host}:{self.port}"]

    @property
    def remote_env(self) -> dict[str, str]:
        return {"MADANG_DIR": self.url, "MADANG_KEY_FILE": str(self.keys)}

    @property
    def local_env(self) -> dict[str, str]:
        return {"MADANG_DIR": str(self.directory)}
