"""The scheduler's half of the vLLM connector: which chunks to load and to save in each step.

A chunk is a fixed number of vLLM's blocks, named by vLLM's own hash of the last one. That hash
covers all earlier tokens, the LoRA adapter, the cache salt, images and prompt embeddings.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from madang.connectors.settings import KeySpace
from madang.connectors.store import Store


class Request(Protocol):
    """What we use of vLLM's."""

    request_id: str
    block_hashes: list[bytes]  # one for each full block
    num_tokens: int
    num_computed_tokens: int
    num_preemptions: int


@dataclass(frozen=True)
class Transfer:
    """A run of one request's chunks, and the blocks that they come from or go to."""

    request_id: str
    names: list[str]
    block_ids: list[int]  # from the start of the first chunk; a load may end within the last
    skip_blocks: int = 0  # leading blocks that a load must leave alone: other requests share them


@dataclass
class _Progress:
    request: Request
    local_tokens: int = 0  # in vLLM's own cache at the last lookup
    loads: int = 0
    saved_chunks: int = 0


class Scheduler:
    def __init__(self, store: Store, block_tokens: int, chunk_blocks: int) -> None:
        self._store = store
        self._block_tokens = block_tokens
        self._chunk_blocks = chunk_blocks
        self._chunk_tokens = block_tokens * chunk_blocks
        self._spaces: set[KeySpace] = set()
        self._requests: dict[str, _Progress] = {}
        self._loads: list[Transfer] = []

    def set_key_spaces(self, spaces: Iterable[KeySpace]) -> None:
        """The workers'. A chunk is a hit only if each of them has its share."""
        self._spaces = set(spaces)

    def match(self, request: Request, local_tokens: int) -> int:
        """How many tokens the store has beyond `local_tokens`."""
        progress = self._progress(request)
        progress.local_tokens = local_tokens
        # After a failed load vLLM asks again. Offering the same chunks could go on for ever.
        if progress.loads > request.num_preemptions:
            return 0
        first = local_tokens // self._chunk_tokens
        names = self._names(request, first, len(request.block_hashes) // self._chunk_blocks)
        found = min((self._store.prefix_length(s.keys(names)) for s in self._spaces), default=0)
        # The last token has to be computed, to sample the next one from.
        end = min((first + found) * self._chunk_tokens, request.num_tokens - 1)
        return max(end - local_tokens, 0)

    def allocated(self, request: Request, block_ids: Sequence[int], matched_tokens: int) -> None:
        progress = self._progress(request)
        if matched_tokens == 0:
            return
        progress.loads = request.num_preemptions + 1
        first, skip = divmod(progress.local_tokens // self._block_tokens, self._chunk_blocks)
        end_block = _divide_up(progress.local_tokens + matched_tokens, self._block_tokens)
        names = self._names(request, first, _divide_up(end_block, self._chunk_blocks))
        blocks = list(block_ids[first * self._chunk_blocks : end_block])
        self._loads.append(Transfer(request.request_id, names, blocks, skip))

    def take_loads(self) -> list[Transfer]:
        loads, self._loads = self._loads, []
        return loads

    def take_chunks_to_save(self, request_id: str, scheduled_tokens: int) -> range:
        """The chunks that this step completes, be it a part of a prefill or a decode."""
        progress = self._requests[request_id]
        request = progress.request
        # Draft tokens are scheduled, but have no hash until they are accepted.
        computed = (request.num_computed_tokens + scheduled_tokens) // self._block_tokens
        end = min(computed, len(request.block_hashes)) // self._chunk_blocks
        chunks = range(progress.saved_chunks, end)
        progress.saved_chunks = end
        return chunks

    def save(self, request_id: str, chunks: range, block_ids: Sequence[int]) -> Transfer:
        names = self._names(self._requests[request_id].request, chunks.start, chunks.stop)
        blocks = block_ids[chunks.start * self._chunk_blocks : chunks.stop * self._chunk_blocks]
        return Transfer(request_id, names, list(blocks))

    def finished(self, request_id: str) -> None:
        self._requests.pop(request_id, None)

    def clear(self) -> bool:
        cleared = [self._store.clear(space) for space in self._spaces]
        return all(cleared)

    def _progress(self, request: Request) -> _Progress:
        return self._requests.setdefault(request.request_id, _Progress(request))

    def _names(self, request: Request, first: int, end: int) -> list[str]:
        hashes = request.block_hashes
        return [hashes[(chunk + 1) * self._chunk_blocks - 1].hex() for chunk in range(first, end)]


def _divide_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)
