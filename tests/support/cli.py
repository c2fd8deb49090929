"""What the tests of the command line share."""

import json
import os
import pty
import re
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support.store import BUILD, MADANG, PATIENCE, Argument, Store, command_line, environment

# Terminal commands, a line end, quotes, a backslash, invalid UTF-8 and a right-to-left override.
NASTY = b'a\x1b[2J\n"\\\xff\xe2\x80\xae\xc3\xa9'
NASTY_ESCAPED = r'a\x1b[2J\x0a"\\\xff\xe2\x80\xaeé'


@contextmanager
def holder(store: Store, name: str | bytes, *keys: str) -> Iterator[int]:
    """A client that pins and holds the keys for the length of a with block. Gives its pid."""
    with subprocess.Popen(
        [BUILD / "tests" / "cli_holder", name, *keys],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=store.client_env,
    ) as process:
        assert process.stdout and process.stdout.readline() == b"holding\n"
        yield process.pid
    assert process.returncode == 0


def write_trace(path: Path, requests: Iterable[Sequence[int]]) -> Path:
    lines = (json.dumps({"timestamp": n, "hash_ids": list(ids)}) for n, ids in enumerate(requests))
    path.write_text("".join(line + "\n" for line in lines))
    return path


@contextmanager
def on_terminal(store: Store, *arguments: Argument) -> Iterator[tuple[int, bytearray]]:
    """Runs a command with a terminal as its output. Gives the pipe to its input, and what it shows,
    which is filled in when the with block ends."""
    master, slave = pty.openpty()
    shown = bytearray()
    env = store.client_env | {"TERM": "xterm"}
    with subprocess.Popen(
        command_line(*arguments), stdin=subprocess.PIPE, stdout=slave, stderr=slave, env=env
    ) as process:
        os.close(slave)
        assert process.stdin
        yield process.stdin.fileno(), shown
        process.stdin.close()
        with open(master, "rb", buffering=0) as terminal, suppress(OSError):
            while data := terminal.read(4096):
                shown += data
    assert process.returncode == 0, shown


def with_small_shm(size: str, script: str) -> subprocess.CompletedProcess[str]:
    """Runs a shell script, in which $0 is madang, with a /dev/shm of its own."""
    unshare = ["unshare", "--mount"] + ([] if os.geteuid() == 0 else ["--map-root-user"])
    mount = f"mount -t tmpfs -o size={size} tmpfs /dev/shm"
    if subprocess.run([*unshare, "sh", "-c", mount], capture_output=True).returncode != 0:
        pytest.skip("this user cannot make a mount namespace")
    return subprocess.run(
        [*unshare, "sh", "-c", f"{mount} && {script}", str(MADANG)],
        capture_output=True,
        text=True,
        env=environment(),
        timeout=2 * PATIENCE,
    )


def samples(exposition: str) -> dict[str, float]:
    """Prometheus's text format, as a value for each name with its labels."""
    return {m[1]: float(m[2]) for m in re.finditer(r"^([a-z].*) (\S+)$", exposition, re.MULTILINE)}
