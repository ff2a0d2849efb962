"""Forward-mode derivatives: values that carry their slopes in t, x, … along with them.

Residuals are then plain functions of the network's output, and training needs one backward
pass and no double backward.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import torch
from torch import Tensor

Operand: TypeAlias = "Dual | Tensor | float"

_NEGLIGIBLE = math.exp(-40)


def attenuation(depth: Tensor) -> Tensor:
    """exp(−depth), cut to exactly 0 once negligible: denormal numbers are very slow."""
    return torch.threshold(torch.exp(-depth.clamp(max=41)), _NEGLIGIBLE, 0)


class Dual:
    """`value` has shape (tasks, points, channels); `slope` has a leading axis of coordinates."""

    __slots__ = ("slope", "value")

    def __init__(self, value: Tensor, slope: Tensor) -> None:
        self.value, self.slope = value, slope

    @staticmethod
    def coordinates(values: Sequence[Tensor], differentiate: bool = True) -> list["Dual"]:
        """Independent variables. Without `differentiate` they carry no slopes and cost none."""
        if not differentiate:
            return [Plain(value) for value in values]
        count = len(values)
        basis = torch.eye(len(values), dtype=values[0].dtype, device=values[0].device)
        return [
            Dual(value, basis[:, i, None, None, None].expand(count, *value.shape))
            for i, value in enumerate(values)
        ]

    @staticmethod
    def cat(parts: Sequence["Dual"]) -> "Dual":
        """Join along the channels."""
        if isinstance(parts[0], Plain):
            return Plain(torch.cat([p.value for p in parts], -1))
        slopes = [p.slope.expand(-1, *p.value.shape) for p in parts]
        return Dual(torch.cat([p.value for p in parts], -1), torch.cat(slopes, -1))

    def constant(self, value: Tensor) -> "Dual":
        """`value`, at the same points, with no slope."""
        value = value.expand(*self.value.shape[:-1], -1)
        return Dual(value, value.new_zeros(len(self.slope), *value.shape))

    def chain(self, value: Tensor, derivative: Tensor | float) -> "Dual":
        """A function of this variable, given its value and derivative."""
        return Dual(value, self.slope * derivative)

    def to(self, dtype: torch.dtype) -> "Dual":
        return Dual(self.value.to(dtype), self.slope.to(dtype))

    def __getitem__(self, tasks: slice) -> "Dual":
        return Dual(self.value[tasks], self.slope[:, tasks])

    def split(self, sizes: int | list[int]) -> list["Dual"]:
        """Cut along the channels."""
        parts = zip(self.value.split(sizes, -1), self.slope.split(sizes, -1), strict=True)
        return [Dual(value, slope) for value, slope in parts]

    def sum(self) -> "Dual":
        """Add up the channels."""
        return Dual(self.value.sum(-1, keepdim=True), self.slope.sum(-1, keepdim=True))

    def union(self) -> "Dual":
        """The sum of the channels where that is small, and below 2 where many overlap."""
        total = self.sum()
        return total / (total * 0.5 + 1)

    def product(self) -> "Dual":
        """Multiply the channels together."""
        return functools.reduce(operator.mul, self.split(1))

    def __add__(self, other: Operand) -> "Dual":
        if isinstance(other, Dual):
            return Dual(self.value + other.value, self.slope + other.slope)
        return Dual(self.value + other, self.slope)

    def __sub__(self, other: Operand) -> "Dual":
        if isinstance(other, Dual):
            return Dual(self.value - other.value, self.slope - other.slope)
        return Dual(self.value - other, self.slope)

    def __rsub__(self, other: Tensor | float) -> "Dual":
        return Dual(other - self.value, -self.slope)

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.slope)

    def __mul__(self, other: Operand) -> "Dual":
        if isinstance(other, Dual):
            slope = torch.addcmul(self.slope * other.value, self.value, other.slope)
            return Dual(self.value * other.value, slope)
        return Dual(self.value * other, self.slope * other)

    def __truediv__(self, other: Operand) -> "Dual":
        if isinstance(other, Dual):
            ratio = self.value / other.value
            return Dual(ratio, (self.slope - ratio * other.slope) / other.value)
        return self * (1 / other)

    def __rtruediv__(self, other: Tensor | float) -> "Dual":
        ratio = other / self.value
        return self.chain(ratio, -ratio / self.value)

    def __matmul__(self, matrix: Tensor) -> "Dual":
        return Dual(self.value @ matrix, self.slope @ matrix)

    __radd__ = __add__
    __rmul__ = __mul__

    def square(self) -> "Dual":
        return self.chain(self.value.square(), 2 * self.value)

    def sqrt(self) -> "Dual":
        root = self.value.sqrt()
        return self.chain(root, 0.5 / root)

    def exp(self) -> "Dual":
        value = self.value.exp()
        return self.chain(value, value)

    def decay(self) -> "Dual":
        value = attenuation(self.value)
        return self.chain(value, -value)

    def rise(self) -> "Dual":
        """1 − exp(−x), accurate near 0."""
        value = -torch.expm1(-self.value.clamp(max=40))
        return self.chain(value, 1 - value)

    def log(self) -> "Dual":
        return self.chain(self.value.log(), 1 / self.value)

    def abs(self) -> "Dual":
        return self.chain(self.value.abs(), self.value.sign())

    def sin(self) -> "Dual":
        return self.chain(self.value.sin(), self.value.cos())

    def cos(self) -> "Dual":
        return self.chain(self.value.cos(), -self.value.sin())

    def tan(self) -> "Dual":
        value = self.value.tan()
        return self.chain(value, 1 + value.square())

    def tanh(self) -> "Dual":
        value = self.value.tanh()
        return self.chain(value, 1 - value.square())

    def softplus(self) -> "Dual":
        return self.chain(torch.nn.functional.softplus(self.value), self.value.sigmoid())

    def silu(self) -> "Dual":
        gate = self.value.sigmoid()
        value = self.value * gate
        return self.chain(value, gate + value * (1 - gate))


def _values_only(function: Callable[..., Tensor]) -> Callable[..., Any]:
    def method(self: Dual, *operands: Any) -> "Plain":
        values = (o.value if isinstance(o, Dual) else o for o in operands)
        return Plain(function(self.value, *values))

    return method


class Plain(Dual):
    """A Dual without slopes, for predictions. The common operations skip the work on them."""

    __slots__ = ()

    def __init__(self, value: Tensor) -> None:
        self.value = value

    def __getattr__(self, name: str) -> Tensor:
        if name != "slope":
            raise AttributeError(name)
        return self.value.new_empty(0, *self.value.shape)

    def chain(self, value: Tensor, derivative: Tensor | float) -> "Dual":
        return Plain(value)

    def split(self, sizes: int | list[int]) -> list[Dual]:
        return [Plain(part) for part in self.value.split(sizes, -1)]

    constant = _values_only(lambda like, value: value.expand(*like.shape[:-1], -1))
    sum = _values_only(lambda value: value.sum(-1, keepdim=True))
    decay = _values_only(attenuation)
    to = _values_only(Tensor.to)
    square = _values_only(Tensor.square)
    sqrt = _values_only(Tensor.sqrt)
    log = _values_only(Tensor.log)
    abs = _values_only(Tensor.abs)
    sin = _values_only(Tensor.sin)
    cos = _values_only(Tensor.cos)
    __add__ = __radd__ = _values_only(Tensor.add)
    __mul__ = __rmul__ = _values_only(Tensor.mul)
    __sub__ = _values_only(Tensor.sub)
    __rsub__ = _values_only(lambda value, other: other - value)
    __neg__ = _values_only(Tensor.neg)
    __truediv__ = _values_only(Tensor.div)
    __matmul__ = _values_only(Tensor.matmul)


class TanhLayer(torch.autograd.Function):
    """tanh(z + bias) on values and slopes stacked as (tasks, 1 + coordinates, points, width).

    Most of a step outside the matrix products is spent here, hence the written-out backward.
    """

    @staticmethod
    def forward(context: Any, z: Tensor, bias: Tensor) -> Tensor:
        value = (z[:, 0] + bias).tanh_()
        derivative = (1 - value.square())[:, None]
        out = z * derivative
        out[:, 0] = value
        context.save_for_backward(out, derivative)
        return out

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        out, derivative = context.saved_tensors
        result = gradient * derivative
        through_slopes = torch.zeros_like(out[:, 0])
        for k in range(1, out.shape[1]):
            through_slopes.addcmul_(gradient[:, k], out[:, k])
        result[:, 0].addcmul_(through_slopes, out[:, 0], value=-2)
        return result, result[:, 0].sum(1, keepdim=True)
