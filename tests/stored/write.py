"""`make stored-state`: writes states/VERSION.tar.xz with the build's own program.

The server stops cleanly, which saves its index. The manager is killed after its second run, so its
regions are partly in the checkpoint and partly in the log.
"""

import json
import socket
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import closing
from pathlib import Path

from stored.contents import APPLICATION, AS_ROOT, STATES, store_on, value_of
from support.manager_wire import Client
from support.store import madang

CENTURY = 100 * 365 * 86400
BRIEF = 3
HOST = "writer"

# Keys as `madang ls` shows them, and sizes. Each round has sizes of its own, and so new regions.
FIRST = {"plain": 5, "empty": 0, r"bytes\x00\xff\\": 64, "k" * 1024: 100, "열쇠": 4096}
SECOND = {"large": 100_000} | {f"chunk/{n}": 1000 for n in range(20)}


def put(store, key, size, ttl=None):
    entry = {"key": key, "size": size, "pattern": key.encode()[:16].hex()}
    lifetime = ["--ttl", f"{ttl}s"] if ttl else []
    store.run("put", "--escaped", *lifetime, key, input=value_of(entry))
    return entry | {"expires": time.time() + ttl if ttl else None}


def fill(store):
    store.start()
    keys = [put(store, key, size) for key, size in FIRST.items()]
    keys.append(put(store, "lasting", 5, CENTURY))
    store.stop()
    store.manager.stop()

    store.manager.start()
    store.start()
    keys += [put(store, key, size) for key, size in SECOND.items()]
    put(store, "deleted", 5)
    store.run("rm", "deleted")
    put(store, "expired", 5, BRIEF)
    commits = store.stat()["commits"]
    store.stop()
    with closing(Client(store.scratch / "manager" / "manager.sock")) as manager:
        handles = list(manager.regions(APPLICATION))
    store.manager.kill()
    time.sleep(BRIEF)
    return {"keys": keys, "absent": ["deleted", "expired"], "commits": commits, "handles": handles}


def anonymous(member):
    member.uname = member.gname = ""
    member.mtime = 0
    return member


def main():
    # The device's claim names the host, so this runs under a host name of its own.
    if socket.gethostname() != HOST:
        rename = ["unshare", "--uts", "sh", "-c", f'hostname {HOST} && exec "$@"', "sh"]
        return subprocess.run([*AS_ROOT, *rename, sys.executable, "-m", "stored.write"]).returncode

    archive = STATES / f"{madang('--version').stdout.decode().split()[1]}.tar.xz"
    # On a disk: a pool in memory is not saved.
    with tempfile.TemporaryDirectory(prefix="madang-", dir="/var/tmp") as name:
        directory = Path(name)
        with open(directory / "device", "wb") as device:
            device.truncate(8 << 20)
        with closing(store_on(directory)) as store:
            manifest = fill(store)
        (directory / "manifest.json").write_text(json.dumps(manifest, indent=1))
        with tarfile.open(archive, "w:xz") as tar:
            tar.add(directory, ".", filter=anonymous)
    print(f"wrote {archive.name}: {archive.stat().st_size} bytes")
    return 0


if __name__ == "__main__":
    sys.exit(main())
