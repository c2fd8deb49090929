"""Keys and values that a test can make again."""

import random


def chunks(name: str, count: int, size: int = 1000) -> dict[bytes, bytes]:
    keys = [f"{name}-{number}".encode() for number in range(count)]
    return {key: random.Random(key).randbytes(size) for key in keys}
