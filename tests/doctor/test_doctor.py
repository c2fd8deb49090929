"""`madang doctor` on imaginary machines. The guest's doctor case has real devices."""

import json
import os
import subprocess
import uuid

import pytest
from support.store import command_line, environment, madang

MIB = 1 << 20
POOL_UUID = uuid.UUID("00112233-4455-4677-8899-aabbccddeeff")
HUGE_POOL = "sys/kernel/mm/hugepages/hugepages-2048kB"


class Machine:
    def __init__(self, root):
        self.root = root
        self.directory = root / "store"

    def put(self, directory, **files):
        (self.root / directory).mkdir(parents=True, exist_ok=True)
        for name, value in files.items():
            (self.root / directory / name).write_text(f"{value}\n")

    def add_device(self, name, driver="device_dax", start=b"", size=8 * MIB, **attributes):
        directory = f"sys/bus/dax/devices/{name}"
        self.put(directory, size=size, align=2 * MIB, **attributes)
        if driver:
            (self.root / directory / "driver").symlink_to(f"../../drivers/{driver}")
        self.put("dev")
        node = self.root / "dev" / name
        node.write_bytes(start.ljust(4096, b"\0"))
        return node

    def run(self, *arguments, wrapper=()):
        # Root's capabilities would hide every fault of permission.
        plain = ["setpriv", "--bounding-set", "-all"] if os.geteuid() == 0 else []
        command = command_line("doctor", "--dir", self.directory, "--size", "8M", *arguments)
        done = subprocess.run(
            [*plain, *wrapper, *command],
            env=environment(MADANG_SYSTEM_ROOT=str(self.root)),
            capture_output=True,
            text=True,
        )
        assert not done.stderr
        return done

    def report(self, *arguments, wrapper=()):
        """The JSON report, with its findings by id."""
        done = self.run("--json", *arguments, wrapper=wrapper)
        report = json.loads(done.stdout)
        assert done.returncode == (0 if report["ok"] else 1)
        assert report["ok"] == all(f["severity"] == "advice" for f in report["findings"])
        assert all(f["message"] and f["remedy"] for f in report["findings"])
        return report | {"findings": {f["id"]: f for f in report["findings"]}}

    def mend(self, finding):
        """Runs the finding's remedy as this user, and expects the finding to go."""
        remedy = self.report()["findings"][finding]["remedy"]
        subprocess.run(["bash", "-ec", remedy.replace("sudo ", "")], check=True, cwd=self.root)
        assert finding not in self.report()["findings"]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def header(version=1):
    return b"MARUDEV\0" + version.to_bytes(4, "little") + POOL_UUID.bytes


def test_this_machine_is_described(tmp_path):
    done = madang("doctor", "--json", "--dir", tmp_path, "--size", "1M", status=None)
    report = json.loads(done.stdout)
    room = os.statvfs("/dev/shm")
    assert report["shared_memory"]["size"] == (room.f_blocks * room.f_frsize or None)
    assert report["directory"]["owner"] == os.geteuid()


def test_a_bare_machine_is_healthy_and_left_alone(machine):
    done = machine.run()
    assert done.returncode == 0
    assert "DAX devices\n  none\n" in done.stdout
    assert done.stdout.endswith("No problems.\n")
    assert not list(machine.root.iterdir())


def test_devices_are_listed_with_mode_size_alignment_and_uuid(machine):
    node = machine.add_device("dax0.0", start=header(), size=510 * MIB, target_node=1)
    machine.add_device("dax0.1", size=0)
    machine.add_device("dax1.0")
    report = machine.report()
    assert report["devices"][0] == {
        "name": "dax0.0",
        "path": str(node),
        "mode": "devdax",
        "size": 510 * MIB,
        "alignment": 2 * MIB,
        "target_node": 1,
        "writable": True,
        "header": "pool",
        "uuid": str(POOL_UUID),
    }
    others = [(d["mode"], d["header"], d["uuid"]) for d in report["devices"][1:]]
    assert others == [("seed", None, None), ("devdax", "blank", None)]
    assert report["ok"]
    assert f"510.0 MiB  align 2.0 MiB  node 1  {POOL_UUID}" in machine.run().stdout


def test_a_kmem_device_has_its_own_message(machine):
    machine.add_device("dax0.0", driver="kmem", target_node=2)
    report = machine.report()
    finding = report["findings"]["device-system-ram"]
    assert report["ok"]
    assert "--pool shm,node=2" in finding["message"]
    assert finding["remedy"] == "sudo daxctl reconfigure-device --mode=devdax --force dax0.0"


