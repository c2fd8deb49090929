# mypy: disable-error-code="misc"
"""MadangConnector: vLLM's KV connector interface, over vllm_scheduler and vllm_worker.

Loads are declared asynchronous, though a worker does each one at once. vLLM then runs nothing on a
request's blocks, and shares them with no one, until every worker has reported. With synchronous
loads it would compute on the blocks of a failed load first, and other ranks would save the result.
"""

from dataclasses import dataclass
from typing import Any

import torch
import vllm
from vllm.config import VllmConfig
from vllm.distributed import get_pp_group, get_tp_group
from vllm.distributed.kv_transfer.kv_connector.v1 import base
from vllm.platforms import current_platform
from vllm.v1 import kv_cache_interface as specs
from vllm.v1.core.kv_cache_manager import KVCacheBlocks
from vllm.v1.core.sched.output import SchedulerOutput
from vllm.v1.metrics.cache_hit_source import CacheHitSource
from vllm.v1.request import Request

from madang.connectors.settings import KeySpace, Settings
from madang.connectors.store import Store
from madang.connectors.vllm_scheduler import Scheduler, Transfer
from madang.connectors.vllm_worker import PagedCache, Worker


@dataclass
class _Step(base.KVConnectorMetadata):
    loads: list[Transfer]
    saves: list[Transfer]


@dataclass
class _Handshake(base.KVConnectorHandshakeMetadata):
    """Only a worker knows its attention back end, so it tells the scheduler its key space."""

    space: KeySpace


