import pytest

pytest.register_assert_rewrite("crash.rig", "crash.chaos")

from crash.rig import Puppet  # noqa: E402


@pytest.fixture
def connect():
    """connect(store, *options of Puppet, wait=True): a client that ends with the test.

    `connect.all` lists them."""
    puppets = []

    def make(*arguments, wait=True, **options):
        puppets.append(Puppet(*arguments, **options))
        if wait:
            puppets[-1].wait_until_open()
        return puppets[-1]

    make.all = puppets
    yield make
    for puppet in puppets:
        if puppet.process.returncode is None:
            puppet.kill()
