"""Maru's records. Callers build them too, so the fields keep their names and their order."""

import mmap
from dataclasses import dataclass, field


@dataclass
class MaruHandle:
    """A region's place in its pool. A native client needs no token, so that is 0."""

    region_id: int
    offset: int
    length: int
    auth_token: int = 0


@dataclass
class AllocHandle:
    """An allocated page. Write to `buf`, then store or free it."""

    buf: memoryview
    _region_id: int
    _page_index: int
    _size: int

    @property
    def region_id(self) -> int:
        return self._region_id

    @property
    def page_index(self) -> int:
        return self._page_index

    @property
    def size(self) -> int:
        return self._size


@dataclass(slots=True)
class MemoryInfo:
    """A retrieved value. It cannot change while `view`, or anything made from it, lives."""

    view: memoryview
    region_id: int = 0
    page_index: int = 0


@dataclass
class MappedRegion:
    """A region and its mapping."""

    region_id: int
    handle: MaruHandle
    size: int
    _mmap_obj: mmap.mmap | memoryview | None = field(default=None, repr=False)

    def get_buffer_view(self, offset: int, size: int) -> memoryview | None:
        """None if the region is not mapped, or the range is not inside it."""
        if self._mmap_obj is None or not 0 <= offset <= offset + size <= self.size:
            return None
        return memoryview(self._mmap_obj)[offset : offset + size]
