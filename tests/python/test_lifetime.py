"""A page stays in place for as long as Python can reach it, and no longer."""

import sys
import types

import madang
import numpy as np
import pytest

MIB = 1 << 20


@pytest.fixture
def small(make_store):
    """A client that has the whole pool: four pages."""
    with madang.Client(make_store(size="4M").directory, page_size="1M", region_size="4M") as client:
        yield client


def cycle(client):
    for number in range(12):
        client.put(f"filler {number}", b"\xee" * MIB)
    client.clear()


def through_dlpack(view):
    return np.from_dlpack(np.frombuffer(view, np.uint8))


DERIVATIVES = {
    "slice": lambda view: view[1:],
    "numpy": lambda view: np.frombuffer(view, np.uint8),
    "numpy without an export": lambda view: np.ndarray(len(view), np.uint8, buffer=view),
    "dlpack": through_dlpack,
}


@pytest.mark.parametrize("derive", DERIVATIVES.values(), ids=DERIVATIVES)
def test_what_is_made_from_a_view_holds_the_page(small, derive):
    small.put("key", b"\1" * MIB)
    with small.get("key") as view:
        derived = derive(view)
    small.delete("key")
    cycle(small)
    assert set(bytes(derived)) == {1}
    assert small.stats()["holds"] == 1
    del derived
    assert small.stats()["holds"] == 0


def test_a_view_outlives_its_client_but_pins_do_not(cache, store):
    cache.put("key", b"\1" * MIB)
    cache.pin("key")
    view = cache.get("key")
    cache.close()
    store.wait_for(pinned_keys=0, holds=1)
    with madang.Client(store.directory) as other:
        other.delete("key")
        for number in range(80):
            other.put(str(number), bytes(MIB))
    assert view == b"\1" * MIB
    del view
    store.wait_for(holds=0, clients=0)


def test_reserve_commits_on_success_and_aborts_on_an_exception(cache):
    reservation = cache.reserve("key", 8)
    with reservation as buffer:
        buffer[:5] = b"hello"
        reservation.truncate(5)
        assert "key" not in cache
    assert reservation.stored and cache.get("key") == b"hello"
    with pytest.raises(ValueError, match="released"):
        buffer[0] = 0
    with pytest.raises(ValueError, match="already"), reservation:
        pass

    with (loser := cache.reserve("key", 1)):
        pass
    with pytest.raises(KeyError), cache.reserve("other", 1) as buffer:
        raise KeyError
    cache.reserve("dropped", 1)
    assert not loser.stored
    assert (cache.keys(), cache.stats()["reserved_pages"]) == ([b"key"], 0)


@pytest.mark.parametrize("end", ["commit", "duplicate", "abort"])
def test_a_page_that_can_still_be_written_is_not_handed_out(small, end):
    [buffer] = small.reserve_batch([MIB])
    late = np.frombuffer(buffer.view(), np.uint8)
    late[:] = 1
    if end == "duplicate":
        small.put("key", b"")
    if end == "abort":
        buffer.abort()
    else:
        assert small.commit_batch(["key"], [buffer]) == [end == "commit"]
    small.clear()

    cycle(small)
    assert (late == 1).all()
    with pytest.raises(madang.FullError):
        small.reserve_batch([MIB] * 4)
    del late
    assert len(small.reserve_batch([MIB] * 4)) == 4


def test_a_tensor_keeps_its_page_past_the_with_block(small, monkeypatch):
    """torch.frombuffer() keeps a reference to the memoryview, and no export."""
    monkeypatch.setitem(sys.modules, "torch", types.ModuleType("torch"))
    with pytest.raises(KeyError), small.reserve("key", MIB) as buffer:
        raise KeyError
    assert small.stats()["reserved_pages"] == 1
    del buffer
    assert small.stats()["reserved_pages"] == 0


def test_a_buffer_outlives_its_client(cache):
    with pytest.raises(madang.ClosedError), cache.reserve("key", MIB) as buffer:
        late = buffer[:]
        cache.close()
    late[:] = b"\1" * MIB
    assert late[-1] == 1


def test_a_refused_commit_spends_no_buffer(cache):
    with madang.Client(cache.address) as other:
        ours, [foreign] = cache.reserve_batch([4, 4]), other.reserve_batch([4])
        for keys, buffers, text in [
            (["a", "b"], [ours[0], ours[0]], "already"),
            (["a", "b"], [ours[0], foreign], "another client"),
            (["a", "b"], [ours[0], b"1234"], "only a Buffer"),
            (["a", ""], ours, "empty"),
        ]:
            with pytest.raises((ValueError, TypeError), match=text):
                cache.commit_batch(keys, buffers)
    assert ours[0].write([b"12", b"3"], offset=1) == 3
    ours[0].write(ours[0].view()[1:])
    with pytest.raises(ValueError, match="overrun"):
        ours[1].write(b"12", offset=3)
    with pytest.raises(ValueError, match="cannot grow"):
        ours[1].truncate(5)
    location = ours[0].location
    assert cache.commit_batch(["a", "b"], ours) == [True, True]
    assert ours[0].spent and cache.get("a") == b"1233"
    assert madang.locate(cache.get("a")) == location
