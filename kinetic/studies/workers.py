"""Where a study's runs train: how many at once, and on which devices."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from kinetic._support import arguments, parallel
from kinetic.neural.parts.devices import choose_device, places


class Workers(NamedTuple):
    scheduler: str
    at_once: int | None
    device: str | None  # as each worker sees it
    environments: Sequence[dict[str, str]] = ({},)

    @classmethod
    def of(cls, scheduler: str | None, workers: int | None, device: str | None) -> "Workers":
        """Each local process sees one GPU, and so opens no context on the others."""
        scheduler = scheduler or "processes"
        count = None if workers is None else arguments.count("workers", workers)
        if scheduler not in parallel.LOCAL_SCHEDULERS:
            return cls(scheduler, count, device)
        if not (gpus := places(device)):
            return cls(scheduler, count, "cpu")
        if scheduler == "threads":
            return cls(scheduler, count or 1, choose_device(device))
        return cls(scheduler, count or len(gpus), "cuda:0", gpus)

    def run(self, train: Callable[..., Any], jobs: list[parallel.Job]) -> Iterator[tuple[int, Any]]:
        """`train` gets the device as its last argument."""
        jobs = [(*job, self.device) for job in jobs]
        return parallel.run_jobs(train, jobs, self.scheduler, self.at_once, self.environments)
