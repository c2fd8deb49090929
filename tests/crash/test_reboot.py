"""A persistent pool across a reboot. A plain file stands in for the device, and a reboot is the
loss of every process and of all that was in /dev/shm."""

import shutil
import signal

import pytest
from crash.rig import MIB, failure_to_start, kill_at, overwrite, spawn, steps_in

BOOT_ID = 192  # in the index


@pytest.fixture(params=[False, True], ids=["own", "separate"])
def lasting(request, make_store, tmp_path):
    device = tmp_path / "device"
    with open(device, "wb") as file:
        file.truncate(18 * MIB)
    store = make_store(
        *([] if request.param else ["--pool", device]),
        *["--state-dir", tmp_path / "state"],
        size=None,
        separate_manager=request.param,
        manager_arguments=["--pool", device, "--state-dir", tmp_path / "manager"],
    )
    if not store.stat()["pool_list"][0]["persistent"]:
        pytest.skip(f"{tmp_path} is on a volatile filesystem")
    store.saved = tmp_path / "state" / "saved-index"
    where = ["--manager", store.scratch / "manager"] if request.param else ["--pool", device]
    store.setup = [*where, "--state-dir", tmp_path / "state"]
    return store


def fill(store, connect, version=1):
    client = connect(store)
    client.attempt("delete", "key", 100)
    client.put("key", 100, version=version)
    client.pin("key")
    client.hold("key", first=99, version=version)
    client.delete("key", first=99)
    client.reserve("buffer")


def reboot(store, connect):
    for client in connect.all:
        client.kill()
    shutil.rmtree(store.directory)
    if store.manager:
        store.manager.kill()
        shutil.rmtree(store.scratch / "manager")
        store.manager.start()


def assert_kept(store, connect, version=1):
    store.start()
    store.wait_for(keys=99, clients=0, pinned_keys=0, retired_pages=0, reserved_pages=0)
    client = connect(store)
    client.put("new", 500)
    client.get("key", 99, version=version)
    store.run("check")


def assert_empty_and_says_so(store):
    store.start()
    assert "starting empty" in store.log
    store.wait_for(keys=0, pool_free_bytes=16 * MIB)
    store.run("check")


def test_after_a_clean_stop_the_keys_are_there(lasting, connect):
    fill(lasting, connect)
    lasting.stop()
    reboot(lasting, connect)
    assert_kept(lasting, connect)


def test_after_a_kill_it_starts_empty(lasting, connect):
    """Though an earlier stop was clean: its pages have been reused since."""
    fill(lasting, connect)
    lasting.stop()
    connect.all[0].kill()
    lasting.start()
    fill(lasting, connect, version=2)
    lasting.kill()
    reboot(lasting, connect)
    assert_empty_and_says_so(lasting)


@pytest.mark.parametrize("step", [s for s in steps_in("server") if s.startswith("save.")])
def test_a_stop_that_is_cut_short_is_not_clean(step, lasting, connect):
    lasting.stop()
    spawn(lasting, kill_at(step))
    fill(lasting, connect)
    lasting.signal(signal.SIGTERM)
    assert lasting.wait() == -signal.SIGKILL
    reboot(lasting, connect)
    assert_empty_and_says_so(lasting)
    assert not list(lasting.saved.parent.glob("saved-*"))


def test_starts_that_die_or_fail_after_the_reboot_lose_nothing(lasting, connect):
    fill(lasting, connect)
    lasting.stop()
    for step in "index.drafted", "recover.records":
        reboot(lasting, connect)
        spawn(lasting, kill_at(step))
        assert lasting.wait() == -signal.SIGKILL
    reboot(lasting, connect)
    (lasting.directory / "server.sock").mkdir(parents=True)
    lasting.directory.chmod(0o700)
    assert "cannot listen" in failure_to_start(lasting)
    reboot(lasting, connect)
    assert_kept(lasting, connect)


@pytest.mark.parametrize("clean", [True, False])
def test_an_index_on_disk_is_not_trusted_in_another_boot(clean, lasting, connect):
    fill(lasting, connect)
    if clean:
        lasting.stop()
    else:
        lasting.kill()
    connect.all[0].kill()
    overwrite(lasting.directory / "index", BOOT_ID, b"another")
    if clean:
        assert_kept(lasting, connect)
    else:
        assert_empty_and_says_so(lasting)


def test_a_check_keeps_the_keys_durable(lasting, connect):
    fill(lasting, connect)
    lasting.stop()
    lasting.run("check")
    reboot(lasting, connect)
    lasting.run("check", *lasting.setup)
    reboot(lasting, connect)
    assert_kept(lasting, connect)


def test_a_damaged_saved_index_is_refused_and_can_be_dropped(lasting, connect):
    fill(lasting, connect)
    lasting.stop()
    reboot(lasting, connect)
    overwrite(lasting.saved, 3 * MIB, b"rubbish!")
    assert "checksum is wrong" in failure_to_start(lasting)
    assert b"checksum is wrong" in lasting.run("check", *lasting.setup, status=1).stdout
    lasting.run("drop", "default", *lasting.setup)
    lasting.start()
    lasting.wait_for(keys=0, pool_free_bytes=16 * MIB)
