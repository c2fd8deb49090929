"""Tokens, the secret, other users, and whose data a region may show."""

import errno
import mmap
import os
import stat

import pytest
from support.manager_wire import Refused
from support.managers import MIB, PAGE, stand_in

ALICE, BOB, GROUP = 61001, 61002, 61000
as_root = pytest.mark.skipif(os.getuid() != 0, reason="only root can act as other users")


def assert_refused(number, call, *arguments):
    with pytest.raises(Refused) as caught:
        call(*arguments)
    assert caught.value.status == -number


@pytest.fixture
def shared(make_manager):
    return make_manager(
        "--pool", "shm,size=4M", "--group", GROUP, "--log-level", "debug", name="shared"
    )


@pytest.fixture
def members(shared, make_other):
    address = shared.directory / "manager.sock"
    return [make_other(address, uid=uid, groups=(GROUP,)) for uid in (ALICE, BOB)]


@as_root
def test_forged_and_altered_handles_are_refused(shared, members):
    alice, bob = members
    handle, bobs = alice.take(PAGE), bob.take(PAGE)
    for forged in [
        handle._replace(token=0),
        handle._replace(token=handle.token ^ 1 << 63),
        handle._replace(token=bobs.token),
        handle._replace(length=4 * MIB),
        handle._replace(offset=bobs.offset),
        bobs._replace(region_id=handle.region_id),
    ]:
        for member in members:
            assert_refused(errno.EACCES, member.access, forged)
            assert_refused(errno.EACCES, member.free, forged)
    for token in (handle.token, bobs.token):
        assert str(token) not in shared.log and f"{token:x}" not in shared.log


@as_root
def test_only_the_owner_or_root_frees(shared, members, make_other):
    alice, bob = members
    first, second = alice.take(1), alice.take(1)
    sister = make_other(shared.directory / "manager.sock", uid=ALICE, groups=(GROUP,))
    assert bob.free(first) == sister.free(first) == -errno.EPERM
    assert alice.free(first) == shared.connect().free(second) == 0


@as_root
def test_an_application_is_one_users(shared, members):
    alice, bob = members
    alice.attach("chat")
    handle = alice.take(1)
    alice.close()
    for call in (bob.attach, bob.regions, bob.drop, shared.connect().attach):
        assert_refused(errno.EPERM, call, "chat")
    assert bob.free(handle) == -errno.EPERM
    assert shared.connect().drop("chat") == PAGE
    bob.attach("chat")


@as_root
def test_strangers_are_kept_out(shared, manager, make_other):
    for store in (shared, manager):
        with pytest.raises(PermissionError):
            make_other(store.directory / "manager.sock", uid=ALICE).stats()
        assert stat.S_IMODE((store.directory / "pool").stat().st_mode) == 0o600
    on_port = make_other(manager.port, uid=ALICE)
    assert_refused(errno.EPERM, on_port.attach, "chat")
    assert_refused(errno.EPERM, on_port.pools)
    with pytest.raises(PermissionError):
        on_port.map(on_port.take(1))


@as_root
def test_the_group_can_open_pools_by_path_when_tcp_is_on(make_manager, make_other, scratch):
    (mount := scratch / "mount").mkdir()
    pools = ["--pool", "shm,size=4M", "--pool", mount]
    manager = make_manager(*pools, "--group", GROUP, tcp=True)
    member = make_other(manager.port, uid=ALICE, groups=(GROUP,))
    for path in ("", mount):
        member.write(member.take(1, path), b"mine")


@as_root
def test_a_directory_of_someone_elses_is_refused(make_manager):
    manager = make_manager("--pool", "shm,size=1M", start=False)
    manager.directory.mkdir()
    os.chown(manager.directory, ALICE, ALICE)
    assert f"belongs to uid {ALICE}" in manager.refusal()
    assert not list(manager.directory.iterdir())


def test_a_readers_handle_grants_only_reading(manager):
    server, client = manager.connect("chat"), manager.connect()
    handle = server.take(1)
    server.write(handle, b"value")
    reader = server.regions("chat")[handle]
    assert client.read(reader).startswith(b"value")
    (file,) = client.access(reader).files
    with pytest.raises(PermissionError):
        mmap.mmap(file, PAGE)
    os.close(file)
    assert_refused(errno.EACCES, server.free, reader)


def test_a_retry_over_tcp_does_not_reveal_a_handle_of_the_socket(manager):
    private = manager.connect().alloc(1, request_id=1)
    assert manager.dial().alloc(1, request_id=1).handle != private.handle


def test_the_secret_is_needed_while_there_are_regions(manager):
    secret = manager.directory / "manager.secret"
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    handle = manager.connect("chat").take(1)
    manager.stop()

    secret.chmod(0o644)
    assert "chmod 600" in manager.refusal()
    saved = secret.read_bytes()
    secret.write_bytes(saved[:-1] + bytes([saved[-1] ^ 1]))
    assert "manager.secret is damaged" in manager.refusal()
    secret.unlink()
    assert "manager.secret is missing" in manager.refusal()

    secret.touch(0o600)
    secret.write_bytes(saved)
    manager.start()
    assert manager.connect("chat").free(handle) == 0
    manager.stop()
    secret.unlink()
    manager.start()
    assert secret.read_bytes() != saved


@pytest.mark.parametrize("kind", ["shm", "device", "disk"])
def test_only_another_applications_bytes_are_zeroed(make_manager, scratch, tmp_path, kind):
    place = {"device": scratch / "device", "disk": tmp_path / "device"}.get(kind)
    manager = make_manager("--pool", stand_in(place, 8 * MIB) if place else "shm,size=6M")
    manager.connect("anchor").take(2 * MIB)  # A clean stop gives an empty pool up.

    def take_and_mark(application, size):
        client = manager.connect(application)
        handle = client.take(size)
        with client.map(handle) as region:
            found = set(region[::512])
            region[:] = (application or "p")[0].encode() * size
        assert client.free(handle) == 0
        client.close()
        return found

    assert take_and_mark("a", 4 * MIB) == {0}
    for stop in (None, manager.kill, manager.stop):
        if stop:
            stop()
            manager.start()
        assert take_and_mark("a", 4 * MIB) == {ord("a")}
        assert take_and_mark("b", 2 * MIB) == {0}
        if stop:
            stop()
            manager.start()
        assert take_and_mark("a", 4 * MIB) == {0, ord("a")}
    assert take_and_mark(None, 4 * MIB) == take_and_mark(None, 4 * MIB) == {0}
    assert take_and_mark("a", 4 * MIB) == {0}
