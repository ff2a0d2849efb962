"""Where a problem's data jump, have a kink or vary on a small scale.

All of it is read from the parsed formulas, so that no feature is too narrow to be found. The
classical solvers and the surrogates both ask here.
"""

from kinetic.problems.features.calculus import substitute
from kinetic.problems.features.data import check_features, features_by_key
from kinetic.problems.features.integrals import (
    Integral,
    Rule,
    gauss_panels,
    integral,
    missed,
    panel_edges,
)
from kinetic.problems.features.lines import Cells, Lines
from kinetic.problems.features.seam import torn
from kinetic.problems.features.search import (
    THIN,
    Along,
    Features,
    breakpoints,
    cuts_of_lines,
    find,
    jumps,
)

__all__ = [
    "THIN",
    "Along",
    "Cells",
    "Features",
    "Integral",
    "Lines",
    "Rule",
    "breakpoints",
    "check_features",
    "cuts_of_lines",
    "features_by_key",
    "find",
    "gauss_panels",
    "integral",
    "jumps",
    "missed",
    "panel_edges",
    "substitute",
    "torn",
]
