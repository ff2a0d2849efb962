"""The values that a surrogate or the classical solver gives at the places of observations."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from kinetic._support.processors import cores
from kinetic.errors import AccuracyWarning
from kinetic.problems import Problem
from kinetic.reference.solve import require_solver, solve

if TYPE_CHECKING:
    from kinetic.neural.surrogate import Surrogate

Candidates = Sequence[Mapping[str, float]]
"""Values of the unknowns."""


class Solved(NamedTuple):
    """(candidates, values)"""

    values: np.ndarray
    estimates: np.ndarray  # of their relative errors


def fields_of(problem: Problem, surrogate: "Surrogate | None") -> list[str]:
    """Those that the model gives at a time and a place."""
    with warnings.catch_warnings(action="ignore"):
        if surrogate:
            probe = surrogate.predict(surrogate.settings.trained_range[1], points=1)
        else:
            require_solver(problem)
            probe = solve(problem, 1e-2, points=2, tol=0.3, scheduler="threads")
    return [str(name) for name, values in probe.data_vars.items() if "x" in values.dims]


def by_surrogate(surrogate: "Surrogate", rows: pd.DataFrame, candidates: Candidates) -> np.ndarray:
    """(candidates, rows). Each row has its place and its `field`."""
    count, names = len(candidates), rows.field.to_numpy()
    columns = {str(name): np.tile(rows[name].to_numpy(), count) for name in rows if name != "field"}
    columns |= {
        name: np.repeat([one[name] for one in candidates], len(rows)) for name in candidates[0]
    }
    fields, found = surrogate.at_points(columns), np.empty((count, len(rows)))
    for name in set(names):
        found[:, names == name] = fields[name].reshape(count, -1)[:, names == name]
    return found


def by_solver(problem: Problem, rows: pd.DataFrame, candidates: Candidates, tol: float) -> Solved:
    """A solve for each candidate and each ε and set of parameters among the rows."""
    axes, found = ["t", *problem.domain.axes], np.empty((2, len(candidates), len(rows)))
    keys = conditions(problem, rows)
    groups = rows.groupby(keys).indices.values() if keys else [np.arange(len(rows))]

    def one(job: tuple[int, np.ndarray]) -> None:
        (index, chosen), some = job, rows.iloc[job[1]]
        values = {key: some[key].iloc[0] for key in keys} | dict(candidates[index])
        eps, lines = values.pop("eps"), {name: np.unique(some[name]) for name in axes}
        space = {name: lines[name] for name in axes[1:]}
        result = solve(
            problem.at(values),
            eps,
            lines["t"],
            tol=tol,
            scheduler="threads",
            x=space["x"],
            y=space.get("y"),
        )
        places = zip(*(np.searchsorted(lines[name], some[name]) for name in axes), strict=True)
        found[0, index, chosen] = [
            result[name].values[0][at] for name, at in zip(some.field, places, strict=True)
        ]
        found[1, index, chosen] = result.error_estimate.item()

    jobs = [(index, chosen) for index in range(len(candidates)) for chosen in groups]
    with (
        warnings.catch_warnings(action="ignore", category=AccuracyWarning),  # the estimates count
        threadpool_limits(1),
        ThreadPoolExecutor(cores()) as pool,
    ):
        list(pool.map(one, jobs))
    return Solved(*found)


def conditions(problem: Problem, rows: pd.DataFrame) -> list[str]:
    """The columns that tell one solve from another."""
    return [name for name in ("eps", *problem.parameters) if name in rows]
