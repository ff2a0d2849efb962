"""The design of a run in format 1, which stored none.

These are the rules by which commit 5246ca8 worked it out from the problem, with their numbers as
they were. They are frozen: they share no code with today's designs, and a change to them changes
what stored runs predict.
"""

from typing import Any

from kinetic.neural.format_1 import gas, semiconductor, transport
from kinetic.neural.settings import Settings
from kinetic.problems import Problem

_RULES: dict[str, Any] = {
    "bgk": gas,
    "esbgk": gas,
    "transport": transport,
    "semiconductor": semiconductor,
}


def design(problem: Problem, settings: Settings) -> dict[str, Any]:
    """The record that format 2 stores under "design"."""
    rules = _RULES[problem.model]
    if settings.formulation == "moments":
        return rules.moments(problem)
    shared = {"plain": settings.formulation == "pinn", "fourier_features": 8}
    return shared | rules.pointwise(problem, settings.quadrature)
