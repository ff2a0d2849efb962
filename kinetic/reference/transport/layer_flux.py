"""The flux inside a kinetic layer, where it is a difference of order ε between terms of order 1.

There the elements' error in f, divided by ε, would swamp it. That error lies in the two highest
Legendre modes of a cell: the others are those of the flux that the scheme conserves. In a still
thinner layer the iteration's error swamps those too, but the flux no longer changes across it.
"""

import math

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from kinetic.numerics.element import MeshAxis
from kinetic.numerics.quadrature import legendre_modes
from kinetic.reference.transport.mesh import Grid

DIFFUSIVE = 1e3  # collisions of every particle, after which the flux is smooth across a layer
_FREE_PATHS = 20  # the most that a layer is thick
_SHARE = 0.02  # of the domain: a wider cell belongs to no layer


def smooth_flux(
    grid: Grid, index: int, flux: np.ndarray, free_path: float, collisions: float, accuracy: float
) -> np.ndarray:
    """The nodal `flux` along axis `index`, without those errors. `accuracy` is the iteration's."""
    axis = grid.axes[index]
    depth, length = _FREE_PATHS * free_path, axis.widths.sum()
    thin = axis.widths < min(depth, _SHARE * length)
    modes = legendre.legvander(2 * axis.element.nodes - 1, axis.element.size - 1)
    highest = modes[:, -2:] @ legendre_modes(axis.element.nodes)[-2:]
    flux = flux - grid.along(index, sparse.kron(sparse.diags_array(1.0 * thin), highest)) @ flux
    diffused = min(free_path * math.sqrt(collisions), length)
    if len(grid.axes) == 1 and not thin.all() and depth / diffused < accuracy * diffused / depth:
        return flux[_nearest_outside(axis, thin, depth)]
    return flux


def _nearest_outside(axis: MeshAxis, thin: np.ndarray, depth: float) -> np.ndarray:
    """For each node, the nearest one in a cell that is not `thin`, if that lies within `depth`."""
    x = (axis.edges[:-1, None] + np.outer(axis.widths, axis.element.nodes)).ravel()
    own, inside = np.arange(axis.size), np.repeat(thin, axis.element.size)
    outside = own[~inside]
    nearest = outside[np.searchsorted((x[outside][1:] + x[outside][:-1]) / 2, x)]
    return np.where(inside & (np.abs(x[nearest] - x) < depth), nearest, own)
