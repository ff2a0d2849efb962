"""The warning for data that a surrogate's capped velocity grid cannot hold."""

import warnings

from kinetic.errors import AccuracyWarning

_WIDEST = 1.4  # thermal speeds between nodes, at which a Maxwellian's energy is 0.2% off


def check_velocity_spacing(spacing: float, cause: str) -> None:
    """`spacing` is in thermal speeds of the coldest particles; `cause` is what widened it."""
    if spacing > _WIDEST:
        warnings.warn(
            f"the surrogate's velocities are {spacing:.2g} thermal speeds apart, too far for the "
            f"coldest particles, because {cause}; check it with validate, or use kinetic.solve",
            AccuracyWarning,
            stacklevel=2,
        )
