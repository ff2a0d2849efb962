"""What the CUDA back ends share: the check for a device, device arrays, launches, and arithmetic
that is written once for both processors.

Importing this module needs no CUDA package. With NUMBA_ENABLE_CUDASIM=1 set before numba is
imported, kernels run on numba's simulator and the arrays are NumPy's.
"""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from numba.extending import register_jitable

from kinetic.errors import DeviceError, require

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds and reciprocals, but no assumption that NaN is absent: breakdowns must show.
FAST_MATH = {"contract", "arcp", "nsz"}
_BLOCK = 128  # threads


def shared(function: Function) -> Function:
    """Mark arithmetic that CPU kernels inline and CUDA kernels call as a device function.

    It stays a plain Python function, which is how the simulator runs it.
    """
    return register_jitable(fastmath=FAST_MATH, error_model="numpy", forceinline=True)(function)


def kernel(function: Callable[..., None]) -> Any:
    """`cuda.jit`, cached on disk wherever numba finds a writable folder."""
    from numba import cuda

    try:
        return cuda.jit(cache=True)(function)
    except RuntimeError:  # the package's folder and the user's cache are both read-only
        return cuda.jit(function)


def simulated() -> bool:
    """Whether kernels run on numba's CUDA simulator."""
    return os.environ.get("NUMBA_ENABLE_CUDASIM", "0") not in ("", "0")


def array_module() -> ModuleType:
    """CuPy, or NumPy under the simulator. Without a usable GPU, says what is missing."""
    if simulated():
        return np
    require("numba_cuda", "cuda13")
    cupy = require("cupy", "cuda13")
    try:
        reason = "" if cupy.cuda.runtime.getDeviceCount() else "the driver lists no device"
    except RuntimeError as error:
        reason = str(error)
    if reason:
        raise DeviceError(
            f"backend: 'cuda' needs an NVIDIA GPU and its driver, and none is usable ({reason}); "
            "use the backend 'cpu'"
        )
    return cupy


def device_count() -> int:
    return array_module().cuda.runtime.getDeviceCount()


@contextlib.contextmanager
def on_device(index: int) -> Iterator[None]:
    """CuPy and numba each keep a current device."""
    from numba import cuda

    with array_module().cuda.Device(index), cuda.gpus[index]:
        yield


def to_host(array: Any) -> np.ndarray:
    """A NumPy copy of a device array."""
    return array.copy() if isinstance(array, np.ndarray) else array.get()


def kernel_argument(array: Any) -> Any:
    """A device array as kernels take it, on the same memory. Wrap once, not at each launch."""
    if simulated():
        return array
    from numba import cuda

    return cuda.as_cuda_array(array, sync=False)


def launch(kernel: Any, threads: int, *arguments: Any) -> None:
    """Run `kernel` on a line of at least `threads` threads, in CuPy's default stream."""
    block = min(threads, _BLOCK)
    with warnings.catch_warnings():
        # The first grids of a refinement are small on purpose.
        warnings.filterwarnings("ignore", message=".*Grid size.*")
        kernel[-(-threads // block), block](*arguments)
