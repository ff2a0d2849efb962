"""Time one call of each multi-task method, beside TorchJD's. Prints Markdown tables.

Run with `python benchmarks/mtl_speed.py`. Needs the extras `dev` and `cones`.
"""

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial

import torch
from sizes import few, size
from torchjd import aggregation

from kinetic import mtl

Call = Callable[[torch.Tensor], object]


def torchjd_methods(tasks: int) -> dict[str, Call]:
    """TorchJD's counterparts that act on a Jacobian, at their default settings."""
    return {
        "alignedmtl": aggregation.AlignedMTL(),
        "cagrad": aggregation.CAGrad(c=0.5),
        "config": aggregation.ConFIG(),
        "graddrop": aggregation.GradDrop(),
        "imtlg": aggregation.IMTLG(),
        "ls": aggregation.Sum(),
        "mgda": aggregation.MGDA(),
        "nashmtl": aggregation.NashMTL(n_tasks=tasks),
        "pcgrad": aggregation.PCGrad(),
        "rlw": aggregation.Random(),
        "upgrad": aggregation.UPGrad(),
    }


def conflicting_jacobians(tasks: int, length: int, count: int) -> list[torch.Tensor]:
    """Correlated float32 gradients of unequal length. Some always conflict, so HRGrad rotates."""
    jacobians: list[torch.Tensor] = []
    while len(jacobians) < count:
        rows = torch.randn(tasks, 6) @ torch.randn(6, length) + torch.randn(tasks, length)
        rows *= 10 ** torch.rand(tasks, 1) / length**0.5
        if (rows @ rows.T).min() < 0:
            jacobians.append(rows)
    return jacobians


def milliseconds(call: Call, jacobians: list[torch.Tensor], seconds: float = 0.5) -> float:
    """The median time of a warm call, going round the Jacobians so that no answer is reused."""
    call(jacobians[0])
    times: list[float] = []
    while sum(times) < size(seconds, 0) or len(times) < size(3, 1):
        jacobian = jacobians[(len(times) + 1) % len(jacobians)]
        start = time.perf_counter()
        call(jacobian)
        times.append(time.perf_counter() - start)
    return 1e3 * statistics.median(times)


def bare_passes(jacobian: torch.Tensor) -> torch.Tensor:
    """What no Gram-matrix method can avoid: the Gram matrix and one weighted sum."""
    return (jacobian @ jacobian.T)[0] @ jacobian


def compare(tasks: int, length: int, count: int) -> None:
    jacobians = conflicting_jacobians(tasks, length, count)
    bare = milliseconds(bare_passes, jacobians)
    peers = torchjd_methods(tasks)
    print(f"\nm = {tasks}, D = {length:,}, float32. Two bare matrix passes take {bare:.3g} ms.\n")
    print("| Method | kinetic (ms) | Over the bare passes | TorchJD (ms) | Speed-up |")
    print("|---|--:|--:|--:|--:|")
    peer_times = {name: milliseconds(peer, jacobians) for name, peer in peers.items()}
    peer_times["hrgrad"] = peer_times["config"]
    for name in mtl.names():
        method = mtl.create(name, seed=0)
        needs_losses = isinstance(method, mtl.LossMethod) and method.needs_losses
        call = partial(method, losses=torch.ones(tasks)) if needs_losses else method
        ours = milliseconds(call, jacobians)
        peer = "– | –"
        if name in peer_times:
            note = " (ConFIG)" if name == "hrgrad" else ""
            peer = f"{peer_times[name]:.4g}{note} | {peer_times[name] / ours:.1f}"
        print(f"| `{name}` | {ours:.4g} | {ours / bare:.2f} | {peer} |")


def scaling(length: int) -> None:
    print(f"\nHRGrad against the number of tasks, D = {length:,}.\n")
    print("| m | Anchor | Time (ms) |\n|--:|---|--:|")
    for tasks in few((2, 4, 8, 10, 16, 32, 64)):
        method = mtl.HRGrad()
        took = milliseconds(method, conflicting_jacobians(tasks, length, count=8))
        print(f"| {tasks} | {method.report.anchor} | {took:.3g} |")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="cvxpy|torchjd")
    torch.manual_seed(0)
    print(f"Median time of a call; torch {torch.__version__}, {torch.get_num_threads()} threads.")
    compare(tasks=8, length=size(1_000_000, 100), count=2)
    compare(tasks=4, length=size(10_000, 100), count=8)
    scaling(length=size(10_000, 100))
