"""The systemd units, without a running systemd: this plays its part from what the files say."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from support.store import PATIENCE, environment, madang

pytestmark = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd-analyze")

UNITS = "madang-manager.service", "madang@.service"


@pytest.fixture
def units(prefix):
    return [prefix / "lib/systemd/system" / name for name in UNITS]


@pytest.fixture
def root():
    with tempfile.TemporaryDirectory(prefix="madang-test-", dir="/dev/shm") as name:
        yield Path(name)


def settings(unit, name):
    return re.findall(rf"^{name}=(.*)$", unit.read_text().replace("%i", "llama"), re.MULTILINE)


def system_calls(group):
    listing = subprocess.check_output(["systemd-analyze", "syscall-filter", group], text=True)
    names = re.findall(r"^ +([@\w-]+)$", listing, re.MULTILINE)
    return set().union(*(system_calls(name) if name[0] == "@" else {name} for name in names))


@contextmanager
def running(unit, root):
    """Runs the unit's command under strace, with its paths below `root` and our own group."""
    variables = dict(s.replace("=/", f"={root}/").split("=") for s in settings(unit, "Environment"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as supervisor:
        address = root / "notify"
        address.unlink(missing_ok=True)
        supervisor.bind(str(address))
        supervisor.settimeout(PATIENCE)
        variables |= {"MADANG_GROUP": str(os.getgid()), "NOTIFY_SOCKET": str(address)}
        variables["MADANG_MANAGER_SIZE"] = "16M"
        trace = ["strace", "-DDfqA", "-o", root / f"{unit.name}.trace"]
        command = [*trace, *settings(unit, "ExecStart")[0].split()]
        with subprocess.Popen(command, env=environment(**variables), umask=0o077) as daemon:
            try:
                assert supervisor.recv(100) == b"READY=1"
                yield variables["MADANG_DIR"]
            finally:
                daemon.terminate()
        assert daemon.returncode == 0


def test_systemd_has_nothing_to_say_about_them(units):
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_keys_survive_a_restart_of_both_and_the_daemons_keep_to_their_filters(units, root):
    manager, server = units
    with running(manager, root), running(server, root) as store:
        madang("put", "--dir", store, "key", input=b"value")
    with running(manager, root), running(server, root) as store:
        assert madang("get", "--dir", store, "key").stdout == b"value"

    allowed = system_calls(*settings(manager, "SystemCallFilter"))
    assert settings(server, "SystemCallFilter") == settings(manager, "SystemCallFilter")
    for unit in units:
        trace = (root / f"{unit.name}.trace").read_text(errors="replace")
        assert {"bind"} <= set(re.findall(r"^\d+ +(\w+)\(", trace, re.MULTILINE)) <= allowed
        families = set(re.findall(r"socket\((\w+)", trace))
        assert families == set(settings(unit, "RestrictAddressFamilies")) == {"AF_UNIX"}
