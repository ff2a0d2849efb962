"""A problem's data as a whole: the features of each key, on the ranges where it is used."""

import warnings

import numpy as np

from kinetic.errors import AccuracyWarning, ProblemError
from kinetic.problems.base import Datum, Problem, check_formula
from kinetic.problems.features.calculus import substitute
from kinetic.problems.features.search import Features, find
from kinetic.problems.tree import Call, Node

NARROWEST = 1e-6  # of a variable's range: the thinnest feature that the solvers vouch for
_COVERING = 9  # values of each variable, at which a table has to reach
_INVISIBLE = 2e-9  # a thinner one falls between the edges that a mesh can tell apart

BY_ANGLE: dict[str, Node] = {"vx": Call("cos", ("v",)), "vy": Call("sin", ("v",))}
"""A direction is one variable here, called v: the cosine in a slab, and the angle in 2D."""


def features_by_key(problem: Problem, end: float) -> dict[str, Features]:
    """The features of every formula in space, direction and time, up to the time `end`."""
    return {
        key: find(substitute(formula.tree, BY_ANGLE), ranges)
        for key, (formula, ranges, _) in _formulas(problem, end).items()
    }


def _formulas(problem: Problem, end: float) -> dict[str, Datum]:
    return problem.formulas(problem.horizon if problem.steady else end)


def check_features(problem: Problem, end: float) -> float:
    """Refuse a wrong sign in a narrow stretch, and warn of features that are too narrow.

    Returns the share of the data that may lie in features which no solver can see.
    """
    unseen, formulas = 0.0, _formulas(problem, end)
    for key, features in features_by_key(problem, end).items():
        if formulas[key].sign != "any" and features.along:
            grids = features.grid(4, each=9)
            try:
                check_formula(key, formulas[key].formula, grids, formulas[key].sign)
            except ValueError as error:
                raise ProblemError(str(error)) from None
        if (formula := formulas[key].formula).variables <= features.ranges.keys():
            lines = {
                name: np.linspace(*features.ranges[name], _COVERING) for name in formula.variables
            }
            grids = dict(zip(lines, np.meshgrid(*lines.values(), sparse=True), strict=True))
            if fault := formula.uncovered(**grids):  # as at times past t_final
                raise ProblemError(f"{key}: {fault}")
        for name, along in features.along.items():
            (width, place, relief), length = along.narrowest, np.ptp(along.interval)
            if width < _INVISIBLE * length:
                unseen = max(unseen, min(relief * _INVISIBLE, 1.0))
            at_an_end = np.abs(np.subtract(along.interval, place)).min() < _INVISIBLE * length
            cusp = at_an_end and relief * _INVISIBLE < NARROWEST  # such as that of x^0.1 at 0
            if width < NARROWEST * length * (1 - 1e-3) and not cusp:
                name = "angle" if name == "v" and "y" in problem.domain.axes else name
                warnings.warn(
                    f"{key} has a feature at {name} = {place:.9g} that is narrower than "
                    f"{NARROWEST:g} of the range of {name}, so the result may miss it; widen a "
                    "pulse and keep its integral, or write a steep step as a condition",
                    AccuracyWarning,
                    stacklevel=3,
                )
    return unseen
