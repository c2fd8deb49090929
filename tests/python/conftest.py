import pytest


@pytest.fixture
def cache(store):
    import madang

    with madang.Client(store.directory) as client:
        yield client
