"""The frozen rules of format 1 for linear transport."""

import math
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from kinetic.neural.format_1 import survey
from kinetic.problems import Formula, TransportProblem
from kinetic.problems.transport import WALLS


def pointwise(problem: TransportProblem, quadrature: int | None) -> dict[str, Any]:
    return {
        "ansatz": "transport-pointwise",
        "quadrature": quadrature or 30,
        "non_negative": _Samples(problem).non_negative,
    }


def moments(problem: TransportProblem) -> dict[str, Any]:
    seen, physics, dims = _Samples(problem), problem.physics, problem.dims
    scattering = physics.sigma_s(**seen.space)
    sigma = float(np.exp(np.log(scattering.clip(0.01 * scattering.mean() + 1e-30)).mean()))
    length = min(high - low for low, high in problem.domain.axes.values())
    loss = physics.sigma_a(**seen.space).mean() + 1 / problem.t_final
    if not problem.periodic:
        loss += 2 * dims / (sigma * length**2 + 0.1 * length)
    strength = float(np.abs(seen.source).max())
    size = max(*(0.7 * float(np.abs(v).max()) for v in seen.emitted), strength / loss) or 1.0

    axes: list[dict[str, Any]] = []
    jumps = {}
    for index, (name, ends) in enumerate(problem.domain.axes.items()):
        extent = ends[1] - ends[0]
        wavenumber = max(
            survey.wavenumber(np.moveaxis(seen.emitted[0], index, 0), extent),
            survey.wavenumber(np.moveaxis(seen.source, index + 1, 0), extent),
        )
        jumps[name] = _planes(problem, name, [problem.initial.f], _ordinates(dims, 8)[0])
        media = [physics.sigma_s, physics.sigma_a, physics.source]
        interfaces = _planes(problem, name, media, {"t": np.linspace(0, problem.t_final, 3)})
        sites = [*ends] * (not problem.periodic) + sorted({*jumps[name], *interfaces})
        distances = [np.abs(seen.space[name] - site) for site in sites]
        beside = [float(scattering[d < d.min() + extent / 256].mean()) for d in distances]
        inputs = {"wavenumber": wavenumber, "harmonics": survey.harmonics(wavenumber, extent)}
        axes.append(inputs | {"sites": sites, "site_sigma": beside, "skipped": []})

    reach = min(math.sqrt(problem.t_final / sigma), length)
    half = int(np.clip(4 + max(axis["wavenumber"] for axis in axes) * reach, 8, 24))
    directions = 2 * half if dims == 1 else 24
    velocity, weights = _ordinates(dims, directions)
    return {
        "ansatz": "transport-micro-macro",
        "axes": axes,
        "tracing": {
            "has_data": any(values.any() for values in seen.emitted),
            "nodes": half if dims == 1 else 72,
            "x_cuts": jumps["x"] if dims == 1 else [],
            "v_cuts": [],
            "t_cuts": [],
            "depth_cells": 8192 if dims == 1 else 4,
            "depth_cuts": [],
        },
        "directions": directions,
        "sigma": sigma,
        "size": size,
        "source_rate": strength / size,
        "mean_density": float((problem.initial.f(**seen.columns, **velocity) @ weights).mean()),
        "transition": 0.3 * min((problem.t_final * sigma) ** 0.5, sigma * length) + 1e-3,
        "non_negative": seen.non_negative,
        "builds_in_density": not (dims == 2 and problem.initial.f.switches()),
    }


class _Samples:
    """`emitted` holds the initial data and then each inflow; it and `source` may start with t."""

    def __init__(self, problem: TransportProblem) -> None:
        axes, dims, self.final = problem.domain.axes, problem.dims, problem.t_final
        lines = [survey.centres(ends, 2048 if dims == 1 else 128) for ends in axes.values()]
        self.space = dict(zip(axes, np.meshgrid(*lines, indexing="ij"), strict=True))
        self.columns = {name: grid[..., None] for name, grid in self.space.items()}
        self.source = self._over_time(problem.physics.source, self.space)
        self.emitted = [problem.initial.f(**self.columns, **_ordinates(dims, 8)[0])]
        for wall, formula in problem.inflow.items():
            (name, end), velocity = WALLS[wall], _ordinates(dims, 16)[0]
            index = "xy".index(name)
            entering = list(velocity.values())[index] * (1 - 2 * end) > 0
            at: dict[str, Any] = {n: grid.take(0, index) for n, grid in self.columns.items()}
            at[name] = axes[name][0] + (axes[name][1] - axes[name][0]) * end
            at |= {component: values[entering] for component, values in velocity.items()}
            self.emitted.append(self._over_time(formula, at))
        self.non_negative = all(values.min() >= 0 for values in (*self.emitted, self.source))

    def _over_time(self, formula: Formula, others: dict[str, Any]) -> np.ndarray:
        times = np.linspace(0, self.final, 17 if "t" in formula.variables else 1)
        return np.stack([formula(t=t, **others) for t in times])


def _ordinates(dims: int, count: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    if dims == 1:
        nodes, weights = leggauss(count // 2)
        half = (nodes + 1) / 2
        return {"v": np.r_[-half[::-1], half]}, np.r_[weights[::-1], weights] / 4
    angle = (np.arange(count) + 0.5) * (2 * math.pi / count)
    return {"vx": np.cos(angle), "vy": np.sin(angle)}, np.full(count, 1 / count)


def _planes(
    problem: TransportProblem, name: str, formulas: list[Formula], others: dict[str, Any]
) -> list[float]:
    axes = problem.domain.axes
    across = {other: survey.centres(ends, 37) for other, ends in axes.items() if other != name}
    sites = survey.jumps(formulas, name, axes[name], problem.periodic, **others, **across)
    return sites if len(sites) <= 8 // problem.dims else []
