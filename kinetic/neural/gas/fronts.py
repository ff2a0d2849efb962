"""Inputs that follow a gas's fronts. A small network of t and ε corrects where each one is.

The numbers here are part of what stored runs predict.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import torch

from kinetic.neural.gas.waves import Front
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.formulation import Points
from kinetic.neural.parts.geometry import Axis
from kinetic.neural.parts.network import Decoder

DECODER, HIDDEN = "fronts", (16, 16)
_SHARPEST = 0.008  # of its fan: the width of a front in a fluid
_SHOCK_WIDTH, _DIFFUSED_WIDTH = 2, 1  # in fans: times λ/t, and times its root
_ROUNDING = 3  # a corner is this many times wider than a step
_FELT = 5  # a shift grows with its fan, and wavering does not: its inputs fall sixfold by t_final
_SHIFT = 0.1  # of its fan: how far a unit of the small network's output moves a front
_BREAKING = 2  # a wave narrows as exp(−2 (t/t_b)²), to a seventh when it breaks


@dataclass
class FrontPoints(Points):
    """But for `clocks`, the channels are the fronts."""

    clocks: Dual
    distance: Dual  # from the first guess, in widths
    shift: Dual  # widths a unit of correction
    thinness: Dual  # the width over the fan's
    turn: Dual | None  # on a ring, 1 at the front and 0 opposite it


class Fronts:
    def __init__(self, fronts: Sequence[Front], axis: Axis, t_final: float, device: str) -> None:
        self.axis, self.t_final = axis, t_final
        tensor = partial(torch.tensor, dtype=torch.float64, device=device)
        self._start, self._speed, self._spread, self._width = (
            tensor([getattr(front, key) for front in fronts])
            for key in ("start", "speed", "spread", "width")
        )
        self._breaking = tensor([front.breaks and 1 / front.breaks for front in fronts])
        self._shock = tensor([front.kind == "shock" for front in fronts])
        self._least = tensor([_ROUNDING if f.kind == "corner" else 1 for f in fronts]) * _SHARPEST

    def prepare(
        self, t: Dual, x: Dual, rarefaction: Dual, wavering: tuple[Dual, Dual] | None
    ) -> FrontPoints:
        """`rarefaction` is λ/t, and `wavering` is as `Ripples.at_fronts` gives it."""
        flown = t * self._spread
        fan = flown / (flown * (1 / self.axis.length) + 1)
        blurred = rarefaction * (self._shock * _SHOCK_WIDTH)
        blurred += rarefaction.sqrt() * ((1 - self._shock) * _DIFFUSED_WIDTH)
        width = fan * self._least + flown * blurred / (blurred + 1)
        width += ((t * self._breaking).square() * _BREAKING).decay() * self._width
        distance, turn = x - t * self._speed - self._start, None
        felt = []
        if wavering is not None:
            felt, distance = (
                [wavering[0] / (t * (_FELT / self.t_final) + 1)],
                distance - wavering[1],
            )
        if self.axis.periodic:
            angle = distance * (math.pi / self.axis.length)
            distance, turn = angle.sin() * (self.axis.length / math.pi), angle.cos()
        clock = t * (1 / self.t_final)
        return FrontPoints(
            clocks=Dual.cat([clock * 2 - 1, clock.square() * 2, *felt]),
            distance=distance / width,
            shift=fan * _SHIFT / width,
            thinness=width / (fan + self._width),
            turn=turn,
        )

    @staticmethod
    def inputs(decoder: Decoder, points: FrontPoints) -> list[Dual]:
        """For each front a step, and a kink whose slope is that step."""
        shift = decoder(points.clocks, DECODER) * points.shift
        z = points.distance - (shift if points.turn is None else shift * points.turn)
        step = z.tanh()
        # The kink levels off far from the fan.
        kink = (z * step + 1 - step.square() * 0.5) * points.thinness
        step = step if points.turn is None else step * points.turn
        return [step, (kink * 0.5).tanh() * 2]
