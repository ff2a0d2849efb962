"""Jumps that a parameter moves: where they are at each point, and a map that holds them still."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinetic.neural.parts.dual import Dual
from kinetic.problems import Problem
from kinetic.problems.features.calculus import derivative, substitute, variables
from kinetic.problems.formula import evaluate, switches
from kinetic.problems.names import BINDING
from kinetic.problems.tree import Call, Node, call

_ON_THE_SWITCH = 1e-7  # of the variable's range
_NEWTON_STEPS = 8
_ELSEWHERE = 0.37  # the value of the other variables, which a jump that has a site ignores


class Motion:
    """Of `sites`, which are places along the variable `name` at the problem's own values."""

    def __init__(self, problem: Problem, name: str, sites: Sequence[float]) -> None:
        self.name, self.sites = name, list(sites)
        self.ends = problem.domain.axes.get(name, (0.0, problem.horizon))
        own = {key: one.value for key, one in problem.parameters.items()}
        found = (
            switch
            for f in problem.keyed_formulas().values()
            if f.free
            for switch in switches(f.template)
        )
        moving = [s for s in found if name in variables(s) and own.keys() & variables(s)]
        self._switches = [self._through(site, moving, own) for site in self.sites]
        self.moves = any(switch is not None for switch in self._switches)

    def _through(self, site: float, moving: list[Node], own: Mapping[str, float]) -> Node | None:
        for switch in moving:
            others = set(variables(switch)) - {self.name, *own}
            tree = substitute(switch, dict.fromkeys(others, _ELSEWHERE))
            at = {**own, self.name: site}
            slope = abs(evaluate(derivative(tree, self.name), at)) * np.ptp(self.ends)
            if abs(evaluate(tree, at)) < _ON_THE_SWITCH * slope:
                return _branch(tree, at)
        return None

    def at(self, values: Mapping[str, Any]) -> list[Any]:
        """Each site for these values of the parameters, which are arrays or tensors."""
        zero, found = 0 * sum(values.values()), []
        for site, switch in zip(self.sites, self._switches, strict=True):
            place = zero + site
            if switch is not None:
                slope = derivative(switch, self.name)
                for _ in range(_NEWTON_STEPS if self.name in variables(slope) else 1):
                    here = {self.name: place, **values}
                    place = place - evaluate(switch, here) / evaluate(slope, here)
            found.append(place)
        return found

    def places(self) -> list[Any]:
        """Tensors for the points that are being evaluated, if any site moves; else numbers."""
        bound = BINDING.get().tensors
        return self.at(bound) if self.moves and bound else self.sites

    def held(self, x: Tensor) -> tuple[Tensor, Tensor | float]:
        """x stretched so that each site is in its own place, and the slope of that."""
        return self._stretched(x, self.places(), self.sites)

    def held_dual(self, x: Dual) -> Dual:
        return x.chain(*self.held(x.value)) if self.moves else x

    def released(self, x: Tensor) -> tuple[Tensor, Tensor | float]:
        """The inverse of `held`."""
        return self._stretched(x, self.sites, self.places())

    def _stretched(
        self, x: Tensor, old: list[Any], new: list[Any]
    ) -> tuple[Tensor, Tensor | float]:
        if old is new:
            return x, 1.0
        low, high = self.ends
        inner = [k for k, at in enumerate(self.sites) if at not in self.ends]
        old, new = ([low, *(places[k] for k in inner), high] for places in (old, new))
        value, slope = torch.zeros_like(x) + low, torch.zeros_like(x)
        for start, stop, first, last in zip(old, old[1:], new, new[1:], strict=False):
            share = (x - start) / (stop - start)
            value = value + share.clamp(0, 1) * (last - first)
            slope = slope + ((share > 0) & (share <= 1)).to(x.dtype) * (
                (last - first) / (stop - start)
            )
        return value, slope


def _branch(tree: Node, at: Mapping[str, float]) -> Node:
    """The smooth branch that holds at this point. A root of it stays on its side of a kink."""
    if not isinstance(tree, Call):
        return tree
    parts = [_branch(argument, at) for argument in tree.arguments]
    values = [float(evaluate(part, dict(at))) for part in parts]
    match tree.operation:
        case "abs":
            return parts[0] if values[0] >= 0 else call("neg", parts[0])
        case "where":
            return parts[1 if values[0] else 2]
        case "minimum" | "maximum" | "clip":
            return parts[values.index(float(evaluate(tree, dict(at))))]
    return call(tree.operation, *parts)
