"""What a training would ask of a GPU, counted on torch's `meta` device, which has no values.

Any read of a value raises an error there, so the transfer in `objective.to_host` is the only one.
"""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from kinetic.neural.training import capture, objective

_FREE = {"empty", "empty_like", "new_empty", "empty_strided", "_unsafe_view"}  # besides views
_FROM_HOST = {"tensor", "as_tensor", "new_tensor"}
# On CUDA these read a size or a status on the host.
_WAITING = {"_linalg_check_errors", "nonzero", "masked_select", "_local_scalar_dense"}


@dataclass
class Work:
    launches: Counter[str] = field(default_factory=Counter)
    waits: Counter[str] = field(default_factory=Counter)  # the host stops until the device is done
    captured: Counter[str] = field(default_factory=Counter)  # launches within graphs
    replayed: int = 0  # how many of those have run


def _on_device(value: Any) -> bool:
    return any(torch.is_tensor(leaf) and leaf.is_meta for leaf in tree_leaves(value))


class _Operations(TorchDispatchMode):
    def __init__(self, work: Work) -> None:
        super().__init__()
        self.work, self.into = work, work.launches

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, name = func(*args, **(kwargs or {})), func.overloadpacket.__name__
        if _on_device((args, result)) and not func.is_view and name not in _FREE:
            self.into[name] += 1
            copies = name in ("_to_copy", "copy_")
            hosts = [a for a in tree_leaves(args) if torch.is_tensor(a) and not a.is_meta]
            unwaited = (kwargs or {}).get("non_blocking") or (copies and args[-1] is True)
            in_background = unwaited and self.into is not self.work.captured
            if name in _WAITING or (any(copies or a.ndim for a in hosts) and not in_background):
                self.work.waits[name] += 1
        return result


class _Uploads(TorchFunctionMode):
    """Those that no operation shows on this device: tensors from data, and indices in a list."""

    def __init__(self, work: Work) -> None:
        super().__init__()
        self.work = work

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result, name = func(*args, **(kwargs or {})), getattr(func, "__name__", "")
        if name in _FROM_HOST and _on_device(result) and not _on_device(args[-1]):
            self.work.waits[name] += 1
        if name in ("__getitem__", "__setitem__") and _on_device(args[0]):
            indices = args[1] if isinstance(args[1], tuple) else [args[1]]
            self.work.waits[name] += sum(isinstance(k, list | np.ndarray) for k in indices)
        return result


@contextlib.contextmanager
def counting() -> Iterator[Work]:
    """A captured graph counts as one launch."""
    work = Work()
    operations = _Operations(work)

    def to_host(tensor: torch.Tensor) -> np.ndarray:
        work.waits["to_host"] += 1
        return np.ones(tensor.shape)

    def record(call: Callable[[], Any], device: torch.device) -> tuple[Callable[[], None], Any]:
        operations.into, before = work.captured, work.captured.total()
        result = call()
        operations.into, size = work.launches, work.captured.total() - before

        def replay() -> None:
            work.launches["graph"] += 1
            work.replayed += size

        return replay, result

    with (
        mock.patch.object(objective, "to_host", to_host),
        mock.patch.multiple(capture, record=record, aside=lambda call, device: call()),
        operations,
        _Uploads(work),
    ):
        yield work
