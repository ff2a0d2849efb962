"""Real Dask clusters on loopback. The scheduler cannot import kinetic."""

import contextlib
import importlib
import os
import socket
import subprocess
import sys
import threading
import time

import pytest
import xarray as xr

import kinetic
from kinetic._support import cluster, parallel
from kinetic.errors import DeviceError, KineticWarning

distributed = pytest.importorskip("distributed")

PROBLEM = "transport-periodic"
TINY = {"preset": "quick", "steps": 30, "width": 12, "depth": 2, "batch": 16, "eps": [1, 1e-3]}
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WITHOUT_KINETIC = "sys.modules['kinetic'] = None"


class Cluster(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.folder, self.address = folder, f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start("scheduler", WITHOUT_KINETIC, "--port", str(port))
        self.client = distributed.Client(self.address, timeout=120, set_as_default=False)
        self.callback(self.client.close)

    def worker(self, name, first="pass"):
        """It runs the line `first` before it joins."""
        count = len(self.client.nthreads())
        options = "--nthreads", "1", "--no-nanny", "--name", name
        process = self._start("worker", first, self.address, *options)
        self.client.wait_for_workers(count + 1, timeout=120)
        return process

    def _start(self, role, first, *words):
        code = f"import sys; {first}; from distributed.cli.dask_{role} import main; main()"
        process = subprocess.Popen([sys.executable, "-c", code, *words, *LOCAL], cwd=self.folder)
        self.callback(process.wait)
        self.callback(process.kill)
        return process


@pytest.fixture
def dask(tmp_path):
    (tmp_path / "cluster").mkdir()
    with Cluster(tmp_path / "cluster") as started:
        yield started


def test_a_study_ends_as_an_unbroken_one_when_a_worker_is_killed(dask, tmp_path):
    workers, finished = {name: dask.worker(name) for name in "ab"}, threading.Event()
    xr.testing.assert_allclose(
        kinetic.solve(PROBLEM, [1, 0.1], scheduler=dask.address), kinetic.solve(PROBLEM, [1, 0.1])
    )

    def kill_one_while_it_trains():
        while not finished.is_set():
            for worker, keys in dask.client.processing().items():
                if any("train" in str(key) for key in keys):
                    workers[dask.client.scheduler_info()["workers"][worker]["name"]].kill()
                    return
            time.sleep(0.02)

    killer = threading.Thread(target=kill_one_while_it_trains)
    killer.start()
    try:
        remote = kinetic.compare(
            PROBLEM, "hrgrad,ls", 2, tmp_path / "study", scheduler=dask.address, **TINY
        )
    finally:
        finished.set()
        killer.join()
    assert sum(process.poll() is not None for process in workers.values()) == 1
    unbroken = kinetic.compare(PROBLEM, "hrgrad,ls", 2, scheduler="threads", workers=1, **TINY)
    xr.testing.assert_allclose(remote.errors, unbroken.errors)
    assert len(list((tmp_path / "study" / "runs").iterdir())) == 4
    assert not list(dask.folder.iterdir())


def test_workers_that_differ_or_are_lost_end_the_call(dask, tmp_path, monkeypatch):
    def run(function, *jobs):
        return dict(parallel.run_jobs(function, jobs, dask.address))

    def leave(worker):
        worker.kill()
        while dask.client.nthreads():
            time.sleep(0.05)

    for first, message in [
        (WITHOUT_KINETIC, "has no kinetic"),
        ("import kinetic; kinetic.__version__ = '0.0.1'", "has kinetic 0.0.1, and this is"),
    ]:
        worker = dask.worker("odd", first)
        with pytest.raises(DeviceError, match=message):
            run(abs, (-1,))
        leave(worker)

    worker = dask.worker("edited", f"import kinetic; kinetic.__path__ = [{str(dask.folder)!r}]")
    (tmp_path / "loose_module.py").write_text("def inverse(x):\n    return 1 / x\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(KineticWarning, match="other source files"):
        outcomes = run(importlib.import_module("loose_module").inverse, (4,), (0,))
    assert outcomes[0] == 0.25
    assert isinstance(outcomes[1], ZeroDivisionError)
    leave(worker)

    monkeypatch.setattr(cluster, "_LOST_SECONDS", 1)
    dask.worker("last")
    with pytest.raises(DeviceError, match="has had no worker"):
        run(os._exit, (1,))
    dask.worker("orphan")
    with pytest.raises(DeviceError, match=r"stopped answering|has had no worker"):
        run(lambda pid: os.kill(pid, 9) or time.sleep(60), (dask.scheduler.pid,))
