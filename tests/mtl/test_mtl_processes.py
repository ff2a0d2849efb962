import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch.distributed as dist

pytestmark = pytest.mark.skipif(not dist.is_gloo_available(), reason="needs gloo")
LOOPBACK = {"GLOO_SOCKET_IFNAME": socket.if_indextoname(1), "OMP_NUM_THREADS": "1"}


def test_two_processes_take_the_step_of_the_whole_batch(tmp_path):
    script = Path(__file__).with_name("mtl_ranks.py")
    ranks = [
        subprocess.Popen(
            [sys.executable, script, rank, tmp_path / "store"], env=os.environ | LOOPBACK
        )
        for rank in "01"
    ]
    try:
        assert [rank.wait(timeout=300) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()


def test_the_manuals_recipe_keeps_the_processes_alike(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "training-loops.md").read_text("utf-8")
    (tmp_path / "train.py").write_text(re.search(r"(?s)```py\n(.*?)```", page)[1])
    torchrun = "-m torch.distributed.run --nproc-per-node 2 --rdzv-backend c10d --tee 1"
    local = "--rdzv-endpoint 127.0.0.1:0 --local-addr 127.0.0.1"
    words = [sys.executable, *torchrun.split(), *local.split(), tmp_path / "train.py"]
    printed = subprocess.check_output(words, env=os.environ | LOOPBACK, text=True, timeout=200)
    first, second = re.findall(r":(-?\d\.\d+)$", printed, re.M)
    assert first == second
