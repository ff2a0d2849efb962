"""Agreement with TorchJD, for every method that it has, once its conventions are matched."""

from itertools import pairwise

import numpy as np
import pytest
import torch
from mtl_cases import assert_near, conflicting, gaussian, unit

from kinetic import mtl

aggregation = pytest.importorskip("torchjd.aggregation")
linalg = pytest.importorskip("torchjd.linalg")
scalarization = pytest.importorskip("torchjd.scalarization")

JACOBIANS = [conflicting(seed, tasks) for seed in range(3) for tasks in (2, 4, 8)]
LOSSES = torch.tensor(np.random.default_rng(0).uniform(0.1, 3, size=(30, 3)))


@pytest.mark.parametrize(
    ("name", "peer"),
    [("ls", aggregation.Sum), ("config", aggregation.ConFIG), ("imtlg", aggregation.IMTLG)],
)
def test_closed_forms(name, peer):
    for jacobian in JACOBIANS:
        assert_near(mtl.create(name)(jacobian), peer()(jacobian))


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("upgrad", lambda p=None: aggregation.UPGrad(p, linalg.QuadprogProjector(reg_eps=1e-13))),
        ("alignedmtl", aggregation.AlignedMTL),
        ("config", aggregation.ConFIG),
    ],
)
def test_with_and_without_a_preference(name, peer):
    for jacobian in JACOBIANS:
        preference = torch.linspace(1, 3, len(jacobian), dtype=torch.float64)
        assert_near(mtl.create(name)(jacobian), peer()(jacobian), 1e-6)
        favouring = mtl.create(name, preference=preference)
        assert_near(favouring(jacobian), peer(preference)(jacobian), 1e-6)


def test_alignedmtl_with_more_tasks_than_parameters():
    jacobian = gaussian(0, 7, 3)
    assert_near(mtl.AlignedMTL()(jacobian), aggregation.AlignedMTL()(jacobian))


def test_config_with_more_tasks_than_parameters():
    jacobian = gaussian(0, 7, 3)
    assert_near(mtl.ConFIG()(jacobian), aggregation.ConFIG()(jacobian))


@pytest.mark.parametrize("c", [0.1, 0.5, 0.9])
def test_cagrad(c):
    pytest.importorskip("cvxpy")
    for jacobian in JACOBIANS:
        assert_near(mtl.CAGrad(c)(jacobian), aggregation.CAGrad(c)(jacobian), 1e-3)


def test_mgda_once_the_gradients_are_normalised():
    peer = aggregation.MGDA(epsilon=1e-12, max_iters=1000)
    for seed in range(4):  # minima inside the hull, where TorchJD's Frank–Wolfe steps converge
        jacobian = gaussian(seed, 4, 300) * torch.tensor([[0.5], [1], [1.5], [2]])
        assert_near(mtl.MGDA()(jacobian), peer(unit(jacobian)), 1e-6)
        assert_near(mtl.MGDA(normalize=False)(jacobian), peer(jacobian), 1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("max_norm", [None, 1.0])
def test_nashmtl(max_norm):
    pytest.importorskip("cvxpy")
    for seed in range(3):
        jacobian = gaussian(seed, 4, 30)
        peer = aggregation.NashMTL(4, max_norm=max_norm or 0, optim_niter=100)
        assert_near(mtl.NashMTL(max_norm)(jacobian), peer(jacobian), 5e-3)


def test_pcgrad_draws_from_the_same_outcomes():
    assert_near(mtl.PCGrad()(JACOBIANS[0]), aggregation.PCGrad()(JACOBIANS[0]))
    jacobian = torch.eye(3, dtype=torch.float64) - 0.3 + 0.05 * gaussian(0, 3, 3)
    torch.manual_seed(0)
    ours, theirs = (
        {tuple(method(jacobian).round(decimals=8).tolist()) for _ in range(150)}
        for method in (mtl.PCGrad(seed=0), aggregation.PCGrad())
    )
    assert len(ours) == 8  # two orders for each of three tasks
    assert ours == theirs


@pytest.mark.parametrize("leak", [[0.0, 0.0, 0.0], [0.0, 0.3, 1.0]])
def test_graddrop_with_the_same_random_numbers(leak, monkeypatch):
    jacobian, method = conflicting(0, 3, size=500), mtl.GradDrop(leak)
    torch.manual_seed(0)
    expected = aggregation.GradDrop(leak=torch.tensor(leak, dtype=torch.float64))(jacobian)
    torch.manual_seed(0)
    monkeypatch.setattr(method, "_uniform", torch.rand_like)
    assert_near(method(jacobian), expected)


def test_graddrop_keeps_a_sign_as_often_as_its_purity_says():
    update = mtl.GradDrop(seed=0)(torch.tensor([[3.0], [-1.0]]).repeat(1, 20_000))
    assert set(update.tolist()) == {3.0, -1.0}
    assert (update > 0).double().mean() == pytest.approx(0.75, abs=0.01)


def test_rlw_with_the_same_random_numbers(monkeypatch):
    method, rng = mtl.RLW(seed=0), np.random.default_rng(0)
    monkeypatch.setattr(torch, "randn", lambda count, **_: torch.tensor(rng.normal(size=count)))
    for jacobian in JACOBIANS:
        assert_near(method(jacobian), aggregation.Random()(jacobian))


def weights_of(scalarizer, losses):
    losses = losses.clone().requires_grad_()
    scalarizer(losses).backward()
    return losses.grad


def test_uw():
    method, peer = mtl.UW(lr=0.05), scalarization.UW(3).double()
    optimizer = torch.optim.Adam(peer.parameters(), lr=0.05)
    for losses in LOSSES:
        optimizer.zero_grad()
        assert_near(method.weights(losses), weights_of(peer, losses))
        optimizer.step()


def test_dwa():
    method, peer = mtl.DWA(period=4), scalarization.DWA()
    for step, losses in enumerate(LOSSES, 1):
        assert_near(method.weights(losses), weights_of(peer, losses))
        if step % 4 == 0:
            peer.step()


@pytest.mark.parametrize("fed", [True, False])
def test_famo(fed):
    method, peer = mtl.FAMO(), scalarization.FAMO(3).double()
    for losses, following in pairwise(LOSSES):
        assert_near(method.weights(losses), weights_of(peer, losses))
        if fed:
            method.update(following.sqrt())
        peer.update(following.sqrt() if fed else following)
