"""Real vLLM instances share a store. The reference is an instance without a connector."""

import madang
import pytest
from engines.remote import Remote, preload
from engines.vllm_engine import BLOCK, CHUNK, Engine, connector, make_adapter, make_model, prompt
from support.store import Store, wait_until

preload("engines.vllm_engine")

TIMEOUT = 3
PROMPT = prompt(0, 4 * CHUNK + 40)


@pytest.fixture(scope="module")
def shared_store():
    store = Store("--maru", size="64M")  # its fixed ports are free in our network namespace
    store.start()
    yield store
    store.close()


@pytest.fixture(autouse=True)
def cache(shared_store):
    with madang.Client(shared_store.directory) as client:
        client.clear()
        yield client


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return make_model(tmp_path_factory.mktemp("model"), seed=0)


@pytest.fixture(scope="module")
def plain(model):
    with Remote(Engine, model) as engine:
        yield engine


@pytest.fixture(scope="module")
def first(model, shared_store):
    with Remote(Engine, model, connector(shared_store, madang_timeout=TIMEOUT)) as engine:
        yield engine


@pytest.fixture(scope="module")
def second(model, shared_store):
    """Under Maru's names, and with room for only a few requests."""
    transfer = {
        "kv_connector": "MaruKVConnector",
        "kv_connector_module_path": "maru_vllm",
        "kv_role": "kv_both",
        "kv_connector_extra_config": {
            "maru_server_url": "tcp://127.0.0.1:5555",
            "maru_pool_size": "1G",
            "maru_kv_chunk_tokens": CHUNK,
        },
    }
    with Remote(Engine, model, transfer, num_gpu_blocks_override=36) as engine:
        yield engine


def store_chunks(engine, cache, ids=PROMPT):
    """The keys of the prompt's chunks, head first."""
    keys = []
    for end in range(CHUNK, len(ids), CHUNK):
        engine.generate(ids[: end + 1], tokens=1)
        [key] = set(cache.keys()) - set(keys)
        keys.append(key)
    return keys


def test_the_second_instance_loads_the_prefix_of_the_first(plain, first, second, cache):
    expected = plain.generate(PROMPT).tokens
    computed = first.generate(PROMPT)
    assert (computed.tokens, computed.cached) == (expected, 0)
    assert len(cache.keys()) == 4

    hits = cache.stats()["hits"]
    loaded = second.generate(PROMPT)
    assert (loaded.tokens, loaded.cached) == (expected, 4 * CHUNK)
    assert cache.stats()["hits"] == hits + 4
    assert cache.stats()["holds"] == cache.stats()["pinned_keys"] == 0


def test_the_tokens_would_show_wrong_bytes(plain, first, second, cache):
    keys = store_chunks(first, cache)
    other_chunk = bytes(cache.get(keys[2]))
    cache.delete(keys[1])
    cache.put(keys[1], other_chunk)
    assert second.generate(PROMPT).tokens != plain.generate(PROMPT).tokens


def test_a_whole_hit_leaves_one_token_to_compute(plain, first, second):
    ids = PROMPT[: 2 * CHUNK]
    first.generate(ids)
    loaded = second.generate(ids)
    assert (loaded.tokens, loaded.cached) == (plain.generate(ids).tokens, len(ids) - 1)


def test_a_load_continues_a_local_prefix_that_ends_inside_a_chunk(plain, first, second):
    second.generate(PROMPT[: CHUNK + BLOCK + 1], tokens=1)
    first.generate(PROMPT)
    loaded = second.generate(PROMPT, forget=False)
    assert (loaded.tokens, loaded.cached) == (plain.generate(PROMPT).tokens, 4 * CHUNK)


def test_generated_tokens_serve_the_next_turn(plain, first, second):
    question = PROMPT[: CHUNK - 4]
    turn = question + first.generate(question).tokens + prompt(1, 20)
    loaded = second.generate(turn)
    assert (loaded.tokens, loaded.cached) == (plain.generate(turn).tokens, CHUNK)


def test_concurrent_requests_that_preempt_each_other(plain, first, second):
    prompts = [PROMPT[:CHUNK] + prompt(seed, CHUNK + 20) for seed in range(6)]
    expected = [answer.tokens for answer in plain.generate_all(prompts, tokens=80)]
    first.generate_all(prompts[::2])
    assert [answer.tokens for answer in second.generate_all(prompts, tokens=80)] == expected


@pytest.mark.parametrize("hole", [0, 2])
def test_a_chunk_that_goes_after_the_lookup_is_recomputed(hole, plain, first, second, cache):
    keys = store_chunks(first, cache)
    chunk = bytes(cache.get(keys[hole]))
    second.delete_before_next_load(cache.address, keys[hole])
    misses = cache.stats()["misses"]
    assert second.generate(PROMPT).tokens == plain.generate(PROMPT).tokens
    assert cache.stats()["misses"] > misses
    assert len(cache.get(keys[hole])) == len(chunk)
    assert first.generate(PROMPT).tokens == plain.generate(PROMPT).tokens


