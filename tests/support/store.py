"""Real stores for tests: `madang serve`, with its own manager or a separate one.

Tests get them from the `store` and `make_store` fixtures of conftest.py. A daemon that dies by
itself, stops uncleanly or prints a sanitizer's report fails the test that it belongs to.
"""

import json
import os
import re
import select
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("MADANG_BUILD", ROOT / "build")).resolve()
MADANG = BUILD / "bin" / "madang"
PATIENCE = 60.0  # seconds; only a hang comes near it, even on a loaded machine

SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")

T = TypeVar("T")
Argument = str | bytes | int | Path


def sanitizers() -> str:
    """The build's -fsanitize= value, or an empty string."""
    cache = (BUILD / "CMakeCache.txt").read_text()
    found = re.search(r"^MADANG_SANITIZE:\w+=(.*)$", cache, re.MULTILINE)
    return found[1] if found else ""


def environment(**variables: str) -> dict[str, str]:
    """Ours, without the variables by which a developer's shell would set options."""
    ambient = ("MADANG_", "NOTIFY_SOCKET")
    ours = {k: v for k, v in os.environ.items() if not k.startswith(ambient)}
    suppressions = f"suppressions={ROOT}/tests/support/tsan.supp"
    ours["TSAN_OPTIONS"] = f"{suppressions} {ours.get('TSAN_OPTIONS', '')}"
    return ours | variables


def wait_until(condition: Callable[[], T], what: str = "the condition") -> T:
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return result


def command_line(*arguments: Argument) -> list[str | bytes]:
    return [a if isinstance(a, bytes) else str(a) for a in (MADANG, *arguments)]


def madang(
    *arguments: Argument,
    input: bytes = b"",
    status: int | None = 0,
    env: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[bytes]:
    """Runs a command, and checks its exit status unless `status` is None."""
    done = subprocess.run(
        command_line(*arguments),
        input=input,
        capture_output=True,
        env=environment(**(env or {})),
        timeout=2 * PATIENCE,
    )
    errors = done.stderr.decode(errors="replace")
    assert not SANITIZER_REPORT.search(errors), errors
    assert status in (None, done.returncode), f"exit status {done.returncode}: {errors}"
    return done


class Daemon:
    """A `madang serve` or `madang manager` that can be killed and started again.

    `arguments` and `env` may be changed between starts."""

    def __init__(
        self, arguments: Sequence[Argument], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.arguments = list(arguments)
        self.env = dict(env or {})
        self.log_path = log
        self.process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        assert self.process, "it is not running"
        return self.process.pid

    @property
    def log(self) -> str:
        """What it has printed, over all its starts."""
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def start(self) -> None:
        """Returns once clients can connect."""
        assert not self.process, "it is running already"
        ready, announce = os.pipe()
        with open(ready, "rb") as pipe, open(self.log_path, "ab") as log:
            with open(announce, "wb"):
                self.process = subprocess.Popen(
                    command_line(*self.arguments, "--ready-fd", announce),
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    pass_fds=[announce],
                    env=environment(**self.env),
                )
            waiting = select.poll()
            waiting.register(pipe, select.POLLIN)
            if not (waiting.poll(1000 * PATIENCE) and pipe.readline()):
                self._end(signal.SIGKILL)
                raise AssertionError(f"{self.arguments[0]!r} did not start:\n{self.log}")

    def signal(self, number: int) -> None:
        os.kill(self.pid, number)

    def _end(self, number: int) -> int:
        assert self.process, "it is not running"
        process, self.process = self.process, None
        # Not afterwards: it would cancel the stop that LeakSanitizer waits for at exit.
        if number != signal.SIGKILL:
            process.send_signal(signal.SIGCONT)
        process.send_signal(number)
        try:
            return process.wait(PATIENCE)
        finally:
            process.kill()

    def stop(self, number: int = 15) -> None:
        """A clean stop, by SIGTERM unless told otherwise."""
        status = self._end(number)
        assert status == 0, f"{self.arguments[0]!r} ended with {status}:\n{self.log}"

    def kill(self) -> None:
        """kill -9."""
        status = self._end(signal.SIGKILL)
        assert status == -signal.SIGKILL, f"it had ended with {status} already:\n{self.log}"

    def wait(self) -> int:
        """For a daemon that is meant to end by itself. Returns its exit status."""
        assert self.process, "it is not running"
        status = self.process.wait(PATIENCE)
        self.process = None
        return status

    def restart(self) -> None:
        """kill -9 if it runs, and then start."""
        if self.process:
            self.kill()
        self.start()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """SIGSTOP for the length of a with block."""
        self.signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED)
        try:
            yield
        finally:
            if self.process:
                self.signal(signal.SIGCONT)

    def close(self) -> None:
        if self.process:
            self.stop()
        assert not SANITIZER_REPORT.search(self.log), self.log


class Store(Daemon):
    """A server in a new directory under /dev/shm; `arguments` go to `madang serve`.

    With `separate_manager`, `self.manager` is a Daemon too, and it gets `size` and
    `manager_arguments`. `self.scratch` is a short path for sockets, which ends with the store."""

    def __init__(
        self,
        *arguments: Argument,
        size: str | int | None = "64M",
        separate_manager: bool = False,
        manager_arguments: Sequence[Argument] = ("--pool", "shm"),
        env: Mapping[str, str] | None = None,
    ) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="madang-test-", dir="/dev/shm"))
        self.directory = self.scratch / "store"
        self.manager: Daemon | None = None
        pool: list[Argument] = ["--size", size] if size else []
        if separate_manager:
            home = self.scratch / "manager"
            self.manager = Daemon(
                ["manager", "--dir", home, "--state-dir", home, *pool, *manager_arguments],
                self.scratch / "manager.log",
                env,
            )
            pool = ["--manager", home / "manager.sock"]
        places: list[Argument] = ["--dir", self.directory, "--state-dir", self.directory]
        super().__init__(["serve", *places, *pool, *arguments], self.scratch / "server.log", env)

    @property
    def client_env(self) -> dict[str, str]:
        """A whole environment for a program that is to use this store."""
        return environment(MADANG_DIR=str(self.directory))

    def start(self) -> None:
        """Starts the manager too, if it has never run."""
        if self.manager and not self.manager.log_path.exists():
            self.manager.start()
        super().start()

    def run(
        self, *arguments: Argument, input: bytes = b"", status: int | None = 0
    ) -> subprocess.CompletedProcess[bytes]:
        """A madang command on this store."""
        env = {"MADANG_DIR": str(self.directory)}
        return madang(*arguments, input=input, status=status, env=env)

    def put(self, key: str | bytes, value: bytes) -> None:
        self.run("put", "--", key, input=value)

    def get(self, key: str | bytes) -> bytes | None:
        done = self.run("get", "--", key, status=None)
        assert done.returncode in (0, 1), done.stderr
        return None if done.returncode else done.stdout

    def stat(self) -> dict[str, Any]:
        """The fields of madang_statistics, and client_list, region_list and pool_list."""
        return dict(json.loads(self.run("stat", "--json").stdout))

    def wait_for(self, **expected: int) -> None:
        """Waits until these statistics have these values."""
        wait_until(lambda: expected.items() <= self.stat().items(), str(expected))

    def close(self) -> None:
        try:
            super().close()
        finally:
            try:
                if self.manager:
                    self.manager.close()
            finally:
                shutil.rmtree(self.scratch)
