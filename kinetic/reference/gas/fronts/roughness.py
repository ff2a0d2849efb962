"""Where the fronts are, told apart from the noise that a shock leaves in uneven cells.

`w` has ρ, u, p, uy and the width of each cell, with a ghost on each side.
"""

import numpy as np
import scipy

_NOISE_CELLS = 6  # on each side, over which a change of density has to last
_NOISE = 0.01  # in log ρ, behind a strong shock; merging cells averages it away
_SMOOTH = np.array([1, 4, 6, 4, 1.0])  # takes the ringing behind a shock out of the slopes
_KINK = 10  # times a second difference
_WINDOW = 3  # cells on each side
_MOST_NOISE = 0.04  # in log ρ


def jumps(w: np.ndarray) -> np.ndarray:
    """At each edge, the relative change of the state. A kink counts as one, and noise does not."""
    (rho, p), thermal = np.log(w[0:3:2]), np.sqrt(w[2] / w[0])
    waves = np.array([np.diff(p), *np.diff(w[1:4:2]) * (2 / (thermal[1:] + thermal[:-1]))])
    gaps = w[4, 1:] + w[4, :-1]
    slopes = scipy.ndimage.convolve1d(waves, _SMOOTH, mode="nearest") / scipy.ndimage.convolve1d(
        gaps, _SMOOTH, mode="nearest"
    )
    kinks = np.abs(np.diff(slopes)).max(axis=0) * w[4, 1:-1]
    sums = np.cumsum(np.r_[np.full(_NOISE_CELLS, rho[0]), rho, np.full(_NOISE_CELLS - 1, rho[-1])])
    lasting = (
        sums[2 * _NOISE_CELLS :] - 2 * sums[_NOISE_CELLS:-_NOISE_CELLS] + sums[: -2 * _NOISE_CELLS]
    )
    contacts = np.minimum(np.abs(np.diff(rho)), np.abs(lasting) / _NOISE_CELLS) - _NOISE * np.ptp(
        p
    ).clip(max=1)
    return np.maximum(
        np.abs(waves).max(axis=0) + _KINK * np.r_[0, np.minimum(kinks[1:], kinks[:-1]), 0], contacts
    )


def quiet_density(w: np.ndarray, edges: np.ndarray, gamma: float) -> np.ndarray:
    """ρ with the entropy averaged between the fronts, where the noise adds up to nothing."""
    entropy = np.log(w[2, 1:-1]) / gamma - np.log(w[0, 1:-1])
    x = (edges[1:] + edges[:-1]) / 2
    fronts = edges[np.r_[True, jumps(w)[1:-1] > _MOST_NOISE, True]]
    widths = scipy.ndimage.convolve1d(w[4, 1:-1], _SMOOTH / _SMOOTH.sum(), mode="nearest")
    after = np.searchsorted(fronts, x)
    reach = np.minimum(_WINDOW * widths, np.minimum(x - fronts[after - 1], fronts[after] - x) / 2)
    smooth = entropy
    for _ in range(2):
        total = np.r_[0, np.cumsum(smooth * w[4, 1:-1])]
        smooth = (np.interp(x + reach, edges, total) - np.interp(x - reach, edges, total)) / (
            2 * reach
        )
    return w[0, 1:-1] * np.exp((entropy - smooth).clip(-_MOST_NOISE, _MOST_NOISE))
