"""Madang: a shared-memory store for LLM KV caches.

with madang.Client() as cache:
    cache.put("key", array)
    view = cache.get("key")
"""

from madang._client import Client, Reservation
from madang._native import (
    BATCH_MAX,
    KEY_MAX,
    Buffer,
    Location,
    is_valid,
    locate,
    parse_size,
    unsafe_memory,
)
from madang._native import __version__ as __version__
from madang._types import ClientInfo, Key, PoolInfo, RegionInfo, Statistics, Value
from madang.errors import (
    ClosedError,
    Error,
    FullError,
    PinError,
    ServerTimeoutError,
    UnavailableError,
)

__all__ = [
    "BATCH_MAX",
    "KEY_MAX",
    "Buffer",
    "Client",
    "ClientInfo",
    "ClosedError",
    "Error",
    "FullError",
    "Key",
    "Location",
    "PinError",
    "PoolInfo",
    "RegionInfo",
    "Reservation",
    "ServerTimeoutError",
    "Statistics",
    "UnavailableError",
    "Value",
    "is_valid",
    "locate",
    "parse_size",
    "unsafe_memory",
]
