"""The fields of a run at the requested points, and their sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinetic.errors import SolverError
from kinetic.numerics.norms import rms
from kinetic.problems import TransportProblem
from kinetic.problems.transport import FLUXES
from kinetic.reference.contract import Request
from kinetic.reference.transport.boundaries import WallPoints
from kinetic.reference.transport.collisions import Medium
from kinetic.reference.transport.layer_flux import DIFFUSIVE, smooth_flux
from kinetic.reference.transport.mesh import PointSampler
from kinetic.reference.transport.planning import TransportPlan, output_points
from kinetic.reference.transport.sweeper import Sweeper
from kinetic.reference.transport.velocities import Folded, components
from kinetic.results import Fields

_EXTREME = 1e140  # the squares of f and of its errors have to be floats too
# Where ρ at the points is this small beside ρ elsewhere, or earlier, it counts as zero.
_FLOOR_IN_SPACE, _FLOOR_IN_TIME, _ZERO = 1e-3, 1e-7, 1e-4
_TALLEST = 100  # times the mean: a higher peak is too narrow to set a scale


def stack(snapshots: Sequence[Fields]) -> Fields:
    """Fields at single times as fields with a first axis of time."""
    return {name: np.array([one[name] for one in snapshots]) for name in snapshots[0]}


def peak(magnitudes: np.ndarray, weights: np.ndarray) -> float:
    """The scale of a field on the nodes of a mesh."""
    return float(min(magnitudes.max(), _TALLEST * np.average(magnitudes, weights=weights)))


@dataclass(frozen=True)
class TransportRun:
    """The outcome of one plan, at the positive output times."""

    fields: Fields
    floors: np.ndarray  # at each time, what errors are taken relative to if ρ counts as zero
    work: float

    @classmethod
    def of(cls, snapshots: list[Fields], peaks: list[Any], work: float) -> "TransportRun":
        """`peaks` is the `peak` of f at t = 0, then that of ρ at each snapshot."""
        earlier = np.maximum.accumulate(peaks)
        if earlier[-1] and not 1 / _EXTREME < earlier[-1] < _EXTREME:
            raise SolverError(
                f"f is of the size {earlier[-1]:.1e}, at which its errors cannot be measured in "
                "floating point; rescale the initial data, inflow and source to be nearer to 1"
            )
        floors = np.maximum(_FLOOR_IN_SPACE * np.array(peaks), _FLOOR_IN_TIME * earlier)
        return cls(stack(snapshots), floors[1:], work)

    @property
    def sizes(self) -> np.ndarray:
        """At each time, the root mean square of ρ, or the floor."""
        sizes = rms(self.fields["rho"].reshape(len(self.floors), -1), axis=1)
        return np.where(sizes > _ZERO * self.floors, sizes, self.floors)

    def relative(self, errors: Any) -> float:
        """Root mean square errors of ρ at each time, as the worst relative one."""
        return float((errors / np.where(self.sizes > 0, self.sizes, 1)).max())

    def distance(self, other: "TransportRun") -> float:
        """The relative l2 difference of ρ, at the worst time."""
        change = (other.fields["rho"] - self.fields["rho"]).reshape(len(self.floors), -1)
        return self.relative(rms(change, axis=1))


class Snapshots:
    """Takes the state of a run, ρ and g = f − ρ, to the fields at the requested points."""

    def __init__(
        self,
        problem: TransportProblem,
        request: Request,
        plan: TransportPlan,
        medium: Medium,
        sweeper: Sweeper,
    ) -> None:
        self.problem, self.request, self.plan = problem, request, plan
        self.medium, self.sweeper = medium, sweeper
        self.sampler = PointSampler(plan.grid, output_points(request))
        self.walls = WallPoints(problem, output_points(request))

    def __call__(self, time: float, rho: np.ndarray, g: Any, beams: list[Fields]) -> Fields:
        """The elements meet the inflow only weakly, so on a wall it replaces what enters.

        The fields of the `beams` are on the nodes.
        """
        ordinates, wall = self.plan.ordinates, self.walls.index
        weights = np.vstack([ordinates.weights, ordinates.speeds * ordinates.weights]).T
        rho = self.sampler(rho)
        nodal = self.sweeper.contract(g, weights)
        masses = self.sampler(nodal[..., 0].T)
        for quadrant, signs in enumerate(ordinates.signs):
            enters, inflow = self.walls.entering(time, signs[:, None] * ordinates.speeds)
            given = (inflow - rho[wall][:, None]) @ ordinates.weights
            masses[wall, quadrant] = np.where(enters.any(axis=1), given, masses[wall, quadrant])
        fields = {"rho": rho + masses.sum(axis=-1) + sum(self.sampler(b["rho"]) for b in beams)}
        eps, rate = self.request.eps, float(np.min(self.medium.scattering))
        size = max(axis.widths.sum() for axis in self.plan.grid.axes)
        collisions = (rate * eps * size) ** 2 if self.problem.steady else rate * time
        for index, name in enumerate(FLUXES[self.problem.dims]):
            flux = ordinates.signs[:, index] @ nodal[..., 1 + index] / eps + sum(
                b[name] for b in beams
            )
            if collisions > DIFFUSIVE:
                scales = 1 / (rate * eps), collisions, self.plan.accuracy
                flux = smooth_flux(self.plan.grid, index, flux, *scales)
            fields[name] = self.sampler(flux)
        if self.request.distribution:
            fields["f"] = self._distribution(time, rho, g)
        return fields

    def _distribution(self, time: float, rho: np.ndarray, g: Any) -> np.ndarray:
        """f from the directions of weight zero. `rho` is at the output points."""
        dims, directions = self.problem.dims, self.request.output_velocities(self.problem)
        folded, ordinates = Folded.of(dims, directions), self.plan.ordinates
        deviation = self.sweeper.contract(g, ordinates.outputs)
        f = rho[..., None] + self.sampler(deviation[folded.quadrant, :, folded.node].T)
        rings = [
            self.walls.entering(time, length * components(dims, directions))
            for length in ordinates.rings.nodes
        ]
        inflow = np.tensordot(ordinates.rings.weights, [values for _, values in rings], 1)
        f[self.walls.index] = np.where(rings[0][0], inflow, f[self.walls.index])
        return f
