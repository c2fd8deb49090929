"""SGLang's own controller and factory load the back end, and move pages of its real host pools.

Only the copies between the GPU and the host pool, and so a whole server, are left out.
"""

from contextlib import ExitStack
from dataclasses import replace

import madang
import pytest
import torch
from sglang.srt import runtime_context
from sglang.srt.managers.cache_controller import HiCacheController
from sglang.srt.mem_cache import hicache_storage as hicache
from sglang.srt.mem_cache.allocator import PagedTokenToKVPoolAllocator
from sglang.srt.mem_cache.memory_pool import MHATokenToKVPool, MLATokenToKVPool
from sglang.srt.mem_cache.pool_host.mha import MHATokenToKVPoolHost
from sglang.srt.mem_cache.pool_host.mla import MLATokenToKVPoolHost
from sglang.srt.mem_cache.storage import StorageBackendFactory
from sglang.srt.mem_cache.utils import get_storage_hash_str
from support.store import PATIENCE, wait_until

PAGE, PAGES, LAYERS = 16, 32, 3
TOKENS = list(range(4 * PAGE))
KEYS = get_storage_hash_str(TOKENS, None, page_size=PAGE)
SOURCE, TARGET = [5, 1, 2, 9], [0, 7, 3, 4]


def make_pools(kind="mha", layout="page_first", dtype=torch.bfloat16):
    """The device pool, here on the CPU, and its host pool full of random bytes."""
    common = {"layer_num": LAYERS, "device": "cpu", "enable_memory_saver": False}
    if kind == "mla":
        device = MLATokenToKVPool(PAGES * PAGE, PAGE, dtype, 512, 64, **common)
        host_class, extra = MLATokenToKVPoolHost, {"target_layer_num": LAYERS}
    else:
        device = MHATokenToKVPool(PAGES * PAGE, PAGE, dtype, 2, 64, **common)
        host_class, extra = MHATokenToKVPoolHost, {}
    host = host_class(
        device.get_device_pool_infos()[0].buffer_info,
        host_to_device_ratio=2,
        host_size=0,
        page_size=PAGE,
        layout=layout,
        pin_memory=False,
        device_capacity_tokens=device.size,
        start_layer=0,
        end_layer=LAYERS,
        **extra,
    )
    host.kv_buffer.view(torch.uint8).random_()
    return device, host


def extra_config(store, **options):
    return {
        "backend_name": "madang",
        "module_path": "madang.connectors.sglang",
        "class_name": "MadangStorage",
        "interface_v1": 1,
        "madang_address": str(store.directory),
        **options,
    }


def indices(pages):
    return torch.cat([torch.arange(page * PAGE, (page + 1) * PAGE) for page in pages])


def contents(pool, pages):
    return [bytes(pool.get_data_page(page * PAGE).view(torch.uint8).numpy()) for page in pages]


@pytest.fixture
def load():
    """A back end from SGLang's factory, with a host pool of its own."""
    with ExitStack() as backends:

        def load(extra, pool=None, server_args=None, **changes):
            pool = pool or make_pools()[1]
            config = hicache.HiCacheStorageConfig(0, 2, 0, 1, 0, 1, False, False, True, "model")
            config = replace(config, extra_config=extra, **changes)
            with runtime_context.get_context().override_server_args(**server_args or {}):
                backend = StorageBackendFactory.create_backend("dynamic", config, pool)
                backends.callback(backend.close)
                backend.register_mem_pool_host(pool)
            return backend

        yield load


@pytest.fixture
def control():
    """SGLang's cache controller, with its storage threads running."""
    with ExitStack() as controllers:
        controllers.enter_context(runtime_context.get_context().override_server_args())
        ranks = dict.fromkeys(["tp_rank", "pp_rank", "attn_tp_rank", "attn_dcp_rank"], 0)
        controllers.enter_context(runtime_context.get_parallel().override(**ranks))

        def control(extra, **pool_options):
            device, host = make_pools(**pool_options)
            allocator = PagedTokenToKVPoolAllocator(
                device.size, PAGE, device.dtype, "cpu", device, need_sort=False
            )
            controller = HiCacheController(
                allocator,
                host,
                PAGE,
                tp_group=None,
                load_cache_event=None,
                io_backend="direct",
                storage_backend="dynamic",
                prefetch_threshold=PAGE,
                model_name="model",
                storage_backend_extra_config=extra,
            )
            controllers.callback(controller.detach_storage_backend)
            return controller

        yield control


@pytest.mark.parametrize(
    ("kind", "layout"),
    [
        *(("mha", x) for x in ("layer_first", "page_first", "page_first_direct", "page_head")),
        *(("mla", x) for x in ("layer_first", "page_first", "page_first_direct")),
    ],
)
def test_pages_make_the_round_trip(store, load, kind, layout):
    source, target = make_pools(kind, layout)[1], make_pools(kind, layout)[1]
    writer, reader = load(extra_config(store), source), load(extra_config(store), target)
    others = sorted(set(range(PAGES)) - set(TARGET))
    untouched = contents(target, others)

    assert reader.batch_exists(KEYS) == 0
    assert writer.batch_set_v1(KEYS, indices(SOURCE)) == [True] * 4
    assert writer.batch_set_v1(KEYS, indices(TARGET)) == [True] * 4  # the first pages stay
    assert reader.batch_exists([*KEYS, "absent"]) == 4
    assert reader.batch_get_v1(KEYS, indices(TARGET)) == [True] * 4
    assert contents(target, TARGET) == contents(source, SOURCE)
    assert contents(target, others) == untouched


