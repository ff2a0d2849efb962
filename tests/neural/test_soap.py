"""SOAP against Algorithms 3 and 4 of Vyas et al., written out plainly, and against Adam."""

import numpy as np
import pytest
import torch

from kinetic import mtl
from kinetic.neural.training.compiled_soap import CompiledSoap
from kinetic.neural.training.preconditioners import Adam, Soap
from kinetic.neural.training.updates import Simultaneous

BETA_1, BETA_2, BETA_SHAMPOO, FREQUENCY = 0.95, 0.95, 0.99, 20
DECAYS = BETA_1, BETA_2, BETA_SHAMPOO


class PlainSoap:
    """One layer. The basis is also refreshed in each of the first steps, as ours is."""

    def __init__(self, L, R):
        self.L, self.R = L, R
        self.QL, self.QR = (np.linalg.eigh(side)[1][:, ::-1].copy() for side in (L, R))
        self.M = self.V = np.zeros((len(L), len(R)))

    def direction(self, G, step):
        self.M = BETA_1 * self.M + (1 - BETA_1) * G
        self.V = BETA_2 * self.V + (1 - BETA_2) * (self.QL.T @ G @ self.QR) ** 2
        M = self.QL.T @ self.M @ self.QR / (1 - BETA_1 ** (step + 1))
        N = self.QL @ (M / np.sqrt(self.V / (1 - BETA_2 ** (step + 1)))) @ self.QR.T
        self.L = BETA_SHAMPOO * self.L + (1 - BETA_SHAMPOO) * G @ G.T
        self.R = BETA_SHAMPOO * self.R + (1 - BETA_SHAMPOO) * G.T @ G
        if step < FREQUENCY or step % FREQUENCY == 0:
            self.QL, rows = power_step(self.L, self.QL)
            self.QR, columns = power_step(self.R, self.QR)
            self.V = self.V[np.ix_(rows, columns)]
        return N


def power_step(covariance, Q):
    order = np.argsort(-np.diag(Q.T @ covariance @ Q))
    return np.linalg.qr(covariance @ Q[:, order])[0], order


class OneTask:
    """A batch with a given gradient."""

    def __init__(self, gradient):
        self.rows = gradient.reshape(1, -1)

    def jacobian(self):
        return self.rows

    def gradient(self, weights):
        return weights @ self.rows

    def fetch(self, **more):
        self.host = {name: tensor.double().numpy() for name, tensor in more.items()}
        return np.ones(1)


def stretch(size, condition, random):
    """A matrix of this condition number, with no axis as a singular vector."""
    left, right = np.linalg.qr(random.normal(size=(2, size, size)))[0]
    return left * np.geomspace(1, 1 / condition, size) @ right


@pytest.mark.parametrize(("kind", "dtype"), [(Soap, torch.float64), (CompiledSoap, torch.float32)])
@pytest.mark.parametrize(("method", "every"), [("ls", 1), ("hrgrad", 1), ("hrgrad", 4)])
def test_soap_takes_the_published_steps(method, every, kind, dtype):
    random, shapes = np.random.default_rng(0), [(5, 3), (1, 4), (2, 6)]
    metric = kind(shapes, torch.zeros(31, dtype=dtype), DECAYS)
    ours = Simultaneous(mtl.create(method), every, metric, 1)
    layers = []
    for index, shape in enumerate(shapes):
        # Both start from covariances of full rank, which leave no basis open to choice.
        plain = PlainSoap(*(0.02 * a @ a.T for a in (stretch(n, 2, random) for n in shape)))
        for side, (mean, basis) in enumerate([(plain.L, plain.QL), (plain.R, plain.QR)]):
            ours.state[f"covariance.{index}.{side}"][:] = torch.tensor(mean / (1 - BETA_SHAMPOO))
            ours.state[f"basis.{index}.{side}"][:] = torch.tensor(basis)
        layers.append(plain)
    for step in range(85):
        gradients = [random.normal(0.3, 1, shape) for shape in shapes]
        theirs = [layer.direction(G, step) for layer, G in zip(layers, gradients, strict=True)]
        batch = OneTask(torch.tensor(np.concatenate(gradients, None), dtype=dtype))
        wanted = np.concatenate(theirs, None)
        assert np.linalg.norm(ours.direction(batch, step).numpy() - wanted) < 1e-3 * np.linalg.norm(
            wanted
        )


def remaining_error(soap, scale=1.0, steps=600):
    """Of ½‖A (W − target) B‖², whose Hessian has the condition number 1e4, in float32."""
    random = np.random.default_rng(1)
    A, B, target = (
        torch.tensor(matrix, dtype=torch.float32)
        for matrix in (stretch(8, 10, random), stretch(6, 10, random), random.normal(size=(8, 6)))
    )
    W = torch.zeros(8, 6)
    metric = Soap([(8, 6)], W.view(-1), DECAYS) if soap else Adam([(8, 6)], W.view(-1))
    update = Simultaneous(mtl.LS(), 1, metric, 1)
    for step in range(steps):
        gradient = scale * A.T @ A @ (W - target) @ B @ B.T
        W -= 0.05 * (1 - step / steps) * update.direction(OneTask(gradient), step).view(8, 6)
    return float((W - target).norm() / target.norm())


@pytest.mark.parametrize("scale", [1, 1e-8])
def test_soap_solves_an_ill_conditioned_quadratic_where_adam_stalls(scale):
    assert remaining_error(soap=True, scale=scale) < 1e-3
    assert remaining_error(soap=False, scale=scale) > 1e-1
