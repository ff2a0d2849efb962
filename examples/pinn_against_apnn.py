"""At small ε the plain residual only asks for equilibrium, and loses the dynamics."""

import sys

import kinetic

SAME_FOR_BOTH = {
    "eps_values": [1e-4],
    "steps": 30 if "--small" in sys.argv else 1000,
    "optimizer": "soap",
    "learning_rate": 5e-3,
    "schedule": "linear",
    "width": 32,
    "quadrature": 12,
}

for preset in ("pinn", "paper"):
    report = kinetic.validate(kinetic.train("transport-periodic", preset=preset, **SAME_FOR_BOTH))
    kinetic.plot(report, f"{preset}.png")
    print(f"{preset}: error in rho {report.worst():.1e}")
