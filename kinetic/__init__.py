"""Classical and neural asymptotic-preserving solvers for multiscale kinetic equations."""

import importlib
from typing import TYPE_CHECKING, Any

from kinetic._version import __version__ as __version__
from kinetic.errors import KineticError as KineticError

if TYPE_CHECKING:
    from kinetic import mtl as mtl
    from kinetic.neural.settings import Settings as Settings
    from kinetic.neural.surrogate import Surrogate as Surrogate
    from kinetic.neural.surrogate import load as load
    from kinetic.neural.surrogate import predict as predict
    from kinetic.neural.training import finetune as finetune
    from kinetic.neural.training import train as train
    from kinetic.neural.validation import Report as Report
    from kinetic.neural.validation import validate as validate
    from kinetic.plotting import plot as plot
    from kinetic.problems import GasProblem as GasProblem
    from kinetic.problems import SemiconductorProblem as SemiconductorProblem
    from kinetic.problems import TransportProblem as TransportProblem
    from kinetic.problems import list_problems as list_problems
    from kinetic.problems import load_problem as load_problem
    from kinetic.reference.gas import exact_riemann as exact_riemann
    from kinetic.reference.sweep import limit_models as limit_models
    from kinetic.reference.sweep import solve as solve
    from kinetic.result_files import open_result as open_result
    from kinetic.result_files import save_result as save_result
    from kinetic.studies import Study as Study
    from kinetic.studies import compare as compare

# Imported on first use, so that a classical solve never loads torch and `--help` is instant.
_EXPORTS = {
    "neural.settings": "Settings",
    "neural.surrogate": "Surrogate load predict",
    "neural.training": "finetune train",
    "neural.validation": "Report validate",
    "plotting": "plot",
    "problems": "GasProblem SemiconductorProblem TransportProblem list_problems load_problem",
    "reference.gas": "exact_riemann",
    "reference.sweep": "limit_models solve",
    "result_files": "open_result save_result",
    "studies": "Study compare",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

__all__ = ["KineticError", "mtl", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "mtl":
        return importlib.import_module("kinetic.mtl")
    if name in _HOMES:
        return getattr(importlib.import_module(f"kinetic.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'kinetic' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
