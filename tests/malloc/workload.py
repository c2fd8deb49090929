"""Allocation-heavy work in threads, with forks in the middle of it. Prints its digests."""

import hashlib
import json
import os
import random
import warnings
import zlib
from concurrent.futures import ThreadPoolExecutor


def build(seed, count=3000):
    rng = random.Random(seed)
    table = {str(i): [rng.random(), "x" * rng.randrange(600), {"n": i}] for i in range(count)}
    text = bytearray()
    for key, value in table.items():
        text += json.dumps({key: value}).encode()
    # zlib allocates without the interpreter's lock.
    assert zlib.decompress(zlib.compress(text, 1)) == text
    return table, hashlib.sha256(text).hexdigest()


warnings.simplefilter("ignore", DeprecationWarning)  # about forking with threads
with ThreadPoolExecutor(4) as pool:
    futures = [pool.submit(build, seed) for seed in range(8)]
    expected = build(0, 100)
    for _ in range(4):
        if (child := os.fork()) == 0:
            os._exit(build(0, 100) != expected)
        assert os.waitpid(child, 0)[1] == 0
print([future.result()[1] for future in futures])
