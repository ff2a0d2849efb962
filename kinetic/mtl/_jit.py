"""The numba settings shared by the compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def jit(kernel: Kernel) -> Kernel:
    """Compile on first use. Sums may be reordered to vectorise, but NaN and inf propagate."""
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": {"reassoc", "contract"},
        "error_model": "numpy",
    }
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(kernel))
    except RuntimeError:  # no writable folder for the cache
        return cast(Kernel, numba.njit(**options)(kernel))


@jit
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """For use in kernels: on short vectors it compiles and runs faster than a call to BLAS."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
