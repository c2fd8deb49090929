"""Hosts whose caches do not see each other's writes, as modelled in model.c.

Every story has to end well, and every flush or invalidation in the product has a story that ends
badly without it."""

import errno
import re

import pytest
from support.store import ROOT, wait_until

pytestmark = pytest.mark.usefixtures("instrumented")

LINE, HEADER, PAGE = 64, 4096, 16384  # the pool has one page, so every value gets the same one
STRANGER = b"\xa5" * PAGE


class Rack:
    """One device, and a cache for each host. The server is on host a."""

    def __init__(self, directory, listening, host, omitted):
        self.directory, self.listening, self.host = directory, listening, host
        self.memory = directory / "memory"
        self.env = {"MODEL_MEMORY": str(self.memory)} | ({"MODEL_OMIT": omitted} if omitted else {})

    def power_on(self, *arguments, memory=bytes(PAGE), cached=bytes(PAGE)):
        self.memory.write_bytes(bytes(HEADER) + memory)
        for name in "abcd":
            (self.directory / name).mkdir()
            for copy in ("cache", "clean"):
                (self.directory / name / copy).write_bytes(bytes(HEADER) + cached)
        self.store = self.listening(
            *arguments,
            device=self.directory / "server" / "cache",
            pool_options="align=4K,noncoherent",
            env=self.env,
            start=False,
        )
        self.start_server()

    def start_server(self):
        """The path that it knows the device by leads nowhere for the other hosts."""
        (self.directory / "a").rename(self.directory / "server")
        self.store.start()
        (self.directory / "server").rename(self.directory / "a")

    def client(self, name):
        if name == "a":
            return self.host(self.store.local_env | self.env)
        device = str(self.directory / name / "cache")
        return self.host(self.store.remote_env | self.env, MADANG_DEVICES=device)

    def evict(self, name):
        """What a cache may do at any moment: write back each dirty line."""
        cache, clean = ((self.directory / name / copy).read_bytes() for copy in ("cache", "clean"))
        with open(self.memory, "r+b") as memory:
            for at in range(0, len(cache), LINE):
                if cache[at : at + LINE] != clean[at : at + LINE]:
                    memory.seek(at)
                    memory.write(cache[at : at + LINE])

    def page_is_reusable(self, earlier_writer):
        writer = self.client("c")
        wait_until(lambda: writer("put", "next", PAGE) == 0, "the page")
        self.evict(earlier_writer)
        self.client("d").do("get next")


def passes_values(writer, reader):
    def story(rack):
        rack.power_on()
        writing, reading = rack.client(writer), rack.client(reader)
        writing.do(f"put first {PAGE}")
        reading.do("get first")
        writing.do("delete first", f"put second {PAGE}")
        reading.do("get second")

    return story


def leaves_a_page(writer, *ending):
    def story(rack):
        rack.power_on()
        rack.client(writer).do(f"reserve - {PAGE}", "fill never", *ending)
        rack.page_is_reusable(writer)

    return story


def is_killed(server_down):
    def story(rack):
        rack.power_on()
        writer = rack.client("a")
        writer.do(f"reserve - {PAGE}", "fill never")
        if server_down:
            rack.store.kill()
        writer.kill()
        if server_down:
            rack.start_server()
        rack.page_is_reusable("a")

    return story


def loses_touch(rack):
    rack.power_on("--grace-period", "1s")
    writer = rack.client("b")
    writer.do(f"reserve - {PAGE}", "fill never")
    rack.store.kill()
    wait_until(lambda: writer("blank") == 0, "the fence")
    writer.do("fill later")
    writer.kill()
    rack.start_server()
    rack.page_is_reusable("b")


def inherits_from_a_stranger(rack):
    rack.power_on("--force", memory=STRANGER, cached=STRANGER)
    rack.client("b").do(f"reserve - {PAGE}", "blank")


def spares_a_stranger(rack):
    try:
        rack.power_on(memory=STRANGER)
    except AssertionError as refusal:
        assert "holds data that is not a pool's" in str(refusal)
    else:
        raise AssertionError("the server took a device that is in use")


STORIES = {
    "local to remote": passes_values("a", "b"),
    "remote to local": passes_values("b", "a"),
    "remote to remote": passes_values("b", "c"),
    "local abort": leaves_a_page("a", "abort", "close"),
    "remote abort": leaves_a_page("b", "abort", "close"),
    "local close": leaves_a_page("a", "close"),
    "remote close": leaves_a_page("b", "close"),
    "local short commit": leaves_a_page("a", "commit short 100", "delete short", "close"),
    "remote short commit": leaves_a_page("b", "commit short 100", "delete short", "close"),
    "kill": is_killed(server_down=False),
    "kill while the server is down": is_killed(server_down=True),
    "out of touch": loses_touch,
    "zeroing": inherits_from_a_stranger,
    "foreign data": spares_a_stranger,
}

# For each file, the story of each of its calls in order.
NEEDED_BY = {
    "client/local/lookup.c": ["remote to local"],
    "client/local/reservations.c": ["local abort", "local to remote"],
    "client/remote/buffers.c": ["remote abort"],
    "client/remote/changes.c": ["remote to local"],
    "client/remote/fence.c": ["remote close"],
    "client/remote/mappings.c": ["zeroing"],
    "client/remote/reading.c": ["remote to remote"],
    "manager/backing.c": ["zeroing"],
    "manager/pool_device.c": ["foreign data"],
    "os/dax.c": ["local to remote", "local to remote"],
    "server/remote/write_back.c": ["kill"],
}


def calls_in(name):
    lines = (ROOT / "src" / name).read_text().splitlines()
    return [n for n, line in enumerate(lines, 1) if re.match(r" .*\bos_cache_\w+\(", line)]


@pytest.mark.parametrize("story", STORIES)
def test_story_ends_well(story, tmp_path, listening, host):
    STORIES[story](Rack(tmp_path, listening, host, None))


def test_every_call_has_a_story():
    sources = (str(path.relative_to(ROOT / "src")) for path in (ROOT / "src").rglob("*.c"))
    calls = {name: len(calls_in(name)) for name in sources if calls_in(name)}
    assert calls == {name: len(stories) for name, stories in NEEDED_BY.items()}


@pytest.mark.parametrize(
    ("name", "index"), [(name, i) for name in NEEDED_BY for i in range(len(NEEDED_BY[name]))]
)
def test_story_ends_badly_without_the_call(name, index, tmp_path, listening, host):
    rack = Rack(tmp_path, listening, host, f"{name}:{calls_in(name)[index]}")
    wrong_bytes = r"(get \w+|blank) gave 1:"
    with pytest.raises(AssertionError, match=f"{wrong_bytes}|no device with the UUID|took a"):
        STORIES[NEEDED_BY[name][index]](rack)


@pytest.mark.parametrize("name", ["a", "b"])
def test_pages_may_not_share_a_line(name, tmp_path, listening, host):
    rack = Rack(tmp_path, listening, host, None)
    rack.power_on()
    client = rack.client(name)
    client.do("close", "open - 1000")
    assert client("put", "key", 10) == -errno.EINVAL
    assert "multiple of 64" in client.error
