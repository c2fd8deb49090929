# mypy: disable-error-code="misc"
"""MadangStorage: a storage back end for SGLang's HiCache.

An entry is one page of the host pool: the pieces that the pool names for it (K and V, perhaps for
each layer; one for MLA), end to end. A page is thus present or absent as a whole.
"""

import logging
from collections.abc import Sequence
from typing import Any

import torch
from sglang.srt import runtime_context
from sglang.srt.mem_cache import hicache_storage as hicache

import madang
from madang.connectors.settings import Settings
from madang.connectors.store import Store

# SGLang names a model by its served name alone, and keeps every 8-bit format as plain bytes.
_MODEL_ARGUMENTS = (
    "model_path",
    "revision",
    "dtype",
    "kv_cache_dtype",
    "quantization",
    "quantization_param_path",
    "json_model_override_args",
)
_POOL_GEOMETRY = ("layout", "dtype", "page_size", "start_layer", "layer_num", "size_per_token")

_log = logging.getLogger("madang")


class MadangStorage(hicache.HiCacheStorage):
    read_settings = Settings.from_options

    def __init__(self, storage_config: hicache.HiCacheStorageConfig, kwargs: object = None) -> None:
        self._config = storage_config
        self._settings = self.read_settings(storage_config.extra_config)
        self._store = Store(self._settings, "sglang")

    def register_mem_pool_host(self, mem_pool_host: Any) -> None:
        super().register_mem_pool_host(mem_pool_host)
        config = self._config
        identity = {
            "model": [config.model_name, _model_arguments()],
            "pool": [getattr(mem_pool_host, name, None) for name in _POOL_GEOMETRY],
            # Under MLA every rank has the same pages, and SGLang lets only the first write them.
            "tensor_rank": None if config.is_mla_model else [config.tp_rank, config.tp_size],
            "pipeline_rank": [config.pp_rank, config.pp_size],
            "context_rank": [config.attn_cp_rank, config.attn_cp_size],
        }
        self._pages = self._settings.key_space("sglang", **identity)
        # The pool orders a page's bytes in another way when it hands out tensors.
        self._tensors = self._settings.key_space("sglang", flat=True, **identity)
        if config.extra_config.get("interface_v1"):
            self._check_pool()

    def _check_pool(self) -> None:
        """Fails at the start. Later, an exception would end one of SGLang's threads for good."""
        pool = self.mem_pool_host
        try:
            self._pieces(torch.arange(pool.page_size), 1)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise ValueError(
                f"Madang cannot address the pages of a {type(pool).__name__} ({error}). "
                "Try --hicache-mem-layout page_first"
            ) from error

    def close(self) -> None:
        self._store.close()

    def clear(self) -> None:
        """Only the entries of this model and rank: others may share the store."""
        self._store.clear(self._pages)
        self._store.clear(self._tensors)

    def exists(self, key: str) -> bool:
        return self.batch_exists([key]) == 1

    def batch_exists(self, keys: list[str], extra_info: object = None) -> int:
        space = self._pages if self._config.extra_config.get("interface_v1") else self._tensors
        return self._store.prefix_length(space.keys(keys))

    # ---- With interface_v1: straight between the host pool and the store ----

    def batch_get_v1(
        self, keys: list[str], host_indices: torch.Tensor, extra_info: object = None
    ) -> list[bool]:
        return self._store.get_into(self._pages.keys(keys), self._pieces(host_indices, len(keys)))

    def batch_set_v1(
        self, keys: list[str], host_indices: torch.Tensor, extra_info: object = None
    ) -> list[bool]:
        return self._store.put(self._pages.keys(keys), self._pieces(host_indices, len(keys)))

    def _pieces(self, host_indices: torch.Tensor, pages: int) -> list[list[memoryview]]:
        if pages == 0:
            return []
        addresses, sizes = self.mem_pool_host.get_page_buffer_meta(host_indices)
        pieces = list(map(madang.unsafe_memory, addresses, sizes))
        step = len(pieces) // pages
        return [pieces[page * step : (page + 1) * step] for page in range(pages)]

    # ---- Without it: through a tensor for each page ----

    def get(
        self, key: str, target_location: torch.Tensor, target_sizes: object = None
    ) -> torch.Tensor | None:
        return self.batch_get([key], [target_location])[0]

    def batch_get(
        self, keys: list[str], target_locations: list[torch.Tensor], target_sizes: object = None
    ) -> list[torch.Tensor | None]:
        hits = self._store.get_into(self._tensors.keys(keys), _bytes_of(target_locations))
        return [page if hit else None for page, hit in zip(target_locations, hits, strict=True)]

    def set(self, key: str, value: torch.Tensor, *unused: object, **options: object) -> bool:
        return self.batch_set([key], [value])

    def batch_set(
        self, keys: list[str], values: list[torch.Tensor], *unused: object, **options: object
    ) -> bool:
        pieces = _bytes_of([value.contiguous() for value in values])
        return all(self._store.put(self._tensors.keys(keys), pieces))

    # ---- Models with further pools (Mamba, sliding windows, sparse indexes) only ever miss ----

    def register_mem_host_pool_v2(self, host_pool: object, host_pool_name: str) -> None:
        if host_pool_name != hicache.PoolName.KV:
            _log.warning("madang: no %s pages are stored, so expect no hits", host_pool_name)

    def batch_exists_v2(self, *unused: object, **options: object) -> hicache.PoolTransferResult:
        return hicache.PoolTransferResult.empty()

    def batch_get_v2(
        self, transfers: list[hicache.PoolTransfer], extra_info: object = None
    ) -> dict[str, list[bool]]:
        return {transfer.name: [False] * len(transfer.keys or ()) for transfer in transfers}

    batch_set_v2 = batch_get_v2


def _model_arguments() -> list[object]:
    try:
        model, draft = runtime_context.get_model(), runtime_context.get_spec()
    except ValueError:  # outside a server
        return []
    return [draft.speculative_draft_model_path, *(getattr(model, x) for x in _MODEL_ARGUMENTS)]


def _bytes_of(tensors: Sequence[torch.Tensor]) -> list[list[memoryview]]:
    return [[memoryview(tensor.view(-1).view(torch.uint8).numpy())] for tensor in tensors]
