"""Maru's statistics: the server's totals, and the timings that a handler reports to it."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import madang

from maru_handler import _wire
from maru_handler.config import MaruConfig, log
from maru_handler.memory.types import AllocHandle, MemoryInfo

_INTERVAL_SECONDS = 1.0
_BACKLOG_MAX = 65536  # timings; older ones are dropped
_REPORT_MAX = 4096  # timings in one message

_LOOKUPS = ("retrieve", "batch_retrieve", "exists", "batch_exists", "pin", "batch_pin")
_CHANGES = ("alloc", "free", "store", "batch_store", "delete", "unpin", "batch_unpin")
OPERATIONS = _LOOKUPS + _CHANGES


def server_statistics(client: madang.Client, config: MaruConfig) -> dict[str, Any]:
    """The reply to GET_STATS. Without the wire, there are no timings."""
    if _wire.is_wire_url(config.server_url):
        return _wire.ask(config.server_url, _wire.Message.GET_STATS, {}, config.timeout_ms)
    store = client.stats()
    return {
        "kv_manager": {"total_entries": store["keys"], "total_size": store["value_bytes"]},
        "allocation_manager": {
            "num_allocations": store["regions"],
            "total_allocated": store["region_bytes"],
            "active_clients": sum(peer["regions"] > 0 for peer in client.clients()),
        },
        "stats_manager": {"clients": {"_all": {"operations": {}}}},
    }


class Reporter:
    """Times calls, and sends the timings from a thread of its own."""

    def __init__(self, config: MaruConfig) -> None:
        self._config = config
        self._backlog: deque[tuple[str, str, int, float]] = deque(maxlen=_BACKLOG_MAX)
        self._sending = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="maru-stats", daemon=True)
        self._thread.start()

    def timed(self, operation: str, call: Callable[..., Any]) -> Callable[..., Any]:
        def measure(*arguments: Any, **keywords: Any) -> Any:
            start = time.perf_counter_ns()
            result = call(*arguments, **keywords)
            latency_us = (time.perf_counter_ns() - start) / 1000
            moved = [*arguments, *keywords.values()] if "store" in operation else result
            self._backlog.append((operation, _outcome(operation, result), _size(moved), latency_us))
            return result

        return measure

    def flush(self) -> None:
        """Timings that the server does not take are lost, so that they never hold up the work."""
        config = self._config
        with self._sending:
            left = len(self._backlog)
            while left > 0:
                count = min(left, _REPORT_MAX)
                left -= count
                entries = [self._entry(*self._backlog.popleft()) for _ in range(count)]
                try:
                    report = {"entries": entries}
                    _wire.ask(
                        config.server_url, _wire.Message.REPORT_STATS, report, config.timeout_ms
                    )
                except madang.Error as error:
                    log.debug("cannot report statistics: %s", error)
                    return

    def _entry(self, operation: str, result: str, size: int, latency_us: float) -> dict[str, Any]:
        return {
            "client_id": self._config.instance_id,
            "op_type": operation,
            "result": result,
            "size": size,
            "latency_us": latency_us,
        }

    def _run(self) -> None:
        while not self._stopping.wait(_INTERVAL_SECONDS):
            self.flush()
        self.flush()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()


def _outcome(operation: str, result: object) -> str:
    if operation not in _LOOKUPS:
        return "none"
    return "hit" if (all(result) if isinstance(result, list) else result) else "miss"


def _size(item: object) -> int:
    if isinstance(item, list | tuple):
        return sum(map(_size, item))
    if isinstance(item, MemoryInfo):
        return len(item.view)
    return item.size if isinstance(item, AllocHandle) else 0
