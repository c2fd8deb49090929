"""Reads of 4 KiB from Python: Client.get and MaruHandler.retrieve, against redis-py.

Another process writes 10,000 keys of 62 bytes to both stores. Each reader then fetches them in one
random order, and drops each value before the next call, so our figures include the release. Redis
runs without persistence, on a Unix socket, and redis-py has hiredis and a single connection. The
readers take turns for 9 rounds, and each figure is the median of its rounds, loop included.
"""

import multiprocessing
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import madang
import redis
from maru import MaruConfig, MaruHandler

KEYS = [f"{number:062}" for number in range(10_000)]
VALUE = random.Random(1).randbytes(4096)
ROUNDS = 9


def connect(socket: str) -> redis.Redis:
    return redis.Redis(unix_socket_path=socket, single_connection_client=True)


@contextmanager
def redis_server() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as directory:
        socket = f"{directory}/redis.sock"
        command = ["redis-server", "--port", "0", "--unixsocket", socket, "--save", ""]
        with subprocess.Popen(command, cwd=directory, stdout=subprocess.PIPE) as server:
            assert server.stdout
            try:
                next(line for line in server.stdout if b"ready to accept" in line.lower())
                yield socket
            finally:
                server.terminate()


def write(cache: madang.Client, socket: str) -> None:
    cache.put_batch(KEYS, [VALUE] * len(KEYS))
    connect(socket).mset(dict.fromkeys(KEYS, VALUE))


def nanoseconds_per_call(read: Callable[[str], object], keys: list[str]) -> float:
    start = time.perf_counter_ns()
    for key in keys:
        read(key)
    return (time.perf_counter_ns() - start) / len(keys)


def compare(cache: madang.Client, handler: MaruHandler, peer: redis.Redis) -> None:
    order = random.Random(2).sample(KEYS, len(KEYS))
    for key in order:
        info = handler.retrieve(key)
        values: list[object] = [info and info.view, cache.get(key), peer.get(key)]
        assert values == [VALUE] * 3

    readers: list[tuple[Callable[[str], object], list[str]]] = [
        (cache.get, order * 10),
        (handler.retrieve, order * 10),
        (peer.get, order),
    ]
    rounds = [[nanoseconds_per_call(*reader) for reader in readers] for _ in range(ROUNDS)]
    get, retrieve, theirs = map(statistics.median, zip(*rounds, strict=True))
    rows = [("Python `get`", get, 100), ("`MaruHandler.retrieve`", retrieve, 40)]
    for work, ours, target in rows:
        print(
            f"| {work}, 4 KiB | {ours:.0f} ns | redis-py with hiredis: {theirs / 1000:.1f} us "
            f"| {theirs / ours:.0f}x | {target}x |"
        )


def main() -> None:
    assert redis.utils.HIREDIS_AVAILABLE
    with redis_server() as socket, madang.Client.embedded("256M") as cache:
        writer = multiprocessing.Process(target=write, args=(cache, socket))
        writer.start()
        writer.join()
        with MaruHandler(MaruConfig(cache.address, pool_size=2 << 20)) as handler:
            compare(cache, handler, connect(socket))


if __name__ == "__main__":
    main()
