"""The norms in which errors are measured. They are means, so they do not grow with the grid."""

from typing import Any

import numpy as np


def rms(values: np.ndarray, axis: int | None = None) -> Any:
    """The root mean square, over one axis or over all entries."""
    return np.sqrt(np.mean(values**2, axis=axis))


def weighted_rms(values: np.ndarray, weights: np.ndarray) -> float:
    """The root mean square by a quadrature whose `weights` add up to one."""
    return np.sqrt(np.vdot(weights, values**2))


def relative_distance(
    value: np.ndarray, reference: np.ndarray, order: int = 2, floor: float = 0.0
) -> float:
    """‖value − reference‖ / max(‖reference‖, floor), or the numerator if that is zero."""
    distance, size = (
        np.mean(np.abs(part) ** order) ** (1 / order) for part in (value - reference, reference)
    )
    return float(distance / (max(size, floor) or 1.0))
