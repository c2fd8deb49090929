"""A short run of chaos.py. `make soak` is the long one."""

import pytest
from crash.chaos import Epoch


@pytest.mark.parametrize("separate_manager", [False, True], ids=["own", "separate"])
@pytest.mark.parametrize("evicting", [False, True], ids=["keeping", "evicting"])
def test_chaos(evicting, separate_manager):
    tally = Epoch(1 + 2 * evicting + separate_manager, evicting, separate_manager).run(kills=80)
    assert tally["hits"] and tally["server kills"] and tally["client kills"] and tally["stops"]
    assert bool(tally["evictions"]) == evicting
