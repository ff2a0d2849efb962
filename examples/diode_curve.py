"""A diode's current–voltage curves from one network, and its conductance by autograd."""

import sys

import numpy as np
import torch
from matplotlib.figure import Figure

import kinetic

SMALL, EPS = "--small" in sys.argv, [1e-3, 0.03, 0.1]

diode = kinetic.SemiconductorProblem(
    name="diode",
    t_final=np.inf,
    domain={"x": [0, 1]},
    parameters={"voltage": {"range": [0, 2]}},
    physics={
        "temperature": 0.5,
        "beta": 0.01,
        "bias": "voltage",
        "doping": "1 - 0.45*(tanh((x - 0.3)/0.05) - tanh((x - 0.7)/0.05))",
    },
)
surrogate = kinetic.train(diode, eps_range=(1e-3, 0.1), steps=20 if SMALL else 10000, progress=True)
solved = kinetic.solve(
    diode, EPS, x=0.5, parameters={"voltage": np.linspace(0, 2, 2 if SMALL else 6)}
)

module, figure = surrogate.module(), Figure(figsize=(9, 3.5), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True)
for eps in EPS:
    voltage = torch.linspace(0, 2, 100, requires_grad=True)
    current = module(eps=eps, x=0.5, voltage=voltage)["J_over_eps"]
    (conductance,) = torch.autograd.grad(current.sum(), voltage)
    left.plot(voltage.detach(), current.detach(), label=f"network, ε = {eps:g}")
    right.plot(voltage.detach(), conductance)
    print(f"eps = {eps:g}: conductance {conductance[0]:.3f} at 0, and {conductance[-1]:.3f} at 2")
left.plot(solved.voltage, solved.J_over_eps.squeeze().T, "k.")[0].set_label("classical solves")
left.set(xlabel="voltage", ylabel="current")
right.set(xlabel="voltage", ylabel="conductance")
left.legend()
figure.savefig("diode_curve.png", dpi=110)
