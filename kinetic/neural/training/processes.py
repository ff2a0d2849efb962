"""Who shares a training's work: the processes that torchrun started, and each one's threads."""

import atexit
import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from kinetic._support.processors import cores
from kinetic.errors import InputError, KineticError

Result = TypeVar("Result")
_MAX_THREADS = 4  # as many as there are strata by default


@dataclass(frozen=True)
class Team:
    rank: int = 0
    size: int = 1
    threads: int = 1  # of this process
    pool: ThreadPoolExecutor | None = None  # of all but the calling one

    @property
    def leads(self) -> bool:
        """Only the leader writes files and shows progress."""
        return self.rank == 0

    def share(self, strata: int) -> slice:
        """The strata that this process works out."""
        if strata < self.size:
            raise InputError(
                f"{self.size} processes cannot divide {strata} strata; "
                f"start fewer processes, or set strata={self.size}"
            )
        return slice(strata * self.rank // self.size, strata * (self.rank + 1) // self.size)

    def map(self, work: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """`work` on each item, with a run of them for each thread."""
        size = -(-len(items) // self.threads)
        first, *others = (items[start : start + size] for start in range(0, len(items), size))
        if self.pool is None:
            return [work(item) for item in items]
        futures = [self.pool.submit(list, map(work, run)) for run in others]
        return [*map(work, first), *(result for future in futures for result in future.result())]

    def sum(self, tensor: Tensor) -> Tensor:
        if self.size > 1:
            dist.all_reduce(tensor)
        return tensor

    def lead(self, action: Callable[..., Result], *arguments: Any) -> Result:
        """The leader alone acts. Every process gets its result or its error, so none hangs."""
        if self.size == 1:
            return action(*arguments)
        outcome: list[Any] = [None]
        if self.leads:
            try:
                outcome[0] = action(*arguments)
            except KineticError as error:
                outcome[0] = error
        dist.broadcast_object_list(outcome)
        if isinstance(outcome[0], KineticError):
            raise outcome[0]
        return outcome[0]


def _threads(device: str) -> int:
    """As many as torch may use, which OMP_NUM_THREADS sets."""
    return min(torch.get_num_threads(), cores(), _MAX_THREADS) if device == "cpu" else 1


@contextlib.contextmanager
def assemble(device: str, alone: bool = False) -> Iterator[Team]:
    """Join the process group that torchrun describes in the environment, if there is one."""
    if alone or int(os.environ.get("WORLD_SIZE", 1)) == 1 or "RANK" not in os.environ:
        threads = _threads(device)
        with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
            yield Team(threads=threads, pool=pool)
        return
    if not dist.is_initialized():
        # Made once: a second group would meet the first one's keys in torchrun's store.
        on_gpus = torch.cuda.is_available() and dist.is_nccl_available()
        dist.init_process_group("cpu:gloo,cuda:nccl" if on_gpus else "gloo")
        atexit.register(_leave, dist.group.WORLD)
    yield Team(dist.get_rank(), dist.get_world_size())


def _leave(group: Any) -> None:
    if dist.group.WORLD is group:
        dist.destroy_process_group()
