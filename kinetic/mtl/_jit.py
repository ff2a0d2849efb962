"""The numba settings shared by the compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from kinetic._support.compiling import cached_kernel

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def jit(kernel: Kernel) -> Kernel:
    """Compile on first use. Sums may be reordered to vectorise, but NaN and inf propagate."""
    compile_ = cached_kernel(fastmath={"reassoc", "contract"}, error_model="numpy")
    return cast(Kernel, compile_(kernel))


@jit
def dot(first: np.ndarray, second: np.ndarray) -> float:
    """For use in kernels: on short vectors it compiles and runs faster than a call to BLAS."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total
