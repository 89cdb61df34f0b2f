"""Workers and threads keep within what a container or a SLURM job allows."""

import os
from types import SimpleNamespace

import pytest

from eeglatent.runtime import limits, threads
from eeglatent.runtime.pool import workers_that_fit

GB = 10**9
NO_LIMIT_IN_VERSION_1 = 9223372036854771712


@pytest.fixture(autouse=True)
def host(tmp_path, monkeypatch):
    """A machine of 64 cores and 500 GB, with no control group and no variable set."""
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setattr("psutil.cpu_count", lambda logical: 64)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=500 * GB))
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: SimpleNamespace(rss=2**30))
    monkeypatch.setattr(limits, "PROCESS_FOLDER", tmp_path)


def write_groups(folder, memberships, mounts, files):
    """`mounts` are the group that a mount shows, its folder, its kind and its options."""
    lines = []
    for root, name, kind, options in mounts:
        point = (folder / name).as_posix().replace(" ", r"\040")
        lines.append(f"36 32 0:33 {root} {point} rw,relatime shared:9 - {kind} cgroup {options}")
    for name, text in {"cgroup": memberships, "mountinfo": "\n".join(lines), **files}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(f"{text}\n".encode())


def test_without_limits_the_machine_decides():
    assert (limits.usable_cpus(), limits.free_memory()) == (64, 500 * GB)
    assert (workers_that_fit(GB), workers_that_fit(100 * GB)) == (64, 3)


def test_version_2_is_limited_by_any_group_above_the_process(tmp_path):
    files = {
        "my groups/slurm/cpu.max": "800000 100000",
        "my groups/slurm/job/cpu.max": "250000 100000",
        "my groups/slurm/job/memory.max": 8 * GB,
        "my groups/slurm/job/memory.high": "max",
        "my groups/slurm/job/memory.current": 7 * GB,
        "my groups/slurm/job/memory.stat": f"anon 1\nactive_file {GB}\ninactive_file {3 * GB}",
        "my groups/slurm/job/step/cpu.max": "max 100000",
        "my groups/slurm/job/step/memory.max": "max",
        "my groups/slurm/job/step/memory.current": GB,
        "my groups/slurm/other/cpu.max": "100000 100000",
    }
    write_groups(tmp_path, "0::/slurm/job/step", [("/", "my groups", "cgroup2", "rw")], files)
    assert (limits.usable_cpus(), limits.free_memory()) == (3, 5 * GB)
    assert (workers_that_fit(GB / 2), workers_that_fit(1.5 * GB)) == (3, 2)
    (tmp_path / "my groups/slurm/job/step/memory.high").write_bytes(b"1000")
    assert (limits.free_memory(), workers_that_fit(GB)) == (0, 1)


@pytest.mark.parametrize(("root", "job"), [("/", "jobs/7/"), ("/jobs/7", "")])
def test_version_1_on_a_node_and_in_a_container(tmp_path, root, job):
    files = {
        f"cpu/{job}cpu.cfs_quota_us": 400000,
        f"cpu/{job}cpu.cfs_period_us": 100000,
        f"cpu/{job}step/cpu.cfs_quota_us": -1,
        f"cpu/{job}step/cpu.cfs_period_us": 100000,
        f"memory/{job}memory.limit_in_bytes": 6 * GB,
        f"memory/{job}memory.usage_in_bytes": 3 * GB,
        f"memory/{job}memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
        f"memory/{job}step/memory.limit_in_bytes": NO_LIMIT_IN_VERSION_1,
    }
    mounts = [
        (root, "cpu", "cgroup", "rw,cpu,cpuacct"),
        (root, "memory", "cgroup", "rw,memory"),
        ("/", "unified", "cgroup2", "rw"),
    ]
    memberships = "5:memory:/jobs/7/step\n4:cpu,cpuacct:/jobs/7/step\n3:cpuset:/\n0::/"
    write_groups(tmp_path, memberships, mounts, files)
    assert (limits.usable_cpus(), limits.free_memory()) == (4, 4 * GB)
    above = f"hierarchical_memory_limit {2 * GB}".encode()
    (tmp_path / f"memory/{job}step/memory.stat").write_bytes(above)
    assert limits.free_memory() == 2 * GB


@pytest.mark.parametrize(
    ("variables", "n_cpus", "n_bytes"),
    [
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "8", "MEM_PER_NODE": "4096"}, 4, 3 * 2**30),
        ({"CPUS_ON_NODE": "8", "MEM_PER_CPU": "1024"}, 8, 7 * 2**30),
        ({"GPUS_ON_NODE": "2", "MEM_PER_GPU": "3072"}, 64, 5 * 2**30),
        ({"CPUS_PER_TASK": "", "CPUS_ON_NODE": "2(x3)", "MEM_PER_NODE": "0"}, 64, 500 * GB),
    ],
)
def test_slurms_variables_count_where_no_group_enforces_them(variables, n_cpus, n_bytes):
    os.environ.update({f"SLURM_{name}": value for name, value in variables.items()})
    assert (limits.usable_cpus(), limits.free_memory()) == (n_cpus, n_bytes)


@pytest.mark.parametrize(
    ("variables", "in_stage", "in_worker"),
    [
        ({}, None, "2"),
        ({"SLURM_CPUS_PER_TASK": "8"}, "8", "2"),
        ({"SLURM_CPUS_PER_TASK": "8", "OMP_NUM_THREADS": "3"}, None, "3"),
    ],
)
def test_threads_share_a_jobs_cpus_unless_the_user_chose(variables, in_stage, in_worker):
    os.environ.update(variables)
    threads.configure_threads()
    assert os.environ.get("OPENBLAS_NUM_THREADS") == in_stage
    shares = threads.worker_variables(n_workers=4, n_cores=8)
    assert {shares[name] for name in threads.THREAD_VARIABLES} == {in_worker}


@pytest.mark.parametrize(
    ("variables", "count", "blocktime"),
    [
        ({}, "3000", "0"),
        ({"GOMP_SPINCOUNT": "7", "KMP_BLOCKTIME": "9"}, "7", "9"),
        ({"OMP_WAIT_POLICY": "active"}, None, None),
    ],
)
def test_spins_are_short_unless_the_user_chose(variables, count, blocktime):
    os.environ.update(variables)
    threads.configure_threads()
    assert [os.environ.get(name) for name in ("GOMP_SPINCOUNT", "KMP_BLOCKTIME")] == [
        count,
        blocktime,
    ]
