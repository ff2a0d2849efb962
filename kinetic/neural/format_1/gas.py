"""The design of a gas's run in format 1."""

import math
from typing import Any

import numpy as np

from kinetic.neural.format_1 import survey
from kinetic.problems import GasProblem


def moments(problem: GasProblem) -> dict[str, Any]:
    ends, gamma, final = problem.domain.x, problem.gamma, problem.t_final
    (start,) = problem.initial.parts.values()
    length, formulas = ends[1] - ends[0], (start.rho, start.u, start.T)
    rho, u, T = (formula(x=survey.centres(ends)) for formula in formulas)
    speed, frequency = math.sqrt(T.mean()), float(problem.physics.tau(rho=rho, T=T).mean())
    signal_speed = float(np.abs(u).max() + math.sqrt(gamma * T.max()))
    sites = survey.jumps(formulas, "x", ends, problem.periodic)

    primitives = np.column_stack([np.log(rho), u / speed, np.log(T)])
    primitives -= primitives.mean(0)
    wavenumber = survey.wavenumber(primitives, length)
    time_scale = min(final, 2 / (wavenumber * signal_speed))
    shear, push = survey.gentler_slope(u, length), survey.gentler_slope(np.log(rho * T), length)
    breaking = (gamma + 1) / 4 * np.max(np.sqrt(T[1:-1] / gamma) * np.abs(push) - shear)

    hot = T.max() * math.exp(0.1 * min(float(np.ptp(np.log(rho * T))), 5.0))
    hot += np.ptp(u) ** 2 / (2 * problem.physics.velocity_dims + 2)
    reach = float(np.ptp(u) / 2 + 5.0 * math.sqrt(hot))
    flight_reach = float(np.ptp(u) / 2 + 5.5 * math.sqrt(T.max()))
    panel = min(2 * math.sqrt(T.min()), 2.5 / (wavenumber * final))
    return {
        "ansatz": "gas-collided",
        "units": {
            "density": float(rho.mean()),
            "speed": speed,
            "drift": float(u.max() + u.min()) / 2,
        },
        "frequency": frequency,
        "signal_speed": signal_speed,
        "time_scale": time_scale,
        "transition": time_scale * frequency * 0.3,
        "amplitude": float(np.clip(np.ptp(primitives), 1e-3, 1)),
        "wavenumber": wavenumber,
        "harmonics": survey.harmonics(wavenumber, length),
        "shocks": bool(sites or final * breaking > 1.3),
        "sites": sites,
        "spans": [],
        "contents": [],
        "nodes": min(2 * math.ceil(reach / (0.7 * math.sqrt(T.min()))), 96),
        "reach": reach,
        "hottest": float(hot),
        "flight": {
            "panels": min(math.ceil(2 * flight_reach / panel), 64),
            "reach": flight_reach,
            "outer_panels": 0,
            "outer_reach": flight_reach,
            "order": 5,
            "cuts": sites,
            "laps": int(problem.periodic),
            "double": False,
        },
    }


def pointwise(problem: GasProblem, quadrature: int | None) -> dict[str, Any]:
    default = moments(problem)
    return {
        "ansatz": "gas-pointwise",
        "quadrature": quadrature or 64,
        "units": default["units"],
        "reach": max(10.0, default["reach"] / default["units"]["speed"]),
    }
