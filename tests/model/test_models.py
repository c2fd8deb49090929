"""Checks each model exhaustively with spin, and sees it fail without each of its precautions."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support.store import sanitizers

MODELS = sorted(Path(__file__).parent.glob("*.pml"))
BREAKS = [
    pytest.param(model, name, id=f"{model.stem}-{name.lower()}")
    for model in MODELS
    for name in sorted(set(re.findall(r"#if\w* (BREAK_\w+)", model.read_text())))
]

pytestmark = [
    pytest.mark.skipif(not shutil.which("spin"), reason="spin is not installed"),
    pytest.mark.skipif(bool(sanitizers()), reason="the models do not depend on the build"),
]


def verify(model, directory, *defines):
    def run(*command):
        return subprocess.run(command, cwd=directory, check=True, capture_output=True, text=True)

    run("spin", *defines, "-a", model)
    # Partial-order reduction is not sound together with `unless`.
    run("cc", "-O0" if defines else "-O1", "-w", "-DSAFETY", "-DNOREDUCE", "-o", "pan", "pan.c")
    return run("./pan", "-m2000000", "-w22", "-n").stdout


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.stem)
def test_holds_in_every_state(model, tmp_path):
    report = verify(model, tmp_path)
    assert "errors: 0" in report, report
    assert "too small" not in report and "not completed" not in report, report


@pytest.mark.parametrize(("model", "name"), BREAKS)
def test_fails_without(model, name, tmp_path):
    assert "assertion violated" in verify(model, tmp_path, f"-D{name}")
