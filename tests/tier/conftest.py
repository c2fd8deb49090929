"""Stores with tiers, and the Redis between them."""

import shutil
from contextlib import ExitStack

import pytest
from support.redis_servers import Redis
from support.store import Daemon, wait_until


class Site:
    """A store, its tier and a client."""

    def __init__(self, store, tier, client):
        self.store = store
        self.tier = tier
        self.client = client

    def counts(self):
        return {k[5:]: v for k, v in self.client.stats().items() if k.startswith("tier_")}

    def wait_for(self, **expected):
        try:
            wait_until(lambda: expected.items() <= self.counts().items())
        except AssertionError:
            pytest.fail(f"expected {expected}, and have {self.counts()}")

    def put(self, values, **options):
        assert all(self.client.put_batch(list(values), list(values.values()), **options))

    def fetch(self, keys):
        """Prefetches keys that are absent, waits for the outcome of each, and gives the hits."""

        def settled():
            counts = self.counts()
            return sum(counts[name] for name in ("fetched", "missed", "damaged", "wishes_dropped"))

        goal = settled() + len(keys)
        self.client.prefetch(keys)
        wait_until(lambda: settled() == goal, "the prefetch")
        views = zip(keys, self.client.get_batch(keys), strict=True)
        return {key: bytes(view) for key, view in views if view is not None}


@pytest.fixture
def make_redis(tmp_path):
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")
    with ExitStack() as servers:

        def make(*arguments, **options):
            server = Redis(tmp_path, *arguments, **options)
            servers.callback(server.kill)
            return server

        yield make


@pytest.fixture
def redis(make_redis):
    return make_redis()


@pytest.fixture
def make_site(make_store, make_redis):
    """make_site(url, *tier_arguments). It asks for make_redis so as to end before Redis does."""
    import madang

    with ExitStack() as stack:

        def make(url, *arguments, serve=(), size="64M", env=None, start=True):
            store = make_store(*serve, size=size)
            tier = Daemon(
                ["tier", "--dir", store.directory, "--redis", url, *arguments],
                store.scratch / "tier.log",
                env,
            )
            stack.callback(tier.close)
            stack.callback(lambda: print(tier.log))
            if start:
                tier.start()
            return Site(store, tier, stack.enter_context(madang.Client(store.directory)))

        yield make
