"""Real programs do real work on libmadang-malloc.so, and get the answers that glibc gives them."""

import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import redis
from support.store import BUILD, PATIENCE, environment, sanitizers, wait_until

LIBRARY = BUILD / "lib" / "libmadang-malloc.so"
HERE = Path(__file__).parent

pytestmark = pytest.mark.skipif(
    "address" in sanitizers() or "thread" in sanitizers(),
    reason="a sanitizer has to be the process's malloc itself",
)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def run(*command, preload=True, env=None, **options):
    variables = {"PYTHONMALLOC": "malloc", "LD_PRELOAD": str(LIBRARY) if preload else ""}
    done = subprocess.run(
        command,
        env=environment(**variables, **(env or {})),
        capture_output=True,
        text=True,
        timeout=2 * PATIENCE,
        **options,
    )
    # The loader only warns about a library that it cannot preload.
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_the_functions_behave_like_the_c_librarys():
    assert run(sys.executable, HERE / "functions.py", LIBRARY) == "ok\n"


def test_python_with_threads_and_forks():
    expected = run(sys.executable, HERE / "workload.py", preload=False)
    assert run(sys.executable, HERE / "workload.py") == expected


def test_a_small_address_space_is_enough_and_running_out_is_survived():
    script = """
for size in (1000, 100_000, 3_000_000, 1000):
    held = []
    try:
        while True:
            held.append(bytes(size))
    except MemoryError:
        count = len(held)
        del held
    print(count * size >> 20)
"""

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (96 << 20, 96 << 20))

    mebibytes = run(sys.executable, "-S", "-c", script, preexec_fn=limit).split()
    assert len(mebibytes) == 4
    assert all(40 <= int(size) < 96 for size in mebibytes), mebibytes


@pytest.mark.skipif(
    not Path("/sys/kernel/mm/transparent_hugepage/enabled").exists()
    or "[never]" in Path("/sys/kernel/mm/transparent_hugepage/enabled").read_text(),
    reason="transparent huge pages are off",
)
@pytest.mark.parametrize(
    ("count", "setting", "asked"), [(10, "1", False), (20_000, "1", True), (20_000, "0", False)]
)
def test_only_a_big_heap_asks_for_huge_pages(count, setting, asked):
    script = f"held = [bytes(1000) for _ in range({count})]; print(open('/proc/self/smaps').read())"
    smaps = run(sys.executable, "-S", "-c", script, env={"MADANG_HEAP_HUGE_PAGES": setting})
    flags = [line.split() for line in smaps.splitlines() if line.startswith("VmFlags")]
    assert any("hg" in line for line in flags) == asked


def test_an_abort_says_why():
    script = "import ctypes; c = ctypes.CDLL(None); c.free(c.free)"
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=environment(LD_PRELOAD=str(LIBRARY)),
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CORE, (0, 0)),
    )
    assert done.returncode < 0
    assert "libmadang-malloc: double free, or a pointer from elsewhere" in done.stderr


@needs("git")
def test_git_commits_repacks_and_clones(tmp_path):
    def git(*arguments, preload=True):
        identity = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
        isolated = {"GIT_CONFIG_GLOBAL": "/dev/null", "GIT_CONFIG_NOSYSTEM": "1"}
        return run("git", *identity, *arguments, preload=preload, env=isolated, cwd=tmp_path)

    git("init", "-q", "-b", "main")
    for version in range(1, 5):
        for number in range(40):
            lines = (f"{number} {i * i % (50 + version)}\n" for i in range(2 * number**2))
            (tmp_path / f"{number}.txt").write_text("".join(lines))
        git("add", ".")
        git("commit", "-q", "-m", f"Version {version}")
    git("repack", "-adfq", "--threads=4")
    git("clone", "-q", "--no-local", ".", "copy")
    git("-C", "copy", "fsck", "--strict", preload=False)
    history = git("-C", "copy", "log", "--stat")
    assert history.count("Version") == 4
    assert history == git("log", "--stat", preload=False)


@needs("sqlite3")
def test_sqlite_sorts_indexes_and_vacuums():
    script = """
        PRAGMA threads = 2;
        CREATE TABLE item AS
            WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 30000)
            SELECT i, printf('%.*c', i * 7919 % 600, 'x') || i AS text FROM n;
        CREATE INDEX by_text ON item(text);
        DELETE FROM item WHERE i % 3 = 0;
        VACUUM;
        SELECT count(*), hex(sha3(group_concat(text))) FROM (SELECT text FROM item ORDER BY text);
        PRAGMA integrity_check;
    """
    output = run("sqlite3", ":memory:", input=script)
    assert "20000|" in output and output.endswith("ok\n")
    assert output == run("sqlite3", ":memory:", input=script, preload=False)


@pytest.fixture
def redis_server():
    with tempfile.TemporaryDirectory() as directory:  # short enough for a socket's path
        socket = Path(directory, "socket")
        command = ["redis-server", "--port", "0", "--unixsocket", socket, "--dir", directory]
        command += ["--save", "", "--enable-debug-command", "yes"]
        with subprocess.Popen(command, env=environment(LD_PRELOAD=str(LIBRARY))) as server:
            try:
                client = redis.Redis(unix_socket_path=str(socket), socket_timeout=PATIENCE)
                wait_until(lambda: socket.exists() or server.poll() is not None, "redis-server")
                yield client
            finally:
                server.kill()


@needs("redis-server")
def test_redis_saves_from_a_fork_and_frees_in_the_background(redis_server):
    client = redis_server
    values = {f"key{i}": b"%d," % i * (i % 300) for i in range(5000)}
    client.mset(values)
    client.zadd("ranks", {f"member{i}": i for i in range(5000)})
    for _ in range(30):
        client.append("log", b"x" * 100_000)
    digest = client.execute_command("DEBUG", "DIGEST")

    # Debian's Redis links jemalloc, but calls it by the standard names, which we take over.
    memory = client.info("memory")
    if memory["mem_allocator"] != "libc" and memory["allocator_allocated"] > memory["used_memory"]:
        pytest.skip("this redis-server has its allocator built in")

    client.bgsave()
    wait_until(lambda: not client.info("persistence")["rdb_bgsave_in_progress"], "the snapshot")
    assert client.info("persistence")["rdb_last_bgsave_status"] == "ok"
    client.flushdb(asynchronous=True)
    wait_until(lambda: client.info("memory")["lazyfree_pending_objects"] == 0, "the frees")
    assert client.dbsize() == 0
    client.execute_command("DEBUG", "RELOAD", "NOSAVE")
    assert client.execute_command("DEBUG", "DIGEST") == digest
    assert client.mget(values) == list(values.values())
