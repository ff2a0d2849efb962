"""Running independent jobs on threads, local processes or a Dask cluster.

Arguments and results travel with the job, so workers need no disk in common with the caller.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from functools import partial
from typing import Any, TypeAlias, TypeVar

from kinetic._support import cluster
from kinetic._support.processors import cores

Result = TypeVar("Result")
Job: TypeAlias = tuple[Any, ...]

LOCAL_SCHEDULERS = ("threads", "processes")
_WATCH_SECONDS = 0.25  # how long a worker outlives its caller


def run_jobs(
    function: Callable[..., Result],
    jobs: Sequence[Job],
    scheduler: str,
    workers: int | None = None,
    environments: Sequence[Mapping[str, str]] = ({},),
) -> Iterator[tuple[int, Result | Exception]]:
    """Each job's index with `function(*job)`, or with the exception it raised, as jobs finish.

    `scheduler` is "threads", "processes" or the address of a Dask scheduler. `workers` caps the
    jobs that run at once. Local processes take the `environments` in turn.
    """
    if not jobs:
        return
    local = min(workers or cores(), len(jobs))
    if scheduler == "threads":
        yield from _on_threads(function, jobs, local)
    elif scheduler == "processes":
        own = [environments[worker % len(environments)] for worker in range(local)]
        yield from _on_processes(function, jobs, own)
    else:
        yield from cluster.run_calls([partial(function, *job) for job in jobs], scheduler, workers)


def _outcome(result: Callable[[], Result]) -> Result | Exception:
    try:
        return result()
    except Exception as error:
        return error


def _on_threads(
    function: Callable[..., Result], jobs: Sequence[Job], workers: int
) -> Iterator[tuple[int, Result | Exception]]:
    if workers == 1:  # in the caller's thread, where Ctrl-C reaches it
        for index, job in enumerate(jobs):
            yield index, _outcome(partial(function, *job))
        return
    pool = futures.ThreadPoolExecutor(workers)
    try:
        indices = {pool.submit(function, *job): index for index, job in enumerate(jobs)}
        for future in futures.as_completed(indices):
            yield indices[future], _outcome(future.result)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_processes(
    function: Callable[..., Result], jobs: Sequence[Job], environments: list[Mapping[str, str]]
) -> Iterator[tuple[int, Result | Exception]]:
    """Each worker is a pool of its own, so one that dies takes only its own job with it.

    Unlike multiprocessing, loky needs no `__main__` guard in the user's script.
    """
    from loky import ProcessPoolExecutor

    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool = partial(ProcessPoolExecutor, 1, initializer=_die_with, initargs=(os.getpid(),))
    pools = [pool(env={**single, **own}) for own in environments]
    waiting, idle = list(enumerate(jobs))[::-1], list(range(len(pools)))
    running: dict[Any, tuple[int, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                (index, job), slot = waiting.pop(), idle.pop()
                running[pools[slot].submit(function, *job)] = index, slot
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                (index, slot), outcome = running.pop(future), _outcome(future.result)
                if isinstance(outcome, futures.BrokenExecutor):
                    pools[slot] = pool(env={**single, **environments[slot]})
                idle.append(slot)
                yield index, outcome
    finally:
        for one in pools:
            one.shutdown(kill_workers=bool(running))


def _die_with(caller: int) -> None:
    """A caller that is killed cannot stop its workers, so they watch for it."""

    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
