"""What a step asks of a GPU: counted on the `meta` device, and replayed like a CUDA graph."""

import contextlib
import json
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import kinetic
from kinetic.errors import DeviceError, KineticWarning, StorageError
from kinetic.neural import checks
from kinetic.neural.catalogue import formulate, new_design
from kinetic.neural.parts.network import Network
from kinetic.neural.settings import from_preset
from kinetic.neural.training import capture
from kinetic.neural.training.processes import Team
from kinetic.neural.training.trainer import Trainer

TINY = {"preset": "quick", "width": 12, "depth": 2, "batch": 16}
CLOUD = kinetic.load_problem("transport-cloud")
TURNING = CLOUD.replace(
    tables={"density": [[-10, 1], [0.5, 2], [100, 1]]},
    physics={"sigma_a": "density(x)"},
    parameters={"sun": {"range": [0.3, 0.9]}},
    boundary={"left": {"kind": "beam", "v": "sun", "flux": 1}},
)
# torch has no deterministic CUDA kernel for these.
UNREPEATABLE = {"cumsum", "put", "put_", "histc", "bincount", "median", "scatter_reduce"}


@pytest.fixture
def counting(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    import device_work

    return device_work.counting


def trainer(problem, device, **changes):
    settings, problem = (
        from_preset(**TINY | {"steps": 400} | changes),
        kinetic.load_problem(problem),
    )
    formulation = formulate(problem, new_design(problem, settings), device)
    return Trainer(formulation, Network(formulation.architecture, settings, device), Team())


def test_the_count_sees_each_way_of_waiting(counting):
    tensor = torch.empty(3, device="meta")
    with counting() as work:
        tensor.new_tensor([1.0])
        torch.ones(3).to("meta")
        tensor[[0, 1]]
        torch.linalg.inv(tensor.diag())
        assert work.waits.total() >= 4
        work.waits.clear()
        torch.ones(3).to("meta", non_blocking=True) * 2
        assert not work.waits.total()


@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        *((name, {}) for name in ("esbgk-riemann", "couette", "semiconductor-diode")),
        *((f"transport-{name}", {}) for name in ("2d", "reed", "line-source", "cloud")),
        (TURNING, {}),
        *((name, {"preset": "paper"}) for name in ("bgk-smooth", "semiconductor-diode")),
        *(("transport-periodic", {"method": method}) for method in ("ls", "graddrop")),
    ],
)
def test_a_step_waits_for_its_device_once_and_makes_few_launches(problem, changes, counting):
    run = trainer(problem, "meta", cuda_graph=True, **changes)
    with counting() as work, mock.patch.object(capture, "_WARM_UP", 0):
        for run.step in 199, 201, 203:  # the first moves the sampling density
            work.launches.clear()
            run.advance()
            assert not UNREPEATABLE & {*work.launches, *work.captured}
    assert +work.waits == {"to_host": 3}
    assert work.launches.total() < 60 < work.captured.total()
    assert all(tensor.is_meta for tensor in run.snapshot()[0].values())


class Graph(TorchDispatchMode):
    """Like a CUDA graph, it repeats operations on the same memory and with the same numbers."""

    replays = 0

    def __init__(self):
        super().__init__()
        self.operations, self.fresh = [], True

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func is torch.ops.aten._local_scalar_dense.default:
            raise RuntimeError("operation not permitted when stream is capturing")
        result = func(*args, **kwargs or {})
        if not func.is_view and torch.Tag.inplace_view not in func.tags:
            self.operations.append((func, args, kwargs or {}, result))
        return result

    @torch.no_grad()
    def replay(self):
        Graph.replays += 1
        for func, args, kwargs, result in [] if self.fresh else self.operations:
            pairs = zip(tree_leaves(result), tree_leaves(func(*args, **kwargs)), strict=True)
            for old, new in pairs:
                if old.data_ptr() != new.data_ptr():
                    old.data.copy_(new.view_as(old))
        self.fresh = False  # unlike a real capture, this one has run already


