"""A trained network, and what it predicts."""

import contextlib
import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
import xarray as xr

from kinetic import results
from kinetic._support import arguments, files, formats
from kinetic.errors import ExtrapolationWarning, InputError, KineticError, KineticWarning
from kinetic.neural import checks, family, format_1, indicator, labels, observed, runs
from kinetic.neural.catalogue import formulate, stored_design
from kinetic.neural.parts.devices import choose_device, one_thread
from kinetic.neural.parts.formulation import Design
from kinetic.neural.parts.network import Network
from kinetic.neural.settings import Settings
from kinetic.problems import Problem
from kinetic.results.coordinates import choose_places, inner_side
from kinetic.results.sweeps import Parameters, Sweep

if TYPE_CHECKING:
    from kinetic.neural.module import SurrogateModule
    from kinetic.neural.tape.fields import TapedFields

_TAPED_FROM = 500  # points; for fewer, a tape does not repay the moment that it takes to record
_AT_ONCE, _LISTED = 2**17, 8  # points of several members of a family; values in a warning
_CHUNK = 4096  # points evaluated at once
_CHUNK_OF_F = 2**21  # and the most values of f
_OFF_WALL = 1e-9  # of an axis: past what enters in the instant that stands for t = 0


class Surrogate:
    """One network for every Knudsen number and parameter. `train`, `finetune` and `load` make one.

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
        added = {labels.TERM: self.settings.labels, observed.TERM: self.settings.observations}
        terms = *self._formulation.terms, *filter(added.get, added)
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
        parameters: Parameters = None,
    ) -> xr.Dataset:
        """The fields, on the coordinates that `kinetic.solve` gives for the same arguments.

        They are at the centres of `points` equal cells, or at `x` and `y`. `times` defaults to
        the final time. `distribution` adds f on the default nodes, and `v` adds it at `v`.
        The result has an `error_indicator` for each ε and set of `parameters`.
        """
        knudsen, sweep = arguments.knudsen_numbers(eps), Sweep.of(self.problem, parameters)
        instants = arguments.output_times(times, self.problem.t_final)
        snapshots = len(knudsen) * len(sweep) * len(instants)
        places = choose_places(self.problem, snapshots, points, x, y, v, distribution=distribution)
        own = {
            name: np.full(len(sweep), one.value) for name, one in self.problem.parameters.items()
        }
        columns = own | sweep.columns()
        beyond = self.warn_of({"eps": knudsen, "t": instants} | columns)
        sets = self._sets(columns, len(sweep))
        conditions = np.vstack([np.repeat(knudsen, len(sweep)), np.tile(sets, len(knudsen))])
        fields = self._fields(conditions, self._grid(instants, places.points), places.velocities)
        indicated = np.maximum.outer(
            self._indicated(knudsen, instants), indicator.UNKNOWN * beyond * np.ones(len(sweep))
        )
        return results.assemble(
            self.problem,
            knudsen,
            instants,
            places,
            fields,
            source="neural",
            settings=self.settings.to_dict(),
            by_eps={"error_indicator": indicated},
            sweep=sweep,
        )

    def module(self) -> "SurrogateModule":
        """A `torch.nn.Module` with a copy of the weights, for derivatives and for use in a model."""
        from kinetic.neural.module import SurrogateModule

        return SurrogateModule(
            runs.Description(self.problem, self.settings, self.design), self.weights
        )

    def at_points(self, columns: Mapping[str, np.ndarray]) -> results.Fields:
        """The fields at scattered points, without warnings. The columns are ε, t, x, any y, and
        any parameters."""
        count, space = len(columns["x"]), [columns[name] for name in self.problem.domain.axes]
        rows = np.vstack(
            [columns["eps"], self._sets(columns, count), *self._inside(columns["t"], space)]
        )
        return self._at_rows(rows, None)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """What training has covered of ε, and of each parameter that has a range."""
        return {"eps": self.settings.trained_range} | family.covered(self.problem, self.settings)

    def warn_of(self, columns: Mapping[str, Any]) -> Any:
        """Warn of values of ε, t and the parameters outside the trained ranges, and say at which
        a parameter is. Another value of a parameter without a range is refused."""
        covered, beyond = self.ranges | {"t": (0, self.problem.t_final)}, False
        for name, values in columns.items():
            if name in covered:
                outside = self._warn_outside(name, np.asarray(values), *covered[name])
                beyond |= name in self.problem.parameters and outside
            elif (own := self.problem.parameters.get(name)) and not np.allclose(
                values, own.value, rtol=1e-9, atol=0
            ):
                raise InputError(
                    f"{name}: the surrogate was trained for {own.value:g} alone; give the parameter a range, and train again"
                )
        return beyond

    def _sets(self, columns: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """(parameters with a range, count)."""
        sets = np.empty((len(self.problem.ranges), count))
        for row, name in zip(sets, self.problem.ranges, strict=True):
            row[:] = columns.get(name, self.problem.parameters[name].value)
        return sets

    def _grid(self, times: np.ndarray, space: dict[str, np.ndarray]) -> list[np.ndarray]:
        """t and the positions of all points."""
        t, *positions = np.meshgrid(times, *space.values(), indexing="ij")
        return self._inside(t, positions)

    def _inside(self, t: np.ndarray, positions: list[np.ndarray]) -> list[np.ndarray]:
        """Points on a wall are taken on its inner side."""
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

    def _fields(
        self, conditions: np.ndarray, grid: list[np.ndarray], v: results.Velocities
    ) -> list[results.Fields]:
        """On the grid, for each column of ε and the parameters."""
        size, places, found = grid[0].size, np.reshape(grid, (len(grid), -1)), []
        together = max(_AT_ONCE // size, 1) if self.problem.ranges and v is None else 1
        for start in range(0, conditions.shape[1], together):
            some = conditions[:, start : start + together]
            fields = self._at_rows(
                np.vstack([some.repeat(size, 1), np.tile(places, some.shape[1])]), v
            )
            shaped = (f.reshape(-1, *grid[0].shape, *f.shape[1:]) for f in fields.values())
            found += [dict(zip(fields, one, strict=True)) for one in zip(*shaped, strict=True)]
        return found

    def _at_rows(self, rows: np.ndarray, v: results.Velocities) -> results.Fields:
        """The rows are ε, the parameters, t, x and y."""
        if v is None and rows.shape[1] >= _TAPED_FROM and self._tape is not None:
            fields = self._tape(rows)
            if all(np.isfinite(values).all() for values in fields.values()):
                return fields
        with torch.inference_mode(), one_thread():
            return self._evaluate(rows, v)

    def _evaluate(self, rows: np.ndarray, v: results.Velocities) -> results.Fields:
        formulation, count, chunks = self._formulation, 1 + len(self.problem.ranges), []
        size = _CHUNK if v is None else min(_CHUNK, _CHUNK_OF_F // len(v) + 1)
        alike = not np.ptp(rows[:count], axis=1).any()
        for table in formulation.tensor(rows.T[None].copy()).split(size, 1):
            eps, *coordinates = table.split([count, *[1] * (len(rows) - count)], -1)
            eps, coordinates = eps[:, :1] if alike else eps, [x.contiguous() for x in coordinates]
            chunks.append(
                formulation.fields(self._network.bind(self._layers, eps), eps, coordinates, v)
            )
        fields = {}
        for name in chunks[0]:
            values = torch.cat([chunk[name] for chunk in chunks], 1)[0].double().cpu().numpy()
            fields[name] = values if name == "f" else values.reshape(rows.shape[1])
        return fields

    @staticmethod
    def _warn_outside(name: str, values: np.ndarray, low: float, high: float) -> np.ndarray:
        outside = ~np.isclose(values, values.clip(low, high), rtol=1e-9, atol=0)
        if outside.any():
            listed = ", ".join(
                f"{value:g}" for value in list(dict.fromkeys(values[outside]))[:_LISTED]
            )
            warnings.warn(
                f"{name} = {listed} is outside the trained range [{low:g}, {high:g}], so the "
                "prediction is an extrapolation",
                ExtrapolationWarning,
                stacklevel=4,
            )
        return outside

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
    parameters: Parameters = None,
) -> xr.Dataset:
    """`Surrogate.predict`, for a surrogate or a run folder."""
    return as_surrogate(run).predict(
        eps, times, points, x=x, y=y, v=v, distribution=distribution, parameters=parameters
    )
