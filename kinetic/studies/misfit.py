"""The misfit between observations and a model, and the search for its least."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.stats import qmc

from kinetic.errors import ProblemError, SolverError
from kinetic.numerics.scales import Scale
from kinetic.problems import Problem
from kinetic.studies import forward

if TYPE_CHECKING:
    from kinetic.neural.surrogate import Surrogate

STEP = 4e-3  # of a range, for differences: far above a network's round-off and a solve's error
_SCANNED, _STARTS = 256, 3  # with a surrogate: candidates, and the best of them that are followed
_SCANNED_EPS = 8  # by the classical solver
_MOST_SCANNED = 200_000  # values at once
_STOPPING = {"ftol": 1e-5, "xtol": 1e-5, "gtol": None, "max_nfev": 60}


class Misfit:
    """The weighted residuals, as a function of each unknown's share of its range.

    An unknown without a range comes as its first guess, and is not bounded.
    """

    def __init__(
        self,
        problem: Problem,
        surrogate: "Surrogate | None",
        rows: pd.DataFrame,
        scales: dict[str, Scale | float],
        tol: float,
    ) -> None:
        self.problem, self.surrogate, self.tol = problem, surrogate, tol
        self.rows, self.places = rows, rows.drop(columns=["observed", "weight"])
        self.observed, self.weights = rows.observed.to_numpy(), rows.weight.to_numpy()
        self.bounded = np.array([isinstance(scale, Scale) for scale in scales.values()])
        self.scales = {k: s if isinstance(s, Scale) else _around(s) for k, s in scales.items()}
        self._low = np.where(self.bounded, 0, -np.inf)
        self._high = np.where(self.bounded, 1, np.inf)

    def values(self, shares: np.ndarray) -> dict[str, float]:
        pairs = zip(self.scales.items(), shares, strict=True)
        return {name: float(scale.at(share)) for (name, scale), share in pairs}

    def __call__(self, shares: np.ndarray) -> np.ndarray:
        """(candidates, values), for a row of shares each."""
        candidates = [self.values(row) for row in shares]
        if self.surrogate:
            found = forward.by_surrogate(self.surrogate, self.places, candidates)
        else:
            found = forward.by_solver(self.problem, self.places, candidates, self.tol).values
        return (found - self.observed) * self.weights

    def jacobian(self, shares: np.ndarray) -> np.ndarray:
        steps = STEP * np.eye(len(shares))
        above, below = (shares + steps).clip(max=self._high), (shares - steps).clip(min=self._low)
        after, before = np.split(self(np.vstack([above, below])), 2)
        return (after - before).T / (above - below).diagonal()

    def minima(self) -> list[np.ndarray]:
        """From the best of a scan over the ranges. The least comes first."""
        scanned, bounds = self._scan(), (self._low, self._high)
        order = np.argsort(np.square(self(scanned)).sum(axis=1))
        ends = [
            least_squares(self._tried, start, self.jacobian, bounds, **_STOPPING)
            for start in scanned[order[: _STARTS if self.surrogate else 1]]
        ]
        return [end.x for end in sorted(ends, key=lambda end: end.cost)]

    def _scan(self) -> np.ndarray:
        """Solves are dear, so without a surrogate only ε is scanned."""
        if self.surrogate:
            count = np.clip(_MOST_SCANNED // len(self.rows), _SCANNED_EPS, _SCANNED)
            return qmc.Halton(len(self.scales), seed=0).random(count)
        among, own = np.linspace(0.05, 0.95, _SCANNED_EPS), self.problem.parameters
        columns = [among if n == "eps" else s.share(own[n].value) for n, s in self.scales.items()]
        return np.column_stack(np.broadcast_arrays(*columns)).clip(self._low, self._high)

    def _tried(self, shares: np.ndarray) -> np.ndarray:
        """Values for which the problem is ill-posed fit badly, so the search steps back."""
        try:
            return self(shares[None])[0]
        except (ProblemError, SolverError):
            return np.full(len(self.rows), np.nan)


def _around(guess: float) -> Scale:
    reach = abs(guess) or 1
    return Scale(guess - reach, guess + reach, logarithmic=False)
