"""The fields of a run at the requested points."""

from dataclasses import dataclass

import numpy as np

from kinetic.numerics.norms import weighted_rms
from kinetic.reference.contract import Request
from kinetic.reference.gas.elements.grid import PhaseGrid
from kinetic.reference.gas.moments import primary_count

_LEAST_AMPLITUDE = 1e-7  # beside the gas's own scales; round-off leaves no more
_LEAST_SHARE = 1e-2  # of the largest amplitude, which is credited to the others


@dataclass(frozen=True)
class ElementRun:
    """What one level gave, at the positive output times."""

    grid: PhaseGrid
    values: np.ndarray  # (time, `field_rows`, point), with the heat flux over ε
    distribution: np.ndarray  # (time, point, velocity), with no velocities unless asked for
    work: float
    steps: int = 0
    hidden_error: float = 0.0  # relative; a part that does not show between levels


def snapshot(
    grid: PhaseGrid, request: Request, time: float, f: np.ndarray, swept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values and the distribution. All but the primary fields are taken from `swept`."""
    sampler, rows = grid.axis.interpolation(request.x), grid.fields(swept)
    primary = primary_count(len(rows))
    rows[:primary] = grid.fields(f)[:primary]
    values, first = rows @ sampler.T, sampler @ f[:, 0]
    on_ends = grid.on_ends(f, grid.conditions(time))
    for end, own, fields in zip(
        grid.problem.domain.x, on_ends, grid.fields(on_ends).T, strict=True
    ):
        values[:primary, request.x == end], first[request.x == end] = fields[:primary, None], own[0]
    values[primary] /= grid.eps
    v = request.output_velocities(grid.problem) if request.distribution else np.empty(0)
    return values, (first @ grid.panels.interpolation(v)).clip(0) if len(v) else first[:, :0]


def amplitudes(grid: PhaseGrid, rows: np.ndarray, least: float = 0.0) -> np.ndarray:
    """How much ρ and T vary, and how large u and uy are, beside the gas's own scales."""
    shares = grid.axis.weights / grid.axis.weights.sum()
    thermal = np.sqrt(shares @ rows[2])
    speeds = [weighted_rms(row, shares) / thermal for row in rows[1 : primary_count(len(rows)) : 2]]
    found = np.array([max(np.ptp(row) / row.max() for row in rows[0:3:2]), *speeds, 0][:3]).clip(
        max=1
    )
    found[0] = max(found.max(), least, _LEAST_AMPLITUDE)
    return found.clip(_LEAST_SHARE * found[0])
