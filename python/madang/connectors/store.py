"""A client for engines: a store that is absent, down or full gives misses, never an exception."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import madang
from madang.connectors.settings import KeySpace, Settings

_Result = TypeVar("_Result")

# After a timeout, calls of the same kind are skipped for this many timeouts. A dead server thus
# takes at most a sixth of an engine's time.
_PAUSE_TIMEOUTS = 5
_RECONNECT_SECONDS = 1.0
_WARNING_SECONDS = 60.0

_log = logging.getLogger("madang")


class _Pause:
    """A time before which something is not tried again."""

    def __init__(self) -> None:
        self._end = 0.0

    def start(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    @property
    def over(self) -> bool:
        return time.monotonic() >= self._end


class Store:
    """Threads can share it. It takes no pins, so it can leak none: a key may go between a lookup
    and a read, and every read answers key by key."""

    def __init__(self, settings: Settings, name: str, *, cuda: bool | None = False) -> None:
        self._settings = settings
        self._name = settings.name or name
        self._cuda = cuda
        self._client: madang.Client | None = None
        self._closed = False
        self._opening = threading.Lock()
        self._connecting = _Pause()
        self._reading = _Pause()  # apart from writing, because reads go on without the server
        self._writing = _Pause()
        self._warning = _Pause()
        self._connect()

    def close(self) -> None:
        with self._opening:
            self._closed = True
            if self._client is not None:
                self._client.close()
            self._client = None

    def exists(self, keys: Sequence[bytes]) -> list[bool]:
        return self._try(
            self._reading, lambda client: client.exists_batch(keys), [False] * len(keys)
        )

    def prefix_length(self, keys: Sequence[bytes]) -> int:
        return self._try(self._reading, lambda client: client.prefix_length(keys), 0)

    def get(self, keys: Sequence[bytes]) -> list[memoryview | None]:
        misses: list[memoryview | None] = [None] * len(keys)
        return self._try(self._reading, lambda client: client.get_batch(keys), misses)

    def get_into(self, keys: Sequence[bytes], pieces: Sequence[Sequence[memoryview]]) -> list[bool]:
        """Scatters each value over its pieces. A value of another size is a miss."""
        misses: list[int | None] = [None] * len(keys)
        sizes = self._try(self._reading, lambda client: client.get_into_batch(keys, pieces), misses)
        return [size == _size(target) for size, target in zip(sizes, pieces, strict=True)]

    def put(self, keys: Sequence[bytes], pieces: Sequence[Sequence[memoryview]]) -> list[bool]:
        """Gathers each value from its pieces; otherwise like put_in_place()."""
        sizes = [_size(value) for value in pieces]
        return self.put_in_place(keys, sizes, lambda index, page: page.write(pieces[index]))

    def put_in_place(
        self,
        keys: Sequence[bytes],
        sizes: Sequence[int],
        fill: Callable[[int, madang.Buffer], object],
    ) -> list[bool]:
        """Calls `fill(index, page)` for each absent key, and says which keys are stored now.

        If not all fit, the leading ones are kept: a chunk is of no use without those before it.
        """

        def put_absent(client: madang.Client) -> list[bool]:
            stored = client.exists_batch(keys)
            pages: dict[int, madang.Buffer] = {}
            try:
                for index in range(len(keys)):
                    if not stored[index]:
                        [pages[index]] = client.reserve_batch([sizes[index]])
            except madang.FullError as error:
                self._warn(error)
            for index, page in pages.items():
                fill(index, page)
                stored[index] = True
            # One commit, from which eviction learns to take the tail of the prompt first.
            client.commit_batch([keys[index] for index in pages], pages.values())
            return stored

        return self._try(self._writing, put_absent, [False] * len(keys))

    def delete(self, keys: Sequence[bytes]) -> list[bool]:
        return self._try(
            self._writing, lambda client: client.delete_batch(keys), [False] * len(keys)
        )

    def clear(self, space: KeySpace) -> bool:
        """Whether the key space is empty now."""

        def delete_all(client: madang.Client) -> bool:
            client.delete_prefix(space.prefix)
            return not client.keys(space.prefix)

        return self._try(_Pause(), delete_all, False)

    def _try(
        self, pause: _Pause, call: Callable[[madang.Client], _Result], miss: _Result
    ) -> _Result:
        client = self._connect() if pause.over else None
        if client is None:
            return miss
        try:
            return call(client)
        except madang.Error as error:
            self._warn(error)
            if isinstance(error, madang.ServerTimeoutError):
                pause.start(_PAUSE_TIMEOUTS * self._settings.timeout)
            elif isinstance(error, madang.UnavailableError):
                self._client = None  # dropped for good; it closes with its last user
            return miss

    def _connect(self) -> madang.Client | None:
        with self._opening:
            if self._client is None and not self._closed and self._connecting.over:
                started = time.monotonic()
                try:
                    self._client = self._settings.open_client(self._name, self._cuda)
                except madang.Error as error:
                    self._warn(error)
                    waited = time.monotonic() - started
                    self._connecting.start(max(_RECONNECT_SECONDS, _PAUSE_TIMEOUTS * waited))
            return self._client

    def _warn(self, error: madang.Error) -> None:
        if self._warning.over:
            self._warning.start(_WARNING_SECONDS)
            _log.warning("madang: %s goes on with cache misses: %s", self._name, error)


def _size(pieces: Sequence[memoryview]) -> int:
    return sum(piece.nbytes for piece in pieces)
