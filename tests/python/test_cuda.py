"""Registration with CUDA, against a mock driver and a mock torch."""

import madang  # noqa: F401 (skips this file where the extension cannot load)
import pytest
from support.package import run_python
from support.store import BUILD

MIB = 1 << 20
PORTABLE, READ_ONLY = 1, 8

PROGRAM = """
import os, sys, madang
from types import SimpleNamespace as Fake
sys.modules["torch"] = Fake(
    version=Fake(cuda="12.4"),
    cuda=Fake(is_available=lambda: {gpu}, is_initialized=lambda: True, current_device=lambda: 3),
)
with madang.Client(page_size="1M", region_size="10M", cuda={cuda}) as cache:
    cache.put("key", b"value")
    view = cache.get("key")
    if os.fork() == 0:
        sys.exit()
    assert os.wait()[1] == 0
assert view == b"value"
"""


def run(store, gpu=True, cuda=None, **variables):
    """The driver's calls, and the warnings."""
    mock = {"LD_LIBRARY_PATH": str(BUILD / "tests/mock-cuda"), "MADANG_CUDA_PIECE_SIZE": "4M"}
    done = run_python(PROGRAM.format(gpu=gpu, cuda=cuda), store.client_env | mock | variables)
    calls = [line.split() for line in done.stdout.splitlines()]
    return [(name, *map(int, numbers)) for name, *numbers in calls], done.stderr


def addresses(calls, name):
    return [call[1] for call in calls if call[0] == name]


def test_regions_are_registered_in_pieces_and_unregistered_once(store):
    calls, warnings = run(store)
    pieces = [call[1:] for call in calls if call[0] == "register"]
    for region, flags in ((pieces[:3], PORTABLE), (pieces[3:], PORTABLE | READ_ONLY)):
        base = region[0][0]
        sizes = ((0, 4), (4, 4), (8, 2))
        assert region == [(base + at * MIB, size * MIB, flags) for at, size in sizes]
    assert sorted(addresses(calls, "unregister")) == sorted(addresses(calls, "register"))
    assert (calls[0], calls[-1], warnings) == (("retain", 3), ("release", 3), "")


def test_a_failed_piece_is_reported_and_undone(store):
    calls, warnings = run(store, MOCK_CUDA_REFUSE="3")
    assert [call[0] for call in calls[1:5]] == ["register"] * 2 + ["unregister"] * 2
    assert sorted(addresses(calls, "unregister")) == sorted(addresses(calls, "register"))
    assert len(addresses(calls, "register")) == 2 + 3
    assert "RuntimeWarning: cannot register a region of 10.0 MiB with CUDA: error 2" in warnings


@pytest.mark.parametrize("choice", [{"gpu": False}, {"cuda": False}])
def test_the_driver_is_left_alone_unless_wanted(store, choice):
    assert run(store, **choice) == ([], "")
