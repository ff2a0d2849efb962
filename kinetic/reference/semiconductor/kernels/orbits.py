"""The compiled steady transport in bins of the energy H = v²/2 − φ.

The part of f that is even in v is p exp(−H)/√(2π). In each bin it obeys a diffusion equation,
−ε² (A p′)′ + W p = W ρ exp(−φ), where W and A are the bin's moments of order 0 and 2.
"""

import math

import numpy as np

from kinetic.reference.semiconductor.kernels.arithmetic import kernel
from kinetic.reference.semiconductor.velocities import HALF_FLUX

_LEAK = 1e-18  # of a bin's own scale: carries p over a barrier, so that it can be interpolated


@kernel
def bin_moments(phi: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W and A, as (place, bin). The bins start at `levels`, and the last has no end."""
    mass, second = np.zeros((len(phi), len(levels))), np.zeros((len(phi), len(levels)))
    heights = 2 * HALF_FLUX * np.exp(-levels)
    for i in range(len(phi)):
        scale, above, moment_above = math.exp(phi[i]), 0.0, 0.0
        for k in range(len(levels) - 1, -1, -1):
            root = math.sqrt(max(levels[k] + phi[i], 0.0))
            tail = scale * math.erfc(root)
            moment = tail + math.sqrt(2.0) * root * heights[k]
            mass[i, k], second[i, k] = max(tail - above, 0.0), max(moment - moment_above, 0.0)
            above, moment_above = tail, moment
            if root == 0:
                break
    return mass, second


@kernel
def even_part(
    mass: np.ndarray,
    second: np.ndarray,
    levels: np.ndarray,
    widths: np.ndarray,
    eps: float,
    source: np.ndarray,
    exchange: np.ndarray,
    sent: np.ndarray,
) -> np.ndarray:
    """p at the nodes, by linear elements. `exchange` is each bin's flux at the two contacts."""
    nodes, bins = mass.shape
    p, passed = np.zeros((nodes, bins)), np.zeros((nodes, bins))
    held, gained, least = eps * exchange[0], eps * exchange[0] * sent[0], _LEAK * np.exp(-levels)
    for i in range(nodes - 1):
        share, stiffness = (widths[i] + (widths[i - 1] if i else 0.0)) / 2, eps * eps / widths[i]
        for k in range(bins):
            own, here, there = share * mass[i, k], second[i, k], second[i + 1, k]
            link = stiffness * (2 * here * (there / (here + there + least[k])) + least[k])
            total = 1 / (held[k] + own + link)
            p[i, k], passed[i, k] = (gained[k] + own * source[i]) * total, link * total
            held[k], gained[k] = (held[k] + own) * passed[i, k], link * p[i, k]
    for k in range(bins):
        own, out = widths[-1] / 2 * mass[-1, k], eps * exchange[1, k]
        p[-1, k] = (gained[k] + own * source[-1] + out * sent[1]) / (held[k] + own + out + 1e-300)
    for i in range(nodes - 2, -1, -1):
        for k in range(bins):
            p[i, k] += passed[i, k] * p[i + 1, k]
    return p
