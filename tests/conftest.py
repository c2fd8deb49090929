"""Fixtures for every test with real processes. See support/store.py."""

from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("support")

from support import package  # noqa: E402
from support.store import Store  # noqa: E402

package.put_on_path()


@pytest.fixture
def make_store():
    """make_store(*serve_arguments, start=True, **options of Store), closed after the test."""
    with ExitStack() as stores:

        def make(*arguments, start=True, **options):
            made = Store(*arguments, **options)
            stores.callback(made.close)
            stores.callback(lambda: print(made.log, made.manager.log if made.manager else ""))
            if start:
                made.start()
            return made

        yield make


@pytest.fixture
def store(make_store):
    """A running store with 64 MiB and default settings."""
    return make_store()


@pytest.fixture
def split_store(make_store):
    """The same, with its manager in another process: `split_store.manager`."""
    return make_store(separate_manager=True)
