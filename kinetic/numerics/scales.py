"""A range of values as the unit interval."""

import math
from typing import Any, NamedTuple

import numpy as np

_WIDE = 5  # the ratio of its ends, from which a positive range counts in logarithms


class Scale(NamedTuple):
    """Its methods take numbers, arrays and tensors."""

    low: float
    high: float
    logarithmic: bool

    @classmethod
    def suiting(cls, low: float, high: float) -> "Scale":
        return cls(low, high, 0 < _WIDE * low <= high)

    def at(self, share: Any) -> Any:
        if self.logarithmic:
            return self.low * (self.high / self.low) ** share
        return self.low + (self.high - self.low) * share

    def share(self, value: Any) -> Any:
        if not self.logarithmic:
            return (value - self.low) / (self.high - self.low)
        ratio = (
            (value / self.low).clamp(min=1e-3).log()
            if hasattr(value, "clamp")
            else np.log(value / self.low)
        )
        return ratio / math.log(self.high / self.low)

    def slope(self, share: Any) -> Any:
        """Of `at`."""
        return (
            self.at(share) * math.log(self.high / self.low)
            if self.logarithmic
            else self.high - self.low
        )
