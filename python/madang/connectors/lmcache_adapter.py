# mypy: disable-error-code="misc"
"""CxlMemoryAdapter: the allocator that LMCache's built-in MaruBackend asks for.

That back end was written for a store that never evicts: it keeps a reference count up for ever
after a store, and drops the view of a page that it goes on reading. So LMCache's counts say nothing
here. A page is held by the tensor over it, and comes free when Python drops the last such tensor.
"""

import contextlib
import logging
import weakref
from collections.abc import Sequence
from typing import Any

import torch
from lmcache.v1.memory_management import (
    MemoryAllocatorInterface,
    MemoryFormat,
    MemoryObjMetadata,
    TensorMemoryObj,
)

from madang.connectors.tensors import as_tensor

_PAGE_BITS = 32

_log = logging.getLogger("madang")


class _Chunk(TensorMemoryObj):
    handle: Any = None  # the AllocHandle, if the page is ours to write
    free_unless_stored: "weakref.finalize[..., _Chunk] | None" = None


class CxlMemoryAdapter(MemoryAllocatorInterface):
    """`handler` is a connected MaruHandler, and `shapes` are those of a full chunk."""

    def __init__(
        self,
        handler: Any,
        shapes: list[torch.Size],
        dtypes: list[torch.dtype],
        fmt: MemoryFormat,
        chunk_size: int,
    ) -> None:
        self._handler = handler
        self._shapes, self._dtypes = self._adapt_shapes_and_dtypes(shapes, dtypes)
        self._format = fmt
        self._chunk_size = chunk_size
        # A handler with only Maru's own calls does not evict, and has no holds to hand over.
        self._holds = hasattr(type(handler), "track_retrieved")
        if self._holds:
            handler.track_retrieved()

    @staticmethod
    def encode_address(region_id: int, page_index: int) -> int:
        return region_id << _PAGE_BITS | page_index

    @staticmethod
    def decode_address(address: int) -> tuple[int, int]:
        return divmod(address, 1 << _PAGE_BITS)

    def allocate(
        self,
        shapes: torch.Size | list[torch.Size],
        dtypes: torch.dtype | list[torch.dtype],
        fmt: MemoryFormat | None = MemoryFormat.UNDEFINED,
        allocator_type: str | None = None,
    ) -> _Chunk | None:
        """None if the store is full or down. LMCache then stores what it has so far."""
        shapes, dtypes = self._adapt_shapes_and_dtypes(shapes, dtypes)
        try:
            handle = self._handler.alloc(_size(shapes, dtypes))
        except (ValueError, RuntimeError) as error:
            _log.warning("madang: %s", error)
            return None
        page = self._handler.keep_page(handle) if self._holds else handle.buf
        address = self.encode_address(handle.region_id, handle.page_index)
        chunk = self._wrap(page, address, shapes, dtypes, fmt)
        chunk.handle = handle
        if self._holds:
            chunk.free_unless_stored = weakref.finalize(chunk, self._free_unstored, handle, page)
            chunk.free_unless_stored.atexit = False
        return chunk

    def batched_allocate(
        self,
        shapes: torch.Size | list[torch.Size],
        dtypes: torch.dtype | list[torch.dtype],
        batch_size: int,
        fmt: MemoryFormat | None = MemoryFormat.UNDEFINED,
        allocator_type: str | None = None,
    ) -> list[_Chunk] | None:
        """All or none."""
        chunks: list[_Chunk] = []
        for _ in range(batch_size):
            chunk = self.allocate(shapes, dtypes, fmt)
            if chunk is None:
                self.batched_free(chunks)
                return None
            chunks.append(chunk)
        return chunks

    def create_store_handle(self, memory_obj: _Chunk) -> Any:
        if getattr(memory_obj, "handle", None) is None:
            raise ValueError("only an object from this adapter's allocate() can be stored")
        return memory_obj.handle

    def get_by_location(
        self, region_id: int, page_index: int, actual_size: int, single_token_size: int
    ) -> _Chunk | None:
        """The object over a page that this thread has just retrieved, or None."""
        if self._holds:
            page = self._handler.claim_view(region_id, page_index)
        else:
            offset = page_index * self._chunk_size
            page = self._handler.get_buffer_view(region_id, offset, actual_size)
        shapes = self._shapes_of(actual_size, single_token_size)
        if page is None or shapes is None:
            return None
        address = self.encode_address(region_id, page_index)
        return self._wrap(page, address, shapes, self._dtypes, self._format)

    def free(self, memory_obj: _Chunk, allocator_type: str | None = None) -> None:
        """Lets go of the page now. If it was stored, its key stays."""
        if memory_obj.free_unless_stored:
            memory_obj.free_unless_stored()
        memory_obj.invalidate()
        memory_obj.handle = memory_obj.raw_data = None

    def batched_free(
        self,
        memory_objs: Sequence[_Chunk],
        allocator_type: str | None = None,
        update_stats: bool = True,
    ) -> None:
        for memory_obj in memory_objs:
            self.free(memory_obj)

    def _free_unstored(self, handle: Any, page: memoryview) -> None:
        """`page` is here to be alive: it keeps the handle from naming someone else's allocation."""
        with contextlib.suppress(ValueError, RuntimeError):  # it was stored, or the handler closed
            self._handler.keep_page(handle)
            self._handler.free(handle)

    def _shapes_of(self, size: int, token_size: int) -> list[torch.Size] | None:
        """A short chunk has fewer tokens. None if no number of tokens gives this size."""
        if size == _size(self._shapes, self._dtypes):
            return list(self._shapes)
        shapes = []
        for shape in self._shapes:
            axis = min(self._format.token_dim(), len(shape) - 1)
            shapes.append(torch.Size([*shape[:axis], size // token_size, *shape[axis + 1 :]]))
        return shapes if 0 < size == _size(shapes, self._dtypes) <= self._chunk_size else None

    def _wrap(
        self,
        page: memoryview,
        address: int,
        shapes: list[torch.Size],
        dtypes: list[torch.dtype],
        fmt: MemoryFormat | None,
    ) -> _Chunk:
        metadata = MemoryObjMetadata(
            shape=shapes[0],
            dtype=dtypes[0],
            address=address,
            phy_size=page.nbytes,
            ref_count=1,
            fmt=self._format if fmt is None or fmt == MemoryFormat.UNDEFINED else fmt,
            shapes=shapes,
            dtypes=dtypes,
        )
        return _Chunk(as_tensor(page), metadata, parent_allocator=None)


def _size(shapes: Sequence[torch.Size], dtypes: Sequence[torch.dtype]) -> int:
    return sum(shape.numel() * dtype.itemsize for shape, dtype in zip(shapes, dtypes, strict=True))
