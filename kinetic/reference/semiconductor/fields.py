"""Point values of a state, in the problem's own units."""

import numpy as np
from scipy.interpolate import PPoly

from kinetic.reference.semiconductor.boundaries import impose_inflow, wall_density
from kinetic.reference.semiconductor.data import DeviceData
from kinetic.reference.semiconductor.element import polynomial
from kinetic.reference.semiconductor.stage import Boltzmann, System
from kinetic.reference.semiconductor.velocities import maxwellian
from kinetic.results import Fields


def snapshot(device: DeviceData, system: System, t: float, state: np.ndarray) -> Fields:
    """Every field at one time."""
    x, edges = device.x, system.edges
    density = system.density(state)
    rho = _sample(polynomial(edges, density), x) if t > 0 else device.requested_doping
    bending = polynomial(edges, system.charge(state) / device.beta).antiderivative(2)
    tilt = device.bias - bending(1.0)
    # Integrating the mass equation gives a continuous current, an order more accurate than ⟨vg⟩.
    derivative, flux = system.outflow(state)
    current = flux[0] + polynomial(edges, derivative).antiderivative()(x)
    if t == 0:
        current = _sample(polynomial(edges, np.add(*system.half_currents(state))), x)
    mass = np.vdot(system.quadrature, density)
    gained = np.vdot(system.quadrature, system.charge(state))
    residual = device.beta * bending(x, 2) - (rho - device.requested_doping)
    fields = {
        "rho": device.density * rho,
        "E": -device.voltage / device.length * (bending(x, 1) + tilt),
        "phi": device.voltage * (bending(x) + tilt * x),
        "J": device.density * device.speed * device.eps * current,
        "J_over_eps": device.density * device.voltage / device.length * current,
        "poisson_residual": device.density * residual,
        "mass_balance": np.array(abs(gained - state[-1]) / mass),
        "e_AP": np.array(_distance_from_equilibrium(device, system, state)),
    }
    if device.v is not None:
        fields["f"] = device.density / device.speed * _distribution(device, system, t, state, rho)
    if isinstance(system, Boltzmann) and t > 0:
        for wall in (0, 1):
            value = wall_density(system.space, system.grid, density, system.deviation(state), wall)
            fields["rho"][x == wall] = device.density * value
    return fields


def _sample(function: PPoly, x: np.ndarray) -> np.ndarray:
    """Point values; on a cell's edge, the mean of the two sides."""
    return (function(x - 1e-13) + function(x + 1e-13)) / 2


def _distance_from_equilibrium(device: DeviceData, system: System, state: np.ndarray) -> float:
    """‖f − ρM‖ / ‖f‖ in L¹ over x and v."""
    if not isinstance(system, Boltzmann):
        return 0.0
    deviation = device.eps * system.deviation(state)
    f = system.density(state)[..., None] * system.grid.maxwellian + deviation
    distance, size = (
        np.vdot(system.quadrature, np.abs(part) @ system.grid.weights) for part in (deviation, f)
    )
    return float(distance / size)


def _distribution(
    device: DeviceData, system: System, t: float, state: np.ndarray, rho: np.ndarray
) -> np.ndarray:
    v = device.v
    assert v is not None
    f = np.outer(rho, maxwellian(v))
    if isinstance(system, Boltzmann) and t > 0:
        edges = system.grid.edges
        g = _sample(polynomial(system.edges, system.deviation(state)), device.x)
        in_v = polynomial(edges, g.T.reshape(len(edges) - 1, -1, len(rho)))
        inside = (edges[0] < v) & (v < edges[-1])
        f[:, inside] += device.eps * _sample(in_v, v[inside]).T
        impose_inflow(system.space.contacts, device.x, v, f)
    return f
