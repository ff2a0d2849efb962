"""Relative errors."""

from typing import Any

import numpy as np


def relative_error(value: Any, reference: Any, order: int = 2, floor: float = 0.0) -> float:
    """‖value − reference‖ / ‖reference‖ in the l1 or l2 norm, over all entries.

    `floor` is the least typical size credited to the reference, for fields that may vanish.
    Against a reference of zero the error is absolute.
    """
    value, reference = np.asarray(value, dtype=float), np.asarray(reference, dtype=float)
    distance = np.mean(np.abs(value - reference) ** order) ** (1 / order)
    size = max(np.mean(np.abs(reference) ** order) ** (1 / order), floor)
    return float(distance / (size or 1.0))
