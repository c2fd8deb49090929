"""The life of `madang serve`: start, signals, readiness, and what it leaves."""

import json
import os
import signal
import socket
import subprocess

import pytest
from support.cli import NASTY, holder, with_small_shm
from support.store import MADANG, PATIENCE, environment, madang


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_clean_stop_keeps_the_keys(store, number):
    store.put("k", b"v")
    store.stop(number)
    store.start()
    assert store.get("k") == b"v"


def test_hangup_and_broken_pipe_do_not_stop_it(store):
    store.signal(signal.SIGHUP)
    store.signal(signal.SIGPIPE)
    store.put("k", b"v")
    assert store.stat()["server_pid"] == store.pid


def test_options_reach_the_server_from_arguments_and_variables(make_store):
    env = {"MADANG_SIZE": "8M", "MADANG_EVICTION": "none", "MADANG_SERVE_NAME": "llama"}
    report = make_store("--quota", "6MiB", "--eviction=LRU", size=None, env=env).stat()
    assert (report["application"], report["eviction"]) == ("llama", "lru")
    assert (report["pool_bytes"], report["quota_bytes"]) == (8 << 20, 6 << 20)


def test_pins_expire_as_asked(make_store):
    store = make_store("--pin-expiry", "50ms")
    store.put("k", b"v")
    with holder(store, "forgetful", "k"):
        store.wait_for(pinned_keys=0, expired_pins=1)


def test_a_separate_manager_is_used(split_store):
    split_store.put("k", b"v")
    assert split_store.get("k") == b"v"
    assert not (split_store.directory / "manager.sock").exists()


def test_a_second_server_is_refused_and_harms_nothing(store):
    store.put("k", b"v")
    assert str(store.directory) in store.run("serve", "--size", "4M", status=3).stderr.decode()
    assert store.get("k") == b"v"


def test_the_log_can_be_json_whatever_clients_are_called(make_store):
    store = make_store("--log-format", "json", "--log-level", "debug")
    with holder(store, NASTY):
        pass
    store.stop()
    events = [json.loads(line) for line in store.log.splitlines()]
    assert events and all(event["message"].isprintable() for event in events)


def test_readiness_goes_to_the_supervisor(make_store):
    store = make_store(start=False)
    store.env["NOTIFY_SOCKET"] = str(store.scratch / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as supervisor:
        supervisor.bind(store.env["NOTIFY_SOCKET"])
        supervisor.settimeout(PATIENCE)
        store.start()
        assert supervisor.recv(64) == b"READY=1"
        store.stop()
        assert supervisor.recv(64) == b"STOPPING=1"


@pytest.mark.parametrize("end", ["lifeline", "signal"])
def test_a_private_store_leaves_nothing(make_store, end):
    store = make_store(start=False)
    command = [MADANG, "serve", "--size", "4M", "--lifeline-fd", "0", "--ready-fd", "1"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=store.client_env
    ) as server:
        assert server.stdout.readline() == b"READY=1\n"
        os.write(server.stdin.fileno(), b"bytes on the lifeline mean nothing")
        store.put("k", b"v")
        server.stdin.close() if end == "lifeline" else server.terminate()
        assert server.wait(PATIENCE) == 0
    assert not store.directory.exists()


def test_a_private_store_refuses_a_directory_with_files(tmp_path):
    (tmp_path / "thesis").write_text("irreplaceable")
    done = madang("serve", "--dir", tmp_path, "--lifeline-fd", 0, status=3)
    assert b"not empty" in done.stderr
    assert os.listdir(tmp_path) == ["thesis"]


@pytest.mark.parametrize("option", ["--lifeline-fd", "--ready-fd"])
def test_a_descriptor_that_was_not_inherited_is_refused(tmp_path, option):
    done = madang("serve", "--dir", tmp_path / "store", option, 3, status=3)
    assert b"descriptor 3" in done.stderr
    assert os.listdir(tmp_path) == []


def test_a_pool_beyond_dev_shm_gives_both_sizes_and_leaves_no_file():
    done = with_small_shm("64m", '"$0" serve --size 1G; echo "status $?"; ls -A /dev/shm')
    assert done.stdout == "status 3\n"
    assert "1.0 GiB" in done.stderr and "MiB free" in done.stderr


def test_only_pools_that_outlast_a_reboot_get_a_state_directory(make_store, tmp_path):
    """As a user who is not root, so that the state goes where the test can say."""
    as_user = ["unshare", "--map-user=1000"] if os.geteuid() == 0 else []
    if subprocess.run([*as_user, "true"]).returncode != 0:
        pytest.skip("there are no user namespaces here")
    if subprocess.check_output(["stat", "-fc%T", tmp_path]) == b"tmpfs\n":
        pytest.skip("the temporary directory would not outlast a reboot")
    (tmp_path / "pool").mkdir()
    for pool, wanted in (("shm", 0), (tmp_path / "pool", 1)):
        directory = make_store(start=False).directory
        with subprocess.Popen(
            [*as_user, MADANG, "serve", "--pool", pool, "--size", "8M", "--ready-fd", "1"],
            stdout=subprocess.PIPE,
            env=environment(MADANG_DIR=str(directory), XDG_STATE_HOME=str(tmp_path / "state")),
        ) as server:
            assert server.stdout.readline() == b"READY=1\n"
            server.terminate()
        assert len(list(tmp_path.glob("state/madang/store-*"))) == wanted
