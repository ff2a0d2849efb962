"""What a grid misses of the data, against integrals that depend on no grid.

Two levels that both miss a feature agree with each other. They do not agree with its integral.
"""

from typing import NamedTuple

import numpy as np

from kinetic.numerics.quadrature import Rule, radau
from kinetic.problems.features import Features, integral, missed
from kinetic.problems.transport import WALLS
from kinetic.problems.tree import Node, call
from kinetic.reference.transport.integrator import RADAU
from kinetic.reference.transport.planning import Levels, TransportPlan, TransportPlanner
from kinetic.reference.transport.uncollided.rays import RayTracer
from kinetic.reference.transport.velocities import QUADRANT


class _Account(NamedTuple):
    """One datum. Missing an amount of its integral changes ρ by at most that share of it."""

    features: Features
    weight: Node
    effect: float  # and by at most this much a unit: in ρ for particles, in log ρ for a medium
    emits: bool
    meshed: float  # the share of its effect that the mesh carries, and no ray


class Balance:
    """The particles that the data bring in and the optical depths, on the levels of a planner."""

    def __init__(self, planner: TransportPlanner, rays: RayTracer | None = None) -> None:
        self.planner, survey, eps, end = (
            planner,
            planner.survey,
            planner.scales.eps,
            planner.times[-1],
        )
        axes = planner.problem.domain.axes
        volume = float(np.prod([high - low for low, high in axes.values()]))
        phase_space = volume * QUADRANT[len(axes)] * 2 ** len(axes)
        speed = 1 / max(eps, 1e-100)
        collisions = survey.sigma_s.profile("x", survey.along["x"].points).max() * end * speed**2
        collided = 1.0 if rays is None else min(collisions, 1.0)
        of_source = collided if rays and rays.emits else 1.0
        in_media = of_source if planner.problem.physics.source.constant != 0 else collided
        lasting = end if planner.problem.steady else 1.0  # whose data span a unit of time
        accounts = [
            _Account(survey.sigma_s.features, 1.0, end * speed**2 / volume, False, 1.0),
            _Account(survey.sigma_a.features, 1.0, end / volume, False, in_media),
            _Account(survey.source.features, 1.0, lasting / volume, True, of_source),
            _Account(survey.initial.features, 1.0, 1 / phase_space, True, collided),
        ]
        for wall, datum in survey.inflow.items():
            normal = "v" if len(axes) == 1 else call("cos" if WALLS[wall][0] == "x" else "sin", "v")
            accounts.append(
                _Account(datum.features, normal, lasting * speed / phase_space, True, collided)
            )
        accounts += [
            _Account(b.features, 1.0, lasting * speed / volume, True, collided)
            for b in survey.beams
        ]
        self.accounts = [a for a in accounts if a.features.along and a.meshed > 0]
        self._missed: dict[Levels, list[float]] = {}

    def error(self, levels: Levels, density: float) -> float:
        """The relative error that is left in a solution whose ρ has this size."""
        if levels not in self._missed:
            rules = _rules(self.planner(levels)) if self.accounts else {}
            rules |= {"t": Rule(np.zeros(1), np.ones(1))} if self.planner.problem.steady else {}
            self._missed[levels] = [missed(a.features, rules, a.weight) for a in self.accounts]
        total = 0.0
        for account, amount in zip(self.accounts, self._missed[levels], strict=True):
            if amount > 0:
                share = amount / max(integral(account.features, account.weight).size, amount)
                effect = amount * account.effect / (max(density, 1e-200) if account.emits else 1)
                total += account.meshed * min(share, effect)
        return total


def _rules(plan: TransportPlan) -> dict[str, Rule]:
    """Where a plan evaluates the data, and with which weights."""
    rules = {axis.name: Rule(axis.samples, axis.sample_weights) for axis in plan.grid.axes}
    weights = radau(len(RADAU.nodes)).weights
    steps = [(start, span.step) for span in plan.spans for start in span.starts]
    times = np.ravel([RADAU.times(*step) for step in steps])
    rules["t"] = Rule(times, np.ravel([length * weights for _, length in steps]))
    ordinates = plan.ordinates
    v, extent = ordinates.nodes, QUADRANT[ordinates.dims] * len(ordinates.signs)
    images = [-v, v] + [np.pi - v, np.pi + v, 2 * np.pi - v] * (ordinates.dims == 2)
    rules["v"] = Rule(np.concatenate(images), np.tile(extent * ordinates.weights, len(images)))
    return rules
