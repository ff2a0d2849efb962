"""One run on one grid, and what it teaches about the next grid."""

from dataclasses import dataclass

import numpy as np

from kinetic.errors import SolverError
from kinetic.numerics.norms import weighted_rms
from kinetic.reference.budget import Budget
from kinetic.reference.esdirk import integrate
from kinetic.reference.semiconductor.collisions import COLLISIONS
from kinetic.reference.semiconductor.data import DeviceData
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
    times = device.times[device.times > 0]
    state = np.zeros(system.size)
    snapshots = [snapshot(device, system, 0.0, state)] if device.times[0] == 0 else []
    sizes = _sizes(system, state)
    scales = np.maximum(plan.scales, least_scales(device, system.space.eps, system.tolerance))
    system.scales = _scales(sizes, scales)
    output_sizes = []
    rough, mean_rough = np.zeros((2, len(system.space.widths)))
    drive = _drive(system, state)
    spill, worst_spill = np.zeros((2, 2))
    previous, taken = 0.0, 0

    # Until collisions erase them, each discrete velocity carries its own copy of a doping jump.
    # Adapting the mesh to those would sharpen an artefact.
    rays_last = COLLISIONS * system.space.eps**2 if len(device.layers) else 0.0
    first_step = _first_step(device, system)
    for t, state in integrate(system, state, times, plan.steps, first_step) if len(times) else ():
        if budget and not budget.affords(system.work):
            raise SolverError("the cap on work was reached")
        dt, previous, taken = t - previous, t, taken + 1
        sizes = _sizes(system, state)
        system.scales = _scales(sizes, scales)
        drive = Drive(*np.maximum(drive, _drive(system, state)))
        now_rough = _roughness(system, state) * (t > rays_last)
        mean_rough += dt / t * (now_rough - mean_rough)
        if isinstance(system, Boltzmann):
            # Fast electrons last until they collide or reach a wall.
            lifetime = system.space.eps * min(system.space.eps, 1 / system.grid.edges[-1])
            spill -= np.expm1(-dt / lifetime) * (lifetime * system.spill(state) - spill)
            worst_spill = np.maximum(worst_spill, np.abs(spill))
        while len(snapshots) < len(device.times) and t == device.times[len(snapshots)]:
            snapshots.append(snapshot(device, system, t, state))
            rough = np.maximum.reduce([rough, now_rough, mean_rough])
            output_sizes.append(sizes[1:])

    resolution = {"cells": len(system.space.widths), "steps": taken}
    if isinstance(system, Boltzmann):
        resolution["velocities"] = len(system.grid.v)
    fields = {name: np.stack([one[name] for one in snapshots]) for name in snapshots[0]}
    least = np.min(output_sizes or [sizes[1:]], axis=0)
    seen = Measurements(rough, drive, worst_spill, least)
    return SemiconductorRun(fields, resolution, system.work, device.misfit(plan.edges), seen)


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
