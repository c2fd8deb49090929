import os
import subprocess

import pytest
from support.store import BUILD, sanitizers


@pytest.fixture(scope="session")
def prefix(tmp_path_factory):
    """An installation, staged under DESTDIR and then moved into place, as a package would be."""
    if sanitizers():
        pytest.skip("a sanitized build is not for installing")
    stage = tmp_path_factory.mktemp("stage")
    prefix = tmp_path_factory.mktemp("installed") / "prefix"
    # Naming the component keeps the manifest of `make install` as it is.
    subprocess.run(
        ["cmake", "--install", BUILD, "--prefix", prefix, "--component", "Unspecified"],
        env=os.environ | {"DESTDIR": str(stage)},
        stdout=subprocess.DEVNULL,
        check=True,
    )
    assert not prefix.exists()
    return (stage / prefix.relative_to("/")).rename(prefix)
