"""Chunks go through the store between caches that vLLM's own allocator has laid out."""

import pytest
import torch
from madang.connectors.settings import Settings
from madang.connectors.store import Store
from madang.connectors.vllm_scheduler import Transfer
from madang.connectors.vllm_worker import PagedCache, Worker
from vllm.v1 import kv_cache_interface as specs
from vllm.v1.kv_cache_layout import KVCacheLayout
from vllm.v1.worker.utils import allocate_kv_cache

LAYERS = ["a", "b", "c"]
SPECS = {
    "heads": specs.FullAttentionSpec(
        block_size=16, num_kv_heads=2, head_size=32, dtype=torch.bfloat16
    ),
    "odd-fp8": specs.FullAttentionSpec(
        block_size=16, num_kv_heads=3, head_size=5, head_size_v=4, dtype=torch.float8_e4m3fn
    ),
    "latent": specs.MLAAttentionSpec(
        block_size=16, num_kv_heads=1, head_size=576, dtype=torch.float16
    ),
}


def random_cache(spec, layout, blocks, kernel_block):
    """The layers, and a view of each as [block, ...] of bytes."""
    strides = specs.compute_layout_strides(spec, blocks, len(LAYERS), layout)
    size = len(LAYERS) * blocks * spec.page_size_bytes
    config = specs.KVCacheConfig(
        blocks,
        [specs.KVCacheTensor(size, LAYERS, layer_stride=strides[0], block_stride=strides[1])],
        [specs.KVCacheGroupSpec(LAYERS, spec)],
    )
    layers = list(allocate_kv_cache(config, torch.device("cpu"), layout, [kernel_block]).values())
    raw = [layer.view(torch.uint8).unflatten(0, (blocks, -1)).random_() for layer in layers]
    return layers, raw


def round_trip(store, spec, layout, kernel_block=16):
    settings = Settings(address=str(store.directory))
    client, space = Store(settings, "test"), settings.key_space("test")
    source, source_bytes = random_cache(spec, layout, 9, kernel_block)
    target, target_bytes = random_cache(spec, layout, 12, kernel_block)
    expected = [layer.clone() for layer in target_bytes]
    for layer, origin in zip(expected, source_bytes, strict=True):
        layer[[11, 4, 6, 1]] = origin[[2, 5, 1, 7]]

    Worker(client, space, PagedCache(source, 9, 3)).save(
        Transfer("request", ["x", "y"], [8, 2, 5, 1, 7, 3])
    )
    failed = Worker(client, space, PagedCache(target, 12, 3)).load(
        Transfer("request", ["x", "y"], [9, 11, 4, 6, 1], skip_blocks=1)
    )
    client.close()
    assert failed == []
    assert all(map(torch.equal, target_bytes, expected))


@pytest.mark.parametrize("layout", KVCacheLayout, ids=lambda layout: layout.name)
@pytest.mark.parametrize("spec", SPECS)
def test_only_the_named_blocks_change(store, spec, layout):
    round_trip(store, SPECS[spec], layout)


@pytest.mark.parametrize("layout", ["LBHNC", "LBNHC"])
def test_blocks_that_a_kernel_splits(store, layout):
    round_trip(store, SPECS["heads"], KVCacheLayout[layout], kernel_block=8)
