"""One run on one grid, and what it teaches about the next grid."""

from dataclasses import dataclass

import numpy as np

from kinetic.errors import SolverError
from kinetic.numerics.norms import weighted_rms
from kinetic.reference.budget import Budget
from kinetic.reference.esdirk import integrate
from kinetic.reference.semiconductor.collisions import COLLISIONS
from kinetic.reference.semiconductor.data import FOREVER, DeviceData
from kinetic.reference.semiconductor.element import LEFT, RIGHT, TOP_MODE, WEIGHTS
from kinetic.reference.semiconductor.fields import snapshot
from kinetic.reference.semiconductor.planning import Measurements, SemiconductorPlan
from kinetic.reference.semiconductor.round_off import least_scales
from kinetic.reference.semiconductor.spacing import LOW_DENSITY
from kinetic.reference.semiconductor.stage import Boltzmann, System
from kinetic.reference.semiconductor.velocities import Drive
from kinetic.results import Fields

# What is right at refinement 1, relative to the density:
_CUBIC_PART = 0.02  # of a cell's polynomial
_JUMP = 4e-3  # between cells


@dataclass
class SemiconductorRun:
    """The fields from one grid, with measurements taken on the way."""

    fields: Fields
    resolution: dict[str, int]
    work: int
    misfit: float  # of the doping
    seen: Measurements


def run(
    device: DeviceData, system: System, plan: SemiconductorPlan, budget: Budget | None
) -> SemiconductorRun:
    """Integrate through the output times. It is an error to use up the `budget` on the way."""
    times, taken = device.times[device.times > 0], 0
    watcher, state = Watcher(device, system, plan), np.zeros(system.size)
    first_step = _first_step(device, system)
    for t, new in integrate(system, state, times, plan.steps, first_step) if len(times) else ():
        if budget and not budget.affords(system.work):
            raise SolverError("the cap on work was reached")
        watcher.see(t, new)
        taken += 1
    return watcher.run(taken)


class Watcher:
    """Takes a run's snapshots and measurements, and keeps the scales of its errors up to date."""

    def __init__(self, device: DeviceData, system: System, plan: SemiconductorPlan) -> None:
        self.device, self.system, state = device, system, np.zeros(system.size)
        self._least = np.maximum(
            plan.scales, least_scales(device, system.space.eps, system.tolerance)
        )
        self._snapshots = [snapshot(device, system, 0.0, state)] if device.times[0] == 0 else []
        self.rescale(state)
        self._output_sizes: list[np.ndarray] = []
        self._rough, self._mean_rough = np.zeros((2, len(system.space.widths)))
        self._drive = (
            _drive(system, state) if device.times[-1] < FOREVER else Drive(*np.zeros((2, 2)))
        )
        self._spill, self._worst_spill = np.zeros((2, 2))
        self._time = 0.0
        # Until collisions erase them, each discrete velocity carries its own copy of a doping jump.
        # Adapting the mesh to those would sharpen an artefact.
        self._rays_last = COLLISIONS * system.space.eps**2 if len(device.layers) else 0.0

    def rescale(self, state: np.ndarray) -> None:
        self._sizes = _sizes(self.system, state)
        self.system.scales = _scales(self._sizes, self._least)

    def see(self, t: float, state: np.ndarray) -> None:
        system, times, dt = self.system, self.device.times, t - self._time
        self._time = t
        self.rescale(state)
        self._drive = Drive(*np.maximum(self._drive, _drive(system, state)))
        rough = _roughness(system, state) * (t > self._rays_last)
        self._mean_rough += dt / t * (rough - self._mean_rough)
        if isinstance(system, Boltzmann):
            # Fast electrons last until they collide or reach a wall.
            lifetime = system.space.eps * min(system.space.eps, 1 / system.grid.edges[-1])
            self._spill -= np.expm1(-dt / lifetime) * (lifetime * system.spill(state) - self._spill)
            self._worst_spill = np.maximum(self._worst_spill, np.abs(self._spill))
        while len(self._snapshots) < len(times) and t == times[len(self._snapshots)]:
            self._snapshots.append(snapshot(self.device, system, t, state))
            self._rough = np.maximum.reduce([self._rough, rough, self._mean_rough])
            self._output_sizes.append(self._sizes[1:])

    def run(self, steps: int) -> SemiconductorRun:
        system, snapshots = self.system, self._snapshots
        resolution = {"cells": len(system.space.widths), "steps": steps}
        if isinstance(system, Boltzmann):
            resolution["velocities"] = len(system.grid.v)
        fields = {name: np.stack([one[name] for one in snapshots]) for name in snapshots[0]}
        least = np.min(self._output_sizes or [self._sizes[1:]], axis=0)
        seen = Measurements(self._rough, self._drive, self._worst_spill, least)
        return SemiconductorRun(
            fields, resolution, system.work, self.device.misfit(system.edges), seen
        )


def _first_step(device: DeviceData, system: System) -> float:
    """A small part of the time that the fastest signal takes to cross the narrowest cell."""
    width = min(system.space.widths.min(), np.sqrt(device.beta), 1 / (1 + abs(device.bias)))
    return float(0.1 * min(width * (width + system.space.eps), device.times[-1]))


def _roughness(system: System, state: np.ndarray) -> np.ndarray:
    """How poorly each cell resolves ρ. The jumps show cusps too weak for the cubic part to show."""
    rho = system.density(state)
    size = np.abs(rho @ WEIGHTS) + LOW_DENSITY * weighted_rms(rho, system.quadrature)
    jumps = np.r_[0, np.abs(rho[1:] @ LEFT - rho[:-1] @ RIGHT), 0]
    jump = np.maximum(jumps[:-1], jumps[1:]) / size
    return np.maximum(np.abs(rho @ TOP_MODE) / size / _CUBIC_PART, (jump / _JUMP) ** (3 / 4))


def _potential(system: System, force: np.ndarray) -> np.ndarray:
    """φ near the nodes: good enough for sizes."""
    return np.cumsum(system.quadrature * force)


def _sizes(system: System, state: np.ndarray) -> np.ndarray:
    """The root mean squares of ρ, E and φ."""
    force = system.force(state)
    fields = (system.density(state), force, _potential(system, force))
    return np.array([weighted_rms(field, system.quadrature) for field in fields])


def _scales(sizes: np.ndarray, least: np.ndarray) -> tuple[float, float, float]:
    return float(sizes[0]), float(max(sizes[1], least[0])), float(max(sizes[2], least[1]))


def _drive(system: System, state: np.ndarray) -> Drive:
    force = system.force(state)
    phi = np.append(0.0, _potential(system, force))
    rises = [np.max(way - np.minimum.accumulate(way)) for way in (phi[::-1], phi)]
    return Drive(np.maximum([-force.min(), force.max()], 0), np.array(rises))