def test_unusable_devices_are_problems(machine):
    machine.add_device("dax0.0", driver=None)
    machine.add_device("dax1.0", dev="252:7").unlink()
    machine.add_device("dax2.0").write_bytes(b"")
    findings = machine.report()["findings"]
    assert findings["device-disabled"]["remedy"].endswith("--mode=devdax dax0.0")
    assert findings["device-node-missing"]["remedy"].endswith("dax1.0 c 252 7")
    assert "dax2.0" in findings["device-unreadable"]["message"]
    assert machine.run().stdout.endswith("3 problems.\n")


@pytest.mark.parametrize(
    ("start", "state"), [(b"XFSB", "foreign"), (header(version=2), "unknown-version")]
)
def test_other_data_is_pointed_out(machine, start, state):
    node = machine.add_device("dax0.0", start=start)
    report = machine.report()
    assert report["devices"][0]["header"] == state
    assert "DESTROYS" in report["findings"]["device-foreign"]["message"]
    assert node.read_bytes().startswith(start)


def test_a_read_only_device_still_shows_its_uuid(machine):
    machine.add_device("dax0.0", start=header()).chmod(0o400)
    device = machine.report()["devices"][0]
    assert (device["writable"], device["uuid"]) == (False, str(POOL_UUID))
    machine.mend("device-permission")


def test_huge_pages_and_nodes_are_listed(machine):
    machine.put(HUGE_POOL, nr_hugepages=10, free_hugepages=1, surplus_hugepages=0)
    machine.put(
        "sys/kernel/mm/transparent_hugepage",
        enabled="always [madvise] never",
        shmem_enabled="always advise never [deny]",
    )
    memory = "Node 2 MemTotal:   4096 kB\nNode 2 MemFree:  1024 kB"
    machine.put("sys/devices/system/node/node2", cpulist="", meminfo=memory)
    machine.put("sys/devices/system/node/node10", cpulist="0-3,8")
    report = machine.report()
    assert report["huge_pages"] == {
        "pools": [{"page_size": 2 * MIB, "total": 10, "free": 1}],
        "transparent": "madvise",
        "transparent_shared": "deny",
    }
    assert report["nodes"][0] == {"node": 2, "cpus": "", "size": 4 * MIB, "free": MIB}
    assert report["nodes"][1]["cpus"] == "0-3,8"
    assert report["findings"]["huge-pages-few"]["remedy"].startswith("echo 13 |")
    assert "transparent-denied" in report["findings"]


def test_a_pool_that_cannot_fit_is_a_problem_until_the_store_exists(machine):
    assert "no-room" in machine.report("--size", "1000T")["findings"]
    machine.put("store", index="")
    assert "no-room" not in machine.report("--size", "1000T")["findings"]


def test_the_tightest_cgroup_counts(machine):
    machine.put("proc/self", cgroup="1:cpu:/other\n0::/a/b/c")
    for group, limit in {"a": 100 * MIB, "a/b": 4 * MIB, "a/b/c": "max"}.items():
        machine.put(f"sys/fs/cgroup/{group}", **{"memory.max": limit})
    assert machine.report()["limits"]["cgroup_memory"] == 4 * MIB
    machine.mend("limit-cgroup")


def test_low_limits_are_found(machine):
    machine.put("proc/sys/vm", max_map_count=1000)
    report = machine.report(wrapper=["prlimit", "--nofile=100:200", f"--fsize={MIB}"])
    assert report["findings"].keys() == {"limit-files", "limit-mappings", "limit-file-size"}
    assert (report["limits"]["open_files"], report["limits"]["file_size"]) == (200, MIB)


def test_directories_that_cannot_be_used_are_problems(machine):
    machine.put(".", file="")
    machine.directory = machine.root / "file" / "store"
    assert "directory-unusable" in machine.report()["findings"]
    (machine.root / "closed").mkdir(mode=0o500)
    machine.directory = machine.root / "closed" / "a" / "store"
    assert "directory-permission" in machine.report()["findings"]


def test_an_awkward_name_stays_text_and_its_remedy_works(machine):
    machine.directory = machine.root / os.fsdecode(b"it's $(touch x) \x1b[2J\xff\n")
    machine.directory.mkdir()
    machine.directory.chmod(0o777)
    assert "\x1b" not in machine.run().stdout
    machine.mend("directory-mode")
    assert list(machine.root.iterdir()) == [machine.directory]
