"""The manual is true to the tree: its programs run, and what it links to or names exists.

A ```c or ```python block is a whole program, and is run with a store at $MADANG_DIR. One that
cannot run here has `<!-- not run: REASON -->` on the line before it, and is only compiled.
"""

import re
import subprocess
import sys
from functools import cache
from typing import NamedTuple
from urllib.parse import unquote

import pytest
from support import package
from support.store import BUILD, PATIENCE, ROOT, madang, sanitizers

pytestmark = pytest.mark.skipif(bool(sanitizers()), reason="examples link as a user's would")

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
FENCE = re.compile(
    r"^(?: *<!-- not run: (?P<excuse>.+) -->\n+)?"
    r"(?P<indent> *)```(?P<language>\w*)\n(?:.*\n)*? *```$",
    re.MULTILINE,
)


class Block(NamedTuple):
    place: str
    language: str
    code: str
    excuse: str | None


def blocks(page):
    text = page.read_text()
    for found in FENCE.finditer(text):
        lines = text[found.end("language") : found.end()].splitlines()[1:-1]
        code = "".join(line.removeprefix(found["indent"]) + "\n" for line in lines)
        line = text.count("\n", 0, found.start("language")) + 1
        yield Block(f"{page.name}:{line}", found["language"], code, found["excuse"])


def prose(page):
    return FENCE.sub("", page.read_text())


def command_lines(page):
    """The commands in the page's shell blocks and code spans, each as a list of words."""
    scripts = [block.code for block in blocks(page) if block.language in ("sh", "bash", "console")]
    spans = [span.replace("\n", " ") for span in re.findall(r"`([^`]+)`", prose(page))]
    for script in scripts + spans:
        for line in re.split(r"[\n|&;()]", re.sub(r"(^| )#.*", "", script.replace("\\\n", " "))):
            found = re.match(r"\s*(?:(?:\$|sudo(?: -u \w+)?|\w+=\S*) )*(?:\S*bin/)?(\S.*)", line)
            if found:
                yield found[1].split()


def anchors(page):
    titles = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@cache
def make_targets():
    text = "".join(path.read_text() for path in [ROOT / "Makefile", *ROOT.glob("make/*.mk")])
    return set(" ".join(re.findall(r"^([\w -]+):(?!=)", text, re.MULTILINE)).split())


@cache
def options_of(command):
    """None if there is no such command."""
    done = madang(command, "--help", status=None)
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", done.stdout.decode(), re.MULTILINE)
    return None if done.returncode else {*listed, *(f"--no-{option[2:]}" for option in listed)}


def programs(language):
    found = [block for page in PAGES for block in blocks(page) if block.language == language]
    assert found
    return pytest.mark.parametrize("block", found, ids=lambda block: block.place)


def run_beside_a_store(block, command, make_store, directory):
    if block.excuse:
        pytest.skip(f"only compiled: {block.excuse}")
    env = make_store().client_env
    subprocess.run(command, env=env, cwd=directory, timeout=PATIENCE, check=True)


each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@programs("c")
def test_a_c_block_runs(block, make_store, tmp_path):
    libraries = BUILD / "lib"
    flags = ["-std=gnu11", "-Wall", "-Wextra", "-Werror", "-pthread", "-I", ROOT / "include"]
    links = ["-L", libraries, f"-Wl,-rpath,{libraries}", "-lmadang", "-lmadang-mem"]
    command = ["cc", *flags, "-xc", "-", "-o", tmp_path / "example", *links]
    subprocess.run(command, input=block.code, text=True, check=True)
    run_beside_a_store(block, [tmp_path / "example"], make_store, tmp_path)


@programs("python")
def test_a_python_block_runs(block, make_store, tmp_path):
    compile(block.code, block.place, "exec")
    assert package.EXTENSION.exists()
    (tmp_path / "example.py").write_text(block.code)
    run_beside_a_store(block, [sys.executable, "example.py"], make_store, tmp_path)


@each_page
def test_relative_links_lead_somewhere(page):
    text = re.sub(r"`[^`]+`", "", prose(page))
    broken = []
    for link in re.findall(r"(?:\]\(|(?:src|href)=\")(?!\w+:)([^\s)\"]+)", text):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


@each_page
def test_make_targets_exist(page):
    named = {word for words in command_lines(page) if words[0] == "make" for word in words[1:2]}
    assert not {word for word in named if re.fullmatch(r"[a-z][\w-]*", word)} - make_targets()


@each_page
def test_commands_and_their_options_exist(page):
    unknown = []
    for program, command, *rest in (words for words in command_lines(page) if len(words) > 1):
        if program != "madang" or not re.fullmatch("[a-z]+", command):
            continue
        options = options_of(command)
        named = {found[0] for word in rest if (found := re.match(r"--[a-z][a-z-]*", word))}
        if options is None or named - options:
            unknown.append(" ".join([command, *rest]))
    assert not unknown
