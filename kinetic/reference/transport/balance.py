"""What a discretisation misses of the data, against integrals that depend on no grid.

Two levels that both miss a feature agree with each other. They do not agree with its integral.
"""

from typing import NamedTuple

import numpy as np

from kinetic.problems.features import Features, Rule, integral, missed
from kinetic.problems.transport import WALLS
from kinetic.problems.tree import Node, call
from kinetic.reference.transport.element import RADAU, gauss, lagrange
from kinetic.reference.transport.ordinates import QUADRANT
from kinetic.reference.transport.plan import Discretisation, Levels, Plan
from kinetic.reference.transport.rays import Rays


class _Account(NamedTuple):
    """One datum. Missing an amount of its integral changes ρ by at most that share of it."""

    features: Features
    weight: Node
    effect: float  # and by at most this much a unit: in ρ for particles, in log ρ for a medium
    emits: bool
    meshed: float  # the share of its effect that the mesh carries, and no ray


class Balance:
    """The particles that the data bring in and the optical depths, on the levels of a plan."""

    def __init__(self, plan: Plan, rays: Rays | None = None) -> None:
        self.plan, survey, eps, end = plan, plan.survey, plan.scales.eps, plan.times[-1]
        axes = plan.problem.domain.axes
        volume = float(np.prod([high - low for low, high in axes.values()]))
        phase_space = volume * QUADRANT[len(axes)] * 2 ** len(axes)
        speed = 1 / max(eps, 1e-100)
        collisions = survey.sigma_s.profile("x", survey.along["x"].points).max() * end * speed**2
        collided = 1.0 if rays is None else min(collisions, 1.0)
        of_source = collided if rays and rays.emits else 1.0
        in_media = of_source if plan.problem.physics.source.constant != 0 else collided
        accounts = [
            _Account(survey.sigma_s.features, 1.0, end * speed**2 / volume, False, 1.0),
            _Account(survey.sigma_a.features, 1.0, end / volume, False, in_media),
            _Account(survey.source.features, 1.0, 1 / volume, True, of_source),
            _Account(survey.initial.features, 1.0, 1 / phase_space, True, collided),
        ]
        for wall, datum in survey.inflow.items():
            normal = "v" if len(axes) == 1 else call("cos" if WALLS[wall][0] == "x" else "sin", "v")
            accounts.append(_Account(datum.features, normal, speed / phase_space, True, collided))
        self.accounts = [a for a in accounts if a.features.along and a.meshed > 0]
        self._missed: dict[Levels, list[float]] = {}

    def error(self, levels: Levels, density: float) -> float:
        """The relative error that is left in a solution whose ρ has this size."""
        if levels not in self._missed:
            rules = _rules(self.plan(levels)) if self.accounts else {}
            self._missed[levels] = [missed(a.features, rules, a.weight) for a in self.accounts]
        total = 0.0
        for account, amount in zip(self.accounts, self._missed[levels], strict=True):
            if amount > 0:
                share = amount / max(integral(account.features, account.weight).size, amount)
                effect = amount * account.effect / (max(density, 1e-200) if account.emits else 1)
                total += account.meshed * min(share, effect)
        return total


def _rules(discretisation: Discretisation) -> dict[str, Rule]:
    """Where a discretisation evaluates the data, and with which weights."""
    rules = {}
    for axis in discretisation.grid.axes:
        weights = gauss(len(axis.element.samples))[1]
        rules[axis.name] = axis.samples, np.outer(axis.widths, weights).ravel()
    nodes, weights = gauss(len(RADAU.nodes))
    radau = weights @ lagrange(RADAU.nodes, nodes)
    steps = [(start, span.step) for span in discretisation.spans for start in span.starts]
    rules["t"] = np.ravel([RADAU.times(*s) for s in steps]), np.ravel([s[1] * radau for s in steps])
    ordinates = discretisation.ordinates
    v, extent = ordinates.nodes, QUADRANT[ordinates.dims] * len(ordinates.signs)
    images = [-v, v] + [np.pi - v, np.pi + v, 2 * np.pi - v] * (ordinates.dims == 2)
    rules["v"] = np.concatenate(images), np.tile(extent * ordinates.weights, len(images))
    return rules
