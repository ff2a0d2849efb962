"""The design of a semiconductor's run in format 1."""

import math
from typing import Any

import numpy as np

from kinetic.neural.format_1 import survey
from kinetic.problems import SemiconductorProblem


def moments(problem: SemiconductorProblem) -> dict[str, Any]:
    return _common(problem, None) | {
        "ansatz": "semiconductor-micro-macro",
        "transition": 0.3 * math.sqrt(problem.t_final),
        "sites": survey.jumps([problem.physics.doping], "x", problem.domain.x, False),
        "spans": [],
        "cells": 2048,
    }


def pointwise(problem: SemiconductorProblem, quadrature: int | None) -> dict[str, Any]:
    record = _common(problem, quadrature)
    count = sum(math.ceil(end / record["spacing"]) for end in record["reach"])
    return record | {"ansatz": "semiconductor-pointwise", "quadrature": quadrature or count}


def _common(problem: SemiconductorProblem, nodes: int | None) -> dict[str, Any]:
    physics, (low, high) = problem.physics, problem.domain.x
    theta, bias, length = physics.temperature, physics.bias, high - low
    doping = physics.doping(x=survey.centres((low, high)))
    density = float(doping.max())
    debye_length = min(math.sqrt(theta) * math.sqrt(physics.beta / density), length / 4)
    built_in = min(
        theta * min(np.ptp(np.log(doping)), 3.0), np.ptp(doping) * length**2 / (8 * physics.beta)
    )
    potential = float(abs(bias) + built_in) or theta
    field = float(max(potential / length, built_in / (6 * debye_length)))
    gain = min(2 * abs(bias), 8 * field**2 * problem.t_final) / theta
    reach = [math.sqrt(22 + side * 1.5 * gain) for side in (bias < 0, bias > 0)]
    return {
        "units": {
            "density": density,
            "potential": potential,
            "field": field,
            "debye_length": debye_length,
        },
        "reach": reach,
        "spacing": sum(reach) / nodes if nodes else max(0.5, sum(reach) / 64),
    }
