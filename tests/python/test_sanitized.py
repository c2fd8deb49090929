"""In an AddressSanitizer build, runs the extension's tests in an interpreter with the runtime."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support.package import EXTENSION, lacks_sanitizer_runtime

HERE = Path(__file__).parent


@pytest.mark.timeout(600)
def test_the_extension_under_address_sanitizer():
    if not lacks_sanitizer_runtime():
        pytest.skip("the other tests load the extension of this build")
    runtime = re.search(r"=> (\S*asan\S*)", subprocess.check_output(["ldd", EXTENSION], text=True))
    if not runtime:
        pytest.skip("the extension is not linked with a shared AddressSanitizer runtime")
    # CPython does not free everything at exit, and its own allocator would hide mistakes.
    variables = {"LD_PRELOAD": runtime[1], "ASAN_OPTIONS": "detect_leaks=0"}
    variables["PYTHONMALLOC"] = "malloc"
    files = [HERE / f"test_{name}.py" for name in ("client", "lifetime", "abuse", "cuda")]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files]
    subprocess.run(command, env=os.environ | variables, check=True)
