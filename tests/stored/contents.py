"""What a stored state is: a directory with a device, two state directories and manifest.json."""

import os
import subprocess
from pathlib import Path

from support.store import Store

STATES = Path(__file__).parent / "states"
APPLICATION = "stored"
# An application belongs to a uid. Anyone can be 0 in a user namespace.
AS_ROOT = ["unshare", "--map-root-user"] if os.geteuid() else []


def can_be_root():
    return subprocess.run([*AS_ROOT, "true"], capture_output=True).returncode == 0


def store_on(directory):
    """A store, not yet started, that keeps in `directory` all that outlasts a reboot."""
    pool = f"{directory / 'device'},align=64K"
    return Store(
        *("--name", APPLICATION, "--state-dir", directory / "server"),
        size=None,
        separate_manager=True,
        manager_arguments=["--pool", pool, "--state-dir", directory / "manager"],
    )


def value_of(entry):
    """The value of one of the manifest's keys."""
    pattern = bytes.fromhex(entry["pattern"])
    return (pattern * entry["size"])[: entry["size"]]
