"""Every public header compiles alone, and twice over, under a user's strictest flags."""

import subprocess

import pytest
from support.store import ROOT, sanitizers

pytestmark = pytest.mark.skipif(bool(sanitizers()), reason="nothing here runs")

STRICT = [
    "-pedantic",
    "-Wall",
    "-Wextra",
    "-Wconversion",
    "-Wshadow",
    "-Wundef",
    "-Werror",
    "-fsyntax-only",
]


@pytest.mark.parametrize("compiler", ["cc -xc -std=c11", "c++ -xc++ -std=c++17"])
@pytest.mark.parametrize("header", sorted(p.name for p in ROOT.glob("include/madang/*.h")))
def test_a_header_compiles_alone(header, compiler):
    source = f"#include <madang/{header}>\n" * 2
    for mode in "-DNDEBUG", "-UNDEBUG":
        command = [*compiler.split(), *STRICT, mode, "-I", ROOT / "include", "-"]
        subprocess.run(command, input=source, text=True, check=True)
