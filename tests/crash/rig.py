"""Clients and daemons that can be made to die or stop at a named step. See hook.c."""

import errno
import os
import re
import signal
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from support.store import (
    BUILD,
    MADANG,
    PATIENCE,
    ROOT,
    Argument,
    Daemon,
    Store,
    environment,
    madang,
)

KIB = 1 << 10
MIB = 1 << 20
PROGRAMS = BUILD / "tests"


def steps_in(part: str) -> list[str]:
    """The name of every CRASH_POINT in this part of the source, but for other hosts' clients."""
    sources = (ROOT / "src" / part).rglob("*.[ch]")
    text = "".join(path.read_text() for path in sources if path.parent.name != "remote")
    calls = re.findall(r"CRASH_POINT\((.*?)\);", text, re.DOTALL)
    return sorted({name for call in calls for name in re.findall(r'"(.*?)"', call)})


def kill_at(step: str, count: int = 1) -> str:
    return f"{step} {count} {signal.SIGKILL:d}"


def stop_at(step: str, count: int = 1) -> str:
    return f"{step} {count} {signal.SIGSTOP:d}"


def wait_until_stopped(pid: int) -> None:
    event = os.waitid(os.P_PID, pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
    assert event and event.si_code == os.CLD_STOPPED, f"it has ended: {event}"


def spawn(daemon: Daemon, plan: str = "") -> subprocess.Popen[bytes]:
    """Starts the daemon without waiting for it. Without a plan it is the shipped program."""
    assert not daemon.process, "it is running already"
    with open(daemon.log_path, "ab") as log:
        daemon.process = subprocess.Popen(
            [str(a) for a in (PROGRAMS / "crashing_madang" if plan else MADANG, *daemon.arguments)],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=environment(**daemon.env, CRASH_AT=plan),
        )
    return daemon.process


@contextmanager
def crashing(daemon: Daemon, plans: Sequence[str]) -> Iterator[list[str]]:
    """Runs the daemon under each plan in turn, the next when one has killed it, and then under
    none. Gives the list of the plans that have. At the end the daemon is running, with no plan."""
    fired: list[str] = []
    lock = threading.Lock()
    over = False

    def supervise(process: subprocess.Popen[bytes]) -> None:
        for plan, following in zip(plans, [*plans[1:], ""], strict=True):
            os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
            with lock:
                if over or process.wait() != -signal.SIGKILL:
                    return
                fired.append(plan)
                daemon.process = None
                process = spawn(daemon, following)

    supervisor = threading.Thread(target=supervise, args=[spawn(daemon, plans[0])])
    supervisor.start()
    try:
        yield fired
    finally:
        with lock:
            over = True
            if daemon.process.returncode is None:
                os.kill(daemon.pid, signal.SIGKILL)
        supervisor.join()
        daemon.kill()
    daemon.start()


class Answer(NamedTuple):
    error: str  # the first failure's errno by name, or ""
    successes: int
    text: str


class Puppet:
    """A client in a process of its own. See puppet.c for the verbs.

    `puppet.put("k", 10, size=64)` puts the keys k/0 to k/9, and has to succeed for each.
    `puppet.attempt("put", ...)` gives the Answer; `send` and `receive` are its halves."""

    def __init__(
        self,
        store: Store,
        name: str = "puppet",
        plan: str = "",
        timeout: float = PATIENCE,
        pages: Sequence[int] = (),
        wrapper: Sequence[Argument] = (),
    ) -> None:
        self.process = subprocess.Popen(
            [str(a) for a in (*wrapper, PROGRAMS / "crash_puppet", name, *pages)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            bufsize=1,
            env=store.client_env | {"CRASH_AT": plan, "MADANG_TIMEOUT": f"{timeout}s"},
        )
        self.directory = store.directory

    def wait_until_open(self) -> None:
        opened = self.receive()
        assert not opened.error, opened
        self.id = opened.successes
        self.area = self.directory / f"client-{self.id}"

    def send(self, verb, prefix="-", count=1, *, first=0, size=4 * KIB, version=1) -> None:
        self.process.stdin.write(f"{verb} {prefix} {first} {count} {size} {version}\n")

    def receive(self) -> Answer:
        line = self.process.stdout.readline()
        assert line, f"the client has ended with {self.process.wait()}"
        status, successes, text = line.rstrip("\n").split(" ", 2)
        assert int(status) != -errno.EILSEQ, "a wrong byte"
        return Answer(errno.errorcode.get(-int(status), ""), int(successes), text)

    def attempt(self, *order, **details) -> Answer:
        self.send(*order, **details)
        return self.receive()

    def __getattr__(self, verb: str):
        def succeed(*order, **details) -> None:
            answer = self.attempt(verb, *order, **details)
            assert not answer.error, f"{verb} {order}: {answer}"

        return succeed

    def stop(self) -> None:
        self.process.send_signal(signal.SIGSTOP)
        wait_until_stopped(self.process.pid)

    def resume(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        self.process.kill()
        self.process.communicate()

    def close(self) -> None:
        self.process.communicate(timeout=PATIENCE)
        assert self.process.returncode == 0


def assert_nothing_leaks(store: Store) -> None:
    """Once every client has gone: the store checks out, and a clear makes the pool whole."""
    store.wait_for(clients=0, holds=0, pinned_keys=0, reserved_pages=0, retired_pages=0)
    store.run("check")
    store.run("rm", "--all")
    pool = store.stat()["pool_bytes"]
    store.wait_for(keys=0, regions=0, pool_free_bytes=pool, largest_free_extent=pool)


def overwrite(path: Path, offset: int, data: bytes) -> bytes:
    """In place, as those who map the file will see it. Returns what was there."""
    with open(path, "r+b", buffering=0) as file:
        before = os.pread(file.fileno(), len(data), offset)
        os.pwrite(file.fileno(), data, offset)
    return before


def bytes_used(directory: Path) -> int:
    return sum(512 * path.stat().st_blocks for path in directory.rglob("*"))


def failure_to_start(daemon: Daemon) -> str:
    return madang(*daemon.arguments, status=3).stderr.decode()
