"""A handler's own regions and pages, which Maru names by region id and page index."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import madang

from maru_handler.memory.types import AllocHandle, MappedRegion, MaruHandle

Place = tuple[int, int]  # region id, page index
RegionCallback = Callable[[int, int], object]  # region id, page count


class OwnedRegions:
    """What Maru calls the owned region manager. The counts are the server's, at the time of asking.

    Only the first region is ours for good. The server can take a later one back for another client,
    once no page of it is reserved and no view of it lives.
    """

    def __init__(self, client: madang.Client, chunk_size: int) -> None:
        self._client = client
        self._client_id = client.id
        self._chunk_size = chunk_size
        self._lock = threading.RLock()  # no page of a region is used before its callback returns
        self._callback: RegionCallback | None = None
        self._page_counts: dict[int, int] = {}  # in order of arrival
        self.buffers: dict[Place, madang.Buffer] = {}  # allocated, and neither stored nor freed
        self._foreign: dict[int, MappedRegion] = {}
        first = self._owned()[0]
        self._page_counts[first["id"]] = first["pages"]
        self.first = MaruHandle(first["id"], first["offset"], first["length"])
        self._first_mapping = client.map_region(first["id"])

    def _owned(self) -> list[madang.RegionInfo]:
        owner = self._client.id
        arrival = {region_id: i for i, region_id in enumerate(list(self._page_counts))}
        regions = [region for region in self._client.regions() if region["owner"] == owner]
        return sorted(regions, key=lambda region: arrival.get(region["id"], len(arrival)))

    def ids(self) -> list[int]:
        return [region["id"] for region in self._owned()]

    def map(self, region_id: int) -> MappedRegion | None:
        """Any region of the store; writable if it is ours."""
        if region_id in self._foreign and region_id not in self._page_counts:
            return self._foreign[region_id]
        mapping = self._client.map_region(region_id) if 0 <= region_id < 1 << 64 else None
        if mapping is None:
            return None
        size = len(mapping)
        region = MappedRegion(region_id, MaruHandle(region_id, 0, size), size, mapping)
        if mapping.readonly:
            # Each of these is a mapping of its own, and callers ask once for every page.
            present = {info["id"] for info in self._client.regions()}
            known = {**self._foreign, region_id: region}
            self._foreign = {each: known[each] for each in known.keys() & present}
        return region

    def set_callback(self, callback: RegionCallback | None) -> None:
        with self._lock:
            self._callback = callback
            for region in self._owned() if callback else ():
                self._announce(region["id"], region["pages"])

    def _announce(self, region_id: int, page_count: int) -> None:
        self._page_counts[region_id] = page_count
        if self._callback:
            self._callback(region_id, page_count)

    def page(self, location: madang.Location) -> memoryview:
        """The memory of a reserved page, as a view that does not keep the page from reuse."""
        mapping = self._client.map_region(location.region_id)
        assert mapping is not None  # the reservation keeps the region
        with self._lock:
            if self._client_id != self._client.id:
                # The client has started again, and views of its earlier regions lead nowhere.
                self._client_id = self._client.id
                self._page_counts.clear()
            if location.region_id not in self._page_counts:
                self._announce(location.region_id, len(mapping) // self._chunk_size)
        return mapping[location.offset : location.offset + self._chunk_size]

    def close(self) -> None:
        self.buffers.clear()
        self._foreign = {}
        self._first_mapping = None

    def get_stats(self) -> dict[str, Any]:
        regions = [self._region_stats(region) for region in self._owned()]
        pages = sum(region["page_count"] for region in regions)
        allocated = sum(region["allocated_pages"] for region in regions)
        return {
            "num_regions": len(regions),
            "total_pool_size": sum(region["pool_size"] for region in regions),
            "total_page_count": pages,
            "total_free_pages": pages - allocated,
            "total_allocated_pages": allocated,
            "utilization": allocated / pages if pages else 0.0,
            "regions": regions,
        }

    def _region_stats(self, region: madang.RegionInfo) -> dict[str, Any]:
        pages = region["pages"]
        # The server's count of reserved pages also has mappings, and kept pages that have a key.
        reserved = sum(region_id == region["id"] for region_id, _ in list(self.buffers))
        allocated = min(region["keys"] + reserved, pages)
        return {
            "region_id": region["id"],
            "pool_size": region["length"],
            "chunk_size": self._chunk_size,
            "page_count": pages,
            "free_pages": pages - allocated,
            "allocated_pages": allocated,
            "utilization": allocated / pages if pages else 0.0,
        }


@dataclass
class Allocator:
    """The page counts of the first region."""

    _regions: OwnedRegions

    def get_stats(self) -> dict[str, Any]:
        return dict(self._regions.get_stats()["regions"][0])

    @property
    def page_count(self) -> int:
        return int(self.get_stats()["page_count"])

    @property
    def num_free_pages(self) -> int:
        return int(self.get_stats()["free_pages"])

    @property
    def num_allocated(self) -> int:
        return int(self.get_stats()["allocated_pages"])


class Pages:
    """Finds a page again from its place alone: its buffer before a store, and its key after."""

    def __init__(self, client: madang.Client, regions: OwnedRegions, chunk_size: int) -> None:
        self._client = client
        self._regions = regions
        self._chunk_size = chunk_size
        self._lock = threading.RLock()  # a finalizer that frees a page can run under it
        self._buffers = regions.buffers
        # Inverses. A key may have been evicted since; it stays here until its page is reused.
        self._keys: dict[Place, bytes] = {}
        self._places: dict[bytes, Place] = {}

    def place_of(self, location: madang.Location) -> Place:
        return location.region_id, location.offset // (location.page_size or self._chunk_size)

    def allocate(self, size: int) -> AllocHandle:
        # A whole page, since a handle that is rebuilt for the store may state a larger size.
        [buffer] = self._client.reserve_batch((self._chunk_size,))
        location = buffer.location
        memory = self._regions.page(location)
        place = self.place_of(location)
        with self._lock:
            self._forget_place(place)
            self._buffers[place] = buffer
        return AllocHandle(memory[:size], *place, size)

    def keep(self, handle: AllocHandle) -> memoryview:
        buffer = self._buffers.get(_place(handle))
        if buffer is None:
            raise _not_allocated(handle)
        return buffer.view()

    def free(self, handle: AllocHandle) -> None:
        place = _place(handle)
        with self._lock:
            buffer = self._buffers.pop(place, None)
            key = self._forget_place(place)
        if buffer is not None:
            buffer.abort()
        elif key is None:
            raise _not_allocated(handle)
        elif self._view_at(key, place) is not None:
            self._client.delete_batch((key,))

    def store(self, keys: Sequence[bytes], handles: Sequence[AllocHandle]) -> list[bool]:
        """Whether each key is now present, with this value or an earlier one."""
        with self._lock:
            buffers = [self._buffers.pop(_place(handle), None) for handle in handles]
        entries = list(zip(keys, handles, buffers, strict=True))
        self._commit([(key, handle, buffer) for key, handle, buffer in entries if buffer])
        return [
            buffer is not None or self._store_again(key, _place(handle))
            for key, handle, buffer in entries
        ]

    def _commit(self, entries: Sequence[tuple[bytes, AllocHandle, madang.Buffer]]) -> None:
        for _, handle, buffer in entries:
            buffer.truncate(handle.size)
        keys = [key for key, _, _ in entries]
        won = self._client.commit_batch(keys, [buffer for _, _, buffer in entries])
        with self._lock:
            for (key, handle, _), is_new in zip(entries, won, strict=True):
                # Another thread may have the page again already, after a quick eviction.
                if is_new and _place(handle) not in self._buffers:
                    self.forget(key)
                    self._forget_place(_place(handle))
                    self._keys[_place(handle)] = key
                    self._places[key] = _place(handle)

    def _store_again(self, key: bytes, place: Place) -> bool:
        """A page has one key here, so a second key for it gets a copy."""
        if self._client.exists(key):
            return True
        first_key = self._keys.get(place)
        view = self._view_at(first_key, place) if first_key else None
        if view is not None:
            self._client.put(key, view)
        return view is not None

    def _view_at(self, key: bytes, place: Place) -> memoryview | None:
        """None also if the key was evicted, and then stored again somewhere else."""
        view = self._client.get(key)
        return view if view is not None and self.place_of(madang.locate(view)) == place else None

    def forget(self, key: bytes) -> None:
        with self._lock:
            if place := self._places.pop(key, None):
                self._keys.pop(place, None)

    def _forget_place(self, place: Place) -> bytes | None:
        key = self._keys.pop(place, None)
        if key is not None:
            self._places.pop(key, None)
        return key


def _place(handle: AllocHandle) -> Place:
    return handle.region_id, handle.page_index


def _not_allocated(handle: AllocHandle) -> ValueError:
    return ValueError(
        f"page {handle.page_index} of region {handle.region_id} is not allocated: "
        "it was already freed, or belongs to another handler"
    )
