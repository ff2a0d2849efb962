"""What a problem's data say about where and how fast its solution varies, for a new design."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise

import numpy as np

from kinetic.errors import AccuracyWarning
from kinetic.neural.parts.geometry import BESIDE, Axis, Span
from kinetic.problems import Problem
from kinetic.problems.features import THIN, Features, features_by_key, torn

MAX_SITES = 8  # more breaks than this on an axis mean a rough pattern, which gets no inputs
_MAX_CUTS = 48  # edges of a quadrature's panels, each of which costs every point a few nodes
_MAX_HARMONICS = 8
_WAVENUMBERS = (2, 400)  # over an axis's length: the inputs are no flatter and no steeper
_WIDEST_SPAN = 8 * THIN  # of the range; a longer run of thin pieces is a ripple
_STANDS_OUT = 0.25  # of a datum's variation elsewhere; a cusp rises less over its thin pieces
_LINES, _IN_A_PIECE = 9, 32  # samples along each other variable, and in a thin piece


def thin_spans(features: Features, name: str) -> dict[Span, bool]:
    """Those along the variable `name`, and whether each is a pulse and not just a steep step.

    The site is the centre of the datum's variation, where a jump holds as much as a step does.
    """
    if (along := features.along.get(name)) is None or not len(along.rims):
        return {}
    others = {n: features.samples(n, _LINES, each=1) for n in features.along if n != name}
    crossed = {n: g.ravel() for n, g in zip(others, np.meshgrid(*others.values()), strict=True)}

    def profile(places: np.ndarray) -> np.ndarray:
        return np.nan_to_num(features(**{name: places[:, None]}, **crossed))

    (first, last), edges = along.interval, np.r_[along.interval[0], along.rims, along.interval[1]]
    elsewhere, inside = np.ptp(profile(along.wide(4))), along.inside(_IN_A_PIECE, THIN)
    spans = {}
    for low, high in pairwise(edges.tolist()):
        within = inside[(low < inside) & (inside < high)]
        if not len(within) or high - low > _WIDEST_SPAN * (last - first):
            continue
        beside = np.array([low, high]) + BESIDE * (last - first) * np.array([-1, 1])
        outside = (first < beside) & (beside < last)
        sides, places = profile(beside[outside]), np.union1d(within, beside[outside])
        values, step = profile(places), np.ptp(sides, axis=0).max()
        beyond = np.maximum(values - sides.max(axis=0), sides.min(axis=0) - values).max()
        if max(step, beyond) > _STANDS_OUT * elsewhere:
            changes = np.abs(np.diff(values, axis=0)).sum(axis=1)
            site = float(np.average(places[1:] + places[:-1], weights=changes) / 2)
            site = site if outside.all() else high if outside[0] else low
            spans[Span(low, site, high)] = bool(beyond > _STANDS_OUT * max(step, elsewhere))
    return spans


def jump_sites(data: Iterable[Features], axis: Axis) -> list[float]:
    """Where the data jump along an axis, the seam of a ring first. A thin span counts as one.
    Jumps that move with another variable give none."""
    sites: set[float] = set()
    for features in data:
        if axis.name in features.along:
            spans, found = thin_spans(features, axis.name), features.along[axis.name].jumps
            sites |= {x for x in found.tolist() if not any(s.low <= x <= s.high for s in spans)}
            sites |= {span.site for span in spans} - {axis.low, axis.high}
            if axis.periodic and torn(features, axis.name):
                sites.add(axis.low)
    return sorted(sites)


def panel_cuts(data: Iterable[Features], name: str) -> list[float]:
    """The jumps and the cuts of narrow features, for the edges of a quadrature."""
    found = [features.along[name] for features in data if name in features.along]
    cuts = np.unique(np.r_[[], *(np.r_[a.jumps, a.faces, a.knots] for a in found)])
    return cuts[:: 1 + len(cuts) // (_MAX_CUTS + 1)].tolist()


def _pulses(data: Mapping[str, Features], variables: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The key and the variable of each."""
    for name in variables:
        for key, features in data.items():
            along = features.along.get(name)
            loose = along is not None and along.loose < THIN * np.ptp(along.interval)
            if loose or any(thin_spans(features, name).values()):
                yield key, name


def has_thin_pulses(problem: Problem) -> bool:
    """In space or time, where collocation points miss them."""
    return any(_pulses(features_by_key(problem, problem.t_final), ("t", *problem.domain.axes)))


def warn_of_pulses(data: Mapping[str, Features], variables: Iterable[str]) -> None:
    """`data` are by key: those whose effect the network has to find along these variables."""
    for key, name in _pulses(data, variables):
        warnings.warn(
            f"{key} has a pulse in {name} that is too thin for a surrogate's collocation "
            "points, so predictions may miss its effect; widen it and keep its integral, "
            "or use the classical solver",
            AccuracyWarning,
            stacklevel=2,
        )


def gentler_slope(values: np.ndarray, axis: Axis) -> np.ndarray:
    """At the inner ones of even samples, the smaller one-sided difference: it is blind to jumps."""
    back, forth = values[1:-1] - values[:-2], values[2:] - values[1:-1]
    return np.where(abs(forth) < abs(back), forth, back) * len(values) / axis.length


def wavenumber(values: np.ndarray, axis: Axis) -> float:
    """The steepest slope of even samples over half their range, jumps aside: k for sin(kx)."""
    spread = max(np.ptp(values) / 2, 1e-9 * np.abs(values).max(), 1e-300)
    steepest = np.abs(gentler_slope(values, axis)).max() / spread
    return float(np.clip(steepest, *np.divide(_WAVENUMBERS, axis.length)))


def harmonics(wavenumber: float, axis: Axis) -> int:
    """How many Fourier features suit data of this wavenumber on a ring."""
    return min(round(wavenumber * axis.length / (2 * math.pi)) + 1, _MAX_HARMONICS)
