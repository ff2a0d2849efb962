"""Local workers: how many, on which devices, with the user's code, and for how long."""

import os
import subprocess
import sys
import threading
import time

import psutil
import pytest
import torch

import kinetic
from kinetic._support import parallel, processors
from kinetic.errors import InputError
from kinetic.studies.workers import Workers


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/job/step", {"job/cpu.max": "100000 100000", "job/step/cpu.max": "max 100000"}, 1),
        ("0::/job", {"cpu.max": "max 100000"}, float("inf")),
        ("3:cpu,cpuacct:/box", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, float("inf")),
    ],
)
def test_quotas_of_both_versions_of_cgroups(groups, files, expected, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": f"5:memory:/other\n{groups}"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert processors.quota(tmp_path) == expected


@pytest.mark.parametrize(("affinity", "quota", "expected"), [(8, 2.5, 3), (2, 16, 2), (8, 0.1, 1)])
def test_cores_are_the_fewer_of_affinity_and_quota(affinity, quota, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(affinity), raising=False)
    monkeypatch.setattr(processors, "quota", lambda: quota)
    assert processors.cores() == expected


@pytest.mark.parametrize(
    ("device", "workers", "expected"),
    [(None, None, "357"), ("cuda", 4, "3357"), ("cuda:1", None, "5")],
)
def test_each_worker_sees_one_gpu(device, workers, expected, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5, 7")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)

    def seen(device):
        return os.getpid(), f"{os.environ['CUDA_VISIBLE_DEVICES']} as {device}"

    by_process = dict(found for _, found in Workers.of(None, workers, device).run(seen, [()] * 6))
    assert sorted(by_process.values()) == [f"{number} as cuda:0" for number in expected]


def test_workers_caps_a_sweep(monkeypatch, command):
    solve_one, threads = kinetic.reference.solve._solve_one, set()
    monkeypatch.setattr(
        "kinetic.reference.solve._solve_one",
        lambda *job: threads.add(threading.get_ident()) or solve_one(*job),
    )
    assert command("solve", "transport-periodic", "--eps", "1,0.1,0.01", "--workers", "1")[0] == 0
    assert threads == {threading.get_ident()}
    with pytest.raises(InputError, match="workers"):
        kinetic.compare("transport-periodic", "ls", workers=0)


def test_workers_end_when_their_caller_is_killed():
    script = (
        "import time; from kinetic._support.parallel import run_jobs\n"
        "list(run_jobs(lambda: print(flush=True) or time.sleep(600), [(), ()], 'processes', 2))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as caller:
        assert caller.stdout.read(2) == b"\n\n"
        children = psutil.Process(caller.pid).children(recursive=True)
        caller.kill()
    deadline = time.monotonic() + 60
    while (
        alive := [child for child in children if running(child)]
    ) and time.monotonic() < deadline:
        time.sleep(0.1)
    for child in alive:
        child.kill()
    assert len(children) >= 2
    assert not alive


def running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_process_that_dies_takes_only_its_own_job():
    outcomes = dict(
        parallel.run_jobs(lambda n: n or os._exit(1), [(1,), (0,), (2,), (3,)], "processes")
    )
    assert isinstance(outcomes.pop(1), Exception)
    assert outcomes == {0: 1, 2: 2, 3: 3}


def test_a_method_of_the_users_own_is_compared_and_its_run_opens_without_it(tmp_path, command):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\nfrom kinetic import mtl\n"
        "class Sum(mtl.LossMethod):\n    name = 'mine'\n"
        "    def advance(self, losses): return np.ones(len(losses))\n"
    )
    line = "--import mine.py compare transport-periodic --methods mine,ls --seeds 1 --preset quick"
    line += " --steps 5 --eps 0.1 --workers 1 --out study"
    try:
        status, _, err = command(*line.split())
    finally:
        kinetic.mtl.base.REGISTRY.pop("mine")
    assert status == 0, err
    mine, plain = (kinetic.load(f"study/runs/{name}-seed0") for name in ("mine", "ls"))
    assert mine.settings.method == "mine"
    assert mine.predict(0.1).rho.equals(plain.predict(0.1).rho)