def test_an_entry_that_never_loads_does_not_stall_the_request(plain, first, second, cache):
    keys = store_chunks(first, cache)
    cache.delete(keys[0])
    cache.put(keys[0], b"too short")
    assert second.generate(PROMPT).tokens == plain.generate(PROMPT).tokens


def test_salts_keep_apart(first, second):
    first.generate(PROMPT, salt="a")
    assert second.generate(PROMPT, salt="b").cached == 0
    assert second.generate(PROMPT).cached == 0
    assert second.generate(PROMPT, salt="a").cached == 4 * CHUNK


def test_a_reset_deletes_only_this_model(first, cache):
    first.generate(PROMPT)
    cache.put("other", b"x")
    assert first.reset_connector()
    assert cache.keys() == [b"other"]


def test_a_full_store_costs_only_the_saves(plain, first, cache, shared_store):
    with madang.Client(shared_store.directory) as hog:
        pages = []
        for size in (1 << 20, 256 << 10):
            with pytest.raises(madang.FullError):
                while True:
                    pages += hog.reserve_batch([size])
        assert first.generate(PROMPT).tokens == plain.generate(PROMPT).tokens
        assert cache.keys() == []
        pages.clear()
    first.generate(PROMPT)
    assert len(cache.keys()) == 4


def test_the_engine_outlives_the_server(plain, first, cache, shared_store):
    first.generate(PROMPT)
    first.generate(PROMPT)  # maps the regions for reading
    new = prompt(2, 2 * CHUNK + 1)
    shared_store.kill()
    try:
        loaded = first.generate(PROMPT)
        assert (loaded.tokens, loaded.cached) == (plain.generate(PROMPT).tokens, 4 * CHUNK)
        assert first.generate(new).tokens == plain.generate(new).tokens
    finally:
        shared_store.start()
    wait_until(lambda: first.generate(new, tokens=1).cached == 2 * CHUNK, "saves to resume")


def assert_apart_and_right(engine, cache, chunks=4, **options):
    """The engine finds nothing of what is stored, and then gets its own entries back."""
    before = len(cache.keys())
    computed = engine.generate(PROMPT, **options)
    assert computed.cached == 0
    assert len(cache.keys()) == before + chunks
    loaded = engine.generate(PROMPT, **options)
    assert (loaded.tokens, loaded.cached) == (computed.tokens, 4 * CHUNK)
    return computed.tokens


def test_dtypes_and_adapters_keep_apart(model, first, cache, shared_store, tmp_path):
    first.generate(PROMPT)
    with Remote(Engine, model, connector(shared_store), dtype="float16") as engine:
        assert_apart_and_right(engine, cache)
    with Remote(
        Engine, model, connector(shared_store), dtype="bfloat16", enable_lora=True
    ) as engine:
        base = assert_apart_and_right(engine, cache)
        assert assert_apart_and_right(engine, cache, adapter=make_adapter(tmp_path)) != base


def test_models_of_one_shape_keep_apart(first, cache, shared_store, tmp_path):
    first.generate(PROMPT)
    with Remote(Engine, make_model(tmp_path, seed=1), connector(shared_store)) as engine:
        assert_apart_and_right(engine, cache)


def test_a_sliding_window(cache, shared_store, tmp_path):
    model = make_model(tmp_path, 0, "Mistral", sliding_window=CHUNK + 2 * BLOCK)
    with Remote(Engine, model, connector(shared_store)) as engine:
        expected = assert_apart_and_right(engine, cache)
        cache.clear()
        engine.delete_before_next_load(cache.address, store_chunks(engine, cache)[3])
        assert engine.generate(PROMPT).tokens == expected


def test_latent_attention(cache, shared_store, tmp_path):
    sizes = {"num_key_value_heads": 4, "q_lora_rank": None, "first_k_dense_replace": 2}
    model = make_model(tmp_path, 0, "DeepseekV2", **sizes, initializer_range=0.05)
    options = {"block_size": 16, "max_num_batched_tokens": 1024}
    with Remote(Engine, model, connector(shared_store), **options) as engine:
        # On the CPU, MLA's results depend on where a prefill is cut. Cut it where a load does.
        engine.force_prefill_steps(4 * CHUNK)
        assert_apart_and_right(engine, cache)


def test_tensor_parallel_ranks_keep_apart(model, plain, first, cache, shared_store):
    first.generate(PROMPT)
    theirs = set(cache.keys())
    with Remote(Engine, model, connector(shared_store), tensor_parallel_size=2) as engine:
        expected = assert_apart_and_right(engine, cache, chunks=8)
        assert expected == plain.generate(PROMPT).tokens

        # One rank fails to load what the other has loaded.
        key = max(set(cache.keys()) - theirs)
        cache.delete(key)
        cache.put(key, b"too short")
        assert engine.generate(PROMPT).tokens == expected
