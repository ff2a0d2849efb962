"""The ends of an even mesh: their rule, for the CPU, the GPU and the fluid limits, and their error.

A node lies on each end. At a wall or an inflow it stands for half a cell.

Zero gradient sends a small part of a subsonic wave back. How much is settled in a layer one mean
free path thick. Meshes too coarse for that layer agree with each other on a slightly different
part, so their differences do not show this error and it is estimated on its own.
"""

import math
from typing import Any

import numpy as np

from kinetic.reference.cuda import shared
from kinetic.reference.gas.estimate import relative_speed, round_off
from kinetic.reference.gas.fields import Profiles
from kinetic.reference.gas.integrator import END_VALUES, ENDS
from kinetic.reference.gas.kernels.arithmetic import (
    GHOSTS,
    INFLOW,
    LIMITED,
    LINEAR,
    MIRROR,
    OUTFLOW,
    WALL,
)
from kinetic.reference.gas.kernels.state import EXTREMES, TEMPERATURE, Constants, U
from kinetic.reference.gas.mesh import Mesh
from kinetic.reference.gas.moments import transverse_mean
from kinetic.reference.gas.planning import Envelope, GasPlan

# The error in u over the swing at the end. Runs that do resolve the layer give about 1%.
_MISREFLECTED = 0.015
_REFLECTING = {"outflow": 1, "inflow": 5}  # times that: an inflow's layer is of first order
_SUBSONIC = 1.5  # the squared Mach number up to which an end may reflect: 1, with a margin


@shared
def value_at(q: Any, cells: int, i: int, rightward: bool, periodic: int, scheme: int) -> float:
    """One velocity's f at node `i`, which may lie past an end of the `cells` values in `q`."""
    if 0 <= i < cells:
        return q[i]
    if periodic:
        return q[i + cells if i < 0 else i - cells]
    end, inward = (0, 1) if i < 0 else (cells - 1, -1)
    if scheme != LINEAR or rightward == (i < 0):
        return q[end]
    # What leaves is extrapolated by a parabola.
    distance, wall, first, second = abs(i - end), q[end], q[end + inward], q[end + 2 * inward]
    return wall + distance * (wall - first + 0.5 * (distance + 1) * (wall - 2 * first + second))


@shared
def entry_node(cells: int, rightward: bool, periodic: int) -> int:
    """The node that streaming leaves alone, as molecules enter it with zero gradient; or −1."""
    if periodic:
        return -1
    return 0 if rightward else cells - 1


@shared
def mirrored(row: Any, run: Constants) -> Any:
    """The row of the opposite velocity. Nodes are symmetric wherever an end reflects."""
    return row + run.velocities - 1 - 2 * (row % run.velocities)


@shared
def row_value(q: Any, row: int, i: int, rightward: bool, run: Constants) -> float:
    """As `value_at`, in the rows (component · velocity, cell) of all velocities."""
    if i < 0 and run.left == MIRROR:
        return q[mirrored(row, run), -i]
    if i >= run.cells and run.right == MIRROR:
        return q[mirrored(row, run), 2 * run.cells - 2 - i]
    return value_at(q[row], run.cells, i, rightward, run.periodic, run.scheme)


@shared
def fill_end(q: Any, end: int, step: Any, run: Constants, out: Any) -> None:
    """Write f on a wall or an inflow into `out`: what leaves, and what is sent in."""
    first, node = ENDS + end * len(END_VALUES), end * (run.cells - 1)
    rho, u, T, uy = step[first], step[first + 1], step[first + 2], step[first + 3]
    wall, share = (run.right if end else run.left) == WALL, step[first + 4]
    arriving, emitted = 0.0, 0.0
    for j in range(run.velocities):
        v = run.lowest + run.spacing * j
        out[j] = math.exp(-((v - u) ** 2) / (2 * T))
        if (v > 0) == (end == 0):
            emitted += v * out[j]
        else:
            arriving -= v * q[j, node]
    height = share * arriving / emitted if wall else rho / math.sqrt(2 * math.pi * T)
    for row in range(run.components * run.velocities - 1, -1, -1):  # the Gaussian's rows last
        j, value = row % run.velocities, q[row, node]
        if (run.lowest + run.spacing * j > 0) == (end == 0):
            value = height * out[j] * transverse_mean(row // run.velocities, T, uy, run.freedom)
            value += (1 - share) * q[mirrored(row, run), node] if wall else 0.0
        out[row] = value


@shared
def outer_face(kind: int, enters: bool, inner: float, own: float, on_end: float) -> float:
    """The value that gives an end's node its due, from that on its `inner` face, the stencil's
    `own` and the one from `fill_end`."""
    if kind in (WALL, INFLOW):
        return 2 * on_end - inner
    return inner if kind == OUTFLOW and enters else own


def convected_nodes(mesh: Mesh) -> np.ndarray:
    """The node whose state a fluid's fluxes see at each node, and at GHOSTS more on each side."""
    nodes = np.arange(mesh.cells)
    left, right = (
        [value_at(nodes, mesh.cells, i, True, mesh.periodic, LIMITED) for i in ghosts]
        for ghosts in (range(-GHOSTS, 0), range(mesh.cells, mesh.cells + GHOSTS))
    )
    return np.r_[left, nodes, right]


def diffused_nodes(mesh: Mesh, ghosts: int) -> np.ndarray:
    """The same for viscosity and conduction, where zero gradient is a mirror image."""
    return np.pad(np.arange(mesh.cells), ghosts, "wrap" if mesh.periodic else "reflect")


def wall_swing(plan: GasPlan, cells: np.ndarray) -> float:
    """By how much, as a speed, the state at a subsonic open end has changed so far."""
    if plan.mesh.periodic:
        return 0.0
    gamma, ends = plan.problem.gamma, cells[:, [0, -1]]
    _, u, T, *_ = plan.data(np.array(plan.data.ends))
    weights = np.array([_REFLECTING.get(end.kind, 0) for end in plan.problem.ends])
    subsonic = (u**2 < _SUBSONIC * gamma * T) | (
        ends[U] ** 2 < _SUBSONIC * gamma * ends[TEMPERATURE]
    )
    cooling = np.sqrt(T) - np.sqrt(np.abs(ends[EXTREMES + 2]))
    speeding = ends[EXTREMES + 3] - np.abs(u) - np.sqrt(gamma * T)
    swing = float(np.max(weights * np.maximum(2 * cooling, speeding), initial=0, where=subsonic))
    swing = max(swing, _REFLECTING["inflow"] * plan.data.inflow_mismatch)
    return swing if swing > round_off(plan.steps) * plan.data.wave_speed else 0.0


def reflection_error(plan: GasPlan, envelope: Envelope, profiles: Profiles) -> float:
    """The relative l2 error at the requested points that comes from an unresolved layer."""
    request, mesh = plan.request, plan.mesh
    if plan.scheme == LINEAR or not envelope.wall_swing:
        return 0.0
    free_path = request.eps * envelope.wave_speed / envelope.rarest
    unresolved = mesh.spacing / (mesh.spacing + 2 * free_path)
    distance = np.abs(request.x[:, None] - plan.data.ends).min(axis=1)
    reached = np.mean(distance < envelope.wave_speed * request.times[-1])
    error = _MISREFLECTED * envelope.wall_swing * unresolved * np.sqrt(reached)
    return relative_speed(error, profiles, request.x)
