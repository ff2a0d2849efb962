"""The kinds of multi-task method, and what they all share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, final

import numpy as np
import torch

from kinetic.errors import InputError
from kinetic.mtl._checks import (
    Losses,
    check_count,
    check_jacobian,
    check_number,
    check_per_task,
    for_tasks,
    loss_values,
)
from kinetic.mtl._jacobian import combine, combine_units, measure
from kinetic.mtl.geometry import FLOAT32_RESOLUTION, Geometry

REGISTRY: dict[str, type["Method"]] = {}


class Method(ABC):
    """A rule that turns the gradients of several tasks into one update.

    A subclass that sets `name` becomes known to `create`. The attributes listed in `state_names`
    are saved by `state_dict`; each holds a number, None, a float64 array or a NumPy generator.
    A missing task has a gradient and a loss of 0.
    """

    name: ClassVar[str] = ""
    state_names: ClassVar[tuple[str, ...]] = ()
    optional_state: ClassVar[tuple[str, ...]] = ()  # of those; None if a saved state lacks them
    knows_missing: ClassVar[bool] = False
    """Whether a task's state starts at 0, and `advance` takes NaN as the loss of a missing task."""
    _task_names: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        if name := vars(cls).get("name"):
            REGISTRY[name.lower()] = cls

    @abstractmethod
    def __call__(self, jacobian: torch.Tensor, losses: Losses | None = None) -> torch.Tensor:
        """Combine the rows of an (m, D) tensor into a (D,) update, of the same device and dtype."""

    def __repr__(self) -> str:
        options = (
            f"{key}={value.tolist() if isinstance(value, np.ndarray) else value!r}"
            for key, value in vars(self).items()
            if key not in (*self.state_names, "report") and not key.startswith("_")
        )
        return f"{type(self).__name__}({', '.join(options)})"

    @property
    def task_names(self) -> tuple[str, ...]:
        """The keys of the dicts of losses that it has seen, in the order of its state."""
        return self._task_names

    def name_tasks(self, names: Sequence[str]) -> None:
        """Those beyond the earlier ones are new tasks."""
        known, self._task_names = len(self._task_names), tuple(names)
        for key in self.state_names if self.knows_missing and 0 < known < len(names) else ():
            if isinstance(state := getattr(self, key), np.ndarray):
                setattr(self, key, np.pad(state, (0, len(names) - known)))

    def state_dict(self) -> dict[str, Any]:
        """What the method has learnt so far, as plain data that JSON holds exactly."""
        saved = {key: _to_plain(getattr(self, key)) for key in self.state_names}
        names = {"task_names": list(self._task_names)} if self._task_names else {}
        return {"method": self.name, **saved, **names}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Continue from a `state_dict`. Options are not part of it: create the method with them."""
        if not isinstance(state, Mapping) or state.get("method") != self.name:
            owner = state.get("method") if isinstance(state, Mapping) else None
            raise InputError(
                f"this is not a state of '{self.name}' (its method is {owner!r}). "
                "Load it into the method whose state_dict() gave it."
            )
        try:
            state = dict.fromkeys(self.optional_state) | dict(state)
            restored = {key: _from_plain(state[key]) for key in self.state_names}
            restored["_task_names"] = tuple(state.get("task_names") or ())
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"the state of '{self.name}' is damaged ({error!r}). Pass what state_dict() gave."
            ) from error
        vars(self).update(restored)

    def _per_task_state(self, state: np.ndarray | None, tasks: int) -> np.ndarray:
        """A state array that starts at zero, once the number of tasks is known."""
        if state is None:
            return np.zeros(tasks)
        if len(state) != tasks:
            raise InputError(
                f"'{self.name}' has learnt weights for {len(state)} tasks and now got {tasks}. "
                "Give None for a missing task, and create a new method when the tasks change."
            )
        return state


class GradientMethod(Method):
    """A method that looks at every task's gradient, at the cost of one backward pass a task."""


