"""What anisotropic scattering sends into the network's directions, beyond the isotropic part."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebfit, chebpts1
from torch import Tensor

from kinetic.neural.parts.devices import beside
from kinetic.neural.parts.formulation import Points
from kinetic.neural.transport.ansatz import TransportAnsatz, Uncollided
from kinetic.problems.parameters import varied


@dataclass
class Lit(Points):
    """The channels are harmonics."""

    known: Tensor  # of f_free and the beams
    missed: Tensor  # for each unit of m, what the directions miss of the current of 1 − b
    eigenvalues: Tensor


class Scatterer:
    def __init__(self, ansatz: TransportAnsatz) -> None:
        self._ansatz, self._scattering, tensor = ansatz, ansatz.angles.scattering, ansatz.tensor
        self._projection, self._shapes = (
            tensor(ansatz.angles.projection),
            tensor(self._scattering.shapes.T).float(),
        )
        self._tests = tensor(self._scattering.shapes * ansatz.angles.own.weights[:, None])

    def lit(self, eps: Tensor, t: Tensor, position: list[Tensor], free: Uncollided) -> Lit:
        """The current is taken from the finer rule, and higher moments from fixed directions."""
        ansatz, f, dims = self._ansatz, free.f, len(position)
        if ansatz.design.tracing.v_cuts:
            f = ansatz.tracer.trace(eps, t, position, ansatz.fine_rule[0]).f @ self._projection
        known = f @ self._tests
        if free.beams is not None:
            known = known + (free.beams[..., None] * self._of_beams()).sum(-2)
        missed, root = torch.zeros_like(known), ansatz.problem.kappa**0.5
        known[..., :dims] = torch.cat(free.currents, -1) / root
        missed[..., :dims] = torch.cat(free.missed_currents, -1) / root
        return Lit(known, missed, self._eigenvalues().expand_as(known))

    def _of_beams(self) -> Tensor:
        """The harmonics of their directions. In a slab a parameter may turn them, so there the
        polynomials are evaluated on the device, by their Chebyshev series."""
        tracer, harmonics = self._ansatz.tracer, self._scattering.at
        if self._ansatz.problem.dims > 1:
            return beside(self._tests, harmonics(tracer.beams))
        orders = np.arange(len(self._scattering.degrees) + 1)
        nodes = chebpts1(len(orders))
        series = beside(self._tests, chebfit(nodes, harmonics(nodes[None]), orders[-1]))
        (cosines,) = tracer.beam_directions()
        return (cosines.clamp(-1, 1).acos()[..., None] * beside(series, orders)).cos() @ series

    def _eigenvalues(self) -> Tensor:
        physics, forward = self._ansatz.problem.physics, self._scattering.forward
        degrees = self._scattering.degrees.tolist()
        if physics.legendre is None:
            moments = [varied(physics.g) ** degree for degree in degrees]
        else:
            moments = [varied(physics.legendre[degree]) / (2 * degree + 1) for degree in degrees]
        zero = self._tests.new_zeros(1)
        return (
            torch.cat(torch.broadcast_tensors(*(zero + one for one in moments)), -1) - forward
        ) / (1 - forward)

    def scattered(self, lit: Lit, mean: Tensor, collided: Tensor) -> Tensor:
        """`collided` is b h, less any constant."""
        moments = collided @ self._tests.float() + lit.known - mean * lit.missed
        return (moments * lit.eigenvalues) @ self._shapes
