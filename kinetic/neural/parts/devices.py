"""Choosing the device, and the CPU threads."""

import contextlib
import os
from collections.abc import Iterator

import torch

from kinetic.errors import DeviceError, InputError


def choose_device(device: str | None) -> str:
    """A checked device name. The default is this process's GPU where there is one."""
    name = str(device or ("cuda" if torch.cuda.is_available() else "cpu")).strip().lower()
    kind, _, index = name.partition(":")
    if name == "cpu":
        return name
    if kind != "cuda" or not (index or "0").isdecimal():
        raise InputError(f"device: '{device}' is not known; use cpu, cuda or cuda:N")
    number = int(index or os.environ.get("LOCAL_RANK", "0"))
    if number >= torch.cuda.device_count():
        cause = "finds no such GPU" if torch.version.cuda else "was built without CUDA"
        raise DeviceError(
            f"device: '{device}' was asked for, but this PyTorch {cause}; use --device cpu, "
            "or install a CUDA build of PyTorch on a machine with an NVIDIA GPU"
        )
    return f"cuda:{number}"


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are too small to gain from threads, and results stay the same on any number
    of cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """The same for compiled loops, which multiply with SciPy's BLAS."""
    import scipy.linalg  # noqa: F401  # only a loaded library can be limited
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")
