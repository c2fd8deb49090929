"""The whole API over tcp://, through the Python package and Maru's names."""

import errno
import os
import random
import subprocess
import time

import madang
import pytest
from support.package import run_python
from support.store import BUILD, command_line, environment, wait_until


@pytest.fixture
def store(listening):
    return listening(device_size=32 << 20)


@pytest.fixture
def far(store):
    with madang.Client(store.url, key_file=store.keys, devices=[store.device]) as client:
        yield client


@pytest.fixture
def near(store):
    with madang.Client(store.directory) as client:
        yield client


def test_the_library_does_not_link_zeromq():
    needed = subprocess.check_output(["readelf", "-d", BUILD / "lib" / "libmadang.so"], text=True)
    assert "libc.so" in needed and "zmq" not in needed


def test_a_remote_client_answers_as_a_local_one_does(far, near):
    """Each gets the same random calls, on keys of its own. Long keys split a batch's requests."""
    chance = random.Random(8)
    for _ in range(40):
        count = chance.choice([1, 3, 40, 700])
        names = [(n := chance.randrange(900), b"%0*d" % (1 + n % 4 * 333, n)) for _ in range(count)]
        values = [bytes([number % 256]) * (number % 5 * 300) for number, _ in names]
        verb = chance.choice(
            ["put_batch"] * 3
            + ["get_batch", "exists_batch", "prefix_length", "pin_prefix", "pin_batch"]
            + ["unpin_batch", "delete_batch"]
        )
        answers = []
        for client, prefix in ((far, b"far"), (near, b"near")):
            keys = [prefix + name for _, name in names]
            try:
                answer = getattr(client, verb)(*[keys, values][: 1 + (verb == "put_batch")])
            except madang.PinError as error:
                answer = error.errno
            answers.append((answer, sorted(key[len(prefix) :] for key in client.keys(prefix))))
        assert answers[0] == answers[1], verb
    assert sorted(far.keys()) == sorted(near.keys())
    assert far.clear() > 0


def test_views_ttl_and_reports(far, near):
    with far.reserve("key", 100) as buffer:
        buffer[:] = b"x" * 100
    view = far.get("key")
    assert view.readonly and madang.is_valid(view) and madang.is_valid(near.get("key"))
    place = madang.locate(view)
    assert place == madang.locate(near.get("key"))
    region = far.map_region(place.region_id)
    assert not region.readonly and region[place.offset : place.offset + 100] == view
    assert far.map_region(place.region_id + 100) is None
    del region

    assert far.put("brief", b"", ttl=0.05)
    wait_until(lambda: "brief" not in near, "the expiry")
    stats = far.stats()
    assert (stats["holds"], stats["hits"], stats["reserved_pages"]) == (1, 3, 0)
    assert {client["id"] for client in far.clients()} == {far.id, near.id}
    assert far.pools() == near.pools()
    with pytest.raises(madang.FullError, match="larger than"):
        far.reserve_batch([1 << 30])


def test_a_release_reaches_the_server_without_another_call(far, store):
    far.put("key", b"value")
    views = far.get_batch(["key"] * 20000)
    store.wait_for(holds=20000)
    del views
    store.wait_for(holds=0, reserved_pages=0)


def test_the_limit_on_views(far):
    far.put("key", b"value")
    views = far.get_batch(["key"] * 131072)
    with pytest.raises(madang.FullError) as raised:
        far.get("key")
    assert raised.value.errno == errno.EMFILE
    views.pop()
    assert far.get("key") == b"value"


def test_a_committed_buffer_keeps_its_page_while_it_is_in_view(far):
    [buffer] = far.reserve_batch([1 << 20])
    view = buffer.view()
    view[:4] = b"kept"
    far.commit_batch(["key"], [buffer])
    far.delete("key")
    for number in range(40):
        far.put(f"other-{number}", bytes(1 << 20))
    assert view[:4] == b"kept"


def test_a_view_says_when_it_is_no_longer_sure(listening):
    store = listening("--grace-period", "1s")
    store.put("key", b"value")
    with madang.Client(store.url, key_file=store.keys) as client:
        view = client.get("key")
        store.kill()
        wait_until(lambda: not madang.is_valid(view), "the view to lapse")


def test_fork_and_the_maru_names(store):
    source = """
        import os, madang, maru, maru_handler._connect
        client = madang.Client()
        client.put("parent", b"1")
        view = client.get("parent")
        if os.fork() == 0:
            good = client.put("child", b"2") and not madang.is_valid(view)
            client.close()
            os._exit(not good)
        assert os.wait()[1] == 0 and client.get("child") == b"2" and madang.is_valid(view)

        maru_handler._connect._our_boot_id = lambda: "another host's"
        config = maru.MaruConfig(client.address, pool_size=1 << 20, chunk_size_bytes=4096)
        with maru.MaruHandler(config) as handler:
            page = handler.alloc(5)
            page.buf[:5] = b"hello"
            assert handler.store("maru", page) and client.get("maru") == b"hello"
            assert handler.retrieve("parent").view == b"1"
            assert handler.allocator.page_count == 256
    """
    run_python(source, environment(PYTHONPATH=os.environ["PYTHONPATH"], **store.remote_env))


def test_get_fails_if_its_view_lapses_while_it_writes(listening):
    store = listening("--grace-period", "1s")
    store.put("key", bytes(1 << 20))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    env = environment(**store.remote_env)
    with subprocess.Popen(command_line("get", "key"), env=env, **pipes) as get:
        assert get.stdout.read(1)
        store.kill()
        time.sleep(0.8)
        assert b"Discard what was read" in get.communicate()[1]
    assert get.returncode == 4
