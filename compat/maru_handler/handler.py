"""MaruHandler: Maru's calls and results, made with a madang.Client.

As in Maru, a server that fails shows as False or None, and in the log.
"""

import operator
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import madang

from maru_handler import _statistics, _wire
from maru_handler._connect import open_client
from maru_handler._pages import Allocator, OwnedRegions, Pages, Place, RegionCallback
from maru_handler.config import MaruConfig, log
from maru_handler.memory.types import AllocHandle, MaruHandle, MemoryInfo

Key = str | int
_Result = TypeVar("_Result")


def _encode(key: Key | bytes) -> bytes:
    """No UTF-8 starts with 0xFF, so 42, "42" and "" differ. The server maps wire keys alike."""
    if isinstance(key, str):
        return key.encode() or b"\xff"
    return key if isinstance(key, bytes) else b"\xff%d" % operator.index(key)


def _attempt(call: Callable[[], _Result], failure: _Result) -> _Result:
    try:
        return call()
    except madang.Error as error:
        log.error("%s", error)
        return failure


@dataclass(frozen=True, slots=True)
class _Connection:
    client: madang.Client
    regions: OwnedRegions
    pages: Pages
    reporter: _statistics.Reporter | None


class _Retrieved(threading.local):
    """The views of each thread's latest retrieve."""

    def __init__(self) -> None:
        self.views: dict[Place, list[memoryview]] = {}

    def replace(self, infos: Iterable[MemoryInfo | None]) -> None:
        self.views = {}
        for info in filter(None, infos):
            self.views.setdefault((info.region_id, info.page_index), []).append(info.view[:])


