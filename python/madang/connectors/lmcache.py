"""The `native_plugin` for LMCache's multiprocess mode. It needs nothing from LMCache itself.

A submit returns at once. The work runs in a thread, which copies without the GIL, queues a
completion and makes the event descriptor readable.
"""

import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

from madang.connectors.settings import Settings
from madang.connectors.store import Store

# The submit's id, success, the cause of a failure, and a result for each key.
Completion: TypeAlias = tuple[int, bool, str, list[bool]]

_WORKERS_MAX = 256


class MadangPlugin:
    """`adapter_params` are the fields of Settings, and `workers`: how many loads run at a time."""

    def __init__(self, workers: int = 4, **options: Any) -> None:
        if type(workers) is not int or not 1 <= workers <= _WORKERS_MAX:
            raise ValueError(f"Madang's workers must be 1 to {_WORKERS_MAX}, not {workers!r}")
        settings = Settings.from_options({f"madang_{key}": options[key] for key in options})
        self._space = settings.key_space("lmcache")  # LMCache's names have the model and the rank
        self._store = Store(settings, "lmcache")
        self._event = os.eventfd(0, os.EFD_CLOEXEC | os.EFD_NONBLOCK)
        self._ids = itertools.count(1)
        self._lock = threading.Lock()
        self._completions: list[Completion] = []
        # A lookup never waits behind a copy, nor a load behind a dead server. One writer keeps
        # stores and deletes in order.
        self._lookups = ThreadPoolExecutor(1, "madang-lookup")
        self._loads = ThreadPoolExecutor(workers, "madang-load")
        self._writes = ThreadPoolExecutor(1, "madang-write")

    def event_fd(self) -> int:
        return self._event

    def submit_batch_exists(self, keys: Sequence[str]) -> int:
        return self._submit(self._lookups, keys, self._store.exists)

    def submit_batch_get(self, keys: Sequence[str], views: Sequence[memoryview]) -> int:
        pieces = [[view] for view in views]
        return self._submit(
            self._loads, keys, lambda keys: self._store.get_into(keys, pieces), "not found"
        )

    def submit_batch_set(self, keys: Sequence[str], views: Sequence[memoryview]) -> int:
        pieces = [[view] for view in views]
        return self._submit(
            self._writes, keys, lambda keys: self._store.put(keys, pieces), "not stored"
        )

    def submit_batch_delete(self, keys: Sequence[str]) -> int:
        return self._submit(self._writes, keys, self._store.delete)

    def drain_completions(self) -> list[Completion]:
        with self._lock:
            with contextlib.suppress(BlockingIOError):
                os.eventfd_read(self._event)
            completions, self._completions = self._completions, []
        return completions

    def close(self) -> None:
        """Waits for work that has begun, since it uses the caller's memory, and drops the rest."""
        for lane in (self._lookups, self._loads, self._writes):
            lane.shutdown(cancel_futures=True)
        self._store.close()
        if self._event >= 0:
            os.close(self._event)
            self._event = -1

    def _submit(
        self,
        lane: ThreadPoolExecutor,
        names: Sequence[str],
        work: Callable[[list[bytes]], list[bool]],
        failure: str = "",
    ) -> int:
        """With `failure`, the whole batch fails if any key does."""
        submit_id = next(self._ids)
        keys = self._space.keys(names)

        def run() -> None:
            try:
                results = work(keys)
                failed = results.count(False) if failure else 0
                error = f"{failed} of {len(keys)} keys {failure}" if failed else ""
            except Exception as exception:  # without a completion LMCache would wait for ever
                results, error = [False] * len(keys), repr(exception)
            with self._lock:
                self._completions.append((submit_id, not error, error, results))
                os.eventfd_write(self._event, 1)

        lane.submit(run)
        return submit_id
