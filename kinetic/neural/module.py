"""A surrogate as a PyTorch module."""

from functools import reduce
from typing import Any

import torch
from torch import Tensor

from kinetic.errors import InputError, suggest
from kinetic.neural.catalogue import formulate
from kinetic.neural.parts.formulation import Formulation
from kinetic.neural.parts.network import Network
from kinetic.neural.runs import Description

_OFF_WALL = 1e-12  # of an axis


class SurrogateModule(torch.nn.Module):
    """`module(eps=, t=, x=, y=, **parameters)` gives a dict of the fields.

    The arguments are tensors or numbers that broadcast. A parameter that is left out has the
    problem's value, and t is by default the final time. Nothing is checked against the trained
    ranges. `weights` is frozen until `requires_grad_()` is called, and `double()` takes the
    network from single precision.
    """

    def __init__(self, run: Description, weights: Tensor) -> None:
        super().__init__()
        self.run, self.weights = run, torch.nn.Parameter(weights, requires_grad=False)
        self._built: dict[torch.device, tuple[Formulation, Network]] = {}
        self._build()

    def _build(self) -> None:
        """Never inside `forward`, where a transform such as vmap may be at work."""
        if (device := self.weights.device) not in self._built:
            formulation = formulate(self.run.problem, self.run.design.precise(), str(device))
            formulation.static_shapes = True
            network = Network(formulation.architecture, self.run.settings, "cpu")
            self._built[device] = formulation, network

    def _apply(self, *arguments: Any, **options: Any) -> "SurrogateModule":
        super()._apply(*arguments, **options)
        self._build()
        return self

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_built": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._build()

    def extra_repr(self) -> str:
        problem = self.run.problem
        inputs = ", ".join(["eps", "t", *problem.domain.axes, *problem.ranges])
        return f"{problem.name!r}, inputs: {inputs}"

    def forward(
        self, eps: Any, t: Any = None, x: Any = None, y: Any = None, **parameters: Any
    ) -> dict[str, Tensor]:
        problem, (formulation, network) = self.run.problem, self._built[self.weights.device]
        space = {name: at for name, at in {"x": x, "y": y}.items() if at is not None}
        if space.keys() != problem.domain.axes.keys():
            raise InputError(
                f"this problem's place is {' and '.join(problem.domain.axes)}; give just that"
            )
        for name in parameters.keys() - problem.ranges.keys():
            remedy = (
                suggest(name, problem.ranges)
                if problem.ranges
                else "Give it a range, and train again."
            )
            raise InputError(f"the surrogate does not cover a parameter '{name}'. {remedy}")
        values = [parameters.get(name, problem.parameters[name].value) for name in problem.ranges]
        given = [eps, *values, problem.t_final if t is None else t, *space.values()]
        kinds = [one.dtype for one in given if isinstance(one, Tensor) and one.is_floating_point()]
        dtype = reduce(torch.promote_types, kinds) if kinds else self.weights.dtype
        place: dict[str, Any] = {"dtype": torch.float64, "device": self.weights.device}
        tensors = torch.broadcast_tensors(*(torch.as_tensor(one, **place) for one in given))
        columns = [tensor.reshape(1, -1, 1) for tensor in tensors]
        conditions = torch.cat(columns[: 1 + len(values)], -1)
        when, *places = columns[1 + len(values) :]
        ends = problem.domain.axes.values()
        places = [_inside(at, *pair) for at, pair in zip(places, ends, strict=True)]
        decoder = network.bind(network.layers(weights=self.weights), conditions)
        fields = formulation.fields(decoder, conditions, [when, *places], None)
        return {name: field.reshape(tensors[0].shape).to(dtype) for name, field in fields.items()}


def _inside(x: Tensor, low: float, high: float) -> Tensor:
    """A point on a wall is taken on its inner side, and keeps its slope."""
    gap = _OFF_WALL * (high - low)
    return x + (x.clamp(low + gap, high - gap) - x).detach() * ((x >= low) & (x <= high))
