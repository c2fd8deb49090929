"""fork, spawn, and the embedded store."""

import multiprocessing
import os
import signal
import subprocess
import sys
from operator import methodcaller
from pathlib import Path

import madang
import pytest
from support.package import run_python
from support.store import ROOT, environment, wait_until


def test_a_forked_child_reopens_and_leaves_the_parent_alone(store):
    run_python(
        """
        import os, sys, madang
        cache = madang.Client(page_size="4K", region_size="2M")
        cache.put("held", b"parent's")
        cache.pin("held")
        view = cache.get("held")
        [buffer] = cache.reserve_batch([4])
        memory = buffer.view()
        memory[:] = b"mine"
        parent = cache.id

        if os.fork() == 0:
            os.chdir("/")
            assert cache.get("held") == view == b"parent's" and cache.id != parent
            memory[:] = b"oops"
            try:
                cache.commit_batch(["stolen"], [buffer])
            except ValueError as error:
                cache.put("refusal", str(error).encode())
            if os.fork() == 0:
                cache.put("grandchild", b"")
                sys.exit()
            sys.exit(os.wait()[1] != 0)  # a full shutdown, with every destructor

        assert os.wait()[1] == 0
        assert b"parent process" in bytes(cache.get("refusal")) and "grandchild" in cache
        assert madang.locate(cache.get("refusal"))[:2] != buffer.location[:2]
        [us] = [client for client in cache.clients() if client["id"] == parent]
        assert (us["holds"], us["pins"], us["reserved_pages"]) == (1, 1, 1), us
        assert cache.commit_batch(["reserved"], [buffer]) and cache.get("reserved") == b"mine"
        """,
        store.client_env,
    )


def test_forking_while_other_threads_are_in_calls(store):
    run_python(
        """
        import itertools, os, threading, warnings, madang
        warnings.simplefilter("ignore", DeprecationWarning)
        cache = madang.Client()
        stop = threading.Event()

        def work(name):
            for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
                cache.put(f"{name} {number % 50}", bytes(4096))
                cache.delete(f"{name} {(number + 25) % 50}")

        workers = [threading.Thread(target=work, args=(name,)) for name in "ab"]
        for worker in workers:
            worker.start()
        for number in range(8):
            if os.fork() == 0:
                racers = [threading.Thread(target=cache.put, args=(f"child {number} {i}", b""))
                          for i in range(3)]
                [racer.start() for racer in racers]
                [racer.join() for racer in racers]
                cache.close()
                os._exit(0)
            assert os.wait()[1] == 0
        stop.set()
        assert len(cache.keys("child")) == 24
        """,
        store.client_env,
    )


def test_a_client_can_be_passed_to_a_spawned_process():
    with madang.Client.embedded("8M") as cache:
        put = methodcaller("put", "key", b"from afar")
        child = multiprocessing.get_context("spawn").Process(target=put, args=(cache,))
        child.start()
        child.join()
        assert child.exitcode == 0 and cache.get("key") == b"from afar"


def test_an_embedded_store_ends_with_its_client(monkeypatch):
    monkeypatch.setenv("MADANG_MANAGER", "/nonexistent/manager.sock")
    closed = madang.Client.embedded("8M", serve_arguments=["--eviction", "none"])
    statistics = closed.stats()
    assert (statistics["pool_bytes"], statistics["eviction"]) == (8 << 20, "none")
    closed.put("key", b"value")
    view = closed.get("key")
    closed.close()
    assert view == b"value"
    assert not os.path.exists(closed.address)
    assert not os.path.exists(f"/proc/{statistics['server_pid']}")

    dropped = madang.Client.embedded("8M").address
    assert not os.path.exists(dropped)


def test_an_embedded_store_that_cannot_start_says_why():
    with pytest.raises(madang.UnavailableError, match=r"embedded store: .*--size"):
        madang.Client.embedded("1000T")


def test_a_killed_owner_ends_its_store_and_its_pins_while_its_child_lives(store):
    source = """if True:
        import os, sys, madang
        shared, private = madang.Client(), madang.Client.embedded("8M")
        shared.put("key", b"")
        shared.pin("key")
        if os.fork() == 0:
            print(private.address, flush=True)
        sys.stdin.read()
    """
    command = [sys.executable, "-c", source]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=store.client_env, text=True, **pipes) as owner:
        directory = Path(owner.stdout.readline().strip())
        assert directory.is_absolute() and directory.is_dir()
        owner.send_signal(signal.SIGKILL)
        store.wait_for(pinned_keys=0, clients=0)
        wait_until(lambda: not directory.exists(), "the store to go")


def test_the_example():
    source = (ROOT / "examples/python/quickstart.py").read_text()
    done = run_python(source, environment())
    assert (done.stdout, done.stderr) == ("hello 999.0\n", "")


def test_the_package_runs_the_program():
    command = [sys.executable, "-m", "madang", "--version"]
    assert madang.__version__ in subprocess.check_output(command, text=True)
