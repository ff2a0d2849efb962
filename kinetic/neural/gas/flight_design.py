"""The quadrature of a gas's free flight, for a new design."""

import math
import warnings

import numpy as np
import torch

from kinetic.errors import AccuracyWarning
from kinetic.neural.gas.survey import GasSample, GasSurvey
from kinetic.neural.gas.uncollided import FlightRule, UncollidedGas
from kinetic.neural.parts.formulation import PAST_THE_END
from kinetic.neural.parts.survey import panel_cuts
from kinetic.problems.features import THIN

_REACH = 5.5  # thermal speeds; farther than the network's nodes, since free flight is not fitted
# A panel of five Gauss points spans at most this many thermal speeds, and radians of the data.
_ORDER, _THERMAL_SPEEDS, _RADIANS = 5, 2, 2.5
_THIN_ORDER = 8  # the finder's thin pieces span more radians than that
# Every collocation point pays for each panel.
_MAX_PANELS, _MAX_OUTER_PANELS, _MAX_FRONTS = 64, 16, 256

_TOLERANCE = 0.01  # of the solution's amplitude: about the error of a trained network
_FINER = 4  # times as many points, and fronts, in the rule that the error is measured against
_TRIALS = 256  # pairs (t, x); even panels fail on a ripple only at the times when they alias it
_INSTANT = 1e-12  # of t_final


def flight_rule(data: GasSurvey, wavenumber: float, amplitude: float) -> FlightRule:
    """Free streaming turns variation in x into variation in v, which the panels resolve."""
    everywhere = GasSample.joined([data.bulk, *data.thin])
    reach, outer_reach = (
        sample.fastest(data.units.drift) + _REACH * math.sqrt(sample.T.max())
        for sample in (data.bulk, everywhere)
    )
    coldest = math.sqrt(everywhere.T.min())
    width = min(_THERMAL_SPEEDS * coldest, _RADIANS / (wavenumber * data.problem.t_final))
    cuts = np.union1d(data.sites, panel_cuts(data.features, "x"))
    thin = bool(data.spans) or bool((np.diff(cuts) < THIN * data.axis.length).any())
    rule = FlightRule(
        panels=min(math.ceil(2 * reach / width), _MAX_PANELS),
        reach=reach,
        outer_panels=min(math.ceil((outer_reach - reach) / width), _MAX_OUTER_PANELS),
        outer_reach=outer_reach,
        order=_THIN_ORDER if thin else _ORDER,
        cuts=cuts.tolist(),
        laps=_laps(data, outer_reach, len(cuts), _MAX_FRONTS),
        double=thin,
    )
    if (error := _error(data, rule) / amplitude) > _TOLERANCE:
        warnings.warn(
            "the surrogate's integral over the particles that have not collided is off by up "
            f"to {error:.0%} of the data's variation, because the initial data have more detail "
            "than its panels can hold; at large eps check it with validate, or use kinetic.solve",
            AccuracyWarning,
            stacklevel=2,
        )
    return rule


def _laps(data: GasSurvey, reach: float, cuts: int, fronts: int) -> int:
    """How often the fastest particles go round a ring, as far as that many `fronts` can follow."""
    if not (data.axis.periodic and cuts):
        return int(data.axis.periodic)
    flown = (abs(data.units.drift) + reach) * data.problem.t_final * PAST_THE_END
    return max(min(math.ceil(flown / data.axis.length), (fronts // cuts - 1) // 2), 1)


def _error(data: GasSurvey, rule: FlightRule) -> float:
    """Of the conserved moments against a finer rule with all cuts, at the worst trial. Each thin
    span is tried at the start too."""
    cuts = np.union1d(data.sites, data.cuts)
    finer = rule.replace(
        order=_FINER * rule.order,
        cuts=cuts.tolist(),
        laps=_laps(data, rule.outer_reach, len(cuts), _FINER * _MAX_FRONTS),
        double=True,
    )
    shares = np.random.default_rng(0).uniform(size=(_TRIALS, 2))
    trials = np.column_stack([shares[:, 0], data.axis.at(shares[:, 1])])
    trials = np.vstack([trials, *((_INSTANT, span.site) for span in data.spans)])
    t, x = torch.from_numpy(trials * [data.problem.t_final, 1]).split(1, -1)
    found, exact = (
        UncollidedGas(data.gas, each, "cpu").moments(t, x, torch.ones_like(x))[:, :3]
        for each in (rule, finer)
    )
    return float(((found - exact).norm(dim=-1) / exact.norm(dim=-1)).max())
