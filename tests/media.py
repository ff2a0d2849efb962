"""Short ways to state transport problems with sides of their own."""

import math

import kinetic

MIRROR = {"kind": "mirror"}


def medium(sides, t=math.inf, x=(0, 1), y=None, f=0, **physics):
    """`sides` is a kind for all of them, or a list from left to top."""
    names = ("left", "right", "bottom", "top")
    boundary = {"kind": sides} if isinstance(sides, str) else dict(zip(names, sides, strict=False))
    return kinetic.TransportProblem(
        t_final=t, domain={"x": x, "y": y}, physics=physics, initial={"f": f}, boundary=boundary
    )


def beam(flux=1, **direction):
    return {"kind": "beam", "flux": flux, **direction}


def matt(albedo):
    return {"kind": "wall", "albedo": albedo}
