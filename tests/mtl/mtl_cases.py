"""Seeded Jacobians, and small helpers shared by the multi-task tests."""

import numpy as np
import torch

from kinetic import mtl

GRAM = [name for name in mtl.names() if isinstance(mtl.create(name), mtl.GramMethod)]
LOSS = [name for name in mtl.names() if isinstance(mtl.create(name), mtl.LossMethod)]


def gaussian(seed, tasks, size, dtype=torch.float64):
    return torch.tensor(np.random.default_rng(seed).normal(size=(tasks, size)), dtype=dtype)


def conflicting(seed, tasks, size=40):
    """Independent but strongly correlated gradients, with lengths over two decades."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(tasks, 3)) @ rng.normal(size=(3, size))
    rows += 0.5 * rng.normal(size=(tasks, size))
    return torch.tensor(rows * 10 ** rng.uniform(-1, 1, size=(tasks, 1)))


def near_duplicates(seed, tasks, size=40):
    """Clusters of gradients whose members differ by 1e-14 to 1e-2, as tasks at small ε do."""
    rng = np.random.default_rng(seed)
    centres = conflicting(seed, max(2, tasks // 2), size).numpy()
    rows = centres[rng.integers(len(centres), size=tasks)]
    return torch.tensor(rows * (1 + 10 ** rng.uniform(-14, -2) * rng.normal(size=rows.shape)))


def unit(tensor):
    tensor = tensor.double()
    return tensor / tensor.norm(dim=-1, keepdim=True)


def cosines(jacobian, vector):
    return unit(jacobian) @ unit(vector)


def update_of(name, jacobian, **options):
    """The first update of a fresh method, at equal losses."""
    return mtl.create(name, seed=0, **options)(jacobian, [1.0] * len(jacobian))


def assert_near(actual, expected, tol=1e-9):
    """Relative l2 agreement."""
    actual, expected = (torch.as_tensor(x, dtype=torch.float64) for x in (actual, expected))
    assert actual.shape == expected.shape
    assert (actual - expected).norm() <= tol * expected.norm()
