"""A real vLLM on the CPU, with a tiny model of seeded random weights."""

import json
import os
import random
import time
from dataclasses import dataclass

os.environ.setdefault("VLLM_ENABLE_V1_MULTIPROCESSING", "0")
os.environ.setdefault("VLLM_CPU_OMP_THREADS_BIND", "nobind")
os.environ.setdefault("TORCHDYNAMO_DISABLE", "1")  # vLLM compiles some helpers even in eager mode

import madang
import safetensors.torch
import torch
import transformers
import vllm.v1.worker.cpu_worker  # noqa: F401 (imported once, before the processes fork)
from madang.connectors.vllm import MadangConnector
from vllm import LLM, SamplingParams
from vllm.config import KVTransferConfig
from vllm.lora.request import LoRARequest

VOCABULARY = 512
HIDDEN = 256
LAYERS = 2
BLOCK = 32
CHUNK = 128


def make_model(path, seed, architecture="Llama", **overrides):
    """Weights this large make every output depend on the whole prompt."""
    torch.manual_seed(seed)
    sizes = {
        "vocab_size": VOCABULARY,
        "hidden_size": HIDDEN,
        "intermediate_size": 512,
        "num_hidden_layers": LAYERS,
        "num_attention_heads": 4,
        "num_key_value_heads": 2,
        "max_position_embeddings": 4096,
        "initializer_range": 0.1,
    }
    config = getattr(transformers, f"{architecture}Config")(**sizes | overrides)
    transformers.AutoModelForCausalLM.from_config(config).save_pretrained(path)
    return str(path)


def make_adapter(path):
    rank = 8
    torch.manual_seed(1)
    weights = {}
    for layer in range(LAYERS):
        name = f"base_model.model.model.layers.{layer}.self_attn.o_proj"
        weights[f"{name}.lora_A.weight"] = torch.randn(rank, HIDDEN) / 10
        weights[f"{name}.lora_B.weight"] = torch.randn(HIDDEN, rank) / 10
    safetensors.torch.save_file(weights, path / "adapter_model.safetensors")
    config = {"peft_type": "LORA", "r": rank, "lora_alpha": rank, "target_modules": ["o_proj"]}
    (path / "adapter_config.json").write_text(json.dumps(config))
    return str(path)


def prompt(seed, length):
    return random.Random(seed).choices(range(VOCABULARY), k=length)


def connector(store, **options):
    return {
        "kv_connector": "MadangConnector",
        "kv_connector_module_path": "madang.connectors.vllm",
        "kv_role": "kv_both",
        "kv_connector_extra_config": {
            "madang_address": str(store.directory),
            "madang_chunk_tokens": CHUNK,
            **options,
        },
    }


@dataclass
class Answer:
    tokens: list[int]
    cached: int  # prompt tokens that vLLM meant to take from a cache
    seconds: float


class Engine:
    def __init__(self, model, transfer=None, **options):
        defaults = {
            "dtype": "float32",
            "block_size": BLOCK,
            "max_model_len": 1024,
            "max_num_seqs": 4,
            "max_num_batched_tokens": 200,  # prefills take several steps, which end inside chunks
            "kv_cache_memory_bytes": 16 << 20,
            "gpu_memory_utilization": 0.01,
        }
        self._llm = LLM(
            model,
            skip_tokenizer_init=True,
            enforce_eager=True,
            kv_transfer_config=KVTransferConfig(**transfer) if transfer else None,
            **defaults | options,
        )

    def generate_all(self, prompts, tokens=12, salt=None, adapter=None, forget=True):
        """With `forget`, vLLM's own prefix cache is emptied first."""
        if forget:
            assert self._llm.reset_prefix_cache()
        extra = {"cache_salt": salt} if salt else {}
        started = time.perf_counter()
        outputs = self._llm.generate(
            [{"prompt_token_ids": ids, **extra} for ids in prompts],
            SamplingParams(temperature=0, max_tokens=tokens, ignore_eos=True, detokenize=False),
            lora_request=LoRARequest("adapter", 1, adapter) if adapter else None,
            use_tqdm=False,
        )
        seconds = time.perf_counter() - started
        return [Answer(list(o.outputs[0].token_ids), o.num_cached_tokens, seconds) for o in outputs]

    def generate(self, ids, **options):
        return self.generate_all([ids], **options)[0]

    def force_prefill_steps(self, tokens):
        scheduler = self._llm.llm_engine.engine_core.engine_core.scheduler
        scheduler.max_num_scheduled_tokens = tokens
        scheduler.scheduler_config.enable_chunked_prefill = True

    def reset_connector(self):
        return self._llm.reset_prefix_cache(reset_connector=True)

    def delete_before_next_load(self, address, key):
        """Takes the key away after the scheduler's lookup, just before the worker reads it."""
        start_load_kv = MadangConnector.start_load_kv

        def delete_first(connector, *arguments, **options):
            MadangConnector.start_load_kv = start_load_kv
            with madang.Client(address) as client:
                assert client.delete(key)
            start_load_kv(connector, *arguments, **options)

        MadangConnector.start_load_kv = delete_first

    def close(self):
        self._llm.llm_engine.engine_core.shutdown()
