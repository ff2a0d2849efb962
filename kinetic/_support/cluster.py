"""Jobs on a Dask cluster. They travel as bytes, so its scheduler needs nothing but Dask."""

import contextlib
import pickle
import sys
import sysconfig
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from kinetic.errors import DeviceError, InputError, KineticWarning, require

_CONNECT_SECONDS = 5
_FIRST_WORKER_SECONDS = 120  # a batch system may still be starting it
_LOST_SECONDS = 30  # a nanny restarts a worker in a few
_POLL_SECONDS = 0.1


def run_calls(
    calls: Sequence[Callable[[], Any]], address: str, at_once: int | None
) -> Iterator[tuple[int, Any]]:
    """Each call's index with its result or its exception, as they finish."""
    if ":" not in address:
        raise InputError(
            f"scheduler: '{address}' is not understood; give threads, processes, "
            "or the address of a Dask scheduler, as in tcp://127.0.0.1:8786"
        )
    distributed = require("distributed", "cluster")
    with contextlib.ExitStack() as stack:
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            stack.enter_context(client).wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"scheduler: no Dask cluster answers at '{address}' ({error}); "
                "start a scheduler and its workers, or check the address"
            ) from None
        try:
            yield from _results(client, calls, at_once or len(calls))
        except (OSError, CancelledError) as error:
            raise _lost(
                f"the Dask scheduler at '{address}' stopped answering ({error!r})"
            ) from None


def _results(
    client: Any, calls: Sequence[Callable[[], Any]], at_once: int
) -> Iterator[tuple[int, Any]]:
    installed, run = _worker_functions()
    ours = installed()
    for worker, theirs in client.run(installed, on_error="ignore").items():
        _check_release(f"the Dask worker at {worker}", theirs, ours)
    waiting, running = list(enumerate(calls))[::-1], dict[Any, int]()
    seen = time.monotonic()  # a worker
    while waiting or running:
        while waiting and len(running) < at_once:
            index, call = waiting.pop()
            name = getattr(call, "func", call).__name__.strip("_")
            key = f"{name}-{index}-{client.id}"
            running[client.submit(run, _packed(call), ours[0], key=key)] = index
        time.sleep(_POLL_SECONDS)  # Dask's own waiting would outlast the last worker
        for future in [future for future in running if future.done()]:
            if future.status == "error":  # it has killed several workers
                yield running.pop(future), future.exception()
                continue
            try:  # a result is lost with its worker, and then computed again
                theirs, outcome = future.result(_LOST_SECONDS)
            except TimeoutError:
                break
            _check_release("a Dask worker", theirs, ours)
            yield running.pop(future), pickle.loads(outcome)
        if not (waiting or running) or client.nthreads():
            seen = time.monotonic()
        elif time.monotonic() - seen > _LOST_SECONDS:
            raise _lost(f"the Dask cluster has had no worker for {_LOST_SECONDS:g} s")


def _lost(cause: str) -> DeviceError:
    return DeviceError(
        f"scheduler: {cause}. Restart it and call again; a study keeps the runs that have finished"
    )


def _check_release(worker: str, theirs: tuple[str, str] | None, ours: tuple[str, str]) -> None:
    if theirs is None or theirs[0] != ours[0]:
        found = "no kinetic" if theirs is None else f"kinetic {theirs[0]}"
        raise DeviceError(
            f"scheduler: {worker} has {found}, and this is kinetic {ours[0]}; install the same "
            "release on every worker"
        )
    if theirs[1] != ours[1]:
        message = f"{worker} has kinetic {ours[0]} with other source files, so results may differ"
        warnings.warn(message, KineticWarning, stacklevel=2)


def _worker_functions() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Being local, they travel as code. They must name nothing of this module."""

    def installed() -> Any:
        """The version of kinetic and a digest of its source, or None."""
        import hashlib
        from pathlib import Path

        try:
            import kinetic
        except ImportError:
            return None
        sources = sorted(Path(kinetic.__path__[0]).rglob("*.py"))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
        return getattr(kinetic, "__version__", "of no version"), digest.hexdigest()

    def run(call: bytes, version: str) -> Any:
        import cloudpickle

        release, outcome = installed(), None
        if release and release[0] == version:  # a worker may have joined since the first check
            try:
                outcome = cloudpickle.loads(call)()
            except Exception as error:
                outcome = error
        return release, cloudpickle.dumps(outcome)

    return installed, run


def _packed(call: Callable[[], Any]) -> bytes:
    """With the code that it needs from the user's own loose .py files, which workers lack."""
    cloudpickle = require("cloudpickle", "cluster")
    installed = tuple(sysconfig.get_paths()[key] for key in ("stdlib", "purelib", "platlib"))
    known = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    with contextlib.ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            spec: Any = getattr(module, "__dict__", {}).get("__spec__")
            loose = spec and not spec.parent and spec.name == name and name not in known
            if loose and str(spec.origin).endswith(".py") and not spec.origin.startswith(installed):
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(call)