class MaruHandler:
    """Allocate a page, write it, store it under a key; retrieve it anywhere. Thread-safe."""

    def __init__(self, config: MaruConfig | None = None) -> None:
        self._config = config or MaruConfig()
        self._connection: _Connection | None = None
        self._connecting = threading.RLock()
        self._on_region_added: RegionCallback | None = None
        self._retrieved: _Retrieved | None = None
        self._unpins_resume = 0.0

    # ---- Connecting ----

    def connect(self) -> bool:
        """Takes a first region of `pool_size`. False if that fails; the log says why."""
        with self._connecting:
            if self._connection is None:
                _attempt(self._connect, None)
            return self._connection is not None

    def _connect(self) -> None:
        config = self._config
        client = open_client(config)
        regions = OwnedRegions(client, config.chunk_size_bytes)
        reporter = None
        if config.enable_stats and _wire.is_wire_url(config.server_url):
            reporter = _statistics.Reporter(config)
            for name in _statistics.OPERATIONS:  # so that a handler without it pays nothing
                setattr(self, name, reporter.timed(name, getattr(self, name)))
        pages = Pages(client, regions, config.chunk_size_bytes)
        self._connection = _Connection(client, regions, pages, reporter)
        regions.set_callback(self._on_region_added)

    def close(self) -> None:
        """Frees the pages that were not stored. Keys and retrieved views stay."""
        with self._connecting:
            connection, self._connection = self._connection, None
            if connection is None:
                return
            if connection.reporter:
                connection.reporter.close()
                for name in _statistics.OPERATIONS:
                    delattr(self, name)
            if self._retrieved:
                self._retrieved = _Retrieved()
            connection.regions.close()
            connection.client.close()

    def __enter__(self) -> Self:
        if self._config.auto_connect:
            self.connect()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self) -> _Connection:
        connection = self._connection
        if connection is None:
            raise RuntimeError("Not connected. Call connect() first, and check its result.")
        return connection

    def healthcheck(self) -> bool:
        """Whether the server answers."""
        connection = self._connection
        return bool(connection and _attempt(lambda: bool(connection.client.stats()), False))

    # ---- Writing ----

    def alloc(self, size: int) -> AllocHandle:
        pages = self._open().pages
        chunk_size = self._config.chunk_size_bytes
        if size < 0:
            raise ValueError(f"Requested size {size} is negative")
        if size > chunk_size:
            raise ValueError(f"Requested size {size} exceeds chunk_size {chunk_size}")
        try:
            return pages.allocate(size)
        except madang.Error as error:
            hint = "" if self._config.auto_expand else " (auto_expand is disabled)"
            raise ValueError(f"Cannot allocate page: {error}{hint}") from error

    def free(self, handle: AllocHandle) -> None:
        """After a store, it deletes the key."""
        pages = self._open().pages
        _attempt(lambda: pages.free(handle), None)

    def store(self, key: Key, handle: AllocHandle) -> bool:
        """True also if the key was present; then the page is freed."""
        return self._store([key], [handle])[0]

    def batch_store(self, keys: Sequence[Key], handles: Sequence[AllocHandle]) -> list[bool]:
        return self._store(keys, handles)

    def _store(self, keys: Sequence[Key], handles: Sequence[AllocHandle]) -> list[bool]:
        pages = self._open().pages
        if len(keys) != len(handles):
            raise ValueError("keys and handles must have the same length")
        # Refuse what the commit would, while the handles are still the caller's.
        encoded = [_encode(key) for key in keys]
        if not all(0 < len(key) <= madang.KEY_MAX for key in encoded):
            raise ValueError(f"a key must have 1 to {madang.KEY_MAX} bytes")
        if not all(0 <= handle.size <= self._config.chunk_size_bytes for handle in handles):
            raise ValueError("a handle's size exceeds chunk_size, or is negative")
        return _attempt(lambda: pages.store(encoded, handles), [False] * len(keys))

    # ---- Reading ----

    def retrieve(self, key: Key) -> MemoryInfo | None:
        # The hot path: it makes no call in Python that it can do without.
        client = (self._connection or self._open()).client
        try:
            found = client.get_located(key if type(key) is str and key else _encode(key))
        except madang.Error as error:
            log.error("%s", error)
            return None
        if found is None:
            return None
        view, region_id, offset, page_size = found
        info = MemoryInfo(view, region_id, offset // (page_size or self._config.chunk_size_bytes))
        if self._retrieved:
            self._retrieved.replace((info,))
        return info

    def batch_retrieve(self, keys: Sequence[Key]) -> list[MemoryInfo | None]:
        connection = self._open()

        def describe(view: memoryview | None) -> MemoryInfo | None:
            if view is None:
                return None
            return MemoryInfo(view, *connection.pages.place_of(madang.locate(view)))

        infos: list[MemoryInfo | None] = _attempt(
            lambda: list(map(describe, connection.client.get_batch(map(_encode, keys)))),
            [None] * len(keys),
        )
        if self._retrieved:
            self._retrieved.replace(infos)
        return infos

    # ---- Presence, pins and deletion ----

    def _each(
        self, call: Callable[[madang.Client, Iterable[bytes]], list[bool]], keys: Sequence[Key]
    ) -> list[bool]:
        client = self._open().client
        return _attempt(lambda: call(client, map(_encode, keys)), [False] * len(keys))

    def exists(self, key: Key) -> bool:
        client = self._open().client
        return _attempt(lambda: client.exists(_encode(key)), False)

    def pin(self, key: Key) -> bool:
        return self._each(madang.Client.pin_batch, (key,))[0]

    def unpin(self, key: Key) -> bool:
        """False if the key is absent, or this handler has no pin on it.

        LMCache unpins a prompt key by key, so after a timeout the next unpins fail at once, for as
        long again. Their pins expire."""
        client = self._open().client
        if time.monotonic() < self._unpins_resume:
            return False
        try:
            return client.unpin_batch((_encode(key),))[0]
        except madang.Error as error:
            log.error("%s", error)
            if isinstance(error, madang.ServerTimeoutError):
                self._unpins_resume = time.monotonic() + self._config.timeout_ms / 1000
            return False

    def delete(self, key: Key) -> bool:
        """False if the key is absent or pinned."""
        pages = self._open().pages
        [deleted] = self._each(madang.Client.delete_batch, (key,))
        if deleted:
            pages.forget(_encode(key))
        return deleted

    def batch_exists(self, keys: Sequence[Key]) -> list[bool]:
        return self._each(madang.Client.exists_batch, keys)

    def batch_pin(self, keys: Sequence[Key]) -> list[bool]:
        """Pins up to the first miss; the results from there on are False."""
        client = self._open().client
        pinned = _attempt(lambda: client.pin_prefix(map(_encode, keys)), 0)
        return [True] * pinned + [False] * (len(keys) - pinned)

    def batch_unpin(self, keys: Sequence[Key]) -> list[bool]:
        return self._each(madang.Client.unpin_batch, keys)

    # ---- Regions and statistics ----

    def get_buffer_view(self, region_id: int, offset: int, size: int) -> memoryview | None:
        """Writable in this handler's own regions. It protects no page from reuse."""
        regions = self._open().regions
        region = _attempt(lambda: regions.map(region_id), None)
        return region.get_buffer_view(offset, size) if region else None

    def get_region_page_count(self, region_id: int) -> int | None:
        regions = self._open().regions
        region = _attempt(lambda: regions.map(region_id), None)
        return region.size // self._config.chunk_size_bytes if region else None

    def get_owned_region_ids(self) -> list[int]:
        regions = self._open().regions
        return _attempt(regions.ids, [regions.first.region_id])

    def get_chunk_size(self) -> int:
        return self._config.chunk_size_bytes

    def set_on_region_added(self, callback: RegionCallback | None) -> None:
        """Calls `callback(region_id, page_count)` for each own region, now and later."""
        self._on_region_added = callback
        if connection := self._connection:
            connection.regions.set_callback(callback)

    def get_stats(self) -> dict[str, Any]:
        """Raises madang.Error if the server does not answer."""
        connection = self._open()
        if connection.reporter:
            connection.reporter.flush()
        own = connection.regions.get_stats()
        server = _statistics.server_statistics(connection.client, self._config)
        return {**server, "store_regions": own, "allocator": dict(own["regions"][0])}

    @property
    def connected(self) -> bool:
        return self._connection is not None

    @property
    def instance_id(self) -> str | None:
        return self._config.instance_id

    @property
    def owned_region_manager(self) -> OwnedRegions | None:
        connection = self._connection
        return connection.regions if connection else None

    @property
    def pool_handle(self) -> MaruHandle | None:
        regions = self.owned_region_manager
        return regions.first if regions else None

    @property
    def allocator(self) -> Allocator | None:
        regions = self.owned_region_manager
        return Allocator(regions) if regions else None

    # ---- Not in Maru: for adapters that go on using a page, in a store that evicts ----

    def keep_page(self, handle: AllocHandle) -> memoryview:
        """A writable view of all of an allocated page. While it or anything made from it lives,
        the page is not reused, though it be stored, freed, lost to a duplicate or evicted."""
        return self._open().pages.keep(handle)

    def track_retrieved(self) -> None:
        """From now on, what a thread retrieves stays held until it calls claim_view() for it, or
        retrieves again."""
        self._retrieved = self._retrieved or _Retrieved()

    def claim_view(self, region_id: int, page_index: int) -> memoryview | None:
        """Hands over the hold on a page of this thread's latest retrieve, or gives None."""
        views = self._retrieved.views.get((region_id, page_index)) if self._retrieved else None
        return views.pop() if views else None
