"""A whole training step with HRGrad in `mtl.backward`, over one with a summed backward."""

import statistics
import time
from collections.abc import Callable

import torch
from sizes import size
from torch import Tensor, nn

from kinetic import mtl
from kinetic._support.summaries import format_table

Forward = Callable[[], tuple[Tensor | list[Tensor], Tensor | None]]  # the losses and the features


def convolutional(at_features: bool) -> tuple[nn.Module, Forward]:
    """Four convolutions on 32 images of 32 × 32, and 8 linear heads."""
    layers = (
        layer
        for inputs, outputs in [(3, 32), (32, 64), (64, 64), (64, 64)]
        for layer in (nn.Conv2d(inputs, outputs, 3, padding=1), nn.ReLU())
    )
    trunk = nn.Sequential(*layers, nn.AdaptiveAvgPool2d(2), nn.Flatten())
    heads = nn.ModuleList(nn.Linear(256, 10) for _ in range(8))
    images = torch.randn(size(32, 2), 3, size(32, 4), size(32, 4))
    labels = torch.randint(10, (8, len(images)))

    def forward() -> tuple[list[Tensor], Tensor | None]:
        z, pairs = trunk(images), zip(heads, labels, strict=True)
        return [nn.functional.cross_entropy(h(z), y) for h, y in pairs], z if at_features else None

    return nn.ModuleList([trunk, heads]), forward


def pinn(stacked: bool) -> tuple[nn.Module, Forward]:
    """Burgers' equation: 4 × 64 units, with 2,000 points inside and 200 on each of three sides."""
    hidden = (layer for _ in range(3) for layer in (nn.Linear(64, 64), nn.Tanh()))
    net = nn.Sequential(nn.Linear(2, 64), nn.Tanh(), *hidden, nn.Linear(64, 1))
    inside, sides = torch.rand(size(2000, 8), 2, requires_grad=True), torch.rand(3, 200, 2)
    weights = torch.tensor([1.0, 10, 10, 10])

    def slopes(values: Tensor) -> Tensor:
        return torch.autograd.grad(values.sum(), inside, create_graph=True)[0].T

    def forward() -> tuple[Tensor | list[Tensor], None]:
        u = net(inside)[:, 0]
        u_t, u_x = slopes(u)
        residuals = [u_t + u * u_x - 0.01 * slopes(u_x)[1], *(net(side) - 1 for side in sides)]
        losses = [residual.square().mean() for residual in residuals]
        if stacked:
            return torch.stack(losses) * weights, None
        return [weight * loss for weight, loss in zip(weights, losses, strict=True)], None

    return net, forward


def row(name: str, model: nn.Module, forward: Forward) -> list[str]:
    """Medians, with the two kinds of step taken in turn."""
    method, optimizer = mtl.HRGrad(), torch.optim.Adam(model.parameters())

    def milliseconds(summed: bool) -> float:
        start = time.perf_counter()
        optimizer.zero_grad()
        losses, features = forward()
        if summed:
            sum(losses).backward()
        else:
            mtl.backward(losses, model.parameters(), method, features=features)
        optimizer.step()
        return 1e3 * (time.perf_counter() - start)

    pairs = [(milliseconds(True), milliseconds(False)) for _ in range(size(25, 1))]
    plain, ours = map(statistics.median, zip(*pairs, strict=True))
    return [name, f"{plain:.1f}", f"{ours:.1f}", f"{ours / plain:.2f}"]


torch.manual_seed(0)
ROWS = [
    row("Convolutional trunk, 8 heads", *convolutional(at_features=False)),
    row("The same with `features=`", *convolutional(at_features=True)),
    row("PINN, losses in a list", *pinn(stacked=False)),
    row("PINN, losses in a weighted stack", *pinn(stacked=True)),
]
print(format_table(["Model", "Summed, ms", "HRGrad, ms", "Ratio"], ROWS))
