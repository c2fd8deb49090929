"""A real LMCacheEngine with its built-in MaruBackend.

LMCache moves KV data to and from a GPU through a connector, and has none for the CPU. A plain
tensor stands where the GPU's cache would be; all between it and the store is LMCache's own code.
"""

import hashlib
import random
from unittest import TestCase

import torch
from lmcache.v1.cache_engine import LMCacheEngineBuilder
from lmcache.v1.config import LMCacheEngineConfig
from lmcache.v1.gpu_connector.gpu_connectors import GPUConnectorInterface
from lmcache.v1.metadata import LMCacheMetadata
from maru_handler.config import log as maru_log
from support.store import wait_until

LAYERS, HEADS, HEAD_SIZE, CHUNK = 4, 2, 128, 256
CHUNK_SIZE = 2 * LAYERS * CHUNK * HEADS * HEAD_SIZE * 2  # 1 MiB


def tokens_of(seed, length):
    return random.Random(seed).choices(range(50_000), k=length)


def kv_of(seed, length):
    """Any bit pattern, NaNs too, as [K or V, layer, token, hidden]. A prefix is the same KV."""
    generator = torch.Generator().manual_seed(seed)
    shape = (length, 2, LAYERS, HEADS * HEAD_SIZE)
    bits = torch.randint(-(2**15), 2**15, shape, generator=generator, dtype=torch.int16)
    return bits.permute(1, 2, 0, 3)


def digest(tensor):
    return hashlib.sha256(tensor.contiguous().view(torch.int16).numpy()).hexdigest()


class TensorConnector(GPUConnectorInterface):
    def from_gpu(self, memory_obj, start, end, kv, **kwargs):
        memory_obj.tensor.view(torch.int16).copy_(kv[:, :, start:end])

    def to_gpu(self, memory_obj, start, end, kv, **kwargs):
        kv[:, :, start:end].copy_(memory_obj.tensor.view(torch.int16))

    def batched_from_gpu(self, memory_objs, starts, ends, **kwargs):
        for chunk in zip(memory_objs, starts, ends, strict=True):
            self.from_gpu(*chunk, **kwargs)

    def batched_to_gpu(self, memory_objs, starts, ends, **kwargs):
        for chunk in zip(memory_objs, starts, ends, strict=True):
            self.to_gpu(*chunk, **kwargs)

    def get_shape(self, num_tokens):
        return torch.Size([2, LAYERS, num_tokens, HEADS * HEAD_SIZE])


class Engine:
    """A prompt and its KV data both follow from a seed."""

    def __init__(
        self, address, name="engine", model="model", rank=0, dtype="bfloat16", timeout_ms=10_000
    ):
        config = LMCacheEngineConfig.from_defaults(
            chunk_size=CHUNK,
            local_cpu=False,
            max_local_cpu_size=0,
            save_unfull_chunk=True,
            maru_path=str(address),
            maru_pool_size=8 / 1024,
            extra_config={"maru_instance_id": name, "maru_timeout_ms": timeout_ms},
        )
        metadata = LMCacheMetadata(
            model_name=model,
            world_size=2,
            local_world_size=2,
            worker_id=rank,
            local_worker_id=rank,
            kv_dtype=getattr(torch, dtype),
            kv_shape=(LAYERS, 2, CHUNK, HEADS, HEAD_SIZE),
            chunk_size=CHUNK,
        )
        self._engine = LMCacheEngineBuilder.get_or_create(
            "test", config, metadata, TensorConnector(), None, None
        )
        self._engine.post_init()
        self._backend = self._engine.storage_manager.storage_backends["MaruBackend"]
        self._held = []

    def _keys(self, seed, length):
        chunks = self._engine.token_database.process_tokens(tokens_of(seed, length))
        return [key for _, _, key in chunks]

    def keys(self, seed, length):
        return [key.to_string() for key in self._keys(seed, length)]

    def store(self, seed, length):
        self._engine.store(tokens_of(seed, length), kv=kv_of(seed, length))
        wait_until(lambda: not self._backend.put_tasks, "the store to finish")

    def lookup(self, seed, length, pin_as=None):
        return self._engine.lookup(tokens_of(seed, length), lookup_id=pin_as, pin=bool(pin_as))

    def unpin(self, request):
        self._engine.lookup_unpin(request)

    def count_timeouts(self, method, *arguments):
        with TestCase().assertLogs(maru_log, "ERROR") as errors:
            getattr(self, method)(*arguments)
        return len(errors.records)

    def retrieve(self, seed, length, **options):
        """How many leading tokens came back. They are checked bit for bit."""
        expected = kv_of(seed, length)
        kv = torch.zeros_like(expected)
        mask = self._engine.retrieve(tokens_of(seed, length), kv=kv, **options)
        count = int(mask.sum())
        assert mask[:count].all()
        assert torch.equal(kv[:, :, :count], expected[:, :, :count])
        return count

    def hold(self, seed):
        """Keeps only a tensor of the prompt's first chunk."""
        chunk = self._backend.get_blocking(self._keys(seed, CHUNK)[0])
        self._held.append(chunk.tensor)
        chunk.ref_count_down()

    def held(self):
        return [digest(tensor) for tensor in self._held]

    def drop_held(self):
        self._held.clear()

    def allocate_and_drop(self, count):
        shape = self._engine.gpu_connector.get_shape(CHUNK)
        return self._backend.batched_allocate(shape, torch.bfloat16, count) is not None

    def close(self):
        LMCacheEngineBuilder.destroy("test")
