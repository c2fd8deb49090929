"""madang top, in a tmux server of the test's own."""

import re
import shutil
import subprocess
from contextlib import ExitStack

import pytest
from support.cli import NASTY, NASTY_ESCAPED, holder, write_trace
from support.store import MADANG, wait_until

pytestmark = pytest.mark.skipif(not shutil.which("tmux"), reason="tmux is not installed")


class Top:
    def __init__(self, store, locale):
        self.store = store
        errors = store.scratch / "top.log"
        command = f"LC_ALL={locale} {MADANG} top -d 50ms 2>{errors}; echo ended with $?; cat"
        self.tmux("new-session", "-d", "-x80", "-y24", "sh", "-c", command)

    def tmux(self, *arguments):
        tmux = ["tmux", "-u", "-f", "/dev/null", "-S", self.store.scratch / "tmux"]
        env = self.store.client_env | {"LC_ALL": "C.UTF-8"}
        return subprocess.check_output([*tmux, *arguments], env=env).decode()

    def shows(self, pattern):
        """Waits for it, and gives the whole screen."""
        screen = ""

        def look():
            nonlocal screen
            screen = self.tmux("capture-pane", "-p")
            return re.search(pattern, screen, re.MULTILINE)

        try:
            wait_until(look, pattern)
        finally:
            print(screen)
        return screen

    def quit(self):
        try:
            self.tmux("send-keys", "q")
            self.shows("ended with 0")
            assert (self.store.scratch / "top.log").read_text() == ""
        finally:
            self.tmux("kill-server")


@pytest.fixture
def top(store, request):
    running = Top(store, getattr(request, "param", "C.UTF-8"))
    yield running
    running.quit()


def test_it_shows_memory_rates_and_clients_at_80_by_24(store, top, tmp_path):
    top.shows(r"^Pool +0 B of 64.0 MiB(.*\n)+Regions +\.{70}$")
    store.put("k", bytes(16 << 20))
    with holder(store, NASTY, "k") as pid:
        screen = top.shows(rf"^[A-Z] +{pid} +0 +0 B +1 +1 +\d.* 100.0%  a")
        assert NASTY_ESCAPED[:16] in screen
        assert re.search(r"^Regions +#+", screen, re.MULTILINE)
        assert "1 with 16.0 MiB; 1 pinned, 1 held" in screen
    store.run("replay", "--running", write_trace(tmp_path / "trace", [[1, 2]] * 20))
    for chart in ("Hit ratio", "Reuse", "Gets/s", "Puts/s"):
        top.shows(rf"^{chart} .*[▂-█]")
    top.shows(r"^Evicted/s +0 +▁+$")


@pytest.mark.parametrize("top", ["C"], indirect=True)
def test_it_keeps_to_ascii_without_utf8(store, top):
    with holder(store, "café"):
        assert top.shows(r"caf\?\?").isascii()


def test_it_survives_any_size(top):
    for width, height in ((1, 1), (11, 3), (40, 17), (300, 90), (100, 30)):
        top.tmux("resize-window", "-x", str(width), "-y", str(height))
        if width > 11:
            top.shows(rf"^Regions +\.{{{width - 10}}}$")
    assert top.shows(r"(.*\n){29}q quit").startswith(" madang top")


def test_it_survives_a_restart_and_a_new_store(store, top):
    store.put("k", b"v")
    top.shows(r"^Keys +1 ")
    store.kill()
    top.shows("no answer from the server")
    store.start()
    top.shows(rf"pid {store.pid} (.*\n)+Keys +1 ")
    store.stop()
    shutil.rmtree(store.directory)
    store.start()
    top.shows(rf"pid {store.pid} (.*\n)+Keys +0 ")


def test_clients_scroll_and_sort(store, top):
    store.put("k", b"v")
    with ExitStack() as clients:
        for number in range(9):
            clients.enter_context(holder(store, f"idle{number}"))
        clients.enter_context(holder(store, "reader", "k"))
        assert "reader" not in top.shows("clients 1-7 of 10, by size")
        top.tmux("send-keys", "End")
        assert "reader" in top.shows("clients 4-10 of 10")
        top.tmux("send-keys", "s")
        top.shows(r"CLIENT\n.*reader\n(.*\n)+.*by holds")
