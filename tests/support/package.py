"""The built Python packages, for tests and for the programs that they start."""

import os
import subprocess
import sys
import textwrap
from importlib.abc import MetaPathFinder

import pytest
from support.store import BUILD, PATIENCE, SANITIZER_REPORT, sanitizers

PACKAGES = BUILD / "python"
EXTENSION = PACKAGES / "madang" / "_native.abi3.so"


def lacks_sanitizer_runtime() -> bool:
    """A sanitized extension ends an interpreter that was started without the runtime."""
    return bool(sanitizers()) and "san.so" not in os.environ.get("LD_PRELOAD", "")


class _Skipper(MetaPathFinder):
    def find_spec(self, name: str, *where: object, **options: object) -> None:
        if name == "madang":
            pytest.skip("this interpreter has no sanitizer runtime", allow_module_level=True)


def put_on_path() -> None:
    """Afterwards `import madang` works, or skips the test file that tries."""
    if not EXTENSION.exists():
        return
    if lacks_sanitizer_runtime():
        sys.meta_path.insert(0, _Skipper())
    sys.path.insert(0, str(PACKAGES))
    inherited = os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = f"{PACKAGES}:{inherited}" if inherited else str(PACKAGES)


def run_python(source: str, env: dict[str, str]) -> subprocess.CompletedProcess[str]:
    """Runs a program in a new interpreter, whose allocator shows up use after free."""
    done = subprocess.run(
        [sys.executable, "-X", "dev", "-c", textwrap.dedent(source)],
        env=env,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, f"exit status {done.returncode}: {done.stderr}"
    assert not SANITIZER_REPORT.search(done.stderr), done.stderr
    return done
