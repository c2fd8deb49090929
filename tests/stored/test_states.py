"""Every state that a release has written opens whole: in another place, host and boot."""

import json
import os
import subprocess
import sys
import tarfile
import time
from contextlib import closing

import pytest
from stored.contents import APPLICATION, AS_ROOT, STATES, can_be_root, store_on, value_of
from support.manager_wire import Client, Handle
from support.store import madang

ARCHIVES = sorted(STATES.glob("*.tar.xz"))
PARTS = "manager/manager.wal manager/manager.checkpoint manager/manager.secret server/saved-index"


def assert_has_keys(store, manifest):
    listed = {entry["key"]: entry for entry in json.loads(store.run("ls", "--json").stdout)}
    assert listed.keys() == {entry["key"] for entry in manifest["keys"]}
    for entry in manifest["keys"]:
        assert store.run("get", "--escaped", entry["key"]).stdout == value_of(entry)
        left = entry["expires"] - time.time() if entry["expires"] else 0
        assert (listed[entry["key"]]["ttl_ms"] or 0) / 1000 == pytest.approx(left, abs=600)
    for key in manifest["absent"]:
        assert store.get(key) is None


def open_whole(archive, directory):
    with tarfile.open(archive) as tar:
        tar.extraction_filter = getattr(tarfile, "tar_filter", None)
        tar.extractall(directory)
    manifest = json.loads((directory / "manifest.json").read_text())
    assert all((directory / part).stat().st_size for part in PARTS.split())

    with closing(store_on(directory)) as store:
        store.manager.start()
        # A handle's token comes from the secret.
        with closing(Client(store.scratch / "manager" / "manager.sock")) as manager:
            assert list(manager.regions(APPLICATION)) == [Handle(*h) for h in manifest["handles"]]
        store.start()
        assert store.stat()["commits"] == manifest["commits"]
        store.put("new", b"n" * 1000)
        assert store.get("new") == b"n" * 1000
        store.run("rm", "new")
        assert_has_keys(store, manifest)
        store.run("check")


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_a_stored_state_opens_whole(archive, tmp_path, request):
    if os.geteuid() == 0:
        open_whole(archive, tmp_path)
    elif can_be_root():
        again = [sys.executable, "-m", "pytest", "-q", "--basetemp", tmp_path, request.node.nodeid]
        subprocess.run([*AS_ROOT, *again], cwd=request.config.rootpath, check=True)
    else:
        pytest.skip("the state belongs to uid 0, and there are no user namespaces here")


def test_this_release_has_stored_a_state():
    version = madang("--version").stdout.decode().split()[1]
    assert STATES / f"{version}.tar.xz" in ARCHIVES, "run `make stored-state`"
