"""An installed tree, as a user's build and shell see it."""

import re
import subprocess
from pathlib import Path

import pytest
from support.store import environment, madang


def library(prefix, name):
    return next(prefix.rglob(name))


def symbols(*arguments):
    listing = subprocess.check_output(["nm", "--format=posix", *arguments], text=True)
    rows = [line.split() for line in listing.splitlines() if " " in line]
    return {row[0].split("@")[0] for row in rows if row[1] != "A"}


def test_an_outside_program_builds_in_every_way_and_shares_a_value(prefix):
    libraries = library(prefix, "libmadang.so").parent
    env = environment(
        PKG_CONFIG_PATH=str(libraries / "pkgconfig"),
        CMAKE_PREFIX_PATH=str(prefix),
        LD_LIBRARY_PATH=str(libraries),
    )
    env["PATH"] = f"{prefix}/bin:{env['PATH']}"
    said = subprocess.check_output([Path(__file__).parent / "outside" / "run"], env=env, text=True)
    assert said.count(f"shared a value with {prefix}/bin/madang") == 4


@pytest.mark.parametrize("name", ["libmadang", "libmadang-mem"])
def test_an_archive_has_the_names_of_its_shared_library_and_no_others(prefix, name):
    shared = symbols("--dynamic", "--defined-only", library(prefix, f"{name}.so"))
    assert shared and all(symbol.startswith("madang_") for symbol in shared)
    assert symbols("--extern-only", "--defined-only", library(prefix, f"{name}.a")) == shared


def test_the_malloc_library_exports_only_names_of_the_c_library(prefix):
    libc = subprocess.check_output(["cc", "-print-file-name=libc.so.6"], text=True).strip()
    ours = symbols("--dynamic", "--defined-only", library(prefix, "libmadang-malloc.so"))
    assert {"malloc", "free"} <= ours <= symbols("--dynamic", "--defined-only", libc)


def test_each_command_has_a_man_page_and_each_shell_its_completion(prefix):
    commands = re.findall(r"^  ([a-z]+)  +[A-Z]", madang("--help").stdout.decode(), re.MULTILINE)
    assert "serve" in commands
    for page in "madang", *(f"madang-{command}" for command in commands):
        assert (prefix / f"share/man/man1/{page}.1").read_text().startswith(f".TH {page} 1")
    for shell, path in (
        ("bash", "bash-completion/completions/madang"),
        ("zsh", "zsh/site-functions/_madang"),
        ("fish", "fish/vendor_completions.d/madang.fish"),
    ):
        assert (prefix / "share" / path).read_bytes() == madang("completion", shell).stdout
