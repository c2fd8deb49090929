"""Python code cannot crash the interpreter. Each attempt runs in a process of its own."""

import madang  # noqa: F401 (skips this file where the extension cannot load)
import pytest
from support.package import run_python

PRELUDE = """
import gc, sys, threading, madang
from contextlib import suppress

def refused(kind, call, *arguments):
    try:
        call(*arguments)
    except kind:
        return True

cache = madang.Client()
cache.put("key", b"v" * 100_000)
"""

ATTEMPTS = {
    "close races with every call": """
sys.setswitchinterval(1e-5)
big = bytearray(100_000)

def work(client, name, started, faults):
    try:
        while True:
            view = client.get("key")
            client.put(name, [big, big])
            with client.reserve(name + "r", 4096) as buffer:
                buffer[:] = view[:4096]
            client.get_into("key", bytearray(100_000))
            client.delete_batch([name, name + "r"])
            client.keys()
            started.set()
    except madang.ClosedError:
        pass
    except BaseException as fault:
        faults.append(fault)
        started.set()

for _ in range(15):
    client, started, faults = madang.Client(), threading.Event(), []
    workers = [threading.Thread(target=work, args=(client, n, started, faults)) for n in "abc"]
    [worker.start() for worker in workers]
    started.wait()
    client.close()
    [worker.join() for worker in workers]
    assert not faults, faults
""",
    "threads share one buffer": """
sys.setswitchinterval(1e-5)
source = bytes(1 << 20)
for number in range(30):
    [buffer] = cache.reserve_batch([len(source)])
    calls = [(buffer.write, source), (cache.commit_batch, [f"a{number}"], [buffer]),
             (cache.commit_batch, [f"b{number}"], [buffer]), (buffer.abort,)]
    workers = [threading.Thread(target=refused, args=(ValueError, *call)) for call in calls]
    [worker.start() for worker in workers]
    [worker.join() for worker in workers]
    assert sum(cache.exists_batch([f"a{number}", f"b{number}"])) <= 1
assert cache.stats()["reserved_pages"] == 0
""",
    "arguments run code": """
class Closer:
    def __init__(self, action):
        self.action = action
    def __index__(self):
        self.action()
        return 1
    def __float__(self):
        return float(self.__index__())
    def __iter__(self):
        yield "key"
        self.action()
        yield "key"
    def __buffer__(self, flags):
        self.action()
        return memoryview(bytearray(100_000))

calls = [
    lambda client, closer: client.get_batch(closer),
    lambda client, closer: client.reserve_batch([1, closer]),
    lambda client, closer: client.put("new", b"", ttl=closer),
    lambda client, closer: client.map_region(closer),
]
if sys.version_info >= (3, 12):
    calls += [
        lambda client, closer: client.put("new", closer),
        lambda client, closer: client.put_batch(["new"], [[b"", closer]]),
        lambda client, closer: client.get_into("key", closer),
    ]
for call in calls:
    client = madang.Client()
    assert refused(madang.ClosedError, call, client, Closer(client.close))

[buffer] = cache.reserve_batch([8])
assert refused(ValueError, buffer.truncate, Closer(buffer.abort))
sizes = [8]
sizes += [Closer(sizes.clear), 8]
assert len(cache.reserve_batch(sizes)) == 3
""",
    "a buffer is resized during a copy": """
target, stop = bytearray(100_000), threading.Event()

def resize():
    while not stop.is_set():
        with suppress(BufferError):
            target.clear()
            target.extend(bytes(100_000))

sys.setswitchinterval(1e-5)
(resizer := threading.Thread(target=resize)).start()
for number in range(100):
    with suppress(ValueError):
        cache.get_into("key", target)
    cache.put("copy", target)
    cache.delete("copy")
stop.set()
""",
    "finalizers run inside calls": """
class Meddler:
    def __init__(self, client):
        self.client, self.view, self.cycle = client, client.get("key"), self
    def __del__(self):
        [list(item) for item in gc.get_objects(0) if type(item) is list]
        self.client.close()

for threshold in range(1, 12):
    for call in ("get_batch", "exists_batch", "reserve_batch", "regions", "stats"):
        client = madang.Client()
        arguments = {"regions": (), "stats": (), "reserve_batch": ([1] * 9,)}
        gc.collect(0)
        Meddler(client)
        gc.set_threshold(threshold)
        with suppress(madang.ClosedError):
            getattr(client, call)(*arguments.get(call, (["key"] * 9,)))
        gc.set_threshold(700)
""",
    "objects are made by hand": """
bare = madang.Client.__new__(madang.Client)
assert refused(madang.ClosedError, bare.get, "key") and repr(bare)
bare.close()
assert refused(RuntimeError, cache.__init__) and cache.get("key")

view = cache.get("key")
for sealed in (madang.Buffer, type(view.obj)):
    assert refused(TypeError, sealed)
    assert refused(TypeError, object.__new__, sealed)
    assert refused(TypeError, type, "Subclass", (sealed,), {})
assert refused(TypeError, madang.Client.get, view, "key")
assert refused(ValueError, madang.locate, cache.map_region(madang.locate(view).region_id))
view.release()
assert refused(ValueError, madang.locate, view)

survivors = []
class Phoenix(madang.Client):
    def __del__(self):
        survivors.append(self)
Phoenix()
assert survivors.pop().get("key")
""",
    "the interpreter ends under busy threads": """
def work(name):
    while True:
        cache.put(name, cache.get("key"))
        cache.delete(name)

for name in "ab":
    threading.Thread(target=work, args=(name,), daemon=True).start()

class Late:
    def __del__(self):
        self.view[0], self.client.get("key"), self.memory.__setitem__(0, 1)
        self.client.close()

late = Late()
late.cycle, late.client, late.view = late, cache, cache.get("key")
late.memory = cache.reserve_batch([8])[0].view()
while cache.stats()["deletes"] < 10:
    pass
""",
}


@pytest.mark.parametrize("attempt", ATTEMPTS.values(), ids=ATTEMPTS)
def test_the_interpreter_survives(store, attempt):
    assert run_python(PRELUDE + attempt, store.client_env).stderr == ""
    store.wait_for(clients=0, holds=0, reserved_pages=0)
