"""Linear transport in a slab or a rectangle, at any Knudsen number."""

from kinetic.reference.transport.driver import solve

LIMITS: dict = {}
__all__ = ["LIMITS", "solve"]
