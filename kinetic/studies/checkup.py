"""`kinetic doctor`: what is installed, and whether each device gives the CPU's results."""

import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import torch

from kinetic._support.compiling import cached_kernel
from kinetic._support.processors import cores
from kinetic._version import __version__
from kinetic.errors import AccuracyWarning, KineticError, KineticWarning
from kinetic.metrics import relative_error
from kinetic.neural.parts.devices import name_of
from kinetic.neural.surrogate import Surrogate
from kinetic.neural.training.loop import train
from kinetic.problems import TransportProblem
from kinetic.reference import cuda
from kinetic.reference.solve import solve

_PACKAGES = "numpy scipy numba torch xarray dask numba-cuda cupy-cuda12x cupy-cuda13x"
_TRAINING: dict[str, Any] = {"preset": "quick", "steps": 20, "width": 16, "depth": 2}
# Without SOAP's changes of basis, rounding in float32 stays small over these few steps.
_ADAM = {"optimizer": "adam", "learning_rate": 1e-3}
_WAVE = TransportProblem(
    name="wave",
    t_final=0.05,
    domain={"x": [0, 1]},
    initial={"f": "1 + cos(2*pi*x)"},
    boundary={"kind": "periodic"},
)


class Check(NamedTuple):
    device: str
    what: str
    measure: Callable[[], float]
    limit: float


class Finding(NamedTuple):
    check: Check
    seconds: float
    value: float | None
    error: str = ""

    @property
    def passed(self) -> bool:
        return self.value is not None and self.value <= self.check.limit

    def __str__(self) -> str:
        found = self.error or f"{self.value:.1e}, limit {self.check.limit:g}"
        verdict, (device, what, *_) = "ok" if self.passed else "FAILED", self.check
        return f"{verdict:6} {device}: {what}: {found} ({self.seconds:.1f} s)"


def facts() -> dict[str, str]:
    found = {"kinetic": __version__, "python": f"{platform.python_version()} ({sys.executable})"}
    found["system"] = platform.platform()
    found |= {name: _version(name) for name in _PACKAGES.split()}
    found["CUDA of torch"] = torch.version.cuda or "none"
    found["devices"] = ", ".join(map(name_of, ["cpu", *_gpus()]))
    found["--backend cuda"] = _no_backend() or "available"
    found["threads"] = f"{cores()} usable cores, {torch.get_num_threads()} threads in torch"
    found["cache folder"] = _cache_folder()
    return found


def findings() -> Iterator[Finding]:
    """A check that raises an error fails, and the others still run."""
    for check in _checks():
        start, value, failure = time.perf_counter(), None, ""
        try:
            with warnings.catch_warnings(action="error", category=KineticWarning):
                warnings.simplefilter("ignore", AccuracyWarning)
                value = check.measure()
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
        yield Finding(check, time.perf_counter() - start, value, failure)


def _checks() -> Iterator[Check]:
    yield Check("cpu", "a solve, against a closed form", _solve_error, 1e-4)
    yield Check("cpu", "training, the last loss over the first", partial(_fall, "cpu"), 0.5)
    for device in _gpus():
        yield Check(device, "training, against the CPU", partial(_apart, device), 1e-3)
        graphs = partial(_apart, device, cuda_graph=True)
        yield Check(device, "training with CUDA graphs, against the CPU", graphs, 1e-3)
        soap = partial(_fall, device, cuda_graph=True)
        yield Check(device, "SOAP with CUDA graphs, the last loss over the first", soap, 0.5)
        yield Check(device, "deterministic training, twice", partial(_repeated, device), 0)
    for index in () if _no_backend() else range(cuda.device_count()):
        for problem, cells in ("bgk-smooth", 32), ("transport-2d", 4):
            measure = partial(_backend_error, index, problem, cells)
            yield Check(f"cuda:{index}", f"solving {problem}, against the CPU", measure, 1e-7)


def _solve_error() -> float:
    """Near ε = 0 the wave decays by diffusion with a coefficient of 1/3."""
    rho = solve(_WAVE, 1e-8, points=20).rho.squeeze()
    decay = np.exp(-((2 * np.pi) ** 2) / 3 * _WAVE.t_final)
    return relative_error(rho.values, 1 + decay * np.cos(2 * np.pi * rho.x.values))


def _trained(device: str, **settings: Any) -> Surrogate:
    return train("transport-periodic", device=device, **_TRAINING | settings)


def _fall(device: str, **settings: Any) -> float:
    loss = _trained(device, steps=100, **settings).history.loss.sum(["stratum", "term"])
    return float(loss[-10:].mean() / loss[0])


def _apart(device: str, **settings: Any) -> float:
    return relative_error(_density(_trained(device, **_ADAM | settings)), _on_the_cpu())


@cache
def _on_the_cpu() -> np.ndarray:
    return _density(_trained("cpu", **_ADAM))


def _density(surrogate: Surrogate) -> np.ndarray:
    return surrogate.predict([1, 1e-3], points=20).rho.values


def _repeated(device: str) -> float:
    first, second = (_trained(device, deterministic=True).weights for _ in range(2))
    return float((first - second).abs().max())


def _backend_error(index: int, problem: str, cells: int) -> float:
    density = partial(solve, problem, 0.1, points=8, cells=cells)
    with cuda.on_device(index):
        return relative_error(density(backend="cuda").rho.values, density().rho.values)


def _gpus() -> list[str]:
    return [f"cuda:{index}" for index in range(torch.cuda.device_count())]


def _no_backend() -> str:
    try:
        cuda.array_module()
    except KineticError as error:
        return f"not available: {error}"
    return "not checked on numba's simulator" * cuda.simulated()


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _cache_folder() -> str:
    folder = cached_kernel()(_cache_folder).stats.cache_path
    if folder is None:
        return "none can be written, so every process compiles anew; set NUMBA_CACHE_DIR"
    return f"{folder}, and its like for the other modules"
