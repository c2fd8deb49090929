"""The worker's half of the vLLM connector: copies between the paged KV cache and the store.

An entry holds one chunk of one worker: layer after layer, and in each layer block after block. A
block's bytes keep the order that they have in the cache. They are never interpreted, because
attention back ends pack them as they like.
"""

from collections.abc import Sequence

import torch

import madang
from madang.connectors.settings import KeySpace
from madang.connectors.store import Store
from madang.connectors.tensors import as_tensor
from madang.connectors.vllm_scheduler import Transfer

# vLLM's stand-in for blocks that a sliding window has left behind.
_NULL_BLOCK = 0


class PagedCache:
    """vLLM's tensors of [block, head, token, content], one a layer, with any strides."""

    def __init__(self, layers: Sequence[torch.Tensor], blocks: int, chunk_blocks: int) -> None:
        self.chunk_blocks = chunk_blocks
        layers = [_in_memory_order(layer, blocks) for layer in layers]
        self.shapes = [(*layer.shape[1:], layer.dtype) for layer in layers]
        self._layers = _as_words(layers)
        self._sizes = [chunk_blocks * layer[0].nbytes for layer in layers]
        self.chunk_size = sum(self._sizes)
        self._device = layers[0].device

    def gather(self, block_ids: Sequence[int], page: memoryview) -> None:
        target = as_tensor(page)
        in_place = self._device.type == "cpu"
        chunk = target if in_place else torch.empty_like(target, device=self._device)
        index = torch.tensor(block_ids, device=self._device)
        for layer, part in zip(self._layers, self._split(chunk), strict=True):
            torch.index_select(layer, 0, index, out=part)
        if not in_place:
            target.copy_(chunk)

    def scatter(self, page: memoryview, first: int, block_ids: Sequence[int]) -> None:
        """Copies the chunk's blocks, from its `first` on. The page is not needed afterwards."""
        chunk = as_tensor(page).to(self._device)
        index = torch.tensor(block_ids, device=self._device)
        for layer, part in zip(self._layers, self._split(chunk), strict=True):
            layer.index_copy_(0, index, part[first : first + len(block_ids)])

    def _split(self, chunk: torch.Tensor) -> list[torch.Tensor]:
        return [
            part.view(layer.dtype).view(self.chunk_blocks, *layer.shape[1:])
            for layer, part in zip(self._layers, chunk.split(self._sizes), strict=True)
        ]


class Worker:
    def __init__(self, store: Store, space: KeySpace, cache: PagedCache) -> None:
        self._store = store
        self._space = space
        self._cache = cache

    def load(self, transfer: Transfer) -> list[int]:
        """Loads up to the first missing chunk, and returns the blocks that it did not fill."""
        block_ids = transfer.block_ids
        step = self._cache.chunk_blocks
        start = transfer.skip_blocks
        while start < len(block_ids) and block_ids[start] == _NULL_BLOCK:
            start += 1
        names = transfer.names[start // step :]
        for page in self._store.get(self._space.keys(names)):
            if page is None or page.nbytes != self._cache.chunk_size:
                break
            first = start % step
            end = start - first + step
            if blocks := block_ids[start:end]:
                self._cache.scatter(page, first, blocks)
                if not madang.is_valid(page):  # This host was cut off while it copied.
                    break
            start = end
        return block_ids[start:]

    def save(self, transfer: Transfer) -> None:
        step = self._cache.chunk_blocks
        chunks = {
            name: blocks
            for index, name in enumerate(transfer.names)
            if _NULL_BLOCK not in (blocks := transfer.block_ids[index * step : (index + 1) * step])
        }
        block_ids = list(chunks.values())

        def fill(index: int, page: madang.Buffer) -> None:
            self._cache.gather(block_ids[index], page.view())

        sizes = [self._cache.chunk_size] * len(chunks)
        self._store.put_in_place(self._space.keys(chunks), sizes, fill)


def _in_memory_order(layer: torch.Tensor, blocks: int) -> torch.Tensor:
    """The scheduler's blocks first, which a kernel may have split; then axes by falling stride."""
    layer = layer.unflatten(0, (blocks, -1))
    inner = sorted(range(1, layer.dim() - 1), key=lambda axis: -layer.stride(axis))
    return layer.permute(0, *inner, -1)


def _as_words(layers: Sequence[torch.Tensor]) -> list[torch.Tensor]:
    """The widest integers that fit: indexing goes by element, and lacks some float types."""
    for dtype in (torch.int64, torch.int32, torch.int16):
        try:
            return [layer.view(dtype) for layer in layers]
        except RuntimeError:
            continue
    return [layer.view(torch.uint8) for layer in layers]
