"""Running independent jobs on threads, local processes or a Dask cluster.

Arguments and results travel with the job, so workers need no disk in common with the caller.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from functools import partial
from typing import Any, TypeAlias, TypeVar

from kinetic.errors import DeviceError, InputError, require

Result = TypeVar("Result")
Job: TypeAlias = tuple[Any, ...]

LOCAL_SCHEDULERS = ("threads", "processes")
_CONNECT_SECONDS = 5
_WORKER_SECONDS = 120


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_jobs(
    function: Callable[..., Result], jobs: Sequence[Job], scheduler: str, workers: int | None = None
) -> Iterator[tuple[int, Result | Exception]]:
    """Each job's index with `function(*job)`, or with the exception it raised, as jobs finish.

    `scheduler` is "threads", "processes" or the address of a Dask scheduler.
    """
    if not jobs:
        return
    workers = min(workers or cores(), len(jobs))
    if scheduler == "threads":
        yield from _on_threads(function, jobs, workers)
    elif scheduler == "processes":
        yield from _on_processes(function, jobs, workers)
    else:
        yield from _on_dask(function, jobs, scheduler)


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
    function: Callable[..., Result], jobs: Sequence[Job], workers: int
) -> Iterator[tuple[int, Result | Exception]]:
    """Each worker is a pool of its own, so one that dies takes only its own job with it.

    Unlike multiprocessing, loky needs no `__main__` guard in the user's script.
    """
    from loky import ProcessPoolExecutor

    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pools = [ProcessPoolExecutor(1, env=single) for _ in range(workers)]
    waiting, idle = list(enumerate(jobs))[::-1], list(range(workers))
    running: dict[Any, tuple[int, int]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                (index, job), slot = waiting.pop(), idle.pop()
                running[pools[slot].submit(function, *job)] = index, slot
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                (index, slot), outcome = running.pop(future), _outcome(future.result)
                if isinstance(outcome, futures.BrokenExecutor):
                    pools[slot] = ProcessPoolExecutor(1, env=single)
                idle.append(slot)
                yield index, outcome
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def _on_dask(
    function: Callable[..., Result], jobs: Sequence[Job], address: str
) -> Iterator[tuple[int, Result | Exception]]:
    if ":" not in address:
        raise InputError(
            f"scheduler: '{address}' is not understood; give threads, processes, "
            "or the address of a Dask scheduler, as in tcp://127.0.0.1:8786"
        )
    distributed = require("distributed", "cluster")
    with contextlib.ExitStack() as stack:
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            stack.enter_context(client).wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"scheduler: no Dask cluster answers at '{address}' ({error}); "
                "start a scheduler and its workers, or check the address"
            ) from None
        indices = {client.submit(function, *job, pure=False): i for i, job in enumerate(jobs)}
        for future in distributed.as_completed(indices, loop=client.loop):
            yield indices[future], _outcome(future.result)
