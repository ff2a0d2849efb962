"""A trained network, and what it predicts."""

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
from kinetic._support.summaries import Grid, Summary
from kinetic.errors import ExtrapolationWarning, InputError, KineticError, KineticWarning
from kinetic.neural import checks, family, format_1, indicator, labels, observed, runs
from kinetic.neural.catalogue import formulate, stored_design
from kinetic.neural.evaluation import Evaluator
from kinetic.neural.parts.devices import choose_device, one_thread, working_on
from kinetic.neural.parts.formulation import Design
from kinetic.neural.parts.network import Network
from kinetic.neural.settings import Settings
from kinetic.problems import Problem
from kinetic.results.coordinates import choose_places
from kinetic.results.sweeps import Parameters, Sweep

if TYPE_CHECKING:
    from kinetic.neural.module import SurrogateModule

_LISTED, _SHOWN = 8, 7  # values in a warning, and of ε in a summary


class Surrogate:
    """One network for every Knudsen number and parameter. `train`, `finetune` and `load` make one.

    Attributes:
        problem, settings: what was trained, and how.
        design: the record of inputs, sites, scales and nodes that gives the weights their meaning.
        folder: the run folder, if there is one.
        steps, seconds: how much training it has had.
        trained_on: the device of its last steps, or None if the run does not record it.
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
        self.trained_on: str | None = checkpoint.state.get("device")
        self._checkpoint = checkpoint
        self._formulation = formulate(problem, self.design, device)
        self._network = Network(self._formulation.architecture, settings, device)
        self._network.weights.copy_(checkpoint.tensors["weights"])
        self._evaluator = Evaluator(self._formulation, self._network)
        self._beyond: dict[float, indicator.Indicator] = {}  # at ε outside the trained range
        with one_thread():
            checks.verify(checkpoint.state, self._formulation, self._network, folder)

    def __repr__(self) -> str:
        low, high = self.settings.trained_range
        return (
            f"Surrogate({self.problem.name!r}, method={self.settings.method!r}, "
            f"eps=[{low:g}, {high:g}], steps={self.steps})"
        )

    def _repr_html_(self) -> str:
        settings, eps = self.settings, np.geomspace(*self.settings.trained_range, _SHOWN)[::-1]
        facts = {name: f"{low:g} to {high:g}" for name, (low, high) in self.ranges.items()} | {
            "training": f"{self.steps} of {settings.steps} steps, in {self.seconds:.0f} s",
            "method": f"{settings.method}, preset {settings.preset}, seed {settings.seed}",
            "network": f"{settings.depth} × {settings.width} units, {len(self.weights):,} weights",
            "data seen": f"{settings.labels} solves, {settings.observations} observations",
            "folder": str(self.folder or "not saved"),
        }
        eps = np.array(list(dict.fromkeys(eps.tolist())))
        header = ["eps", *(f"{one:.2g}" for one in eps)]
        indicated = Grid(header, [["error indicator", *self.error_indicator(eps)]])
        tables = Grid(["", ""], list(facts.items())), indicated
        return Summary(f"Surrogate of {self.problem.name}", tables).html()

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
        sets = sweep.columns()
        beyond = self.warn_of({"eps": knudsen, "t": instants} | self._own_values() | sets)
        conditions = {name: np.tile(values, len(knudsen)) for name, values in sets.items()}
        conditions["eps"] = np.repeat(knudsen, len(sweep))
        with working_on(self._formulation.device, "predicting", "ask for fewer points"):
            fields = self._evaluator.on_grid(conditions, instants, places.points, places.velocities)
        unknown = indicator.UNKNOWN * np.broadcast_to(beyond, len(sweep))
        indicated = np.maximum.outer(self._indicated(knudsen, instants), unknown)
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
        ).dataset()

    def _own_values(self) -> dict[str, float]:
        return {name: one.value for name, one in self.problem.parameters.items()}

    def module(self) -> "SurrogateModule":
        """A `torch.nn.Module` with a copy of the weights, for derivatives and own models."""
        from kinetic.neural.module import SurrogateModule

        return SurrogateModule(
            runs.Description(self.problem, self.settings, self.design), self.weights
        )

    def at_points(self, columns: Mapping[str, np.ndarray]) -> results.Fields:
        """The fields at scattered points, without warnings. The columns are ε, t, x, any y, and
        any parameters."""
        return self._evaluator.at_points(columns)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """What training has covered of ε, and of each parameter that has a range."""
        return {"eps": self.settings.trained_range} | family.covered(self.problem, self.settings)

    def warn_of(self, columns: Mapping[str, Any]) -> Any:
        """Warn of values of ε, t and the parameters outside the trained ranges, and say at which
        a parameter is. Another value of a parameter without a range is refused."""
        covered, own = self.ranges | {"t": (0, self.problem.t_final)}, self._own_values()
        beyond: Any = False
        for name, values in columns.items():
            if name in covered:
                outside = self._warn_outside(name, np.atleast_1d(values), *covered[name])
                beyond = beyond | outside if name in own else beyond
            elif name in own and not np.allclose(values, own[name], rtol=1e-9, atol=0):
                raise InputError(
                    f"{name}: the surrogate was trained for {own[name]:g} alone; give the "
                    "parameter a range, and train again"
                )
        return beyond

    @staticmethod
    def _warn_outside(name: str, values: np.ndarray, low: float, high: float) -> np.ndarray:
        outside = ~np.isclose(values, values.clip(low, high), rtol=1e-9, atol=0)
        if outside.any():
            some = list(dict.fromkeys(values[outside]))[:_LISTED]
            listed = ", ".join(f"{value:g}" for value in some)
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
        with working_on(device, f"loading '{folder}'", "use another device"):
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
