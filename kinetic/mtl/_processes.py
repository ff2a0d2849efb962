"""Averaging over the processes of a group, and finding the group of a DDP model."""

import functools
import gc
import weakref
from collections.abc import Sequence
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor
from torch.nn.modules.module import register_module_module_registration_hook
from torch.nn.parallel import DistributedDataParallel

from kinetic.errors import InputError
from kinetic.mtl._jacobian import widened
from kinetic.mtl._parameters import as_real, split_like, with_type_of, zero_rows

Item = TypeVar("Item")


def wrappers() -> list[DistributedDataParallel]:
    """Those that are alive. A parameter does not know that it is wrapped."""
    return list(_registry()) if dist.is_available() and dist.is_initialized() else []


@functools.cache
def _registry() -> weakref.WeakSet[DistributedDataParallel]:
    """One search finds the wrappers made so far, and a hook notes the later ones."""
    found = weakref.WeakSet(
        one for one in gc.get_objects() if issubclass(type(one), DistributedDataParallel)
    )

    def note(parent: torch.nn.Module, *_: Any) -> None:
        if isinstance(parent, DistributedDataParallel):
            found.add(parent)

    register_module_module_registration_hook(note)
    return found


class Processes:
    """Those of `group`, or else of the DDP model that has these parameters, or this one alone."""

    def __init__(self, group: Any, parameters: Sequence[Tensor]) -> None:
        if group is not None and not (dist.is_available() and isinstance(group, dist.ProcessGroup)):
            raise InputError(
                f"group must be a process group that this process is in; got {group!r}. Pass "
                "torch.distributed.group.WORLD."
            )
        self.group = _group_of(parameters) if group is None else group
        self.size = 1 if self.group is None else dist.get_world_size(self.group)

    def gathered(self, item: Item) -> list[Item]:
        """Every process's, in the order of their ranks."""
        items = [item] * self.size
        if self.size > 1:
            dist.all_gather_object(items, item, self.group)
        return items

    def averaged(
        self, rows: dict[Item, dict[int, Tensor]], parameters: Sequence[Tensor]
    ) -> dict[Item, dict[int, Tensor]]:
        """Gradients by task and parameter. One that a process lacks counts as zero there."""
        if self.size == 1:
            return rows
        mine = {
            (task, k): gradient.sparse_dim() if gradient.is_sparse else 0
            for task, row in rows.items()
            for k, gradient in row.items()
        }
        entries = {entry: sparse for part in self.gathered(mine) for entry, sparse in part.items()}
        if not (shapes := [parameters[k] for _, k in entries]):
            return {}
        flat = widened(zero_rows(1, shapes)[0])
        blocks = dict(zip(entries, split_like(flat, shapes), strict=True))
        for task, k in mine:
            blocks[task, k].copy_(as_real(rows[task][k]))
        dist.all_reduce(flat.div_(self.size), group=self.group)
        found: dict[Item, dict[int, Tensor]] = {task: {} for task, _ in entries}
        for (task, k), sparse in entries.items():
            mean = with_type_of(parameters[k], blocks[task, k])
            found[task][k] = mean.to_sparse(sparse) if sparse else mean
        return found


def _group_of(parameters: Sequence[Tensor]) -> Any:
    groups: dict[Tensor, Any]
    groups = {p: ddp.process_group for ddp in wrappers() for p in ddp.parameters()}
    found = {groups.get(parameter) for parameter in parameters}
    if len(found) > 1:
        raise InputError(
            "only some of the parameters are in one DistributedDataParallel model. Pass "
            "group=torch.distributed.group.WORLD to average them all."
        )
    return found.pop()
