"""Scripts under torchrun, on two processes."""

import os
import socket
import subprocess
import sys

import numpy as np
import torch

import kinetic

PROBLEM = "transport-periodic"
TINY = {"preset": "quick", "width": 12, "depth": 2, "batch": 16}
SETTINGS = TINY | {"steps": 30, "optimizer": "adam", "learning_rate": 1e-3}


def torchrun(folder, script):
    (folder / "script.py").write_text(script)
    launcher = "-m torch.distributed.run --nproc-per-node 2 --rdzv-backend c10d"
    loopback = "--rdzv-endpoint 127.0.0.1:0 --local-addr 127.0.0.1"
    words = [sys.executable, *launcher.split(), *loopback.split(), "script.py"]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": socket.if_indextoname(1)}
    subprocess.run(words, check=True, timeout=300, env=environment, cwd=folder)


def test_train_finetune_and_train_again_match_one_process(tmp_path):
    torchrun(
        tmp_path,
        f"""import kinetic
kinetic.train({PROBLEM!r}, "hrgrad", out="hrgrad", **{SETTINGS})
kinetic.finetune("hrgrad", [0.1, 0.2], "tuned", steps=5)
kinetic.train({PROBLEM!r}, "dwa", out="dwa", **{SETTINGS})
""",
    )
    alone = {name: kinetic.train(PROBLEM, name, **SETTINGS) for name in ("hrgrad", "dwa")}
    alone["tuned"] = kinetic.finetune(tmp_path / "hrgrad", [0.1, 0.2], steps=5)
    for name, expected in alone.items():
        together = kinetic.load(tmp_path / name)
        torch.testing.assert_close(together.weights, expected.weights, atol=1e-4, rtol=0)
        np.testing.assert_allclose(together.history.loss, expected.history.loss, rtol=1e-2)


def test_a_group_of_the_users_own_is_left_alone_and_a_study_stays_out_of_it(tmp_path):
    torchrun(
        tmp_path,
        f"""import torch.distributed as dist
import kinetic
from kinetic.cli import main
dist.init_process_group("gloo")
group = dist.group.WORLD
try:
    main("train {PROBLEM} --preset quick --steps 3 --no-validate --out run".split())
except SystemExit as stop:
    assert not stop.code
if dist.get_rank() == 0:
    study = kinetic.compare({PROBLEM!r}, "ls", 1, eps=0.1, scheduler="threads", **{SETTINGS})
    assert not study.summary.failed.any()
assert dist.group.WORLD is group
dist.barrier()
dist.destroy_process_group()
""",
    )
    assert kinetic.load(tmp_path / "run").steps == 3
