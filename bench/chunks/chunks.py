"""KV chunks of 32 MiB from one Python process to another.

The writer puts a batch of chunks from its own memory. The reader then gets each one and reads every
byte, as a sum that is checked. A chunk's time is its put, get and read. The batch is deleted,
untimed, so that every store reuses memory that it has touched; the first rounds are left out for
the same reason. A lookup is one call that asks for one present key of 62 bytes.
Figures are medians.
"""

import multiprocessing
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy

from bench.chunks.stores import PEERS, Madang, Server, Store

BATCH = 6
WARM_ROUNDS = 2
ROUNDS = 4
LOOKUPS = 200  # of each key, in each round
PATIENCE = 30  # seconds

_store: Store  # in the writer and in the reader
_chunk: Any


def connect(store: Store, writer: bool) -> None:
    global _store, _chunk
    quiet = os.open(os.devnull, os.O_WRONLY)
    os.dup2(quiet, 1)
    os.dup2(quiet, 2)
    _store = store
    store.connect(writer)
    if writer:
        _chunk = store.new_chunk()
        _chunk[:] = numpy.frombuffer(numpy.random.default_rng(0).bytes(_chunk.size), numpy.uint8)


def checksum(chunk: Any) -> int:
    return int(numpy.frombuffer(chunk, numpy.uint64).sum())


def write(key: str) -> tuple[float, int]:
    _chunk[: len(key)] = list(key.encode())
    expected = checksum(_chunk)
    started = time.perf_counter()
    _store.put(key, _chunk)
    return time.perf_counter() - started, expected


def read(key: str) -> tuple[float, int]:
    started = time.perf_counter()
    found = checksum(_store.get(key))
    return time.perf_counter() - started, found


def look_up(keys: list[str]) -> float:
    exists = _store.exists
    assert all(map(exists, keys))
    keys = keys * LOOKUPS
    started = time.perf_counter()
    for key in keys:
        exists(key)
    return (time.perf_counter() - started) / len(keys)


def delete(key: str) -> None:
    _store.delete(key)


def listens(place: Path | int) -> bool:
    if isinstance(place, Path):
        return place.exists()
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", place)) == 0


@contextmanager
def running(server: Server) -> Iterator[None]:
    command, place = server
    words = [str(word) for word in command]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + PATIENCE
            while not listens(place):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{' '.join(words)} did not start")
                time.sleep(0.02)
            yield
        finally:
            process.kill()


@dataclass
class Times:
    chunk: float
    lookup: float


def exchange(writer: ProcessPoolExecutor, reader: ProcessPoolExecutor) -> Times:
    chunks, lookups = [], []
    for round_number in range(WARM_ROUNDS + ROUNDS):
        keys = [f"chunk-{round_number * BATCH + index:056d}" for index in range(BATCH)]
        written = list(writer.map(write, keys))
        for (put, expected), (get, found) in zip(written, reader.map(read, keys), strict=True):
            assert found == expected, "the reader got other bytes"
            chunks.append(put + get)
        lookups.append(reader.submit(look_up, keys).result())
        list(writer.map(delete, keys))
    return Times(
        statistics.median(chunks[WARM_ROUNDS * BATCH :]), statistics.median(lookups[WARM_ROUNDS:])
    )


def measure(kind: type[Store]) -> Times | None:
    with ExitStack() as stack:
        store = kind(Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))))
        servers = store.servers()
        if servers is None:
            return None
        for server in servers:
            stack.enter_context(running(server))
        spawn = multiprocessing.get_context("spawn")
        writer, reader = (stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in range(2))
        for connected in [
            writer.submit(connect, store, True),
            reader.submit(connect, store, False),
        ]:
            connected.result()
        return exchange(writer, reader)


def main() -> None:
    ours = measure(Madang)
    assert ours
    for kind in PEERS:
        try:
            peer, absence = measure(kind), "not installed"
        except Exception as error:
            print(f"{kind.name}: {error!r}", file=sys.stderr)
            peer, absence = None, "it failed"
        if peer is None:
            print(f"| 32 MiB chunk; lookup | | {kind.name}: not run, {absence} | | |")
            continue
        print(
            f"| 32 MiB chunk between Python processes, every byte read | {ours.chunk * 1e3:.1f} ms "
            f"| {kind.name} {peer.chunk * 1e3:.1f} ms | {peer.chunk / ours.chunk:.1f}x "
            f"| {'5x' if kind.copies else 'none: it reads in place too'} |\n"
            f"| lookup from Python | {ours.lookup * 1e9:.0f} ns "
            f"| {kind.name} {peer.lookup * 1e6:.1f} us | {peer.lookup / ours.lookup:.0f}x | 100x |",
            flush=True,
        )


if __name__ == "__main__":
    main()
