"""Which chunks the vLLM connector offers, loads and saves: blocks of 4 tokens, chunks of 3."""

import random
from types import SimpleNamespace

import pytest
from madang.connectors.settings import KeySpace, Settings
from madang.connectors.store import Store
from madang.connectors.vllm_scheduler import Scheduler, Transfer

RANKS = [KeySpace("0/"), KeySpace("1/")]
BLOCKS = list(range(100, 200))


def request_of(tokens):
    return SimpleNamespace(
        request_id="request",
        block_hashes=[bytes([block]) for block in range(tokens // 4)],
        num_tokens=tokens,
        num_computed_tokens=0,
        num_preemptions=0,
    )


@pytest.fixture
def scheduler(store):
    """The store has three chunks for both ranks, and a fourth for one."""
    client = Store(Settings(address=str(store.directory), timeout=60), "test")
    keys = RANKS[0].keys(["02", "05", "08", "0b"]) + RANKS[1].keys(["02", "05", "08"])
    client.put(keys, [[memoryview(b"x")]] * len(keys))
    scheduler = Scheduler(client, block_tokens=4, chunk_blocks=3)
    scheduler.set_key_spaces(RANKS)
    return scheduler


def test_a_hit_needs_every_rank_and_leaves_one_token(scheduler):
    cases = {(60, 0): 36, (36, 0): 35, (35, 0): 24, (11, 0): 0, (60, 16): 20, (60, 40): 0}
    for (tokens, local), expected in cases.items():
        assert scheduler.match(request_of(tokens), local) == expected


def test_a_load_leaves_local_blocks_alone(scheduler):
    request = request_of(36)
    scheduler.allocated(request, BLOCKS, scheduler.match(request, 16))
    assert scheduler.take_loads() == [Transfer("request", ["05", "08"], BLOCKS[3:9], skip_blocks=1)]
    assert scheduler.take_loads() == []


def test_a_request_loads_once_until_it_is_preempted(scheduler):
    request = request_of(60)
    assert scheduler.match(request, 0) == scheduler.match(request, 0) == 36
    scheduler.allocated(request, BLOCKS, 36)
    assert scheduler.match(request, 0) == 0
    request.num_preemptions = 1
    assert scheduler.match(request, 0) == 36


def test_each_chunk_is_saved_once_in_the_step_that_completes_it(scheduler):
    for seed in range(50):
        steps, request, saved = random.Random(seed), request_of(100), []
        scheduler.allocated(request, BLOCKS, 0)
        while request.num_computed_tokens < 100:
            tokens = steps.randint(1, 30)  # past the end, they are drafts
            chunks = scheduler.take_chunks_to_save("request", tokens)
            saved += scheduler.save("request", chunks, BLOCKS).block_ids
            request.num_computed_tokens += tokens
            assert saved == BLOCKS[: min(request.num_computed_tokens, 100) // 12 * 3]
        scheduler.finished("request")
