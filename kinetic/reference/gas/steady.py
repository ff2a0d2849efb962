"""The steady state of a gas: in closed form where no end sends anything in, else by elements."""

import numpy as np
import scipy

from kinetic.errors import ProblemError
from kinetic.numerics.quadrature import gauss, gauss_panels, integration_matrix
from kinetic.problems.features import panel_edges
from kinetic.reference.budget import Budget
from kinetic.reference.contract import Request
from kinetic.reference.gas.data import InitialData
from kinetic.reference.gas.elements import refinement
from kinetic.reference.gas.elements.planning import ElementPlanner
from kinetic.reference.gas.elements.steady import Settler
from kinetic.reference.gas.fields import Outcome
from kinetic.reference.gas.moments import row_count

_PANELS, _ORDER = 256, 8  # of the integrals of an equilibrium
_BALANCED = 1e-9  # of the force's size: a smaller mean is none
_STANDING = 2e-3  # the mismatch of the fluxes at the ends, up to which a shock counts as standing


def steady_state(data: InitialData, request: Request) -> Outcome:
    if not data.emits and data.problem.closed:
        return equilibrium_state(data, request)
    _check_outflow(data)

    def solved(mass: float | None) -> Outcome:
        budget = Budget(refinement.STEADY_CAP, request)
        settler = Settler(ElementPlanner(data, request), budget, mass)
        return refinement.converge(settler, request, budget, data.contrast)

    if _holds_a_shock(data) and (pinned := solved(data.mass)).error < _STANDING:
        return pinned
    return solved(data.mass if data.problem.closed else None)


def equilibrium_state(data: InitialData, request: Request) -> Outcome:
    """On a ring or between mirrors: the Maxwellian with the data's mass, momentum and energy."""
    problem, freedom = data.problem, data.problem.freedom
    even = np.linspace(*data.ends, _PANELS + 1)
    edges = np.unique(np.concatenate([even, request.x, *map(panel_edges, data.along("x"))]))
    x, weights = gauss_panels(edges, _ORDER)
    push, pull = (force(x=x) for force in problem.forces)
    if pull.any() or (problem.periodic and abs(weights @ push) > _BALANCED * (weights @ abs(push))):
        raise ProblemError(
            f"physics.force_{'y' if pull.any() else 'x'}: there is no steady state, since the "
            "force works for good and no wall takes that heat; add a wall, or a finite t_final"
        )
    at_edges = np.r_[0, (weights * push).reshape(-1, _ORDER).sum(axis=1).cumsum()]
    within = push.reshape(-1, _ORDER) @ integration_matrix(gauss(_ORDER).nodes).T
    potential = (at_edges[:-1, None] + np.diff(edges)[:, None] * within).ravel()
    top, (rho, u, T, uy) = potential.max(), problem.initial_state(x)
    mass, shares = weights @ rho, weights * rho / (weights @ rho)
    drift, slide = shares @ u * (problem.periodic and not push.any()), shares @ uy
    energy = shares @ ((freedom * T + (u - drift) ** 2 + (uy - slide) ** 2) / 2 + top - potential)

    def excess(T: float) -> float:
        held = weights * np.exp((potential - top) / T)
        return freedom * T / 2 + held @ (top - potential) / held.sum() - energy

    warmest = 2 * energy / freedom
    T = scipy.optimize.brentq(excess, 1e-12 * warmest, 2 * warmest, xtol=1e-15 * warmest)
    values = np.zeros((1, row_count(problem.sheared), len(request.x)))
    values[0, 0] = mass * np.exp((at_edges[np.searchsorted(edges, request.x)] - top) / T)
    values[0, 0] /= weights @ np.exp((potential - top) / T)
    values[0, 1], values[0, 2], values[0, 3] = drift, T, slide
    return Outcome(values, _BALANCED, _BALANCED, {"cells": 0, "velocities": 0, "steps": 0})


def _supersonic(data: InitialData) -> list[bool]:
    """For each end, whether it is an inflow that is faster than sound."""
    ends = zip(data.problem.ends, data.sent, (1, -1), strict=True)
    return [
        end.kind == "inflow" and sign * sent[1, 0] > np.sqrt(data.problem.gamma * sent[2, 0])
        for end, sent, sign in ends
    ]


def _check_outflow(data: InitialData) -> None:
    if any(end.kind == "outflow" for end in data.problem.ends) and not any(_supersonic(data)):
        raise ProblemError(
            "boundary: with t_final = inf an outflow end fixes no steady state, unless the other "
            'end is a supersonic inflow; give the state beyond it, as kind = "inflow"'
        )


def _holds_a_shock(data: InitialData) -> bool:
    """Whether the ends are the two sides of a shock, which could then stand anywhere."""
    if any(end.kind != "inflow" for end in data.problem.ends) or sum(_supersonic(data)) != 1:
        return False
    rho, u, T, uy = np.hstack([sent[:, :1] for sent in data.sent])
    enthalpy = ((data.problem.freedom + 2) * T + u * u + uy * uy) / 2
    fluxes = np.array([rho * u, rho * (u * u + T), rho * u * enthalpy])
    matched = (np.ptp(fluxes, axis=1) < _STANDING * np.abs(fluxes).max(axis=1)).all()
    return bool(matched and np.ptp(rho) > _STANDING * rho.max() and not data.forced)
