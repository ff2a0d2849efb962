"""GradDrop: Chen et al., "Just Pick a Sign", NeurIPS 2020."""

from collections.abc import Sequence

import torch

from kinetic.errors import InputError
from kinetic.mtl._checks import Losses, check_jacobian, check_per_task, for_tasks
from kinetic.mtl._jacobian import check_update, widened
from kinetic.mtl.base import GradientMethod, generator


class GradDrop(GradientMethod):
    """In each coordinate, sum either the tasks' positive entries or their negative ones.

    The positive ones are chosen with probability ½ (1 + Σ_i g_i / Σ_i |g_i|). `leak`, in [0, 1],
    is the share of a task's gradient that passes whatever the sign.
    """

    name = "graddrop"
    state_names = ("rng",)

    def __init__(self, leak: float | Sequence[float] = 0.0, seed: int | None = None) -> None:
        self.leak = check_per_task("leak", leak)
        if ((self.leak < 0) | (self.leak > 1)).any():
            raise InputError(f"leak must lie in [0, 1]; got {leak!r}.")
        self.rng = generator(seed)

    def __call__(self, jacobian: torch.Tensor, losses: Losses | None = None) -> torch.Tensor:
        jacobian = check_jacobian(jacobian)
        return check_update(self.combine(jacobian), jacobian)

    def combine(self, jacobian: torch.Tensor) -> torch.Tensor:
        """The update with no transfer to the host. A non-finite gradient gives NaN, unchecked."""
        rows = widened(jacobian)
        leak = for_tasks("leak", self.leak, len(rows))
        positive = rows.clamp(min=0).sum(dim=0)
        negative = rows.clamp(max=0).sum(dim=0)
        keep_positive = (self._uniform(positive) * (positive - negative)).lt_(positive)
        keep_negative = 1 - keep_positive
        # Products, not a selection, so that a dropped infinity still shows in the result.
        update = torch.addcmul(keep_positive * positive, keep_negative, negative)
        if leak.any():
            dropped = keep_negative * rows.clamp(min=0) + keep_positive * rows.clamp(max=0)
            shares = torch.tensor(leak, dtype=rows.dtype).to(rows.device, non_blocking=True)
            update += (shares[:, None] * dropped).sum(dim=0)
        return update.to(jacobian.dtype)

    def _uniform(self, like: torch.Tensor) -> torch.Tensor:
        """Uniform numbers drawn on the tensor's own device, seeded from the method's stream."""
        seed = int(self.rng.integers(2**63))
        stream = None if like.is_meta else torch.Generator(like.device).manual_seed(seed)
        return torch.empty_like(like).uniform_(generator=stream)
