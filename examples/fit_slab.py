"""Recover a slab's absorption and its Knudsen number from 60 noisy values of the density."""

import sys

import numpy as np

import kinetic

slab = kinetic.TransportProblem(
    name="slab",
    t_final=0.5,
    domain={"x": [0, 1]},
    parameters={"absorption": {"range": [0.2, 3]}},
    physics={"sigma_s": 1, "sigma_a": "absorption"},
    boundary={"left": "1 - exp(-10*t)", "right": 0},
)

exact = kinetic.solve(slab, 0.2, [0.1, 0.25, 0.5], points=20, parameters={"absorption": 1.3}).rho
measured = (exact + 0.005 * np.random.default_rng(0).normal(size=exact.shape)).to_dataframe()

steps = 30 if "--small" in sys.argv else 5000
surrogate = kinetic.train(slab, eps_range=(0.02, 1), steps=steps, progress=True)
found = kinetic.fit(surrogate, measured.reset_index()[["t", "x", "rho"]], ["absorption", "eps"])
print(f"{found}\n\nThe truth is absorption = 1.3 and eps = 0.2.")
kinetic.plot(found, "fit_slab.png")
