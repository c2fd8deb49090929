"""Help, parsing, the environment, man pages and completion: what needs no server."""

import re
import shutil
import subprocess

import pytest
from support.store import MADANG, ROOT, environment, madang


def commands():
    listing = madang("--help").stdout.decode().split("Commands:\n")[1].split("\n\n")[0]
    return re.findall(r"^  (\S+)", listing, re.MULTILINE)


def complaint(*arguments, status=2, **variables):
    done = madang(*arguments, status=status, env=variables)
    assert done.stdout == b""
    assert done.stderr.startswith(b"madang: ") and done.stderr.count(b"\n") == 1
    return done.stderr.decode()


def test_every_command_has_help_that_fits_a_terminal():
    assert {"serve", "put", "get", "rm", "ls", "stat", "top", "replay", "demo"} <= set(commands())
    for command in commands():
        text = madang(command, "--help").stdout.decode()
        assert text.startswith(f"Usage: madang {command} ")
        assert max(map(len, text.split("Examples:")[0].splitlines())) <= 80
    assert madang("help", "serve").stdout == madang("serve", "-h").stdout


def test_version_and_no_command():
    assert re.fullmatch(rb"madang \d+\.\d+\.\d+\n", madang("--version").stdout)
    assert madang(status=2).stdout == madang("--help").stdout


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("sevre", "Did you mean 'serve'?"),
        ("list", "Did you mean 'ls'?"),
        ("serve --szie 1G", "Did you mean --size?"),
        ("replay t --capacity 5", "Did you mean --capacity-blocks?"),
        ("serve --size", "needs a value"),
        ("serve --size 1,5G", "--size: '1,5G' is not a size"),
        ("serve --size 0", "The least is 4.0 KiB"),
        ("serve --size 99999999999T", "too large"),
        ("serve --eviction fifo", "adaptive, lru or none"),
        ("put k --ttl soon", "not a duration"),
        ("replay t --workers=-1", "not a whole number"),
        ("replay t --running --capacity-blocks 4", "private store"),
        ("get", "needs KEY"),
        ("get a b", "'b' is one argument too many"),
        ("get -k", "Put -- before"),
        ("get " + "k" * 1025, "longer than the 1024 bytes"),
        (r"get -e a\q", "byte 2"),
        ("rm", "one of"),
        ("rm a --all", "one of"),
        ("rm --prefix=", "say --all"),
        ("top", "needs a terminal"),
    ],
    ids=lambda text: text[:24],
)
def test_wrong_arguments_get_advice(arguments, advice):
    assert advice in complaint(*arguments.split())


def test_an_error_does_not_pass_control_characters_on():
    assert r"'\x1b[2J\xff'" in complaint(b"\x1b[2J\xff")


def test_without_a_server_a_client_says_how_to_start_one(tmp_path):
    for arguments in (["get", "k"], ["put", "k"], ["rm", "k"], ["ls"], ["stat"]):
        assert "madang serve" in complaint("--dir", tmp_path, *arguments, status=4)


def test_an_argument_beats_a_commands_variable_which_beats_the_plain_one(tmp_path):
    plain = {"MADANG_DIR": f"{tmp_path}/plain"}
    both = plain | {"MADANG_LS_DIR": f"{tmp_path}/own"}
    assert "/plain" in complaint("ls", status=4, **plain)
    assert "/own" in complaint("ls", status=4, **both)
    assert "/given" in complaint("ls", f"--dir={tmp_path}/given", status=4, **both)
    assert "MADANG_SIZE: 'big'" in complaint("serve", MADANG_SIZE="big")


def test_a_variable_stays_with_the_commands_that_it_is_meant_for(tmp_path):
    missing = tmp_path / "missing"
    assert "cannot read" in complaint("replay", missing, status=3, MADANG_EVICTION="x")
    assert "MADANG_REPLAY_EVICTION" in complaint("replay", missing, MADANG_REPLAY_EVICTION="x")
    assert "MADANG_BLOCK_SIZE" in complaint("replay", missing, MADANG_BLOCK_SIZE="x")
    assert "one of" in complaint("rm", MADANG_ALL="1", MADANG_PREFIX="/usr")


def test_a_full_disk_is_an_error():
    with open("/dev/full", "wb") as full:
        done = subprocess.run([MADANG, "--help"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 3 and b"No space left" in done.stderr


def test_man_pages_render_cleanly_and_cover_every_option(tmp_path):
    madang("manual", "--output", tmp_path)
    for command in commands():
        page = (tmp_path / f"madang-{command}.1").read_text().replace("\\-", "-")
        options = re.findall(r"^  (--[a-z-]+)", madang(command, "-h").stdout.decode(), re.MULTILINE)
        assert all(option in page for option in options)
    if not shutil.which("groff"):
        pytest.skip("groff is not installed")
    done = subprocess.run(["groff", "-man", "-ww", "-z", *tmp_path.iterdir()], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_manual_names_every_command():
    page = (ROOT / "docs" / "command-line.md").read_text()
    assert [command for command in commands() if f"`{command}" not in page] == []


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["se"], ["serve"]),
        (["--dir", "x", "rep"], ["replay"]),
        (["serve", "--evi"], ["--eviction"]),
        (["serve", "--eviction", ""], ["adaptive", "lru", "none"]),
        (["serve", "--eviction", "=", "l"], ["lru"]),
        (["completion", "z"], ["zsh"]),
        (["serve", "--size", ""], []),
    ],
)
def test_bash_completes(words, expected):
    script = """source <("$0" completion bash); COMP_WORDS=("$0" "$@"); COMP_CWORD=$#
        _madang && echo "${COMPREPLY[@]}" """
    shown = subprocess.check_output(["bash", "-c", script, MADANG, *words], env=environment())
    assert shown.decode().split() == expected


@pytest.mark.parametrize(
    ("shell", "script"),
    [
        ("fish", "madang completion fish | source; complete -C 'madang serve --eviction l'"),
        (
            "zsh",
            "compdef() {}; compadd() { print ${(P)2} }; source <(madang completion zsh);"
            "words=(madang serve --eviction l); CURRENT=4; _madang",
        ),
    ],
)
def test_other_shells_complete(shell, script, tmp_path):
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    env = environment(PATH=f"{MADANG.parent}:/usr/bin:/bin", HOME=str(tmp_path))
    private = "--no-config" if shell == "fish" else "-f"
    assert subprocess.check_output([shell, private, "-c", script], env=env) == b"lru\n"
