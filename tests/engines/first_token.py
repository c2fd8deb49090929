"""vLLM's time to first token with the prompt in the store, beside computing it.

Two CPU instances with one thread each run a Llama of random weights. For each of several prompts,
the first computes and stores it, the second loads it, and a third without a connector computes it.
The time is that of a whole generate() of one token. The ratio depends on the model and on the
processor: a GPU computes much faster.
"""

import statistics
import tempfile

from engines.remote import Remote, preload
from engines.vllm_engine import Engine, connector, make_model, prompt
from support.store import Store

TOKENS = 2048 + 16
ROUNDS = 6
OPTIONS = {"max_model_len": 4096, "max_num_batched_tokens": 4096, "block_size": 128}


def measure(model, store):
    transfer = connector(store, madang_chunk_tokens=256)
    computing, loading = [], []
    with (
        Remote(Engine, model, **OPTIONS) as plain,
        Remote(Engine, model, transfer, **OPTIONS) as first,
        Remote(Engine, model, transfer, **OPTIONS) as second,
    ):
        for seed in range(ROUNDS):
            ids = prompt(seed, TOKENS)
            first.generate(ids, tokens=1)
            loaded, computed = second.generate(ids, tokens=1), plain.generate(ids, tokens=1)
            assert (loaded.tokens, loaded.cached) == (computed.tokens, 2048)
            loading.append(loaded.seconds)
            computing.append(computed.seconds)
    return statistics.median(loading[1:]), statistics.median(computing[1:])


def main():
    preload("engines.vllm_engine")
    store = Store(size="256M")
    try:
        store.start()
        with tempfile.TemporaryDirectory() as directory:
            ours, peer = measure(make_model(directory, seed=0), store)
    finally:
        store.close()
    print(
        f"| vLLM CPU, first token of {TOKENS}, 2-layer model | {ours * 1e3:.1f} ms "
        f"| recomputing {peer * 1e3:.1f} ms | {peer / ours:.1f}x | none |"
    )


if __name__ == "__main__":
    main()
