"""The arithmetic of a step or a prediction, recorded from torch and replayed by compiled loops.

On tensors as small as a batch's, torch spends most of its time between operations. A tape has no
such gaps, holds no GIL, and needs no compiler on the user's machine, as `torch.compile` would.
`recording` turns torch calls into a `graph`, `program` lays that out, and `kernels` runs it.
"""
