"""What is solved: problem classes, formulas and problem files."""

from kinetic.problems import models  # noqa: F401  (it registers them)
from kinetic.problems.base import Problem
from kinetic.problems.features import breakpoints, jumps
from kinetic.problems.formula import Formula
from kinetic.problems.gas import GasProblem
from kinetic.problems.reader import ProblemLike, list_problems, load_problem
from kinetic.problems.semiconductor import SemiconductorProblem
from kinetic.problems.transport import TransportProblem

__all__ = [
    "Formula",
    "GasProblem",
    "Problem",
    "ProblemLike",
    "SemiconductorProblem",
    "TransportProblem",
    "breakpoints",
    "jumps",
    "list_problems",
    "load_problem",
]
