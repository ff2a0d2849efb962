"""Whether a formula jumps where the two ends of a periodic axis meet."""

from functools import lru_cache

import numpy as np

from kinetic.numerics.quadrature import nearest_shares
from kinetic.problems.features.search import Features

_LEAST_STEP = 1e-6  # of the formula's mean variation, so that the jump of a faint wave counts too
_ROUND_OFF = 1e-13  # of the formula's size
_NEAR, _FAR = 1e-14, 1e-12  # insets from the ends, over the size of the coordinates
_ALONG, _ACROSS = 64, 16  # even samples of the axis, and of each other variable
_MOST_ACROSS = 64  # with those in narrow pieces
_OFF_CENTRE = 0.47  # keeps samples off the zeros of a wave


@lru_cache(maxsize=256)
def torn(features: Features, variable: str) -> bool:
    """Whether the formula tends to different values at the two ends of `variable`'s range,
    for some value of its other variables."""
    if variable not in features.along:
        return False
    others = [name for name in features.along if name != variable]
    samples = [features.samples(name, _ACROSS, _OFF_CENTRE, each=1) for name in others]
    grids = np.meshgrid(*(some[:: 1 + len(some) // _MOST_ACROSS] for some in samples))
    crossed = {name: grid.ravel() for name, grid in zip(others, grids, strict=True)}

    def values(places: np.ndarray) -> np.ndarray:
        """(places, lines)"""
        found = features(**{variable: places[:, None]}, **crossed)
        return np.nan_to_num(found, posinf=0, neginf=0)

    low, high = features.ranges[variable]
    places = features.samples(variable, _ALONG, _OFF_CENTRE)
    shares = nearest_shares(places, low, high)
    inside = values(places)
    variation = (shares @ np.abs(inside - shares @ inside)).max()

    insets = np.array([_NEAR, _FAR]) * max(abs(low), abs(high))
    first, last = values(low + insets), values(high - insets)
    near, far = first - last
    least = _LEAST_STEP * variation + _ROUND_OFF * np.maximum(np.abs(first[0]), np.abs(last[0]))
    # A step is as high from near as from far, which a steep flank or a cusp is not.
    return bool((np.abs(near) > np.maximum(least, np.abs(far - near))).any())
