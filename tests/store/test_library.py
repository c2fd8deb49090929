"""libmadang.so as a file that programs link with, and the examples that do."""

import re
import subprocess

from support.store import BUILD, PATIENCE, ROOT, environment


def output_of(*command, env=None):
    return subprocess.run(
        command, env=env, check=True, stdout=subprocess.PIPE, text=True, timeout=PATIENCE
    ).stdout


def test_it_exports_the_header_and_nothing_else_under_a_version():
    header = re.sub(r"/\*.*?\*/", "", (ROOT / "include/madang/madang.h").read_text(), flags=re.S)
    declared = set(re.findall(r"^(?!typedef)\w.*?\b(madang_\w+)\(", header, re.MULTILINE))
    symbols = output_of("nm", "-D", "--defined-only", BUILD / "lib/libmadang.so")
    exported = re.findall(r" [^A] (\S+)", symbols)
    assert all(re.fullmatch(r"\w+@@MADANG_\d+\.\d+", symbol) for symbol in exported), exported
    assert {symbol.split("@")[0] for symbol in exported} == declared
    assert "[libmadang.so.0]" in output_of("readelf", "-d", BUILD / "lib/libmadang.so")


def test_hello(store):
    for _ in range(2):
        printed = output_of(BUILD / "examples/example_hello", env=store.client_env)
        assert printed == "hello from shared memory\n"


def test_hello_without_a_server(tmp_path):
    done = subprocess.run(
        [BUILD / "examples/example_hello"],
        env=environment(MADANG_DIR=str(tmp_path)),
        capture_output=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 1 and b"madang serve" in done.stderr


def test_prefix_cache(store):
    printed = output_of(BUILD / "examples/example_prefix_cache", env=store.client_env)
    assert printed == "abcd: 0 cached, 4 computed\nabcxyz: 3 cached, 3 computed\n"
    assert store.get("abcxy") == b"y" * 2**20
