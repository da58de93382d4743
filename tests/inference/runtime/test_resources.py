"""The limits that schedulers and containers set, on made-up control groups."""

import sys

import psutil
import pytest

from jaxdapm import InputError
from jaxdapm.inference.runtime import cgroups, resources

MB = 10**6
JOB = "slurm/uid_7/job_1"


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(cgroups, "MOUNT", tmp_path)
    monkeypatch.setattr(resources.os, "sched_getaffinity", lambda _: range(64), raising=False)

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


@pytest.mark.parametrize(
    "files",
    [
        {
            "own": f"0::/{JOB}/step_0/task_0",
            f"{JOB}/step_0/task_0/memory.max": "max",
            f"{JOB}/step_0/task_0/cpu.max": "max 100000",
            f"{JOB}/step_0/memory.max": 300 * MB,
            f"{JOB}/memory.max": 100 * MB,
            f"{JOB}/memory.current": 70 * MB,
            f"{JOB}/memory.stat": f"anon {40 * MB}\nactive_file {10 * MB}\ninactive_file {20 * MB}",
            f"{JOB}/cpu.max": "250000 100000",
            "slurm/uid_7/job_2/memory.max": MB,
        },
        {
            "own": f"5:cpu,cpuacct:/{JOB}/step_0\n4:memory:/{JOB}/step_0\n1:name=systemd:/\n0::/",
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            f"memory/{JOB}/memory.limit_in_bytes": 100 * MB,
            f"memory/{JOB}/memory.usage_in_bytes": 70 * MB,
            f"memory/{JOB}/memory.stat": f"inactive_file 0\ntotal_inactive_file {30 * MB}",
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            f"cpu/{JOB}/cpu.cfs_quota_us": 300000,
            f"cpu/{JOB}/cpu.cfs_period_us": 100000,
        },
        {"own": "0::/docker/hidden", "memory.max": 60 * MB, "cpu.max": "30000 10000"},
    ],
    ids=["SLURM, version 2", "SLURM, version 1", "a container"],
)
def test_the_tightest_limit_counts_less_what_is_in_use(system, files):
    system(files)
    assert (resources.available_memory(), resources.cores()) == (60 * MB, 3)


def test_without_control_groups_the_machine_is_the_limit(system):
    assert resources.cores() == 64
    assert resources.available_memory() == pytest.approx(psutil.virtual_memory().available, 0.5)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_a_limit_on_the_address_space_counts():
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 500 * MB, before[1]))
    try:
        found = resources.available_memory()
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)
    assert 300 * MB < found < 600 * MB


def test_a_size_too_large_for_a_float_is_refused():
    with pytest.raises(InputError, match="over a billion GB"):
        resources.require_memory(10**400, "Lower it.")
