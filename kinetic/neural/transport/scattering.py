"""What anisotropic scattering sends into the network's directions, beyond the isotropic part."""

from dataclasses import dataclass

import torch
from torch import Tensor

from kinetic.neural.parts.formulation import Points
from kinetic.neural.transport.ansatz import TransportAnsatz, Uncollided


@dataclass
class Lit(Points):
    known: Tensor  # from f_free and the beams
    missed: Tensor  # for each unit of m, from the current that the directions miss of 1 − b


class Scatterer:
    def __init__(self, ansatz: TransportAnsatz) -> None:
        angles, tensor, self._ansatz = ansatz.angles, ansatz.tensor, ansatz
        _, components, weights = angles.own
        self._projection, self._beams = tensor(angles.projection), tensor(ansatz.tracer.beams.T)
        self._current = tensor((components * weights).T)
        self._of_f = tensor(angles.scattered(components) * weights[:, None])
        self._of_beams = tensor(angles.scattered(ansatz.tracer.beams))
        self._of_current = tensor(
            components * (angles.scattering.eigenvalues[0] / ansatz.problem.kappa)
        )

    def lit(self, eps: Tensor, t: Tensor, position: list[Tensor], free: Uncollided) -> Lit:
        """The current is taken from the finer rule, and higher moments from fixed directions."""
        ansatz, f = self._ansatz, free.f
        if ansatz.design.tracing.v_cuts:
            f = ansatz.tracer.trace(eps, t, position, ansatz.fine_rule[0]).f @ self._projection
        known, current = f @ self._of_f, torch.cat(free.currents, -1) - f @ self._current
        if free.beams is not None:
            known, current = known + free.beams @ self._of_beams, current - free.beams @ self._beams
        missed = torch.cat(free.missed_currents, -1) @ self._of_current
        return Lit(known + current @ self._of_current, missed)

    def scattered(self, lit: Lit, mean: Tensor, collided: Tensor) -> Tensor:
        """`collided` is b h, less any constant."""
        return collided @ self._of_f.float() + lit.known - mean * lit.missed
