"""One network for a family of problems. The parameters follow ε as more channels of its tensor."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from kinetic.errors import InputError, KineticWarning, ProblemError
from kinetic.neural.parts.devices import beside
from kinetic.neural.parts.formulation import Design, Formulation, Points, Residuals
from kinetic.neural.parts.motion import Motion
from kinetic.neural.parts.network import Decoder, Network
from kinetic.neural.settings import Settings
from kinetic.numerics.scales import Scale
from kinetic.problems import Problem
from kinetic.problems.base import setting_of
from kinetic.problems.features import check_features
from kinetic.problems.names import BINDING, Binding, holding
from kinetic.results import Velocities

_GOLDEN = (5**0.5 - 1) / 2  # shares of a range made from it hit no value at which data vanish
_ALL_CORNERS = 3  # parameters, up to which every corner of their box is looked at
_TOWARD_ENDS = 0.4  # of the values follow the arcsine law, since a fit is worst at its edge
_SAME_SITE = 1e-4  # of an axis
_WIDTH, _MORE_STEPS, _MOST_STEPS = 96, 2.5, 48_000  # for about six minutes on two cores


def scales_of(problem: Problem) -> dict[str, Scale]:
    return {name: Scale.suiting(*ends) for name, ends in problem.ranges.items()}


def drawn(problem: Problem, settings: Settings, unit: Tensor) -> Tensor:
    """Values of the parameters, from as many uniform numbers along the last axis."""
    columns = [unit[..., :0]]
    for (name, scale), share in zip(scales_of(problem).items(), unit.split(1, -1), strict=False):
        if listed := (settings.parameter_values or {}).get(name):
            columns.append(
                beside(unit, listed)[(share * len(listed)).long().clamp(max=len(listed) - 1)]
            )
        else:
            columns.append(
                scale.at(torch.lerp(share, (share * (np.pi / 2)).sin() ** 2, _TOWARD_ENDS))
            )
    return torch.cat(columns, -1)


def random_sets(problem: Problem, settings: Settings, count: int, seed: int) -> np.ndarray:
    """(count, parameters), spread evenly over what training covers."""
    engine = torch.quasirandom.SobolEngine(max(len(problem.ranges), 1), scramble=True, seed=seed)
    return drawn(problem, settings, engine.draw(count, dtype=torch.float64)).numpy()


def covered(problem: Problem, settings: Settings) -> dict[str, tuple[float, float]]:
    """The least and the greatest value that training draws of each parameter."""
    listed = (settings.parameter_values or {}).items()
    return problem.ranges | {name: (min(values), max(values)) for name, values in listed}


def corners(ranges: Mapping[str, tuple[float, float]]) -> list[dict[str, float]]:
    """Those of the box. With many parameters: the lowest, the highest, and their neighbours."""
    count = len(ranges)
    if count <= _ALL_CORNERS:
        picks = list(itertools.product((0, 1), repeat=count))
    else:
        near = [tuple(int(j == k) for j in range(count)) for k in range(count + 1)]
        picks = near + [tuple(1 - end for end in pick) for pick in near]
    sets = dict.fromkeys(
        tuple(ends[end] for ends, end in zip(ranges.values(), pick, strict=True)) for pick in picks
    )
    return [dict(zip(ranges, values, strict=True)) for values in sets]


def typical(problem: Problem) -> Problem:
    """The member of the family from which its formulation takes scales and sites."""
    scales = enumerate(scales_of(problem).items(), 1)
    return _centred(problem, {name: s.at(0.4 + 0.2 * (k * _GOLDEN % 1)) for k, (name, s) in scales})


def _centred(problem: Problem, values: Mapping[str, float]) -> Problem:
    """With its ranges, and these values."""
    changes = {
        name: {"value": value, "range": problem.ranges[name]} for name, value in values.items()
    }
    try:
        return problem.replace(parameters=changes)
    except ProblemError as error:
        raise type(error)(f"at {setting_of(values)}: {error}, or narrow the ranges") from None


def family_design(problem: Problem, design_for: Callable[[Problem], Design]) -> Design:
    """That of a typical member, with room for those at the corners."""
    middle = typical(problem)
    design, others = design_for(middle), []
    axes = zip(problem.domain.axes, design.jumps, strict=False)
    motions = [Motion(middle, name, sorted(set(sites))) for name, sites in axes]
    for values in corners(problem.ranges):
        member = _centred(problem, values)
        with warnings.catch_warnings(action="ignore", category=KineticWarning):  # once is enough
            check_features(member, member.t_final)
            others.append(design_for(member))
        for motion, sites in zip(motions, others[-1].jumps, strict=False):
            _check_motion(motion, values, sites)
    return design.covering(others)


def _check_motion(motion: Motion, values: dict[str, float], sites: tuple[float, ...]) -> None:
    (low, high), moved = motion.ends, np.array(motion.at(values), float)
    inner = [place for place, site in zip(moved, motion.sites, strict=True) if low < site < high]
    gaps = np.abs(np.subtract.outer(sites, moved)).min(axis=1, initial=np.inf)
    if not (np.diff([low, *inner, high]) > 0).all() or (gaps > _SAME_SITE * (high - low)).any():
        raise InputError(
            f"parameters: at {setting_of(values)} the jumps in {motion.name} have met, left the "
            "domain or moved in a way that a surrogate cannot follow; narrow the ranges, and write "
            "a steep step that moves as a condition"
        )


@dataclass
class _MemberPoints(Points):
    own: Points
    parameters: Tensor


class Family(Formulation):
    """Any formulation, with its problem's parameters bound to their values at each point."""

    def __init__(self, plain: Formulation, problem: Problem) -> None:
        super().__init__(problem, plain.design, plain.device)
        self.plain, self.used, plain.static_shapes = plain, set[str](), True
        self.adopt(plain)
        self.architecture = replace(
            plain.architecture, parameters=tuple(scales_of(problem).values())
        )
        self.width = max(plain.width, _WIDTH)
        self.steps = max(min(round(_MORE_STEPS * plain.steps), _MOST_STEPS), plain.steps)

    @contextmanager
    def _bound(self, parameters: Tensor) -> Iterator[None]:
        tensors = dict(zip(self.problem.ranges, parameters.split(1, -1), strict=True))
        with holding(BINDING, Binding(tensors, self.used)):
            yield

    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        with self._bound(eps[..., 1:]):
            return self.plain.place(eps[..., :1], unit)

    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> Points:
        return self.prepare_eased(eps, coordinates, 0.0)

    def prepare_eased(self, eps: Tensor, coordinates: list[Tensor], ease: float) -> Points:
        with self._bound(eps[..., 1:]):
            own = self.plain.prepare_eased(eps[..., :1], coordinates, ease)
        return _MemberPoints(own, eps[..., 1:].float())

    def residuals(self, decoder: Decoder, points: _MemberPoints) -> Residuals:
        with self._bound(points.parameters):
            return self.plain.residuals(decoder, points.own)

    def residuals_and_fields(
        self, decoder: Decoder, points: _MemberPoints, eps: Tensor, coordinates: list[Tensor]
    ) -> tuple[Residuals, dict[str, Tensor]]:
        with self._bound(points.parameters):
            return self.plain.residuals_and_fields(decoder, points.own, eps[..., :1], coordinates)

    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        eps = eps.expand(*coordinates[0].shape[:-1], -1)
        with self._bound(eps[..., 1:]):
            return self.plain.fields(decoder, eps[..., :1], coordinates, v)

    def finer(self) -> Formulation | None:
        finer = self.plain.finer()
        return finer and Family(finer, self.problem)

    def relative_error(self, residual: np.ndarray, eps: np.ndarray, size: np.ndarray) -> np.ndarray:
        return self.plain.relative_error(residual, eps, size)

    def check(self, settings: Settings) -> None:
        """Refuse a parameter that the residuals do not follow: the network would ignore it."""
        for name in settings.parameter_values or {}:
            if name not in self.problem.ranges:
                raise InputError(
                    f"{name}: the problem has no such parameter with a range; give it one"
                )
        network = Network(self.architecture, settings, self.device)
        sets = self.tensor(random_sets(self.problem, settings, 2, seed=0))[None]
        eps = torch.cat([torch.ones_like(sets[..., :1]), sets], -1)
        _, points = self.collocate(eps, sets.new_full((1, 2, self.cube_dimensions), 0.4), 0)
        with torch.no_grad():
            self.residuals(network.bind(network.layers(), eps), points)  # type: ignore[arg-type]
        for key, formula in self.problem.keyed_formulas().items():
            guess = self.problem.steady and key.startswith("initial")
            if formula.free and formula.text not in self.used and not guess:
                raise InputError(
                    f"{key}: the formulation '{self.name}' cannot let it vary with "
                    f"{min(formula.free)}; take away that parameter's range, or use kinetic.solve"
                )
