"""One mini-batch: its losses by stratum and term, and the gradients of its tasks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kinetic.errors import NonFiniteError
from kinetic.neural.parts.formulation import Formulation
from kinetic.neural.parts.network import LATENT, Network
from kinetic.neural.training.processes import Team
from kinetic.neural.training.sampling import Draw


def to_host(tensor: Tensor) -> np.ndarray:
    """The one transfer from the device that a step makes."""
    return tensor.cpu().numpy()


def by_task(table: Any, tasks: str) -> Any:
    """The tasks' losses, from a (strata, terms) table: its rows, its columns or its entries."""
    return table.ravel() if tasks == "both" else table.sum(int(tasks == "strata"))


def softening(squares: Tensor, softness: Tensor) -> Tensor:
    """The weight that gives a point the gradient of the pseudo-Huber loss. A few large residuals,
    at a kink or in a shock, would otherwise make most of the noise."""
    return (1 + squares.detach() * softness).rsqrt()


class Batch(ABC):
    """The losses of the strata `mine`, at `points`. The rest of the team adds the others."""

    def __init__(
        self, formulation: Formulation, network: Network, team: Team, points: Draw, mine: slice
    ) -> None:
        self.team, self.mine, self.terms = team, mine, formulation.terms
        self.settings, self.points = network.settings, points
        self.extras: dict[str, Tensor] = {}  # what `fetch` brings along
        self.host: dict[str, np.ndarray] = {}
        self._jacobian: Tensor | None = None

    @abstractmethod
    def squares(self) -> Sequence[Tensor]:
        """Each term's squared residual: (strata, points)."""

    @abstractmethod
    def pointwise(self) -> Tensor:
        """The squared residual at each interior point."""

    @abstractmethod
    def _gradients(self, term: int | None) -> Tensor:
        """Of one term or of their sum, for each of this process's strata."""

    def _gather(self, mine: Tensor) -> Tensor:
        if len(mine) == self.settings.stratum_count:
            return mine
        whole = mine.new_zeros(self.settings.stratum_count, *mine.shape[1:])
        whole[self.mine] = mine
        return self.team.sum(whole)

    def jacobian(self) -> Tensor:
        """The gradient of every task: (tasks, weights)."""
        if self._jacobian is None and self.settings.tasks == "strata":
            self._jacobian = self._gather(self._gradients(None))
        if self._jacobian is None:
            by_term = [self._gradients(term) for term in range(len(self.terms))]
            whole = self._gather(torch.stack(by_term, 1))
            self._jacobian = whole.sum(0) if self.settings.tasks == "terms" else whole.flatten(0, 1)
        return self._jacobian

    def gradient(self, weights: Tensor) -> Tensor:
        """The gradient of a weighted sum of the tasks' losses."""
        return weights @ self.jacobian()

    def fetch(self, **more: Tensor) -> np.ndarray:
        """Bring `extras` and `more` into `host` in one piece, and return the tasks' losses."""
        tensors = self.extras | more
        packet = to_host(torch.cat([tensor.flatten().double() for tensor in tensors.values()]))
        parts = np.split(packet, np.cumsum([tensor.numel() for tensor in tensors.values()])[:-1])
        for (name, tensor), part in zip(tensors.items(), parts, strict=True):
            self.host[name] = part.reshape(tensor.shape)
        if not np.isfinite(packet).all():
            raise NonFiniteError(self._culprit())
        return by_task(self.host["loss"], self.settings.tasks)

    def _culprit(self) -> str:
        """The worst term and its ε: not finite itself, or the likely cause of such a gradient."""
        sizes = [squares.detach().nan_to_num(nan=torch.inf) for squares in self.squares()]
        term = int(torch.stack([size.max() for size in sizes]).argmax())
        stratum, point = divmod(int(sizes[term].argmax()), sizes[term].shape[1])
        what = "the loss" if sizes[term].max() >= torch.finfo().max else "the gradient of the loss"
        eps = float(self.points.eps[stratum, point, 0])
        return f"{what} term '{self.terms[term]}' is not finite at eps = {eps:.3g}"


class AutogradBatch(Batch):
    """By torch itself, for any formulation on any device."""

    def __init__(
        self, formulation: Formulation, network: Network, team: Team, points: Draw, mine: slice
    ) -> None:
        super().__init__(formulation, network, team, points, mine)
        layers = network.layers(len(points.eps))
        self._leaves = [
            tensor.requires_grad_()
            for name, layer in layers.items()
            for tensor in layer
            if name == LATENT or self.settings.trainable == "all"
        ]
        residuals = formulation.residuals(network.bind(layers, points.eps), points.prepared)
        self._squares = [residuals[name].square().sum(-1) for name in self.terms]
        importance = points.importance
        # A term with fewer points than the batch lives on the boundary, where all weigh the same.
        self._inside = [s for s in self._squares if s.shape == importance.shape]

        def means(weight: Tensor) -> Tensor:
            weighted = (s * weight if s.shape == weight.shape else s for s in self._squares)
            return torch.stack([squares.mean(1) for squares in weighted], 1)

        self._losses = means(importance)
        self.extras["loss"] = self._gather(self._losses.detach())
        if self.settings.outliers:
            self._losses = means(importance * softening(self.pointwise(), points.softness))

    def squares(self) -> Sequence[Tensor]:
        return self._squares

    def pointwise(self) -> Tensor:
        return torch.stack(self._inside).detach().sum(0)

    def _gradients(self, term: int | None) -> Tensor:
        return self._backward((self._losses if term is None else self._losses[:, term]).sum())

    def _backward(self, loss: Tensor) -> Tensor:
        """The gradient of each of this process's strata, in one pass."""
        parts = torch.autograd.grad(loss, self._leaves, retain_graph=True, materialize_grads=True)
        return torch.cat([part.flatten(1) for part in parts], 1)

    def gradient(self, weights: Tensor) -> Tensor:
        """In one backward pass."""
        losses = self.extras["loss"]
        shape = {"strata": (-1, 1), "terms": (1, -1), "both": losses.shape}[self.settings.tasks]
        table = weights.view(shape).expand_as(losses)[self.mine]
        return self.team.sum(self._backward((table * self._losses).sum()).sum(0))
