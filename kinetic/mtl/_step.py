"""One step of a training loop: gather the tasks' gradients, combine them, and write `.grad`."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from kinetic.errors import InputError, NonFiniteError
from kinetic.mtl._checks import check_losses, name_tasks, reject_gradients
from kinetic.mtl._engine import Engine, Gradients
from kinetic.mtl._features import Cut
from kinetic.mtl._graph import Graph
from kinetic.mtl._jacobian import combine, gram_of
from kinetic.mtl._losses import Batch, Key, TaskLosses, Values, in_order, summed
from kinetic.mtl._parameters import (
    add_to_grad,
    as_real,
    overflowed,
    plus,
    probe,
    read,
    split_like,
    trainable,
    with_type_of,
    zero_rows,
)
from kinetic.mtl._passes import Passes, Rows, task_gradients, weighted_gradients
from kinetic.mtl._processes import Processes
from kinetic.mtl._sharing import find_shared
from kinetic.mtl.base import GramMethod, LossMethod, Method, check_method
from kinetic.mtl.geometry import FLOAT64_RESOLUTION


class Step:
    """Gradients carry the scaler's factor throughout, except while a method looks at them."""

    def __init__(
        self,
        parameters: Tensor | Iterable[Tensor],
        method: Method,
        shared: Iterable[Tensor] | None,
        scaler: Any,
        group: Any,
    ) -> None:
        self._method, self._parameters = check_method(method), trainable(parameters)
        if not self._parameters:
            raise InputError(
                "there is no parameter to train. Pass a fresh model.parameters() at every step, "
                "with at least one that requires grad."
            )
        self._places = {parameter: k for k, parameter in enumerate(self._parameters)}
        named = None if shared is None else trainable(shared)
        if named is not None and not self._places.keys() >= set(named):
            raise InputError("`shared` must be a part of `parameters`. Pass all to train as those.")
        self._shared = None if named is None else {self._places[one] for one in named}
        self._skips = _enabled(scaler)
        one = torch.ones((), device=self._parameters[0].device)
        self._scale: float = scaler.scale(one).item() if self._skips else 1.0
        self._processes = Processes(group, self._parameters)
        self._values: Values = {}
        self._rows: Rows = {}
        self._tainted: set[Key] = set()
        self._layers: set[tuple[int, int]] = set()
        self._has_graph = self._joined = self._closed = False

    def add(self, losses: TaskLosses, *, retain_graph: bool = False) -> None:
        """Add each task's gradient to its sum."""
        if self._closed:
            raise InputError("this step is over. Call add() inside its `with` block.")
        batch = self._note(losses)
        engine = self._engine(batch)
        with torch.no_grad():
            self._take(task_gradients(batch, engine, self._scale, retain_graph))
        if self._shared is None:
            pairs = (pair for pair in engine.graph.layers() if self._places.keys() >= set(pair))
            self._layers |= {(self._places[bias], self._places[weight]) for bias, weight in pairs}

    def finish(self) -> None:
        """Combine what has been added."""
        with self._settling() as (tasks, losses):
            check_losses(losses)
            rows = self._processes.averaged(self._rows, self._parameters)
            peaks = self._checked(rows, tasks)
            if isinstance(self._method, LossMethod) and tasks:
                weights = dict(zip(tasks, self._method.weigh(losses).tolist(), strict=True))
                rows = {t: {k: g * weights[t] for k, g in row.items()} for t, row in rows.items()}
                self._write(_totals(rows.values()), losses)
                return
            reached = {k for row in rows.values() for k in row}
            shared = self._shared
            if shared is None:
                found = find_shared(peaks, self._layers, self._joined)
                shared = reached if len(tasks) == 1 else found
            trunk = {k: self._parameters[k] for k in sorted(shared & reached)}
            updates = self._combined(rows, trunk, tasks, losses, spread=False)
            self._write(updates | _totals(rows.values()), losses)

    def weigh(self, losses: TaskLosses, retain: bool) -> None:
        """The whole step of a loss method, in one pass."""
        assert isinstance(self._method, LossMethod)
        batch = self._note(losses)
        with self._settling() as (tasks, values):
            check_losses(values)
            weights = dict(zip(tasks, (self._method.weigh(values) * self._scale), strict=True))
            gradients, broken = weighted_gradients(batch, self._engine(batch), weights, retain)
            mean = self._processes.averaged({0: gradients}, self._parameters).get(0, {})
            if not _finite(mean):
                if culprits := set().union(*self._processes.gathered(broken)):
                    reject_gradients(sorted(map(tasks.index, culprits)))
                _reject_shared(np.flatnonzero(~np.isnan(values)))
            self._write(mean, values)

    def through(
        self, features: Tensor | Iterable[Tensor], losses: TaskLosses, retain: bool
    ) -> None:
        """The whole step of a gradient method that combines at the features."""
        batch, cut = self._note(losses), Cut(features, self._parameters)
        self._take(cut.above(batch, self._scale, retain))
        with self._settling() as (tasks, values):
            check_losses(values)
            rows = self._rows
            self._checked(rows, tasks, local=True)
            used = any(k in row for row in rows.values() for k in cut.features)
            if self._has_graph and not any(self._processes.gathered(used)):
                raise InputError(
                    "no loss depends on the features. Pass the very tensors that the heads were "
                    "given, and compile the trunk apart from the heads."
                )
            updates = self._combined(rows, cut.features, tasks, values, spread=True)
            total = _totals([cut.below(updates, retain), *rows.values()])
            mean = self._processes.averaged({0: total}, self._parameters).get(0, {})
            if not _finite(mean):
                _reject_shared(np.flatnonzero(~np.isnan(values)))
            self._write(mean, values)

    def _note(self, losses: TaskLosses) -> Batch:
        batch = Batch.of(losses)
        self._values = summed([self._values, batch.values])
        self._has_graph |= bool(batch.tasks)
        return batch

    def _engine(self, batch: Batch) -> Engine:
        roots = (edge for edge, _ in batch.seeds(dict.fromkeys(batch.tasks, 1.0)))
        return Engine(Graph(roots), dict(enumerate(self._parameters)))

    def _take(self, passes: Passes) -> None:
        self._tainted |= passes.tainted
        self._joined |= passes.joined
        for task, row in passes.rows.items():
            self._rows[task] = _totals([self._rows.get(task, {}), row])

    @contextmanager
    def _settling(self) -> Iterator[tuple[list[Key], np.ndarray]]:
        """Agree with the other processes on the tasks, their losses and the method's state.

        An error leaves that state as it was. With a scaler, NaN makes it skip the step.
        """
        method, self._closed = self._method, True
        own = method.state_dict()
        mine = own, self._values, self._layers, self._tainted, (self._has_graph, self._joined)
        states, values, layers, tainted, flags = zip(*self._processes.gathered(mine), strict=True)
        self._layers, self._tainted = set().union(*layers), set().union(*tainted)
        self._has_graph, self._joined = map(any, zip(*flags, strict=True))
        if states[0] is not own:  # random methods must draw alike
            method.load_state_dict(states[0])
        tasks, losses = in_order(summed(values, mean=True), method)
        try:
            yield tasks, losses
        except Exception as error:
            method.load_state_dict(own)
            if isinstance(error, NonFiniteError) and self._skips:
                for parameter in self._parameters:
                    add_to_grad(parameter, overflowed(parameter))
                return
            if isinstance(error, NonFiniteError) and 0 not in tasks:
                error.args = (f"{error} From 0, the tasks are {', '.join(map(repr, tasks))}.",)
            raise

    def _checked(self, rows: Rows, tasks: list[Key], local: bool = False) -> list[dict[int, float]]:
        """The largest entry of each gradient, once all are known to be finite."""
        sizes = iter(read([probe(part) for row in rows.values() for part in row.values()]))
        peaks = {task: {k: next(sizes) for k in row} for task, row in rows.items()}
        broken = {task for task, row in peaks.items() if not all(map(math.isfinite, row.values()))}
        broken = set().union(*self._processes.gathered(broken)) if local else broken
        culprits = sorted(map(tasks.index, broken - self._tainted or broken))
        if len(culprits) > 1:
            _reject_shared(culprits)
        if culprits:
            reject_gradients(culprits)
        return list(peaks.values())

    def _combined(
        self, rows: Rows, trunk: dict[int, Tensor], tasks: list[Key], losses: Any, spread: bool
    ) -> Gradients:
        """The method's update for the trunk, whose gradients are taken out of the rows.

        With `spread`, each process has other columns of the Jacobian: those of its own samples.
        """
        if not trunk:
            return {}
        method, tensors, count = self._method, list(trunk.values()), self._processes.size
        jacobian = zero_rows(len(tasks), tensors)
        for k, block in zip(trunk, split_like(jacobian, tensors), strict=True):
            for task, row in rows.items():
                if k in row:
                    block[tasks.index(task)] = as_real(row.pop(k))
        factor, losses = self._scale * (count if spread else 1), np.nan_to_num(losses)
        if factor != 1:
            jacobian = jacobian.to(torch.promote_types(jacobian.dtype, torch.float32)).div_(factor)
        if spread and count > 1 and isinstance(method, GramMethod):
            gram = sum(self._processes.gathered(gram_of(jacobian, jacobian, wide=True).cpu()))
            weights = method.weights(np.asarray(gram), losses, resolution=FLOAT64_RESOLUTION)
            update = combine(weights, jacobian)
        else:
            update = method(jacobian, losses)
        parts = split_like(update if factor == 1 else update * factor, tensors)
        return {k: with_type_of(trunk[k], part) for k, part in zip(trunk, parts, strict=True)}

    def _write(self, updates: Gradients, losses: np.ndarray) -> None:
        if not updates and not np.isnan(losses).all():
            if not self._has_graph:
                raise InputError(
                    "no loss has a graph. Compute them outside torch.no_grad(), undetached."
                )
            if np.nan_to_num(losses).any():  # or else all the tasks are masked
                raise InputError("no loss depends on these parameters. Pass the model's own.")
        for k, update in updates.items():
            add_to_grad(self._parameters[k], update)
        for parameter in map(self._parameters.__getitem__, updates):
            for hook in list((parameter._post_accumulate_grad_hooks or {}).values()):
                hook(parameter)


def _enabled(scaler: Any) -> bool:
    if scaler is not None and not isinstance(scaler, torch.amp.GradScaler):
        raise InputError(f"scaler must be a torch.amp.GradScaler; got {scaler!r}.")
    return scaler is not None and scaler.is_enabled()


def _totals(rows: Iterable[Gradients]) -> Gradients:
    total: Gradients = {}
    for row in rows:
        for k, part in row.items():
            total[k] = plus(total[k], part) if k in total else part
    return total


def _finite(gradients: Gradients) -> bool:
    return all(map(math.isfinite, read([probe(part) for part in gradients.values()])))


def _reject_shared(tasks: Iterable[int]) -> NoReturn:
    raise NonFiniteError(
        f"a gradient became NaN or infinite in each of, or in an operation shared by "
        f"{name_tasks(tasks)}. torch.autograd.detect_anomaly() shows which."
    )
