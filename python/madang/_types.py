"""The types of arguments and reports. <madang/madang.h> describes the fields of each report."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias, TypedDict


class _Exporter(Protocol):
    def __buffer__(self, flags: int, /) -> memoryview: ...


class _Array(Protocol):
    """NumPy declares __buffer__ only from Python 3.12 on."""

    @property
    def __array_interface__(self) -> Any: ...


Key: TypeAlias = str | bytes
Value: TypeAlias = _Exporter | _Array | Sequence[_Exporter | _Array]


class Statistics(TypedDict):
    application: str
    eviction: str
    server_pid: int
    uptime_ms: int
    manager_connected: bool
    clients: int
    keys: int
    value_bytes: int
    pinned_keys: int
    holds: int
    regions: int
    region_bytes: int
    live_bytes: int
    retired_pages: int
    retired_bytes: int
    reserved_pages: int
    reserved_bytes: int
    quota_bytes: int
    pool_bytes: int
    pool_free_bytes: int
    largest_free_extent: int
    index_bytes: int
    hits: int
    misses: int
    commits: int
    duplicates: int
    deletes: int
    evictions: int
    expirations: int
    expired_pins: int
    refusals: int
    regions_adopted: int
    regions_taken: int
    regions_drained: int
    clients_dropped: int
    restarts: int
    tier_running: bool
    tier_connected: bool
    tier_backlog: int
    tier_copied: int
    tier_copied_bytes: int
    tier_dropped: int
    tier_oversized: int
    tier_fetched: int
    tier_fetched_bytes: int
    tier_missed: int
    tier_damaged: int
    tier_wishes_dropped: int


class ClientInfo(TypedDict):
    id: int
    name: str
    pid: int
    uid: int
    regions: int
    region_bytes: int
    reserved_pages: int
    reserved_bytes: int
    holds: int
    pins: int
    oldest_pin_ms: int
    hits: int
    misses: int
    connected: bool
    dropped: bool


class RegionInfo(TypedDict):
    id: int
    owner: int
    offset: int
    length: int
    page_size: int
    pages: int
    keys: int
    value_bytes: int
    retired_pages: int
    reserved_pages: int
    pool: int
    state: str
    readers: int
    pinned_keys: int


class PoolInfo(TypedDict):
    id: int
    persistent: bool
    type: str
    path: str
    total_bytes: int
    free_bytes: int
    largest_free_extent: int
    alignment: int