@pytest.fixture
def graphs(monkeypatch):
    stream = SimpleNamespace(wait_stream=lambda other: None)
    fakes = {
        "CUDAGraph": Graph,
        "graph": lambda graph, capture_error_mode: graph,
        **dict.fromkeys(("Stream", "current_stream"), lambda device: stream),
        **dict.fromkeys(("stream", "device"), contextlib.nullcontext),
    }
    for name, fake in fakes.items():
        monkeypatch.setattr(torch.cuda, name, fake)


@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        ("bgk-sod", {}),
        ("transport-inflow", {"tasks": "both", "method_every": 3}),
        ("semiconductor-diode", {"method": "uw", "optimizer": "adam"}),
        ("transport-periodic", {"preset": "paper", "steps": 20000}),
    ],
)
def test_replayed_graphs_take_the_same_steps(problem, changes, graphs):
    runs = [trainer(problem, "cpu:0", cuda_graph=on, **changes) for on in (False, True)]
    before = Graph.replays
    for run in runs:  # by that name, the CPU takes the path of a GPU
        for _ in range(9):
            run.advance()
    assert Graph.replays >= before + 5
    torch.testing.assert_close(*(run.network.weights for run in runs), atol=1e-5, rtol=0)


def test_a_function_that_cannot_be_captured_runs_without(graphs):
    function = capture.Captured(lambda tensor: tensor * tensor.item())
    with pytest.warns(KineticWarning, match="without a CUDA graph"):
        assert [function(torch.tensor(k)) for k in range(6)] == [k * k for k in range(6)]


def test_a_beams_harmonics_on_the_device_are_those_of_the_host():
    scatterer = trainer(CLOUD, "cpu").formulation._scatterer
    expected = scatterer._scattering.at(scatterer._ansatz.tracer.beams)
    np.testing.assert_allclose(scatterer._of_beams(), expected, atol=1e-12)


def test_the_gpu_preset_trains_on_a_cpu_too_and_leaves_torch_as_it_was(tmp_path):
    options = {"preset": "gpu", "batch": 32, "width": 16, "steps": 100, "deterministic": True}
    surrogate = kinetic.train("transport-periodic", out=tmp_path, **options)
    loss = surrogate.history.loss.sum(["stratum", "term"])
    assert loss[-5:].mean() < 0.5 * loss[0]
    assert not torch.are_deterministic_algorithms_enabled()
    assert json.loads((tmp_path / "run.json").read_text())["device"] == "cpu"
    assert kinetic.load(tmp_path).trained_on == "cpu"


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        (torch.OutOfMemoryError("CUDA out of memory."), DeviceError, "ran out of memory while"),
        (RuntimeError("CUBLAS_STATUS_ALLOC_FAILED"), DeviceError, "ran out of memory while"),
        (RuntimeError("DefaultCPUAllocator: can't allocate"), DeviceError, "this machine ran out"),
        (MemoryError(), DeviceError, "this machine ran out"),
        (RuntimeError("CUDA error: no kernel image"), DeviceError, "kinetic doctor"),
        (RuntimeError("size mismatch"), StorageError, "damaged"),
    ],
)
def test_each_failure_to_load_has_its_own_message(fault, kind, message, quick_run, monkeypatch):
    monkeypatch.setattr(checks, "verify", mock.Mock(side_effect=fault))
    with pytest.raises(kind, match=message):
        kinetic.load(quick_run)


def test_training_that_runs_out_of_memory_says_what_to_lower(monkeypatch):
    monkeypatch.setattr(Trainer, "advance", mock.Mock(side_effect=torch.OutOfMemoryError("full")))
    with pytest.raises(DeviceError, match="lower batch or width"):
        kinetic.train("transport-periodic", steps=2, **TINY)


@pytest.mark.gpu
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_real_graphs_take_the_same_steps():
    runs = [trainer("bgk-sod", "cuda:0", cuda_graph=on, optimizer="adam") for on in (False, True)]
    for run in runs:
        for _ in range(9):
            run.advance()
    np.testing.assert_allclose(*(run.network.weights.cpu() for run in runs), atol=1e-4)
