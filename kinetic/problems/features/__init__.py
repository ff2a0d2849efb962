"""Where a problem's data jump, have a kink or vary on a small scale.

All of it is read from the parsed formulas, so that no feature is too narrow to be found. The
classical solvers and the surrogates both ask here.
"""

from kinetic.problems.features.data import check_features, features_by_key
from kinetic.problems.features.integrals import Integral, integral
from kinetic.problems.features.search import Along, Features, breakpoints, find, jumps

__all__ = [
    "Along",
    "Features",
    "Integral",
    "breakpoints",
    "check_features",
    "features_by_key",
    "find",
    "integral",
    "jumps",
]