class MadangConnector(base.KVConnectorBase_V1):
    _cache_hit_source = CacheHitSource.HOST
    read_settings = Settings.from_options

    def __init__(
        self,
        vllm_config: VllmConfig,
        role: base.KVConnectorRole,
        kv_cache_config: specs.KVCacheConfig,
    ) -> None:
        super().__init__(vllm_config, role, kv_cache_config)
        self._settings = self.read_settings(self._kv_transfer_config.kv_connector_extra_config)
        self._group = _only_group(vllm_config, kv_cache_config)
        block_tokens = self._group.kv_cache_spec.block_size
        self._chunk_blocks = -(-self._settings.chunk_tokens // block_tokens)
        if role == base.KVConnectorRole.SCHEDULER:
            # vLLM's default fails the request, but here a failed load is only an eviction.
            self._kv_transfer_config.kv_load_failure_policy = "recompute"
            self._store = Store(self._settings, "vllm-scheduler")
            self._scheduler = Scheduler(self._store, block_tokens, self._chunk_blocks)
        else:
            self._store = Store(self._settings, "vllm-worker", cuda=None)
            self._results = base.KVConnectorTransferResults()
            self._failed_blocks: set[int] = set()

    @property
    def requires_kv_delivery(self) -> bool:
        return False

    def shutdown(self) -> None:
        self._store.close()

    # ---- In the scheduler ----

    def set_xfer_handshake_metadata_pp_aware(self, metadata: dict[Any, _Handshake]) -> None:
        self._scheduler.set_key_spaces(handshake.space for handshake in metadata.values())

    def get_num_new_matched_tokens(
        self, request: Request, num_computed_tokens: int
    ) -> tuple[int, bool]:
        tokens = self._scheduler.match(request, num_computed_tokens)
        return tokens, tokens > 0

    def update_state_after_alloc(
        self, request: Request, blocks: KVCacheBlocks, num_external_tokens: int
    ) -> None:
        self._scheduler.allocated(request, blocks.get_block_ids()[0], num_external_tokens)

    def build_connector_meta(self, scheduler_output: SchedulerOutput) -> _Step:
        saves = []
        if self._kv_transfer_config.is_kv_producer:
            for request_id, tokens in scheduler_output.num_scheduled_tokens.items():
                if chunks := self._scheduler.take_chunks_to_save(request_id, tokens):
                    [blocks] = scheduler_output.kv_connector_block_state.get_block_ids(request_id)
                    saves.append(self._scheduler.save(request_id, chunks, blocks))
        return _Step(self._scheduler.take_loads(), saves)

    def request_finished(self, request: Request, block_ids: list[int]) -> tuple[bool, None]:
        self._scheduler.finished(request.request_id)
        return False, None

    def reset_cache(self) -> bool:
        return self._scheduler.clear()

    # ---- In a worker ----

    def register_kv_caches(self, kv_caches: dict[str, torch.Tensor]) -> None:
        config = self._kv_cache_config
        # The group also lists layers that borrow another layer's cache.
        names = sorted(name for tensor in config.kv_cache_tensors for name in tensor.layers)
        cache = PagedCache([kv_caches[n] for n in names], config.num_blocks, self._chunk_blocks)
        # Ranks with equal KV data, as under MLA, share entries, which the first of them writes.
        shard, replica = divmod(get_tp_group().rank_in_group, config.kv_tp_replicas)
        self._saves = replica == 0
        self._space = self._settings.key_space(
            "vllm",
            model=_model_identity(self._vllm_config),
            kernels=_kernel_identity(self._vllm_config, names),
            layout=[config.kv_cache_layout, names, cache.shapes, self._chunk_blocks],
            tensor_rank=[shard, get_tp_group().world_size],
            pipeline_rank=[get_pp_group().rank_in_group, get_pp_group().world_size],
        )
        self._worker = Worker(self._store, self._space, cache)

    def get_handshake_metadata(self) -> _Handshake:
        return _Handshake(self._space)

    def start_load_kv(self, forward_context: object, **kwargs: Any) -> None:
        for transfer in self._get_connector_metadata().loads:
            failed = self._worker.load(transfer)
            self._results.finished_recving.add(transfer.request_id)
            if specs.is_full_attention_spec(self._group.kv_cache_spec):
                self._failed_blocks.update(failed)
            elif failed:
                # To resume at the hole, a window would need earlier blocks that were never loaded.
                self._results.failed_recving.add(transfer.request_id)

    def wait_for_layer_load(self, layer_name: str) -> None:
        """A load is whole before its request runs."""

    def save_kv_layer(self, *arguments: Any, **kwargs: Any) -> None:
        """An entry has all layers, so it is saved after the last."""

    def wait_for_save(self) -> None:
        if self._saves:
            for transfer in self._get_connector_metadata().saves:
                self._worker.save(transfer)

    def get_transfer_results(self, finished_req_ids: set[str]) -> base.KVConnectorTransferResults:
        results, self._results = self._results, base.KVConnectorTransferResults()
        return results

    def get_block_ids_with_load_errors(self) -> set[int]:
        failed, self._failed_blocks = self._failed_blocks, set()
        return failed


def _only_group(config: VllmConfig, cache: specs.KVCacheConfig) -> specs.KVCacheGroupSpec:
    """Refuses caches in which a block is not the attention state of one run of tokens."""
    parallel = config.parallel_config
    if max(parallel.decode_context_parallel_size, parallel.prefill_context_parallel_size) > 1:
        raise ValueError("Madang's connector does not support context parallelism: turn one off")
    if not config.model_config.is_prefix_caching_supported:
        raise ValueError(
            "vLLM cannot reuse a prefix for this model, so Madang's connector cannot either. "
            "Run it without --kv-transfer-config"
        )
    layers = [
        spec
        for group in cache.kv_cache_groups
        for spec in specs.iter_layer_specs(group.kv_cache_spec)
    ]
    if len(cache.kv_cache_groups) != 1 or not all(
        isinstance(spec, specs.AttentionSpec) and spec.prefix_cacheable for spec in layers
    ):
        kinds = ", ".join(sorted({type(spec).__name__ for spec in layers})) or "no KV cache"
        raise ValueError(
            f"Madang's connector needs one group of attention layers, and this model has {kinds}. "
            "Run it without --kv-transfer-config"
        )
    return cache.kv_cache_groups[0]


def _model_identity(config: VllmConfig) -> list[object]:
    model = config.model_config
    architecture = model.hf_config.to_json_string(use_diff=False)
    draft = config.speculative_config
    return [
        model.model_weights or model.model,
        model.revision,
        architecture,
        model.dtype,
        model.quantization,
        config.cache_config.cache_dtype,
        config.load_config.load_format == "dummy",
        model.disable_sliding_window,
        model.max_model_len if "longrope" in architecture else None,  # it picks the rotation
        model.multimodal_config.mm_processor_kwargs if model.multimodal_config else None,
        [draft.method, draft.model] if draft else None,
    ]


def _kernel_identity(config: VllmConfig, layer_names: list[str]) -> list[object]:
    """Whatever decides how a block is packed."""
    layers = config.compilation_config.static_forward_context
    backends = [layers[name].get_attn_backend().get_name() for name in layer_names]
    if current_platform.is_cpu():
        device = [torch.backends.cpu.get_cpu_capability(), torch.cpu._is_amx_tile_supported()]
    else:
        device = [current_platform.device_type, current_platform.get_device_capability()]
    return [vllm.__version__, backends, device]
