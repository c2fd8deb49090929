import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from support.managers import Manager, Other


@pytest.fixture
def scratch():
    path = Path(tempfile.mkdtemp(prefix="madang-test-", dir="/dev/shm"))
    path.chmod(0o755)
    yield path
    shutil.rmtree(path)


@pytest.fixture
def make_manager(scratch):
    """make_manager(*options, name="store", start=True, **options of Manager)."""
    with ExitStack() as managers:

        def make(*options, name="store", start=True, **keywords):
            made = Manager(scratch / name, *options, **keywords)
            managers.callback(made.close)
            managers.callback(lambda: print(made.log))
            if start:
                made.start()
            return made

        yield make


@pytest.fixture
def manager(make_manager):
    """One pool of 4 MiB, on the socket and on a port."""
    return make_manager("--pool", "shm,size=4M,huge=off", tcp=True)


@pytest.fixture
def make_other():
    with ExitStack() as others:

        def make(address, **keywords):
            made = Other(address, **keywords)
            others.callback(made.kill)
            return made

        yield make
