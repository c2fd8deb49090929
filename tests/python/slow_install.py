"""Installs the distributions as a user does, outside the checkout. `make test-wheel` runs this."""

import re
import subprocess
import sys
import venv

import pytest
from support.store import ROOT, environment

pytestmark = pytest.mark.timeout(1800)

MARU_PROGRAM = """
import madang
from maru import MaruConfig, MaruHandler

with madang.Client.embedded("16M") as store:
    with MaruHandler(MaruConfig(store.address, pool_size=4 << 20)) as handler:
        handle = handler.alloc(2)
        handle.buf[:] = b"ok"
        handler.store(42, handle)
        print(bytes(handler.retrieve(42).view).decode())
"""


def run(*command, cwd):
    variables = {k: v for k, v in environment().items() if k != "PYTHONPATH"}
    return subprocess.check_output(command, cwd=cwd, env=variables, text=True)


def install_and_try(home, *requirements):
    venv.create(home / "venv", with_pip=True)
    programs = home / "venv/bin"
    run(programs / "pip", "install", "--quiet", *requirements, cwd=home)

    example = ROOT / "examples/python/quickstart.py"
    assert run(programs / "python", example, cwd=home) == "hello 999.0\n"
    assert run(programs / "madang", "demo", cwd=home)
    assert run(programs / "python", "-c", MARU_PROGRAM, cwd=home) == "ok\n"

    # Nothing but the language runtimes may come from the system.
    [package] = home.glob("venv/lib/*/site-packages/madang")
    assert (package / "py.typed").exists() and (package / "_native.pyi").exists()
    linked = run("ldd", package / "bin/madang", package / "_native.abi3.so", cwd=home)
    for name, path in re.findall(r"(\S+) => (\S+)", linked):
        runtime = re.match(r"lib(c|m|dl|rt|pthread|resolv|gcc_s|stdc\+\+)\.so", name)
        assert runtime or path.startswith(str(package)), linked


def test_a_wheel(tmp_path):
    pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path]
    run(*pip, ROOT, ROOT / "compat", cwd=tmp_path)
    assert len(list(tmp_path.glob("madang-*-cp311-abi3-linux_*.whl"))) == 1
    install_and_try(tmp_path, *tmp_path.glob("*.whl"))


def test_a_git_url(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    url = f"git+{ROOT.as_uri()}"
    install_and_try(tmp_path, url, f"{url}#subdirectory=compat")
