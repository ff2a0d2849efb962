"""Relaxation toward ρM. With f = ρM + εg, it takes g away at a constant frequency."""

import numpy as np

from kinetic.reference.cuda import shared

COLLISIONS = 8  # collision times after which the initial data are forgotten
FREQUENCY = 1.0  # in the solver's units. It damps the current, and its inverse is the mobility.


@shared
def collision_loss(g: np.ndarray, cell: int, node: int, velocity: int) -> float:
    """−Q(f)/ε at one unknown. The iteration is preconditioned as if it were FREQUENCY · g."""
    return FREQUENCY * g[cell, node, velocity]
