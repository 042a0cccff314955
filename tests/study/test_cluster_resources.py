import os

import pytest

from bnb_ray.execution.backends.ray.cluster import resources
from bnb_ray.execution.backends.ray.cluster.resources import MEBIBYTE, usable_cpus, usable_memory


@pytest.fixture(autouse=True)
def cgroups(tmp_path, monkeypatch):
    """A machine of 64 CPUs outside SLURM, and a way to write its cgroup files."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(resources, "CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "OWN_CGROUPS", tmp_path / "own")
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


V1 = "2:cpu,cpuacct:/job\n1:memory:/job\n"
V1_CPU = "cpu,cpuacct/job/cpu.cfs"


@pytest.mark.parametrize(
    ("files", "cpus"),
    [
        ({}, 64),
        ({"own": "0::/\n", "cpu.max": "max 100000\n"}, 64),
        ({"own": "0::/\n", "cpu.max": "50000 100000\n"}, 1),
        ({"own": "0::/a/b\n", "a/cpu.max": "250000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        ({"own": V1, f"{V1_CPU}_quota_us": "400000", f"{V1_CPU}_period_us": "100000"}, 4),
        ({"own": V1, f"{V1_CPU}_quota_us": "-1", f"{V1_CPU}_period_us": "100000"}, 64),
    ],
)
def test_cpus_follow_affinity_and_the_tightest_quota(cgroups, files, cpus):
    cgroups(files)
    assert usable_cpus() == cpus


def test_memory_follows_either_version_of_cgroups(cgroups):
    cgroups({"own": "0::/a\n", "a/memory.max": "max", "memory.max": "5000"})
    assert usable_memory() == 5000
    cgroups({"own": V1, "memory/job/memory.limit_in_bytes": "7000"})
    assert usable_memory() == 7000


def test_slurm_grants_cpus_and_memory(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "8")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    assert (usable_cpus(), usable_memory()) == (8, 80 * MEBIBYTE)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "50")
    assert (usable_cpus(), usable_memory()) == (2, 50 * MEBIBYTE)
