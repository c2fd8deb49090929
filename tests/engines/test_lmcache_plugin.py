"""LMCache's own factory loads the native plugin, and its L2 adapter drives it."""

import madang
import pytest
import torch
from engines.remote import Remote, preload
from lmcache.v1.distributed.api import ObjectKey
from lmcache.v1.distributed.l2_adapters import create_l2_adapter
from lmcache.v1.distributed.l2_adapters.native_plugin_l2_adapter import NativePluginL2AdapterConfig
from lmcache.v1.memory_management import MemoryObjMetadata, TensorMemoryObj
from support.store import wait_until

preload("engines.lmcache_engine")

SIZE = 1 << 20


def chunk(seed):
    generator = torch.Generator().manual_seed(seed)
    data = torch.randint(256, (SIZE,), generator=generator, dtype=torch.uint8)
    return TensorMemoryObj(data, MemoryObjMetadata(data.shape, data.dtype, 0, SIZE, 1), None)


def keys_of(seeds, model_name="model", kv_rank=0, **options):
    return [ObjectKey(seed.to_bytes(8), model_name, kv_rank, **options) for seed in seeds]


class Tier:
    """A chunk's key and its bytes both follow from a seed."""

    def __init__(self, address, **parameters):
        config = {
            "type": "native_plugin",
            "module_path": "madang.connectors.lmcache",
            "class_name": "MadangPlugin",
            "adapter_params": {"address": str(address), **parameters},
        }
        self._adapter = create_l2_adapter(NativePluginL2AdapterConfig.from_dict(config))

    def store(self, seeds):
        chunks = [chunk(seed) for seed in seeds]
        task = self._adapter.submit_store_task(keys_of(seeds), chunks)
        return wait_until(self._adapter.pop_completed_store_tasks)[task].is_successful()

    def lookup(self, seeds, **key_fields):
        task = self._adapter.submit_lookup_and_lock_task(keys_of(seeds, **key_fields), {})
        return self._wait(self._adapter.query_lookup_and_lock_result, task, seeds)

    def load(self, seeds):
        """Which chunks came back. They are checked bit for bit."""
        chunks = [chunk(-1) for _ in seeds]
        task = self._adapter.submit_load_task(keys_of(seeds), chunks)
        found = self._wait(self._adapter.query_load_result, task, seeds)
        for seed in found:
            assert torch.equal(chunks[seeds.index(seed)].tensor, chunk(seed).tensor)
        return found

    def delete(self, seeds):
        self._adapter.delete(keys_of(seeds))

    def close(self):
        self._adapter.close()

    @staticmethod
    def _wait(query, task, seeds):
        [bitmap] = wait_until(lambda: (result := query(task)) is not None and [result])
        return [seed for index, seed in enumerate(seeds) if bitmap.test(index)]


@pytest.fixture
def tier(store):
    tier = Tier(store.directory)
    yield tier
    tier.close()


def test_two_processes_share_chunks_across_a_restart(store, tier):
    assert tier.store([0, 1, 2])
    store.restart()
    with Remote(Tier, store.directory) as other:
        assert other.lookup([0, 1, 2, 3]) == other.load([0, 1, 2, 3]) == [0, 1, 2]


def test_a_hole_is_reported_for_its_key_alone(tier):
    assert tier.store([0, 1, 2])
    assert tier.lookup([0, 1, 2]) == [0, 1, 2]
    tier.delete([1])
    assert tier.load([0, 1, 2]) == [0, 2]


def test_a_pool_smaller_than_the_working_set(store, tier):
    for first in range(0, 160, 8):
        seeds = list(range(first, first + 8))
        assert tier.store(seeds)
        assert tier.load(seeds) == seeds
    assert 0 < len(tier.load(list(range(160)))) <= 64


def test_models_ranks_salts_and_namespaces_keep_apart(store, tier):
    assert tier.store([0])
    assert tier.lookup([0], model_name="other") == []
    assert tier.lookup([0], kv_rank=1) == []
    assert tier.lookup([0], cache_salt="salt") == []
    other = Tier(store.directory, namespace="float16")
    assert other.lookup([0]) == []
    other.close()


def test_a_store_that_starts_late(make_store):
    store = make_store(start=False)
    tier = Tier(store.directory)
    assert not tier.store([0])
    assert tier.lookup([0]) == tier.load([0]) == []
    store.start()
    wait_until(lambda: tier.store([0]))
    with madang.Client(store.directory) as cache:
        assert len(cache.keys()) == 1
    tier.close()
