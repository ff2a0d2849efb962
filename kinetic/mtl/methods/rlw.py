"""RLW: Lin et al., "Reasonable Effectiveness of Random Weighting", TMLR 2022."""

import numpy as np

from kinetic.mtl.base import LossMethod, generator


class RLW(LossMethod):
    """Random loss weighting: w = softmax(z), with a fresh standard normal z at every step."""

    name = "rlw"
    needs_losses = False
    state_names = ("rng",)

    def __init__(self, seed: int | None = None) -> None:
        self.rng = generator(seed)

    def advance(self, losses: np.ndarray) -> np.ndarray:
        powers = self.rng.lognormal(size=len(losses))
        return powers / sum(powers.tolist())
