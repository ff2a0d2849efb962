"""A steady state, as a single implicit stage whose step is all but infinite."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kinetic.errors import ProblemError, SolverError
from kinetic.problems import TransportProblem
from kinetic.problems.features import features_by_key, integral
from kinetic.reference.contract import Request

_FLIGHTS = 1e4  # across the domain, after which no ray remembers the start
_TIGHTER = {1: 0.1, 2: 1.0}  # on the tolerance: a slab is cheap, and its flux is asked for too
_VANISHING = 1e-30  # the shift, over the slowest rate
_REMEMBERING = 1e-7  # and in a domain that keeps its particles, whose mass the shift then holds
_BALANCED = 1e-8  # of the source's size: a smaller integral is none
_NEGATIVE = 1e-3  # of a response's size, beyond what a mesh undershoots


def keeps_particles(problem: TransportProblem) -> bool:
    return problem.physics.sigma_a.constant == 0 and set(problem.albedos.values()) <= {1.0}


def settled(problem: TransportProblem, request: Request) -> tuple[TransportProblem, Request]:
    """Without the initial data that it forgets, and with a finite time by which it has."""
    if keeps_particles(problem):
        total = integral(features_by_key(problem, 1)["physics.source"])
        if abs(total.value) > _BALANCED * total.size + 3 * total.error:
            raise ProblemError(
                "physics.source: there is no steady state, since nothing is absorbed and nothing "
                "escapes; add absorption, open a side, or give a finite t_final"
            )
    else:
        problem = problem.replace(initial={"f": 0})
    size = max(high - low for low, high in problem.domain.axes.values())
    diffusion = float(np.max(problem.physics.sigma_s(**problem.domain.samples()))) * size**2
    times = np.array([diffusion + _FLIGHTS * request.eps * size])
    return problem, replace(request, times=times, tol=request.tol * _TIGHTER[problem.dims])


def shift_for(problem: TransportProblem, request: Request) -> float:
    """`request` is a `settled` one."""
    size = max(high - low for low, high in problem.domain.axes.values())
    slowest = 1 / (request.times[-1] - (_FLIGHTS - 1) * request.eps * size)
    return slowest * (_REMEMBERING if keeps_particles(problem) else _VANISHING)


def check_subcritical(absorption: np.ndarray, respond: Callable[[np.ndarray], np.ndarray]) -> None:
    """A medium is subcritical just if a positive source gives a positive ρ.

    `respond` gives the steady ρ of a source. All three are on the same nodes.
    """
    multiplies = absorption < 0
    if multiplies.any():
        try:
            response = respond(1.0 * multiplies)[multiplies].real
        except SolverError:  # the equations are singular
            raise supercritical() from None
        if not response.min() > -_NEGATIVE * np.abs(response).max():
            raise supercritical()


def supercritical() -> ProblemError:
    return ProblemError(
        "physics.sigma_a: there is no steady state, since the medium is supercritical: it gains "
        "particles faster than it loses them. Make sigma_a less negative or the domain smaller, "
        "or give a finite t_final"
    )
