"""A problem of your own, defined once for both the classical and the neural solver."""

import sys

import kinetic

slab = kinetic.TransportProblem(
    name="lit-slab",
    t_final=0.3,
    domain={"x": [0, 1]},
    physics={"sigma_s": "1 + 3*x^2", "sigma_a": 0.5},
    boundary={"kind": "inflow", "left": "2*v", "right": 0},
)
kinetic.save_result(kinetic.solve(slab, eps=[1, 1e-6], times=[0.1, 0.3]), "lit_slab.nc")

surrogate = kinetic.train(slab, steps=50 if "--small" in sys.argv else 2000, progress=True)
print(kinetic.validate(surrogate, eps=[1, 0.05, 1e-5]))
