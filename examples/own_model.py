"""Multi-task methods on a model of your own, and their paths on a two-task landscape.

Prints test scores and writes toy_paths.png. With --small it takes seconds.
"""

import sys

import matplotlib.pyplot as plt
import torch
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits, mse_loss

from kinetic import mtl

SMALL = "--small" in sys.argv
MINIMA = torch.tensor([[-2.0, 0.0], [2.0, 0.0]])
CURVATURES = torch.tensor([[[1.0, -0.75], [-0.75, 1.0]], [[1.0, 0.75], [0.75, 1.0]]])


class HouseModel(nn.Module):
    """From eight features of a house: its price, its energy use, and whether it sells."""

    def __init__(self) -> None:
        super().__init__()
        self.trunk = nn.Sequential(nn.Linear(8, 32), nn.Tanh(), nn.Linear(32, 16), nn.Tanh())
        self.heads = nn.ModuleList(nn.Linear(16, 1) for _ in range(3))

    def losses(self, x: torch.Tensor) -> list[torch.Tensor]:
        """Losses on made-up targets. They differ in scale, as those of real tasks do."""
        features = self.trunk(x)
        price, energy, sells = (head(features)[:, 0] for head in self.heads)
        return [
            100 * mse_loss(price, x[:, 0] * x[:, 1].tanh() + x[:, 2]),
            mse_loss(energy, (2 * x[:, 3]).sin() - x[:, 4].abs()),
            binary_cross_entropy_with_logits(sells, (x[:, 5] * x[:, 6] > 0).float()),
        ]


def train(name: str, steps: int) -> list[float]:
    torch.manual_seed(0)
    model, method = HouseModel(), mtl.create(name)
    optimizer = torch.optim.Adam(model.parameters(), lr=1e-2)
    for _ in range(steps):
        optimizer.zero_grad()
        mtl.backward(model.losses(torch.randn(256, 8)), model.parameters(), method)
        optimizer.step()
    return [loss.item() for loss in model.losses(torch.randn(4096, 8))]


def landscape(point: torch.Tensor) -> torch.Tensor:
    """The losses of two crossed valleys, the first 20 times steeper."""
    offsets = point[..., None, :] - MINIMA
    squares = torch.einsum("...ti,tij,...tj->...t", offsets, CURVATURES, offsets)
    return torch.tensor([20.0, 1.0]) * (1 + squares).sqrt()


def pareto_set() -> torch.Tensor:
    """The points where neither loss can fall unless the other rises."""
    shares = torch.linspace(0, 1, 100)[:, None, None]
    first, second = shares * CURVATURES[0], (1 - shares) * CURVATURES[1]
    return torch.linalg.solve(first + second, first @ MINIMA[0] + second @ MINIMA[1])


def descend(name: str, start: tuple[float, float], steps: int) -> torch.Tensor:
    """Follow the method's direction at a speed that is the same for all methods."""
    point, method = torch.tensor(start, requires_grad=True), mtl.create(name, seed=0)
    path = [point.detach().clone()]
    for speed in torch.linspace(16 / steps, 0, steps):
        point.grad = None
        mtl.backward(landscape(point), point, method)
        with torch.no_grad():
            point -= speed * nn.functional.normalize(point.grad, dim=0)
        path.append(point.detach().clone())
    return torch.stack(path)


def draw_paths(names: list[str], steps: int) -> None:
    axis = torch.linspace(-4.5, 4.5, 120)
    heights = landscape(torch.stack(torch.meshgrid(axis, axis, indexing="xy"), dim=-1))
    columns = min(5, len(names))
    rows = -(-len(names) // columns)
    figure = plt.figure(figsize=(2.6 * columns, 2.8 * rows), layout="constrained")
    for index, name in enumerate(names, 1):
        panel = figure.add_subplot(rows, columns, index, title=name, xticks=[], yticks=[])
        panel.plot(*pareto_set().T, color="0.8", linewidth=5)
        for task, colour in enumerate(("C0", "C1")):
            panel.contour(axis, axis, heights[..., task], levels=7, colors=colour, linewidths=0.5)
            panel.plot(*MINIMA[task], "*", color=colour, markersize=12)
        for start in (-3.5, 3.5), (0.5, 4.0), (4.0, 1.5), (1.0, -4.0):
            path = descend(name, start, steps)
            panel.plot(*path.T, "k-o", linewidth=0.8, markersize=3, markevery=[0])
    figure.suptitle("The blue task is 20 times steeper. Paths start at dots; grey: Pareto set.")
    figure.savefig("toy_paths.png", dpi=130)


if __name__ == "__main__":
    names = ["hrgrad", "ls", "cagrad"] if SMALL else mtl.names()
    scores = [train(name, steps=40 if SMALL else 600) for name in names]
    print(f"{'method':10}{'price':>9}{'energy':>9}{'sells':>9}{'mean rank':>11}")
    for name, losses, rank in zip(names, scores, mtl.mean_rank(scores), strict=True):
        print(f"{name:10}" + "".join(f"{loss:9.3f}" for loss in losses) + f"{rank:11.1f}")
    draw_paths(names, steps=50 if SMALL else 120)
    print("wrote toy_paths.png")
