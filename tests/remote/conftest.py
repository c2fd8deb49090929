from contextlib import ExitStack, closing

import pytest
import support.store
from support.hosts import INSTRUMENTED, Host, ListeningStore


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def listening(cleanup):
    """listening(*serve_arguments, start=True, **options of ListeningStore)"""

    def make(*arguments, start=True, **options):
        store = cleanup.enter_context(closing(ListeningStore(*arguments, **options)))
        cleanup.callback(lambda: print(store.log))
        if start:
            store.start()
        return store

    return make


@pytest.fixture
def host(cleanup):
    """host(env, prefix=(), opened=True, **more_variables)"""

    def make(env, prefix=(), opened=True, **variables):
        made = cleanup.enter_context(closing(Host(env | variables, prefix)))
        if opened:
            made.do("open")
        return made

    return make


@pytest.fixture
def instrumented(monkeypatch):
    monkeypatch.setattr(support.store, "MADANG", INSTRUMENTED)
