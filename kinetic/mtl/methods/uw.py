"""UW: Kendall, Gal and Cipolla, "Multi-Task Learning Using Uncertainty", CVPR 2018."""

import numpy as np

from kinetic.mtl._learned import LearnedWeighting

# A loss that tends to zero drives its log-variance down for ever; this keeps weights in float32.
_MIN_LOG_VARIANCE = -50.0


class UW(LearnedWeighting):
    """Uncertainty weighting: minimise ½ Σ_i (exp(−s_i) L_i + s_i) over the model and over s.

    The log-variances s start at 0 and follow log L_i by the method's own Adam, at rate `lr`.
    """

    name = "uw"

    def __init__(self, lr: float = 0.025) -> None:
        super().__init__(lr)

    def advance(self, losses: np.ndarray) -> np.ndarray:
        self._check_not_negative(losses, "Add a constant to it, or choose another method.")
        log_variances = self._per_task_state(self.parameters, len(losses))
        weights = np.exp(-log_variances) / 2
        log_variances = log_variances + self._adam_step(0.5 - weights * losses, losses > 0)
        self.parameters = log_variances.clip(min=_MIN_LOG_VARIANCE)
        return weights
