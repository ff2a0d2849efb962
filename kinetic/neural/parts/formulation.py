"""What a neural formulation of an equation provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import torch
from torch import Tensor

from kinetic._support.schema import Schema
from kinetic.neural.parts.devices import upload
from kinetic.neural.parts.dual import Dual
from kinetic.neural.parts.network import Architecture, Decoder
from kinetic.neural.parts.survey import warn_of_pulses
from kinetic.neural.settings import Settings
from kinetic.problems.features import features_by_key
from kinetic.results import Velocities

Residuals: TypeAlias = dict[str, Tensor]
"""By the name of the loss term."""

PAST_THE_END = 1.02  # times are drawn this far past t_final, since a fit is worst at its edge
ENOUGH_NODES = 0.8  # of the velocity nodes that a design asks for, to start from another run
_UNKNOWN_WEIGHTS = 3  # the error for each unit of residual, where a formulation does not say


class Design(Schema):
    """All that is worked out from a problem's data to give the weights their meaning.

    A run stores it, and loading reads it back. Subclasses add numbers and tuples of them.
    """

    ansatz: str  # the `name` of the formulation

    def like(self, earlier: "Design") -> Self:
        """With the numbers of nodes and inputs of another problem's design, if they will do."""
        return self

    def precise(self) -> Self:
        """With nothing that is known computed in single precision."""
        return self

    def covering(self, others: Sequence[Self]) -> Self:
        """With room for these designs of other members of a family."""
        return self

    @property
    def jumps(self) -> list[tuple[float, ...]]:
        """By axis, the places of the jumps that it has inputs for."""
        return []


@dataclass
class Points:
    """What is known at a set of points without the network.

    Subclasses are dataclasses of tensors, Duals, other Points, lists of those, or None.
    """

    def map(self, change: Callable[[Any], Any]) -> Self:
        """A copy with `change` applied to every tensor and Dual."""
        return type(self)(**{name: _mapped(value, change) for name, value in vars(self).items()})

    def __getitem__(self, tasks: slice) -> Self:
        return self.map(lambda value: value[tasks])

    def single(self) -> Self:
        """In the network's precision."""
        return self.map(lambda value: value.to(torch.float32))


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, Tensor | Dual):
        return change(value)
    if isinstance(value, list):
        return [_mapped(entry, change) for entry in value]
    return None if value is None else value.map(change)


class Formulation(ABC):
    """An ansatz and its weighted residuals, built from a problem and a `Design`.

    Tensors have shape (tasks, points, channels). Coordinates are float64, since a layer may be
    1e-8 wide; the network is float32.

    Stored runs find their formulation by its `name`. So whatever changes `fields` for given weights
    and design needs a new name, and the old class stays.
    """

    name: ClassVar[str]
    design_type: ClassVar[type[Design]] = Design
    alternatives: ClassVar[tuple[type["Formulation"], ...]] = ()  # that `design_for` may name
    architecture: Architecture
    terms: tuple[str, ...]  # the keys of `residuals`
    cube_dimensions = 2  # how many uniform numbers place one collocation point
    paired = False  # whether the i-th points from either end of a batch share their t and ε
    recordable = False  # whether `residuals` and `fields` treat each point alone, as a tape needs
    predicts_from_tape = True  # if it is recordable; a long quadrature is quicker without
    static_shapes = False  # set where it must not pick out points by their values
    focus_cells: tuple[int, ...] = (8, 64)  # of the residual's histogram, along the cube's axes
    velocities: np.ndarray = np.empty(0)  # its own nodes in v, or in the angle
    # About a residual over the error that it causes. Heavier labels spoil the ε between them.
    label_weight = 1.0
    steps = 10_000  # defaults for the settings of the same names
    width = 40
    batch = 128

    def __init__(self, problem: Any, design: Any, device: str) -> None:
        self.problem, self.design, self.device = problem, design, device

    @classmethod
    def design_for(cls, problem: Any, settings: Settings) -> Design:
        """The design of a new run. A stored run never comes here."""
        warn_of_pulses(features_by_key(problem, problem.t_final), ("t", *problem.domain.axes))
        return cls.design_type(ansatz=cls.name)

    def adopt(self, plain: "Formulation") -> None:
        """Take over the traits of a formulation that this one wraps."""
        traits = "name architecture terms cube_dimensions paired recordable predicts_from_tape"
        for trait in (*traits.split(), "focus_cells", "velocities", "label_weight", "batch"):
            setattr(self, trait, getattr(plain, trait))

    def tensor(self, values: Any, dtype: torch.dtype = torch.float64) -> Tensor:
        return upload(values, self.device, dtype)

    @abstractmethod
    def place(self, eps: Tensor, unit: Tensor) -> list[Tensor]:
        """Collocation points (t, x, …), from uniform points of the unit cube."""

    @abstractmethod
    def prepare(self, eps: Tensor, coordinates: list[Tensor]) -> Points:
        """All that `residuals` needs besides the network. It is done for many steps at once."""

    def prepare_eased(self, eps: Tensor, coordinates: list[Tensor], ease: float) -> Points:
        """The same for an easier equation, if there is one. Training takes `ease` from 1 to 0."""
        return self.prepare(eps, coordinates)

    def collocate(self, eps: Tensor, unit: Tensor, ease: float) -> tuple[Tensor, Points]:
        """Place and prepare. It gives ε back, since labels move it."""
        return eps, self.prepare_eased(eps, self.place(eps, unit), ease)

    @abstractmethod
    def residuals(self, decoder: Decoder, points: Any) -> Residuals:
        """Each term's residual at what `prepare` gave. Its loss is the mean over points of the sum
        of squares over channels."""

    @abstractmethod
    def fields(
        self, decoder: Decoder, eps: Tensor, coordinates: list[Tensor], v: Velocities
    ) -> dict[str, Tensor]:
        """The output fields at (t, x) or (t, x, y), and "f" at the velocities `v`, if given."""

    def residuals_and_fields(
        self, decoder: Decoder, points: Any, eps: Tensor, coordinates: list[Tensor]
    ) -> tuple[Residuals, dict[str, Tensor]]:
        """For labels. A `recordable` formulation takes the primary fields from `points`."""
        return self.residuals(decoder, points), self.fields(decoder, eps, coordinates, None)

    def finer(self) -> "Formulation | None":
        """The same with finer quadratures, whose error no residual shows."""
        return None

    def relative_error(self, residual: np.ndarray, eps: np.ndarray, size: np.ndarray) -> np.ndarray:
        """What a root mean square residual may do to a first primary field of this mean size.

        Without a word on their units, residuals count as absolute or relative, whichever is worse.
        """
        return _UNKNOWN_WEIGHTS * residual * np.maximum(1, 1 / size)
