"""A handler with a tcp:// URL on `madang serve --maru`, beside a client of the wire protocol."""

from contextlib import closing

from maru import MaruConfig, MaruHandler
from support.managers import free_port
from support.maru_wire import Client


def test_a_handler_and_a_wire_client_share_keys_and_statistics(make_store):
    port = free_port()
    make_store("--listen", f"127.0.0.1:{port}", "--rm-address", f"127.0.0.1:{free_port()}")
    config = MaruConfig(f"tcp://localhost:{port}", "native", 2 << 20, timeout_ms=30_000)
    config.enable_stats = True

    with MaruHandler(config) as handler, closing(Client(port)) as wire:
        handle = handler.alloc(5)
        assert handler.store(-42, handle)
        found = wire.lookup(-42)
        assert (found["handle"]["region_id"], found["kv_length"]) == (handle.region_id, 5)
        assert not wire.exists("-42")

        region = wire.allocate(4 << 20)
        wire.register(7, region, offset=3 << 20, length=64)
        info = handler.retrieve(7)
        assert (info.region_id, info.page_index, len(info.view)) == (region["region_id"], 3, 64)
        assert handler.retrieve("7") is None

        statistics = handler.get_stats()
        assert statistics["kv_manager"] == {"total_entries": 2, "total_size": 69}
        timings = statistics["stats_manager"]["clients"]["native"]["operations"]["retrieve"]
        assert (timings["hit_count"], timings["miss_count"], timings["total_bytes"]) == (1, 1, 64)

        assert handler.retrieve("") is None
        assert handler.store("", handler.alloc(3))
        assert len(handler.retrieve("").view) == wire.lookup("")["kv_length"] == 3
