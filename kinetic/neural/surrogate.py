"""A trained network, and what it predicts."""

import contextlib
import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
import xarray as xr

from kinetic import results
from kinetic._support import arguments, files, formats
from kinetic.errors import ExtrapolationWarning, InputError, KineticError, KineticWarning
from kinetic.neural import checks, format_1, indicator, labels, runs
from kinetic.neural.catalogue import formulate, stored_design
from kinetic.neural.parts.devices import choose_device, one_thread
from kinetic.neural.parts.formulation import Design
from kinetic.neural.parts.network import Network
from kinetic.neural.settings import Settings
from kinetic.problems import Problem
from kinetic.results.coordinates import choose_places, inner_side

if TYPE_CHECKING:
    from kinetic.neural.tape.fields import TapedFields

_TAPED_FROM = 500  # points; for fewer, a tape does not repay the moment that it takes to record
_CHUNK = 4096  # points evaluated at once
_CHUNK_OF_F = 2**21  # and the most values of f
_OFF_WALL = 1e-9  # of an axis: past what enters in the instant that stands for t = 0


class Surrogate:
    """One network for every Knudsen number. `train`, `finetune` and `load` make one.

    Attributes:
        problem, settings: what was trained, and how.
        design: the record of inputs, sites, scales and nodes that gives the weights their meaning.
        folder: the run folder, if there is one.
        steps, seconds: how much training it has had.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        checkpoint: runs.Checkpoint,
        device: str = "cpu",
        folder: Path | None = None,
        design: Design | None = None,
    ) -> None:
        self.problem, self.settings, self.folder = problem, settings, folder
        # Only the pickle of a format-1 surrogate comes without a design.
        self.design = design or stored_design(problem, format_1.design(problem, settings))
        self.steps: int = checkpoint.state["step"]
        self.seconds: float = checkpoint.state["seconds"]
        self._checkpoint = checkpoint
        self._formulation = formulate(problem, self.design, device)
        self._network = Network(self._formulation.architecture, settings, device)
        self._network.weights.copy_(checkpoint.tensors["weights"])
        self._layers = self._network.layers()
        self._beyond: dict[float, indicator.Indicator] = {}  # at ε outside the trained range
        with one_thread():
            checks.verify(checkpoint.state, self._formulation, self._network, folder)

    def __repr__(self) -> str:
        low, high = self.settings.trained_range
        return (
            f"Surrogate({self.problem.name!r}, method={self.settings.method!r}, "
            f"eps=[{low:g}, {high:g}], steps={self.steps})"
        )

    @property
    def weights(self) -> torch.Tensor:
        """A copy of all the weights, as one vector."""
        return self._network.weights.clone()

    @property
    def checkpoint(self) -> runs.Checkpoint:
        """The weights and the state of their training, as a run folder stores them."""
        return self._checkpoint

    @property
    def history(self) -> xr.Dataset:
        """`loss` by step, stratum and term, and the `cosine` between the tasks' gradients."""
        record = self._checkpoint.state["history"]
        terms = self._formulation.terms
        terms = labels.with_term(terms) if self.settings.labels else terms
        strata = self.settings.stratum_count
        ends = self._checkpoint.state["sampler"]["strata"]
        ranges = [f"{low:.2g}" if low == high else f"{low:.2g} to {high:.2g}" for low, high in ends]
        both = [f"{term}, {span}" for span in ranges for term in terms]
        tasks = {"strata": ranges, "terms": list(terms), "both": both}[self.settings.tasks]
        loss = np.reshape(record["loss"], (-1, strata, len(terms)))
        cosine = np.reshape(record["cosine"], (-1, len(tasks), len(tasks)))
        return xr.Dataset(
            {
                "loss": (("step", "stratum", "term"), loss),
                "cosine": (("step", "task", "other"), cosine),
            },
            {"step": record["step"], "stratum": ranges, "term": list(terms), "task": tasks},
        )

    @cached_property
    def indicator(self) -> indicator.Indicator:
        """The table that `error_indicator` reads. A finished run has it stored."""
        if stored := self._checkpoint.state.get(indicator.KEY):
            return indicator.Indicator(**stored)
        with one_thread():
            return indicator.over_the_range(self._formulation, self._network)

    def error_indicator(
        self, eps: arguments.Numbers, times: arguments.Numbers | None = None
    ) -> np.ndarray:
        """For each ε, an estimate of the relative error in ρ at the worst of the times.

        It is made without a reference solve, and is a guide and no bound. `times` defaults to the
        final time.
        """
        knudsen = arguments.knudsen_numbers(eps)
        return self._indicated(knudsen, arguments.output_times(times, self.problem.t_final))

    def _indicated(self, knudsen: np.ndarray, times: np.ndarray) -> np.ndarray:
        found = []
        for eps in knudsen.tolist():
            if not self.indicator.covers(eps) and eps not in self._beyond:
                with one_thread():
                    table = indicator.assess(self._formulation, self._network, np.array([eps]))
                self._beyond[eps] = table
            found.append(self._beyond.get(eps, self.indicator).at(eps, times))
        return np.array(found)

    def predict(
        self,
        eps: arguments.Numbers,
        times: arguments.Numbers | None = None,
        points: int = 200,
        *,
        x: arguments.Numbers | None = None,
        y: arguments.Numbers | None = None,
        v: arguments.Numbers | None = None,
        distribution: bool = False,
    ) -> xr.Dataset:
        """The fields, on the coordinates that `kinetic.solve` gives for the same arguments.

        They are at the centres of `points` equal cells, or at `x` and `y`. `times` defaults to
        the final time. `distribution` adds f on the default nodes, and `v` adds it at `v`.
        The result has an `error_indicator` for each ε.
        """
        knudsen = arguments.knudsen_numbers(eps)
        instants = arguments.output_times(times, self.problem.t_final)
        snapshots = len(knudsen) * len(instants)
        places = choose_places(self.problem, snapshots, points, x, y, v, distribution=distribution)
        self._warn_outside("eps", knudsen, *self.settings.trained_range)
        self._warn_outside("t", instants, 0, self.problem.t_final)
        grid = self._grid(instants, places.points)
        fields = [self._fields(value, grid, places.velocities) for value in knudsen]
        return results.assemble(
            self.problem,
            knudsen,
            instants,
            places,
            fields,
            source="neural",
            settings=self.settings.to_dict(),
            by_eps={"error_indicator": self._indicated(knudsen, instants)},
        )

    def _grid(self, times: np.ndarray, space: dict[str, np.ndarray]) -> list[np.ndarray]:
        """t and the positions of all points. Those on a wall are taken on its inner side."""
        t, *positions = np.meshgrid(times, *space.values(), indexing="ij")
        grid = [t]
        for x, (low, high) in zip(positions, self.problem.domain.axes.values(), strict=True):
            gap = _OFF_WALL * (high - low) * (t == 0)
            grid.append(inner_side(x.clip(low + gap, high - gap), (low, high)))
        return grid

    @cached_property
    def _tape(self) -> "TapedFields | None":
        formulation = self._formulation
        if (
            formulation.recordable
            and formulation.predicts_from_tape
            and formulation.device == "cpu"
        ):
            from kinetic.neural.tape.fields import TapedFields  # loads numba

            with contextlib.suppress(NotImplementedError, ArithmeticError, ValueError):
                return TapedFields(self._formulation, self._network)
        return None

    def _fields(self, eps: float, grid: list[np.ndarray], v: results.Velocities) -> results.Fields:
        if v is None and grid[0].size >= _TAPED_FROM and self._tape is not None:
            fields = self._tape(eps, grid)
            if all(np.isfinite(values).all() for values in fields.values()):
                return fields
        with torch.inference_mode(), one_thread():
            return self._evaluate(eps, grid, v)

    def _evaluate(
        self, eps: float, grid: list[np.ndarray], v: results.Velocities
    ) -> results.Fields:
        formulation = self._formulation
        knudsen = formulation.tensor([[[eps]]])
        decoder = self._network.bind(self._layers, knudsen)
        size = _CHUNK if v is None else min(_CHUNK, _CHUNK_OF_F // len(v) + 1)
        columns = [formulation.tensor(axis.reshape(1, -1, 1)).split(size, 1) for axis in grid]
        chunks = [
            formulation.fields(decoder, knudsen, list(coordinates), v)
            for coordinates in zip(*columns, strict=True)
        ]
        fields = {}
        for name in chunks[0]:
            values = torch.cat([chunk[name] for chunk in chunks], 1).double().cpu().numpy()
            fields[name] = values.reshape(grid[0].shape + ((-1,) if name == "f" else ()))
        return fields

    @staticmethod
    def _warn_outside(name: str, values: np.ndarray, low: float, high: float) -> None:
        outside = values[(values < low * (1 - 1e-9)) | (values > high * (1 + 1e-9))]
        if len(outside):
            warnings.warn(
                f"{name} = {', '.join(f'{value:g}' for value in outside)} is outside the trained "
                f"range [{low:g}, {high:g}], so the prediction is an extrapolation",
                ExtrapolationWarning,
                stacklevel=3,
            )

    def save(self, folder: files.PathLike, *, overwrite: bool = False) -> None:
        """Write a run folder that `kinetic.load` opens."""
        state = self._checkpoint.state
        if checks.KEY not in state:
            state = state | checks.take(self._formulation, self._network)
        description = runs.Description(self.problem, self.settings, self.design)
        checkpoint = runs.Checkpoint(self._checkpoint.tensors, state)
        self.folder = runs.write(folder, description, checkpoint, overwrite)

    def __reduce__(self) -> tuple[Any, ...]:
        stored = self.problem, self.settings, self._checkpoint
        return type(self), (*stored, "cpu", self.folder, self.design)


def load(run: files.PathLike, device: str | None = "cpu") -> Surrogate:
    """The surrogate in a run folder."""
    folder, device = Path(run).expanduser(), choose_device(device)
    description, checkpoint = runs.read(folder)
    problem, settings = description.problem, description.settings
    try:
        surrogate = Surrogate(problem, settings, checkpoint, device, folder, description.design)
    except KineticError:
        raise
    except (RuntimeError, LookupError, AssertionError, ValueError, ArithmeticError):
        raise formats.damaged(folder, f"its weights do not fit its {runs.DESCRIPTION}") from None
    if surrogate.steps != settings.steps:
        warnings.warn(
            f"'{folder}' has had {surrogate.steps} of its {settings.steps} steps; "
            "finish it with --resume",
            KineticWarning,
            stacklevel=2,
        )
    return surrogate


def as_surrogate(source: Surrogate | files.PathLike) -> Surrogate:
    if not isinstance(source, Surrogate | str | os.PathLike):
        raise InputError(f"expected a surrogate or a run folder, not a {type(source).__name__}")
    return source if isinstance(source, Surrogate) else load(source)


def predict(
    run: Surrogate | files.PathLike,
    eps: arguments.Numbers,
    times: arguments.Numbers | None = None,
    points: int = 200,
    *,
    x: arguments.Numbers | None = None,
    y: arguments.Numbers | None = None,
    v: arguments.Numbers | None = None,
    distribution: bool = False,
) -> xr.Dataset:
    """`Surrogate.predict`, for a surrogate or a run folder."""
    return as_surrogate(run).predict(eps, times, points, x=x, y=y, v=v, distribution=distribution)
