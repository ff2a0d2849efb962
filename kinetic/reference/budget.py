"""The cap on the work of a refinement, and why one may end above its tolerance.

Work is counted, not timed, so that a result does not depend on the machine. Each model has its
own unit, and sets its cap in that unit in its `refinement`.
"""

from enum import Enum
from typing import TYPE_CHECKING

from kinetic._support.arguments import MEMORY_VARIABLE

if TYPE_CHECKING:
    from kinetic.reference.contract import Request

USUAL_TOL = 1e-4  # a smaller one raises the cap
_POWER = 1 / 4  # a tolerance 10⁴ times smaller gets 10 times the work
_MOST_RAISED = 10.0  # times; keeps a hopeless tolerance to minutes


class Shortfall(Enum):
    """What kept a refinement from going on, as a cause and a remedy."""

    WORK = (
        "the cap on work was reached",
        f"work=10 raises the cap, as does a tol below {USUAL_TOL:g}, and cells fixes the grid",
    )
    MOST_WORK = (
        "the highest cap on work was reached",
        "work=10 raises it further; cells fixes the grid, and has no cap",
    )
    MEMORY = (
        "the next grid would need too much memory, so refinement stopped",
        f"cells fixes the grid, up to the limit that {MEMORY_VARIABLE} sets",
    )
    DATA = (
        "the finest grid still misses part of the data, and refinement stopped",
        "widen their narrowest feature, or fix a finer grid with cells",
    )
    ROUND_OFF = (
        "a field is so small that round-off leaves it",
        "no grid mends that, so make the disturbance larger and scale the result back",
    )
    FRONTS = (
        "a point lies within a few mean free paths of a front or an open end, which leaves it",
        "error_estimate_l1 weighs such points less, and cells fixes a kinetic grid",
    )
    FLOOR = (
        "the solver can do no better, and stopped",
        "ask for a larger tol",
    )

    def message(self, eps: float, error: float, tol: float) -> str:
        cause, remedy = self.value
        return (
            f"at eps = {eps:g} {cause} with an estimated error of {error:.1e}, above "
            f"tol = {tol:g}; {remedy}"
        )


class Budget:
    """The work that one solve may spend: `work`, times (USUAL_TOL / tol)^power up to `most`, and
    times the request's own factor."""

    def __init__(
        self, work: float, request: "Request", power: float = _POWER, most: float = _MOST_RAISED
    ) -> None:
        raised = max(USUAL_TOL / request.tol, 1) ** power
        self.cap, self.spent = request.work * work * min(raised, most), 0.0
        self.exhausted = Shortfall.WORK if raised < most else Shortfall.MOST_WORK

    @property
    def left(self) -> float:
        return self.cap - self.spent

    def affords(self, work: float) -> bool:
        return work <= self.left


def blame(stop: Shortfall, error: float, missed: float, round_off: float = 0.0) -> Shortfall:
    """The cause of `error`: round-off, or mostly data that the grid has `missed`, or else
    whatever made refinement `stop`."""
    if error <= round_off:
        return Shortfall.ROUND_OFF
    return Shortfall.DATA if 2 * missed > error else stop
