"""Metrics, and the methods that no other library has, against values worked out on paper."""

import math

import pytest
import torch
from mtl_cases import assert_near, conflicting, gaussian, unit

from kinetic import mtl
from kinetic.errors import InputError, NonFiniteError
from kinetic.mtl._kernels import gram_matrix


def test_aligngrad():
    for seed in range(10):
        jacobian = conflicting(seed, 5)
        direction = unit(unit(jacobian).sum(dim=0))
        assert_near(mtl.AlignGrad()(jacobian), (jacobian @ direction).sum() * direction)


@pytest.mark.parametrize("tasks", range(1, 10))
def test_compiled_passes_at_every_remainder_of_their_tiles(tasks):
    jacobian = gaussian(tasks, tasks, 1024 + 37 * tasks, torch.float32)
    assert_near(gram_matrix(jacobian.numpy()), jacobian.double() @ jacobian.double().T, 1e-14)
    weights = torch.arange(1.0, tasks + 1)
    assert_near(mtl.LS(weights)(jacobian), weights.double() @ jacobian.double(), 1e-7)


def test_mean_rank_with_ties_failures_and_mixed_senses():
    scores = [[0.1, 0.9, 5], [0.2, 0.9, 4], [math.inf, 0.5, 3]]
    assert_near(mtl.mean_rank(scores), [6.5 / 3, 6.5 / 3, 5 / 3])
    assert_near(mtl.mean_rank(scores, [False, True, True]), [3.5 / 3, 5.5 / 3, 3])


def test_relative_change():
    assert mtl.relative_change([0.5, 88], [1, 80], [False, True]) == pytest.approx(-30)
    assert_near(mtl.relative_change([[1, 2], [2, 6]], [1, 2]), [0, 150])


def test_mean_f1():
    predictions = torch.tensor([[1, 1, 0], [1, 0, 0], [0, 1, 0], [0, 0, 0]]) > 0
    targets = [[1, 1, 0], [0, 0, 0], [0, 1, 0], [1, 0, 0]]
    assert mtl.mean_f1(predictions, targets) == pytest.approx((0.5 + 1 + 0) / 3)


@pytest.mark.parametrize(
    ("mistake", "error", "message"),
    [
        (lambda: mtl.mean_rank([[1, math.nan], [1, 2]]), NonFiniteError, "task 1"),
        (lambda: mtl.mean_rank([1, 2]), InputError, "methods, tasks"),
        (lambda: mtl.relative_change([1, 2], [1, 0]), InputError, "task 1 is zero"),
        (lambda: mtl.relative_change([1, 2], [1]), InputError, "do not match"),
        (lambda: mtl.mean_f1([[0.3]], [[1]]), InputError, "threshold"),
    ],
)
def test_metrics_explain_mistakes(mistake, error, message):
    with pytest.raises(error, match=message):
        mistake()
