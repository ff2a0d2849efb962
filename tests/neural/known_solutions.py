"""Solutions of the equations from outside the package, as Duals."""

import numpy as np
import torch
from scipy.integrate import solve_ivp

from kinetic.neural.parts.dual import Dual


def column(values):
    return torch.tensor(np.asarray(values, dtype=float)).reshape(1, -1, 1)


def dual_of(function, coordinates, step=1e-6):
    """A function of the coordinates, with its slopes from central differences."""
    slopes = []
    for index, value in enumerate(coordinates):
        moved = [
            [*coordinates[:index], value + s, *coordinates[index + 1 :]] for s in (step, -step)
        ]
        slopes.append((function(*moved[0]) - function(*moved[1])) / (2 * step))
    return Dual(function(*coordinates), torch.stack(slopes))


def size(residuals, *terms):
    return max(float(residuals[t].square().sum(-1).mean().sqrt()) for t in terms or residuals)


def spectral_gas(problem, eps, time, v, cells=48):
    """x, and the reduced distributions of a periodic gas on the velocities v, by Fourier series."""
    dims, nu, spacing = problem.physics.velocity_dims, problem.physics.nu, v[1] - v[0]
    x = problem.domain.centres(cells)["x"][:, None]
    wavenumbers = 2j * np.pi * np.fft.rfftfreq(cells, x[1, 0] - x[0, 0])[:, None]

    def gaussian(rho, u, along, across):
        f = rho * np.exp(-((v - u) ** 2) / (2 * along)) / np.sqrt(2 * np.pi * along)
        return np.stack([f, f * across])

    def slope(f):
        return np.fft.irfft(wavenumbers * np.fft.rfft(f, axis=1), axis=1)

    def rate(_, flat):
        f = flat.reshape(2, cells, -1)
        rho, momentum, second = ((f[0] * v**k).sum(1, keepdims=True) * spacing for k in range(3))
        u, transverse = momentum / rho, f[1].sum(1, keepdims=True) * spacing / rho
        longitudinal = second / rho - u**2
        T = (longitudinal + (dims - 1) * transverse) / dims
        target = gaussian(rho, u, T + nu * (longitudinal - T), T + nu * (transverse - T))
        return (problem.physics.tau(rho=rho, T=T) / eps * (target - f) - v * slope(f)).ravel()

    data = problem.initial
    start = gaussian(data.rho(x=x), data.u(x=x), data.T(x=x), data.T(x=x))
    f = (
        solve_ivp(rate, (0, time), start.ravel(), rtol=1e-9, atol=1e-11)
        .y[:, -1]
        .reshape(start.shape)
    )
    value, *slopes = (
        torch.tensor(np.hstack(list(part[: min(dims, 2)])))[None]
        for part in (f, rate(0, f).reshape(f.shape), slope(f))
    )
    return column(x), Dual(value, torch.stack(slopes))