class GramMethod(GradientMethod):
    """A gradient method whose update is a weighted sum that depends on the Gram matrix alone."""

    @abstractmethod
    def coefficients(self, geometry: Geometry, losses: np.ndarray | None) -> np.ndarray:
        """The update, as coefficients of the unit gradients of `geometry` (at least one)."""

    def skip(self, geometry: Geometry, losses: np.ndarray | None) -> None:
        """Called in place of `coefficients` when every gradient is zero, and so is the update."""

    def __call__(self, jacobian: torch.Tensor, losses: Losses | None = None) -> torch.Tensor:
        jacobian = check_jacobian(jacobian)
        geometry = measure(jacobian)
        return combine_units(self._solve(geometry, losses), geometry, jacobian)

    @final
    def weights(
        self,
        gram: np.ndarray,
        losses: Losses | None = None,
        *,
        resolution: float = FLOAT32_RESOLUTION,
    ) -> np.ndarray:
        """The (m,) weights w of the update w @ jacobian, from an (m, m) Gram matrix in any metric.

        Eigenvalues of the cosine matrix below `resolution` times the largest count as rounding
        noise. The default suits a Gram matrix summed in float32; use 1e-12 for one in float64.
        """
        gram = np.asarray(gram, dtype=np.float64)
        if gram.ndim != 2 or gram.shape[0] != gram.shape[1] or gram.size == 0:
            raise InputError(f"a Gram matrix is square; got shape {gram.shape}. Pass J @ J.T.")
        geometry = Geometry(gram, check_number("resolution", resolution, positive=True, below=1))
        return geometry.per_task(self._solve(geometry, losses) / geometry.norms)

    def _solve(self, geometry: Geometry, losses: Losses | None) -> np.ndarray:
        values = None if losses is None else loss_values(losses, geometry.tasks)
        if values is not None:
            values[np.isnan(values)] = 0
        if len(geometry.active):
            return self.coefficients(geometry, values)
        self.skip(geometry, values)
        return np.zeros(0)


class PreferenceMethod(GramMethod):
    """One that can favour tasks. `preference` has a positive number for each."""

    preference: np.ndarray | None = None

    def __init__(self, *, preference: Sequence[float] | None = None) -> None:
        if preference is not None:
            self.preference = check_per_task("preference", preference)
            if self.preference.ndim != 1 or not (self.preference > 0).all():
                raise InputError(
                    f"preference must be a positive number for each task; got {preference!r}."
                )

    def _preferred(self, geometry: Geometry, default: float = 1.0) -> np.ndarray:
        """Of the active tasks."""
        if self.preference is None:
            return np.full(len(geometry.active), default)
        return for_tasks("preference", self.preference, geometry.tasks)[geometry.active]

    def _shares(self, geometry: Geometry) -> np.ndarray:
        """The same with a mean of 1."""
        preferred = self._preferred(geometry)
        return preferred if self.preference is None else preferred / preferred.mean()


class LossMethod(Method):
    """A method that weights the losses, at the cost of one backward pass in all."""

    needs_losses: ClassVar[bool] = True

    @abstractmethod
    def advance(self, losses: np.ndarray) -> np.ndarray:
        """This step's weights, from finite (m,) losses. Moves the method's state one step on."""

    @final
    def weights(self, losses: Losses) -> np.ndarray:
        """The (m,) weights for this step's backward pass. Call it once a step."""
        return self.weigh(loss_values(losses))

    @final
    def weigh(self, values: np.ndarray) -> np.ndarray:
        """The same from checked losses, with NaN for a missing task. Its weight is 0."""
        missing = np.isnan(values)
        given = values if self.knows_missing else np.where(missing, 0, values)
        return np.where(missing, 0, self.advance(given))

    def __call__(self, jacobian: torch.Tensor, losses: Losses | None = None) -> torch.Tensor:
        jacobian = check_jacobian(jacobian)
        tasks = jacobian.shape[0]
        if losses is None and self.needs_losses:
            raise InputError(
                f"'{self.name}' weights the tasks by their losses. Call method(jacobian, losses), "
                "or mtl.backward(losses, parameters, method)."
            )
        values = np.zeros(tasks) if losses is None else loss_values(losses, tasks)
        return combine(self.weigh(values), jacobian)


def check_method(method: Method) -> Method:
    """Return `method` if it is a method, and not its name or class."""
    if not isinstance(method, Method):
        raise InputError(
            f"expected a method, got {method!r}. Make one before the training loop, as in "
            "method = mtl.create('hrgrad')."
        )
    return method


def generator(seed: int | None) -> np.random.Generator:
    """A private random stream. Without a seed it follows the last torch.manual_seed."""
    return np.random.default_rng(
        torch.initial_seed() if seed is None else check_count("seed", seed, least=0)
    )


def _to_plain(value: Any) -> Any:
    if isinstance(value, np.random.Generator):
        state = dict(value.bit_generator.state)
        # 128-bit integers, which many JSON readers would round.
        state["state"] = {key: hex(word) for key, word in state["state"].items()}
        return state
    return value.tolist() if isinstance(value, np.ndarray) else value


def _from_plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        words = {key: int(word, 16) for key, word in dict(value["state"]).items()}
        restored = np.random.default_rng()
        restored.bit_generator.state = {**value, "state": words}
        return restored
    if value is None or isinstance(value, int | float):
        return value
    return np.array(value, dtype=np.float64)
