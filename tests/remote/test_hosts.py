"""Hosts in network and mount namespaces, which see one device under different paths."""

import ctypes
import errno
import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest
from support.store import wait_until

CLONE_NEWNET = 0x40000000
SERVER = "10.9.0.1"
libc = ctypes.CDLL(None, use_errno=True)


def run(command):
    subprocess.run(command, shell=True, check=True)


@contextmanager
def inside(network):
    """Programs started meanwhile are in that namespace, or with None in a new one."""
    with open("/proc/thread-self/ns/net") as home:
        failed = libc.setns(network, CLONE_NEWNET) if network else libc.unshare(CLONE_NEWNET)
        if failed:
            pytest.skip(f"cannot use network namespaces: {os.strerror(ctypes.get_errno())}")
        try:
            yield
        finally:
            assert libc.setns(home.fileno(), CLONE_NEWNET) == 0


class Cluster:
    """The server's namespace has a bridge, and each host's has a cable to it."""

    def __init__(self, directory, cleanup, listening, host):
        if not all(map(shutil.which, ("ip", "nft", "unshare"))):
            pytest.skip("needs iproute2, nftables and util-linux")
        self.directory, self.cleanup, self.host = directory, cleanup, host
        self.hub = self._new_network()
        with inside(self.hub):
            run("ip link set lo up && ip link add hub up type bridge")
            run(f"ip address add {SERVER}/24 dev hub")
            self.store = listening("--grace-period", "2s", host=SERVER, device_size=4 << 20)
        self.keys = shutil.copy(self.store.keys, directory)
        self.networks = {}

    def _new_network(self):
        with inside(None):
            network = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        self.cleanup.callback(os.close, network)
        return network

    def _wire_up(self, number):
        network = self.networks[number] = self._new_network()
        with inside(self.hub):
            far = f"peer name cable netns /proc/{os.getpid()}/fd/{network}"
            run(f"ip link add port{number} up master hub type veth {far}")
        with inside(network):
            run(f"ip address add 10.9.0.{10 + number}/24 dev cable && ip link set cable up")

    def start_host(self, number, has_device=True, **options):
        """It cannot see the store's directory, nor the device under the server's path."""
        if number not in self.networks:
            self._wire_up(number)
        device = self.directory / f"cxl{number}"
        device.touch()
        mounts = f"mount --bind {self.store.device} {device} && " if has_device else ""
        mounts += f"mount -t tmpfs none {self.store.scratch}"
        env = {"MADANG_DIR": self.store.url, "MADANG_KEY_FILE": self.keys}
        env |= {"MADANG_DEVICES": f"/absent;{device}", "MADANG_TIMEOUT": "3s"}
        with inside(self.networks[number]):
            prefix = ["unshare", "--mount", "sh", "-c", f'{mounts} && exec "$0"']
            return self.host(env, prefix, **options)

    @contextmanager
    def cut_off(self, number):
        chains = " ".join(
            f"chain {hook} {{ type filter hook {hook} priority 0; policy drop; }};"
            for hook in ("input", "output")
        )
        with inside(self.networks[number]):
            run(f"nft 'table inet cut {{ {chains} }}'")
        yield
        with inside(self.networks[number]):
            run("nft delete table inet cut")

    def restart_server(self):
        with inside(self.hub):
            self.store.restart()


@pytest.fixture
def cluster(tmp_path, cleanup, listening, host):
    return Cluster(tmp_path, cleanup, listening, host)


def make_progress(*hosts):
    for what in ("puts", "hits"):
        goals = [(each, each("tally", what) + 20) for each in hosts]
        for each, goal in goals:
            wait_until(lambda: each("tally", what) >= goal, what)  # noqa: B023
    assert [each("tally", "wrong") for each in hosts] == [0] * len(hosts)


def test_hosts_share_keys_through_kills_partitions_and_a_restart(cluster, host):
    store = cluster.store
    hosts = [host(store.local_env), *map(cluster.start_host, (1, 2, 3))]
    for seed, each in enumerate(hosts):
        each.do(f"churn - {seed}")
    make_progress(*hosts)
    wait_until(lambda: store.stat()["evictions"], "a full pool")

    hosts.pop().kill()
    cluster.restart_server()
    make_progress(*hosts)

    with cluster.cut_off(1):
        make_progress(hosts[0], hosts[2])
    make_progress(*hosts)

    before = hosts[2]("id")
    with cluster.cut_off(2):
        wait_until(lambda: before not in [c["id"] for c in store.stat()["client_list"]], "its end")
        hosts.append(cluster.start_host(3))
        hosts[3].do("churn - 9")
        make_progress(hosts[0], hosts[1], hosts[3])
    make_progress(*hosts)
    assert hosts[2]("id") != before

    for each in hosts:
        wait_until(lambda: each("tally", "foreign"), "a hit on another host's key")  # noqa: B023
        each.do("rest", "tally wrong")
    hosts[0].do("audit")
    store.wait_for(holds=0, reserved_pages=0, retired_pages=0)
    for each in hosts:
        each.do("close")
    store.wait_for(clients=0, pinned_keys=0)
    store.run("rm", "--all")
    wait_until(
        lambda: (now := store.stat())["largest_free_extent"] == now["pool_bytes"], "the pool"
    )


def test_a_host_that_is_cut_off_stops_before_the_server_gives_it_up(cluster, host):
    store = cluster.store
    far, near = cluster.start_host(1), host(store.local_env)
    far.do("put key 65536", "hold key", "reserve - 65536", "fill void")
    near.do("delete key")
    with cluster.cut_off(1):
        wait_until(lambda: far("check") == -errno.ETIMEDOUT, "the view to lapse")
        store.wait_for(clients=1, holds=0, reserved_pages=0)
        near.do(*(f"put later-{i} 65536" for i in range(200)))
        assert far("read", "key") != 0, "the page was never reused, so this shows nothing"
        assert far("check") == -errno.ETIMEDOUT
        device = store.device.read_bytes()
        far.do("fill void")
        assert store.device.read_bytes() == device
    wait_until(lambda: far("check") == -errno.ESTALE, "the verdict")
    far.do("get later-199")


def test_a_host_without_the_device_is_told_so(cluster):
    lost = cluster.start_host(1, has_device=False, opened=False)
    assert lost("open") == -errno.ENODEV
    uuid = cluster.store.device.read_bytes()[12:16].hex()
    assert f"this host has no device with the UUID {uuid}" in lost.error
    cluster.store.wait_for(clients=0)


def test_off_loopback_needs_keys_or_insecure(cluster, make_store):
    """The refusal and the permission, where no other machine can connect."""
    with inside(cluster.hub):
        for address in (f"{SERVER}:7000", "0.0.0.0:7000"):
            refused = cluster.store.run("serve", "--listen", address, status=2)
            assert b"--key-file" in refused.stderr and b"--insecure" in refused.stderr
        keyed = ["--listen", f"{SERVER}:7000", "--key-file", cluster.keys]
        refused = cluster.store.run("serve", *keyed, "--rm-address", f"{SERVER}:7001", status=2)
        assert b"the manager's port has no keys" in refused.stderr
        # The store with keys has no port but its own.
        listeners = subprocess.check_output(["ss", "-Hltn"], text=True).splitlines()
        assert [line.split()[3] for line in listeners] == [f"{SERVER}:{cluster.store.port}"]

        make_store("--listen", f"{SERVER}:7000", "--insecure")
        cluster.store.run("stat", "--dir", f"tcp://{SERVER}:7000")
