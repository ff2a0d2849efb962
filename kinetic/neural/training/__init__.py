"""Training: the loop, sampling, updates, preconditioners and processes."""

from kinetic.neural.training.loop import finetune, train

__all__ = ["finetune", "train"]
