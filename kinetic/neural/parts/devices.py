"""Choosing a device and working on it, and the CPU threads."""

import contextlib
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from kinetic.errors import DeviceError, InputError, KineticError

_VISIBLE = "CUDA_VISIBLE_DEVICES"
_NO_MEMORY = re.compile("out of memory|_ALLOC_FAILED")
_DEVICE_FAULT = re.compile("CUDA|CUBLAS|cusolver|NVIDIA|NCCL")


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


def name_of(device: str) -> str:
    """As a run records it: "cpu", or "cuda:0 (the GPU's name)"."""
    return f"{device} ({torch.cuda.get_device_name(device)})" if _is_gpu(device) else device


def _is_gpu(device: str) -> bool:
    return device.startswith("cuda")


def places(device: str | None) -> list[dict[str, str]]:
    """For each GPU that `device` admits, the environment of a process that sees that one alone."""
    chosen = choose_device(device)
    if not _is_gpu(chosen):
        return []
    count, listed = torch.cuda.device_count(), os.environ.get(_VISIBLE)
    names = listed.split(",")[:count] if listed else [str(k) for k in range(count)]
    names = [names[torch.device(chosen).index]] if ":" in str(device) else names
    return [{_VISIBLE: name.strip()} for name in names]


@contextlib.contextmanager
def working_on(device: str, doing: str, remedy: str) -> Iterator[None]:
    """With `device` as the current one. Its failures get messages of their own."""
    try:
        with torch.cuda.device(device) if _is_gpu(device) else contextlib.nullcontext():
            yield
    except KineticError:
        raise
    except (RuntimeError, MemoryError) as error:
        said = str(error).strip().partition("\n")[0]
        if isinstance(error, MemoryError) or "DefaultCPUAllocator" in said:
            cause = f"this machine ran out of memory while {doing}; free some, or {remedy}"
        elif isinstance(error, torch.OutOfMemoryError) or _NO_MEMORY.search(said):
            cause = f"{device} ran out of memory while {doing}; free some, use the CPU, or {remedy}"
        elif isinstance(error, torch.AcceleratorError) or _DEVICE_FAULT.search(said):
            cause = f"{device} failed while {doing}; `kinetic doctor` checks it, or use the CPU"
        else:
            raise
        raise DeviceError(f"{cause} ({said})" if said else cause) from error


def upload(values: Any, device: str | torch.device, dtype: torch.dtype) -> torch.Tensor:
    """A copy on the device, for which the host does not wait."""
    tensor = torch.tensor(np.asarray(values), dtype=dtype, device="cpu")
    return (tensor.pin_memory() if _is_gpu(str(device)) else tensor).to(device, non_blocking=True)


def beside(like: torch.Tensor, values: Any) -> torch.Tensor:
    """`like.new_tensor(values)`, without its wait on a GPU."""
    return like.new_tensor(values) if like.is_cpu else upload(values, like.device, like.dtype)


@contextlib.contextmanager
def repeatable(asked: bool) -> Iterator[None]:
    """With torch's deterministic algorithms, if they are `asked` for."""
    if not asked:
        yield
        return
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # NVIDIA's value for this
    before = torch.get_deterministic_debug_mode()
    torch.set_deterministic_debug_mode("error")
    try:
        yield
    finally:
        torch.set_deterministic_debug_mode(before)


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