@pytest.mark.parametrize("interface_v1", [1, 0])
def test_the_controller_backs_up_and_prefetches(store, control, interface_v1):
    writer = control(extra_config(store, interface_v1=interface_v1))
    reader = control(extra_config(store, interface_v1=interface_v1))
    writer.write_storage(indices(SOURCE), TOKENS, KEYS)
    assert writer.ack_backup_queue.get(timeout=PATIENCE).completed_tokens == len(TOKENS)

    reader.prefetch("request", TOKENS + [0] * PAGE)
    operation = reader.prefetch_hit_queue.get(timeout=PATIENCE)
    assert operation.hash_value == KEYS
    operation.host_indices = indices(TARGET)
    reader.prefetch_buffer.put(operation)
    expected = contents(writer.mem_pool_host, SOURCE)
    wait_until(lambda: contents(reader.mem_pool_host, TARGET) == expected, "the prefetch")


def test_marus_names_and_options(make_store, load):
    store = make_store("--maru")  # its fixed ports are free in our network namespace
    maru = {
        "backend_name": "maru",
        "module_path": "maru_sglang.maru_storage",
        "class_name": "MaruStorage",
        "interface_v1": 1,
        "maru_server_url": "tcp://127.0.0.1:5555",
        "maru_pool_size": "4G",
        "maru_instance_id": "worker-1",
    }
    backend = load(maru)
    assert backend.batch_set_v1(KEYS, indices(SOURCE)) == [True] * 4
    assert "worker-1" in [client["name"] for client in store.stat()["client_list"]]
    assert load(extra_config(store)).batch_exists(KEYS) == 4


def test_a_hole_after_the_lookup_is_reported_for_its_page(store, load):
    backend = load(extra_config(store))
    backend.batch_set_v1(KEYS, indices(SOURCE))
    assert backend.batch_exists(KEYS) == 4
    with madang.Client(store.directory) as cache:
        assert cache.stats()["pinned_keys"] == 0
        [key] = [key for key in cache.keys() if key.endswith(KEYS[2].encode())]  # noqa: SIM118
        cache.delete(key)
    assert backend.batch_get_v1(KEYS, indices(TARGET)) == [True, True, False, True]
    assert backend.batch_exists(KEYS) == 2


@pytest.mark.parametrize(
    "other",
    [
        {"model_name": "other"},
        {"server_args": {"model_path": "same-served-name"}},
        {"server_args": {"kv_cache_dtype": "fp8_e5m2"}},
        {"tp_rank": 1},
        {"tp_size": 4},
        {"pp_rank": 1},
        {"attn_cp_rank": 1},
        {"pool": {"dtype": torch.float16}},
        {"pool": {"layout": "page_head"}},
    ],
    ids=str,
)
def test_models_ranks_dtypes_and_layouts_keep_apart(store, load, other):
    load(extra_config(store)).batch_set_v1(KEYS, indices(SOURCE))
    if "pool" in other:
        other = {"pool": make_pools(**other["pool"])[1]}
    backend = load(extra_config(store), **other)
    assert backend.batch_exists(KEYS) == 0
    backend.clear()
    assert load(extra_config(store)).batch_exists(KEYS) == 4


def test_adapters_keep_apart(store, load):
    class Tokens(list):
        extra_key = "the id of a LoRA adapter"

    backend = load(extra_config(store))
    backend.batch_set_v1(KEYS, indices(SOURCE))
    assert backend.batch_exists(get_storage_hash_str(Tokens(TOKENS), None, page_size=PAGE)) == 0


def test_the_ranks_of_an_mla_model_share_pages(store, load):
    first, second = (
        load(extra_config(store), make_pools("mla")[1], is_mla_model=True, tp_rank=rank)
        for rank in range(2)
    )
    first.batch_set_v1(KEYS, indices(SOURCE))
    assert second.batch_exists(KEYS) == 4
    first.clear()
    assert second.batch_exists(KEYS) == 0


def test_a_store_that_is_absent_and_then_dies(make_store, load):
    store = make_store(start=False)
    backend = load(extra_config(store, madang_timeout=1))
    assert backend.batch_exists(KEYS) == 0
    assert backend.batch_get_v1(KEYS, indices(TARGET)) == [False] * 4
    assert backend.batch_set_v1(KEYS, indices(SOURCE)) == [False] * 4
    store.start()
    wait_until(lambda: all(backend.batch_set_v1(KEYS[:2], indices(SOURCE[:2]))))
    wait_until(lambda: all(backend.batch_get_v1(KEYS[:2], indices(TARGET[:2]))))
    store.kill()
    assert backend.batch_get_v1(KEYS, indices(TARGET)) == [True, True, False, False]
    assert not all(backend.batch_set_v1(KEYS, indices(SOURCE)))


def test_a_model_with_further_pools_misses(store, load):
    backend = load(extra_config(store))
    backend.batch_set_v1(KEYS, indices(SOURCE))
    state = hicache.PoolTransfer(hicache.PoolName.MAMBA, indices(SOURCE[:1]), keys=KEYS[:1])
    assert backend.batch_exists_v2(KEYS, [state]).kv_hit_pages == 0
    assert backend.batch_set_v2([state]) == backend.batch_get_v2([state]) == {state.name: [False]}


def test_a_layout_without_addresses_is_refused_at_the_start(store, load):
    with pytest.raises(ValueError, match="hicache-mem-layout"):
        load(extra_config(store), make_pools(layout="page_unified")[1])
