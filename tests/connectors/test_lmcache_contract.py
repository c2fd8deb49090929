"""The native plugin, called as LMCache calls it."""

import ctypes
import select

import pytest
from madang.connectors.lmcache import MadangPlugin
from support.store import PATIENCE


@pytest.fixture
def plugin(store):
    plugin = MadangPlugin(address=str(store.directory), timeout=PATIENCE)
    yield plugin
    plugin.close()


def views(*values):
    return [memoryview((ctypes.c_ubyte * len(value))(*value)) for value in values]


def readable(plugin, seconds):
    poller = select.poll()
    poller.register(plugin.event_fd(), select.POLLIN)
    return bool(poller.poll(1000 * seconds))


def finish(plugin, submit_id):
    assert readable(plugin, PATIENCE)
    [(finished_id, ok, error, results)] = plugin.drain_completions()
    assert (finished_id, ok) == (submit_id, not error)
    assert not readable(plugin, 0)
    return ok, results


def test_a_hole_fails_the_get_but_not_the_lookup(plugin):
    keys = ["a", "b", "c"]
    assert finish(plugin, plugin.submit_batch_set(keys, views(b"1", b"2", b"3")))[0]
    assert finish(plugin, plugin.submit_batch_delete(["b", "d"])) == (True, [True, False])
    assert finish(plugin, plugin.submit_batch_exists(keys)) == (True, [True, False, True])
    targets = views(b"-", b"-", b"-")
    assert finish(plugin, plugin.submit_batch_get(keys, targets)) == (False, [True, False, True])
    assert b"".join(targets) == b"1-3"


def test_a_stopped_server_holds_up_neither_submits_nor_reads(store, plugin):
    finish(plugin, plugin.submit_batch_set(["old"], views(b"1")))
    finish(plugin, plugin.submit_batch_get(["old"], views(b"-")))  # maps its region
    with store.paused():
        waiting = plugin.submit_batch_set(["new"], views(b"2"))
        assert finish(plugin, plugin.submit_batch_get(["old"], views(b"-"))) == (True, [True])
    assert finish(plugin, waiting) == (True, [True])


def test_a_bad_batch_completes_too(plugin):
    assert finish(plugin, plugin.submit_batch_set(["a", "b"], views(b"1"))) == (False, [False] * 2)


@pytest.mark.parametrize("parameters", [{"workers": 0}, {"host": "localhost"}], ids=str)
def test_bad_parameters_are_named(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        MadangPlugin(**parameters)
