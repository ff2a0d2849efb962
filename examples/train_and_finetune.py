"""Train once, predict at an unseen ε, and fine-tune for an ε beyond the trained range."""

import sys

import kinetic

STEPS = 50 if "--small" in sys.argv else 2000

surrogate = kinetic.train("bgk-smooth", steps=STEPS, eps_range=(1e-6, 0.01), progress=True)
kinetic.plot(surrogate.predict(eps=3e-3, times=[0.05, 0.1]), "prediction.png")
print(kinetic.validate(surrogate, eps=3e-3))

for mode in ("mad-l", "mad-lm"):
    tuned = kinetic.finetune(surrogate, eps=0.03, mode=mode, steps=STEPS // 10)
    print(f"{mode} at eps = 0.03: error in rho {kinetic.validate(tuned).worst():.1e}")
