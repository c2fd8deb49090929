"""Writers, readers and deleters (chaos_worker.c) under kills and stops of every process.

    python -m crash.chaos KILLS [SEED]      from tests/; `make soak` does that

A run is a series of epochs, each on a new store. They take turns: a pool that is a tenth of the
working set, or one without eviction, in which no acknowledged key may be missing; and a manager of
the server's own, or a separate one. The seed fixes the choices, but not the timing."""

import random
import signal
import struct
import subprocess
import sys
import time
from collections import Counter

from crash.rig import KIB, PROGRAMS, assert_nothing_leaks, kill_at, spawn
from support.store import PATIENCE, Daemon, Store

ROLES = ("writer", "writer", "writer", "reader", "reader", "deleter")
KILLS_AN_EPOCH = 250
KILLS_BETWEEN_CALMS = 50
COMMITS_TO_WARM_UP = 4000  # fill the small pool, and bring the other table near its growth
KEYS = 16384
# A value is this share of the largest on average. See choose_size().
MEAN_SHARE = (1 + 2 / 4 + 4 / 16 + 9 / 256) / 16 * 31 / 32
COUNTS = ("calls", "hits", "commits", "refusals")


class Epoch:
    def __init__(self, seed: int, evicting: bool, separate_manager: bool) -> None:
        self.random = random.Random(seed)
        self.evicting = evicting
        self.largest = 64 * KIB if evicting else 4 * KIB
        working_set = int(KEYS * MEAN_SHARE * self.largest)
        self.store = Store(
            *([] if evicting else ["--eviction", "none"]),
            size=working_set // 10 if evicting else 2 * working_set,
            separate_manager=separate_manager,
        )
        self.daemons = [d for d in (self.store, self.store.manager) if d]
        self.model = self.store.scratch / "model"
        self.model.write_bytes(bytes(8 * len(COUNTS)))
        self.workers: dict[int, subprocess.Popen[bytes]] = {}
        self.stopped: list[subprocess.Popen[bytes]] = []
        self.tally: Counter[str] = Counter()

    def counts(self) -> dict[str, int]:
        with open(self.model, "rb") as model:
            return dict(zip(COUNTS, struct.unpack("4Q", model.read(32)), strict=True))

    def plan(self) -> str:
        """Half of the processes die at a step, which a signal from outside seldom hits."""
        return self.random.choice(["", kill_at("*", int(2 ** self.random.uniform(0, 14)))])

    def run_worker(self, role: str, plan: str = "") -> subprocess.Popen[bytes]:
        facts = [self.random.getrandbits(31), int(self.evicting), self.largest]
        return subprocess.Popen(
            [PROGRAMS / "chaos_worker", self.model, role, *map(str, facts)],
            env=self.store.client_env | {"CRASH_AT": plan, "MADANG_TIMEOUT": f"{2 * PATIENCE}s"},
        )

    def has_died(self, process: subprocess.Popen[bytes] | None, kind: str) -> bool:
        if process is None:
            return True
        if process.poll() is None:
            return False
        assert process.returncode == -signal.SIGKILL, f"a {kind} ended with {process.returncode}"
        self.tally[f"{kind} kills"] += 1
        return True

    def revive(self, calm: bool = False, daemons: bool = True) -> None:
        for place, role in enumerate(ROLES):
            if self.has_died(self.workers.get(place), "client"):
                self.workers[place] = self.run_worker(role, "" if calm else self.plan())
        for daemon in self.daemons if daemons else ():
            if self.has_died(daemon.process, "server" if daemon is self.store else "manager"):
                daemon.process = None
                spawn(daemon, "" if calm else self.plan())

    @property
    def kills(self) -> int:
        return sum(count for name, count in self.tally.items() if name.endswith("kills"))

    def let_them_work(self) -> None:
        goal = self.counts()["calls"] + self.random.randrange(400)
        deadline = time.monotonic() + self.random.uniform(0, 0.03)
        while self.counts()["calls"] < goal and time.monotonic() < deadline:
            time.sleep(0.001)

    def resume_all(self) -> None:
        while self.stopped:
            self.stopped.pop().send_signal(signal.SIGCONT)

    def strike(self) -> None:
        daemon: Daemon = self.random.choice([self.store, *self.daemons])
        victims = [self.random.choice(list(self.workers.values())), daemon.process]
        everyone = [*self.workers.values(), *(d.process for d in self.daemons)]
        deed = self.random.choices(["kill", "stop", "resume", "kill all"], [60, 14, 25, 1])[0]
        victim = self.random.choice(victims)
        if deed == "resume":
            self.resume_all()
        elif deed == "stop":
            victim.send_signal(signal.SIGSTOP)
            self.stopped.append(victim)
            self.tally["stops"] += 1
        else:
            for process in everyone if deed == "kill all" else [victim]:
                process.kill()
                process.wait()

    def calm_down(self, commits: int = 200) -> None:
        """With every process running, the work has to go on."""
        self.resume_all()
        done = self.counts()["commits"]
        goal = done + commits
        idle_looks = 0  # rather than seconds, which pass on a frozen machine too
        while done < goal:
            self.revive(calm=True)
            time.sleep(0.01)
            before, done = done, self.counts()["commits"]
            idle_looks = idle_looks + 1 if done == before else 0
            assert idle_looks < PATIENCE / 2 / 0.01, f"something hangs: {self.counts()}"

    def judge(self) -> None:
        for process in (*self.workers.values(), *(d.process for d in self.daemons)):
            process.kill()
            process.wait()
        assert all(worker.returncode == -signal.SIGKILL for worker in self.workers.values())
        for daemon in reversed(self.daemons):
            daemon.restart()
        assert self.run_worker("judge").wait(2 * PATIENCE) == 0
        stat = self.store.stat()
        assert stat["keys"] == stat["commits"] - stat["deletes"] - stat["evictions"], stat
        assert stat["keys"] == len(self.store.run("ls").stdout.splitlines())
        assert stat["clients_dropped"] == 0
        assert self.evicting or stat["evictions"] == 0
        assert_nothing_leaks(self.store)
        self.tally.update(self.counts(), evictions=stat["evictions"])

    def run(self, kills: int) -> Counter[str]:
        try:
            for daemon in reversed(self.daemons):
                daemon.start()
            self.calm_down(COMMITS_TO_WARM_UP)
            calm_at = KILLS_BETWEEN_CALMS
            while self.kills < kills:
                if self.kills >= calm_at:
                    self.calm_down()
                    calm_at += KILLS_BETWEEN_CALMS
                self.strike()
                # Now and then a daemon stays down for a while.
                self.revive(daemons=self.random.random() < 0.8)
                self.let_them_work()
            self.calm_down()
            self.judge()
            return self.tally
        except BaseException:
            for daemon in self.daemons:
                print(*daemon.log.splitlines()[-30:], sep="\n")
            raise
        finally:
            self.close()

    def close(self) -> None:
        for process in (*self.workers.values(), *(d.process for d in self.daemons)):
            if process:
                process.kill()
                process.wait()
        for daemon in self.daemons:
            daemon.process = None
        self.store.close()


def soak(kills: int, seed: int) -> None:
    total: Counter[str] = Counter()
    began = time.monotonic()
    for number in range(-(-kills // KILLS_AN_EPOCH)):
        print(f"seed {seed + number}: ", end="", flush=True)
        epoch = Epoch(seed + number, (seed + number) % 2 == 0, (seed + number) % 4 < 2)
        total += epoch.run(KILLS_AN_EPOCH)
        print(f"{epoch.kills} kills", flush=True)
    print(f"No wrong byte, lost key, leaked page or hang in {time.monotonic() - began:.0f} s:")
    print(", ".join(f"{count:,} {name}" for name, count in total.items()))


if __name__ == "__main__":
    soak(int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else random.randrange(1 << 20))
