"""A small model, and the gradients that one backward pass a task gives it."""

import pytest
import torch
from torch import nn
from torch.nn.utils import parameters_to_vector

from kinetic import mtl

every_method = pytest.mark.parametrize("name", mtl.names())
both_kinds = pytest.mark.parametrize("name", ["hrgrad", "ls"])


class Model(nn.Module):
    def __init__(self, dtype=torch.float64):
        super().__init__()
        torch.manual_seed(0)
        self.trunk = nn.Sequential(nn.Linear(3, 8), nn.Tanh())
        self.heads = nn.ModuleList(nn.Linear(8, 1) for _ in range(3))
        self.register_buffer("inputs", torch.randn(16, 3))
        self.register_buffer("targets", torch.randn(16, 3))
        self.to(dtype)

    def losses(self, form="list"):
        features = self.trunk(self.inputs)
        if form == "joined":
            outputs = torch.cat([head(features) for head in self.heads], dim=1)
            return (outputs - self.targets).square().mean(dim=0)
        losses = [
            (head(self.trunk(self.inputs) if form == "apart" else features)[:, 0] - target)
            .square()
            .mean()
            for head, target in zip(self.heads, self.targets.T, strict=True)
        ]
        return torch.stack(losses) if form == "stacked" else losses


def gradient(loss, module):
    parts = torch.autograd.grad(
        loss, list(module.parameters()), retain_graph=True, materialize_grads=True
    )
    return parameters_to_vector(parts)


def grad_of(module):
    return parameters_to_vector(0 * p if p.grad is None else p.grad for p in module.parameters())


def errors_of(model, features, rows=slice(None)):
    pairs = zip(model.heads, model.targets[rows].T, strict=True)
    return [(head(features)[:, 0] - target).square().mean() for head, target in pairs]


def fresh(name):
    return mtl.create(name, seed=0)


def by_hand(model, losses, method):
    """What `grad_of(model)` should be. A loss of None has a gradient of zero."""
    present = [0 * model.trunk[0].weight.sum() if loss is None else loss for loss in losses]
    if isinstance(method, mtl.LossMethod):
        pairs = zip(method.weights(losses), present, strict=True)
        return sum(weight * gradient(loss, model) for weight, loss in pairs)
    jacobian = torch.stack([gradient(loss, model.trunk) for loss in present])
    return torch.cat([method(jacobian, losses), gradient(sum(present), model.heads)])
