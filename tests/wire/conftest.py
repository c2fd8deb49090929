"""Stores that speak Maru's protocols, and clients of them."""

import subprocess
import sys
from contextlib import ExitStack, closing

import pytest
import zmq
from support import manager_wire
from support.managers import free_port
from support.maru_wire import Client
from support.store import ROOT, environment


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def dial(cleanup):
    """dial(port, kind=REQ): a client, which is closed after the test."""
    return lambda *arguments: cleanup.enter_context(closing(Client(*arguments)))


@pytest.fixture
def make_maru(make_store, dial, cleanup):
    """A store with `connect()` for the server's port and `map(handle)` through the manager's."""

    def make(*arguments, size="16M", **options):
        port, manager_port = free_port(), free_port()
        addresses = ["--listen", f"127.0.0.1:{port}", "--rm-address", f"127.0.0.1:{manager_port}"]
        store = make_store(*addresses, *arguments, size=size, **options)

        def map_region(handle):
            with closing(manager_wire.Client(manager_port)) as manager:
                return cleanup.enter_context(manager.map(manager_wire.Handle(*handle.values())))

        store.port, store.manager_port, store.map = port, manager_port, map_region
        store.check = lambda: store.run("check")
        store.connect = lambda kind=zmq.REQ: dial(port, kind)
        return store

    return make


@pytest.fixture
def maru(make_maru):
    return make_maru()


@pytest.fixture
def native(cleanup):
    """native(store): one of our own clients."""
    madang = pytest.importorskip("madang")
    return lambda store, **options: cleanup.enter_context(
        madang.Client(str(store.directory), **options)
    )


@pytest.fixture
def spawn(cleanup):
    """spawn(port, script): a process that has run the script with a `client`, and now idles."""

    def start(port, script):
        program = (
            f"import os, sys\nfrom support.maru_wire import *\nclient = Client({port})\n"
            f"{script}\nprint('ready', flush=True)\nsys.stdin.read()"
        )
        process = subprocess.Popen(
            [sys.executable, "-c", program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment(PYTHONPATH=str(ROOT / "tests")),
        )
        cleanup.enter_context(process)
        cleanup.callback(process.kill)
        assert process.stdout.readline() == b"ready\n"
        return process

    return start
