"""Real redis-servers on loopback, alone or as a cluster."""

import binascii
import signal
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import redis
from support.store import PATIENCE, wait_until

SLOTS = 16384


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def slot_of(key: bytes) -> int:
    """Of a key without a hash tag."""
    return binascii.crc_hqx(key, 0) % SLOTS


class Redis:
    """`client` talks to this one server. It keeps its port through a restart."""

    def __init__(
        self, home: Path, *arguments: str, password: str | None = None, cluster: bool = False
    ) -> None:
        self.port = free_port()
        self.bus_port = free_port()
        self.home = home / f"redis-{self.port}"
        self.home.mkdir()
        self.url = f"redis://127.0.0.1:{self.port}"
        self.arguments = ["--port", str(self.port), "--bind", "127.0.0.1", "--save", "", *arguments]
        if password:
            self.arguments += ["--requirepass", password]
        if cluster:
            self.arguments += ["--cluster-enabled", "yes", "--cluster-port", str(self.bus_port)]
        self.client = redis.Redis("127.0.0.1", self.port, password=password, protocol=2)
        self.start()

    def start(self) -> None:
        self.process = subprocess.Popen(
            ["redis-server", *self.arguments, "--logfile", "log"], cwd=self.home
        )
        wait_until(self._listens, "redis-server")

    def _listens(self) -> bool:
        assert self.process.poll() is None, (self.home / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self) -> None:
        self.client.connection_pool.disconnect()
        self.process.kill()
        self.process.wait(PATIENCE)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def cluster(self, *words: str | int) -> bytes:
        """A CLUSTER command, with its reply as it came."""
        return self.client.execute_command("CLUSTER", *words)

    def calls(self, command: str) -> int:
        return int(self.client.info("commandstats").get(f"cmdstat_{command}", {}).get("calls", 0))


def form_cluster(nodes: list[Redis]) -> None:
    """Gives each node an equal run of slots, in order."""
    for number, node in enumerate(nodes):
        first, end = (-(-n * SLOTS // len(nodes)) for n in (number, number + 1))
        node.cluster("SET-CONFIG-EPOCH", number + 1)
        node.cluster("ADDSLOTSRANGE", first, end - 1)
    for number, node in enumerate(nodes):
        for other in nodes[:number]:
            node.cluster("MEET", "127.0.0.1", other.port, other.bus_port)
    ready = (b"cluster_state:ok", b"cluster_slots_ok:%d" % SLOTS)
    wait_until(
        lambda: all(line in node.cluster("INFO") for node in nodes for line in ready), "the cluster"
    )


def owner_of(nodes: list[Redis], key: bytes) -> Redis:
    """As form_cluster() left it."""
    return nodes[slot_of(key) * len(nodes) // SLOTS]
