"""Classical and neural asymptotic-preserving solvers for multiscale kinetic equations."""

import importlib
from typing import TYPE_CHECKING, Any

from kinetic._version import __version__

if TYPE_CHECKING:
    from kinetic.problems import load_problem
    from kinetic.reference.sweep import solve

# Imported on first use, so that a classical solve never loads torch and `--help` is instant.
_HOMES = {
    "load_problem": "kinetic.problems",
    "solve": "kinetic.reference.sweep",
}

__all__ = ["__version__", "load_problem", "solve"]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'kinetic' has no attribute '{name}'")
