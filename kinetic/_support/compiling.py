"""How every CPU kernel is compiled, and the notice that it is happening."""

import os
import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# By package: what is compiled, and the seconds that it takes on one core.
_WORK = {
    "kinetic.reference.gas.elements": ("the implicit gas solver", 5),
    "kinetic.reference.gas.fronts": ("the solver for shocks", 10),
    "kinetic.reference.gas.limits": ("the fluid solver", 2),
    "kinetic.reference.gas": ("the gas solver", 10),
    "kinetic.reference.transport": ("the transport solver", 5),
    "kinetic.reference.semiconductor": ("the semiconductor solver", 25),
    "kinetic.neural": ("the network's loops", 20),
}


def cached_kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` without the GIL, cached on disk wherever numba finds a writable folder."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            kernel = numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # the package's folder and the user's cache are both read-only
            return numba.njit(nogil=True, **options)(function)
        if type(getattr(kernel, "_cache", None)) is FunctionCache:
            kernel._cache.__class__ = _QuickCache
        return kernel

    return decorate


class _QuickCache(FunctionCache):
    """Before it loads a kernel, numba imports all that compiling one could need, which takes half a
    second. The machine code needs only the runtime."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return super().load_overload(sig, _Unrefreshed(target_context))


class _Unrefreshed:
    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        """A compilation does this for itself."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


class _Notice(event.Listener):
    """numba reports only what it does not find in its cache."""

    def __init__(self) -> None:
        self._told: set[str] = set()
        self._depth = 0  # a kernel compiles those that it calls

    def on_start(self, happening: Any) -> None:
        self._depth += 1
        kernel = happening.data["dispatcher"]
        module = getattr(kernel.py_func, "__module__", None) or ""
        package = next((name for name in _WORK if module.startswith(f"{name}.")), None)
        if not package or package in self._told or self._depth > 1 or os.getenv("KINETIC_QUIET"):
            return
        self._told.add(package)
        (what, seconds), kept = _WORK[package], kernel.stats.cache_path is not None
        after = "later calls skip this" if kept else "set NUMBA_CACHE_DIR to keep the result"
        print(f"compiling {what}: about {seconds} s; {after}", file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        self._depth -= 1


event.register("numba:compile", _Notice())
