"""Euler fluxes: local Lax–Friedrichs splitting of the characteristic fields, with the kinetic
scheme's limited reconstruction."""

import math

import numpy as np
from numba import njit

from kinetic._support.compiling import cached_kernel
from kinetic.reference.cuda import FAST_MATH
from kinetic.reference.gas.kernels.arithmetic import GHOSTS, LIMITED, face_value

_WIDTH = 2 * GHOSTS
_MARGIN = 1.1  # on the wave speed, which may peak between the nodes
_LEAST_DAMPING = 0.05  # of the speed of sound, for sonic points and standing contacts


@cached_kernel(fastmath=FAST_MATH, error_model="numpy")
def euler_fluxes(q: np.ndarray, gamma: float) -> np.ndarray:
    """Fluxes at the faces from (ρ, ρu, E) at the nodes, with GHOSTS more on each side."""
    n = q.shape[1]
    flux, u, sound = np.empty((3, n)), np.empty(n), np.empty(n)
    for i in range(n):
        u[i] = q[1, i] / q[0, i]
        p = (gamma - 1) * (q[2, i] - q[1, i] * u[i] / 2)
        sound[i] = math.sqrt(gamma * p / q[0, i])
        flux[0, i], flux[1, i], flux[2, i] = q[1, i], q[1, i] * u[i] + p, (q[2, i] + p) * u[i]
    faces = np.zeros((3, n - _WIDTH + 1))
    a, b = np.empty(_WIDTH), np.empty(_WIDTH)
    for face in range(faces.shape[1]):
        left, right = face + GHOSTS - 1, face + GHOSTS
        w, c = (u[left] + u[right]) / 2, (sound[left] + sound[right]) / 2
        thermal = (gamma - 1) / (c * c)
        for wave in (-1, 0, 1):
            # The left eigenvector of the wave of speed w + wave·c.
            sign = 0.5 if wave else -1.0
            l0 = sign * (thermal * w * w / 2 - wave * w / c) + (wave == 0)
            l1, l2 = sign * (wave / c - thermal * w), sign * thermal
            speed = 0.0
            for i in range(left - 1, right + 2):
                speed = max(speed, abs(u[i] + wave * sound[i]))
            speed = _MARGIN * speed + _LEAST_DAMPING * c
            for k in range(_WIDTH):
                i = face + k
                carried = l0 * flux[0, i] + l1 * flux[1, i] + l2 * flux[2, i]
                damped = speed * (l0 * q[0, i] + l1 * q[1, i] + l2 * q[2, i])
                a[k], b[k] = (carried + damped) / 2, (carried - damped) / 2
            strength = face_value(LIMITED, a[0], a[1], a[2], a[3], a[4], a[5], a[6])
            strength += face_value(LIMITED, b[7], b[6], b[5], b[4], b[3], b[2], b[1])
            faces[0, face] += strength
            faces[1, face] += strength * (w + wave * c)
            faces[2, face] += strength * (w * w / 2 + wave * (w * c + wave / thermal))
        # Move toward the first-order flux until it cannot empty either neighbour.
        speed = 1.5 * max(abs(u[left]) + sound[left], abs(u[right]) + sound[right])
        for share in (0.25, 0.5, 0.5, 1.0):
            if _survives(q, left, faces, face, -speed) and _survives(q, right, faces, face, speed):
                break
            for k in range(3):
                safe = (flux[k, left] + flux[k, right] - speed * (q[k, right] - q[k, left])) / 2
                faces[k, face] += share * (safe - faces[k, face])
    return faces


@njit(error_model="numpy", forceinline=True, _nrt=False)
def _survives(q: np.ndarray, i: int, faces: np.ndarray, face: int, speed: float) -> bool:
    """Whether node `i` keeps a positive density and pressure under the flux for a time Δx/speed."""
    mass, momentum = q[0, i] + faces[0, face] / speed, q[1, i] + faces[1, face] / speed
    return mass > 0 and 2 * mass * (q[2, i] + faces[2, face] / speed) > momentum * momentum
