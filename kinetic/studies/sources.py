"""From what a user hands to `plot` or `animate` to the results that are drawn."""

import os
import sys
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import kinetic
from kinetic._support import arguments
from kinetic.errors import AccuracyWarning, InputError, choose
from kinetic.problems import Problem, list_problems, load_problem
from kinetic.results.selection import select
from kinetic.results.storage import open_result
from kinetic.results.sweeps import Parameters

_USUAL_EPS = 1, 1e-2, 1e-6
_TOL, _VISIBLE = 1e-3, 1e-2  # relative errors that a figure does not show, and that it does
_POINTS_IN_2D, _FRAMES, _ALONG = 60, 41, 7


@dataclass(frozen=True)
class Choice:
    eps: arguments.Numbers | None = None
    times: arguments.Numbers | None = None
    parameters: Parameters = None

    @property
    def made(self) -> bool:
        return any(one is not None for one in (self.eps, self.times, self.parameters))

    def of(self, result: xr.Dataset) -> xr.Dataset:
        named = {} if self.parameters is None else dict(self.parameters)
        return select(result, {"eps": self.eps, "t": self.times, **named})

    def through_time(self, problem: Problem) -> "Choice":
        if problem.steady:
            raise InputError(f"'{problem.name}' is steady, and has no times; draw its fields")
        usual = np.linspace(0, problem.t_final, _FRAMES)
        return replace(self, times=usual if self.times is None else self.times)

    def across(self, name: str, ranges: dict[str, tuple[float, float]]) -> "Choice":
        """With values of a parameter over its range, unless it has some."""
        given = {} if self.parameters is None else self.parameters
        if name in given:
            return self
        ends = ranges[choose("parameter with a range", name, ranges)]
        return replace(self, parameters={**given, name: np.linspace(*ends, _ALONG)})


def opened(source: Any) -> Any:
    """The result, problem or surrogate that a path or a name stands for. An array is a result."""
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if path.is_dir():
            return kinetic.load(path)  # this loads torch
        if path.suffix.lower() == ".toml" or str(source) in list_problems():
            return load_problem(source)
        return open_result(source)
    if isinstance(source, xr.DataArray):
        name = "value" if source.name is None or source.name in source.coords else source.name
        return xr.Dataset({str(name): source}, attrs=source.attrs)
    return source


def is_neural(source: Any, kind: str = "Surrogate") -> bool:
    return "torch" in sys.modules and isinstance(source, getattr(kinetic, kind))


def result_of(source: Any, choice: Choice, *, in_time: bool, distribution: bool) -> xr.Dataset:
    """A problem is solved, and a surrogate predicts. Of a report it is the prediction."""
    if isinstance(source, xr.Dataset) or is_neural(source, "Report"):
        return choice.of(source if isinstance(source, xr.Dataset) else source.neural)
    if not (isinstance(source, Problem) or is_neural(source)):
        kind = type(source).__name__
        raise InputError(f"expected a result, a problem, a surrogate or a report, not type {kind}")
    problem = source if isinstance(source, Problem) else source.problem
    choice = choice.through_time(problem) if in_time else choice
    points = 200 if len(problem.domain.axes) == 1 else _POINTS_IN_2D
    options: dict[str, Any] = {"distribution": distribution, "parameters": choice.parameters}
    if source is problem:
        eps = _USUAL_EPS if choice.eps is None else choice.eps
        return _solved(problem, eps, choice.times, points, **options)
    return source.predict(_eps_of(source, choice), choice.times, points, **options)


def _solved(problem: Problem, eps: Any, times: Any, points: int, **options: Any) -> xr.Dataset:
    """A cap on the work is worth a warning only if the figure would show it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*at eps = ", AccuracyWarning)
        result = kinetic.solve(problem, eps, times, points, _TOL, **options)
    if (error := float(result.error_estimate_l1.max())) > _VISIBLE:
        warnings.warn(
            f"the figure may be {error:.0%} off; solve with more work, and draw that result",
            AccuracyWarning,
            stacklevel=6,
        )
    return result


def _eps_of(surrogate: Any, choice: Choice) -> Any:
    low, high = surrogate.settings.trained_range
    usual = surrogate.settings.eps_values or np.unique([low, (low * high**2) ** (1 / 3), high])
    return usual[::-1] if choice.eps is None else choice.eps


def pair_of(
    source: Any, reference: Any, choice: Choice, along: str | None
) -> tuple[xr.Dataset, xr.Dataset]:
    """A result and its reference. `along` is what the error is to be drawn against, if it is."""
    reference = None if reference is None else opened(reference)
    if reference is not None and not isinstance(reference, xr.Dataset):
        raise InputError("reference: give a result of solve, or its file")
    if is_neural(source) and reference is not None:
        source, choice = kinetic.validate(source, reference=choice.of(reference)), Choice()
    elif is_neural(source):
        choice = choice if along in (None, "eps") else choice.across(str(along), source.ranges)
        eps = choice.eps if along == "eps" else _eps_of(source, choice)
        own = {} if along != "eps" and choice.parameters is None else choice.parameters
        source, choice = kinetic.validate(source, eps, choice.times, parameters=own), Choice()
    if is_neural(source, "Report"):
        source, reference = source.neural, source.reference if reference is None else reference
    if reference is None or not isinstance(source, xr.Dataset):
        raise InputError("a comparison needs a surrogate, a report, or a result and reference=")
    return choice.of(source), choice.of(reference)
