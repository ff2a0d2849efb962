"""An equation of your own: the two-speed Goldstein–Taylor model on a ring.

Particles move with speed ±1/ε and turn round at the rate σ/(2ε²). With f = ρ ± εj,

    ρ_t + j_x = 0,    ε² j_t + ρ_x = −σ j,

which tends to the heat equation σ ρ_t = ρ_xx as ε → 0. The flux j starts at 0.
"""

import sys
from dataclasses import dataclass, replace

import numpy as np
import torch

import kinetic
from kinetic import Architecture, Axis, Dual, Expression, Positive, differentiate


class Physics(kinetic.Table):
    sigma: Positive = 1.0


class Initial(kinetic.Table):
    rho: Expression


class GoldsteinTaylor(kinetic.Problem):
    """Its keys are those of its problem files, beside name, t_final and domain."""

    primary_fields = ("rho", "j")

    model: str = "goldstein-taylor"
    physics: Physics = Physics()
    initial: Initial


def closed_form(problem: GoldsteinTaylor, request: kinetic.Request) -> kinetic.Solution:
    """Each Fourier mode is a sum of two exponentials, with the rates ε²λ² + σλ + k² = 0.

    It is for data that 256 even samples can see.
    """
    (low, high), sigma, eps = problem.domain.x, problem.physics.sigma, request.eps

    def series(count: int) -> np.ndarray:
        x, t = np.linspace(low, high, count, endpoint=False), request.times[:, None]
        k = 2 * np.pi * np.fft.fftfreq(count, (high - low) / count)
        root = np.sqrt(sigma**2 - (2 * eps * k) ** 2 + 1e-30j)  # never 0, at a double root either
        slow, lag = -2 * k**2 / (sigma + root), -np.expm1(-root * t / eps**2) / root
        modes = np.fft.fft(problem.initial.rho(x=x)) / count * np.exp(slow * t)
        both = np.array([1 - slow * eps**2 * lag, -1j * k * lag]) * modes
        return (both @ np.exp(1j * np.outer(k, request.x - low))).real

    coarse, fine = series(128), series(256)
    estimate = max(map(kinetic.metrics.relative_error, coarse, fine))
    return kinetic.Solution({"rho": fine[0], "j": fine[1]}, estimate, {"modes": 256})


def heat_equation(problem: GoldsteinTaylor, request: kinetic.Request) -> kinetic.Solution:
    return closed_form(problem, replace(request, eps=1e-20))


@dataclass
class Known(kinetic.Points):
    """Tensors of shape (tasks, points, channels). A Dual also carries its slopes in t and x."""

    eps: torch.Tensor
    inputs: Dual
    start: Dual  # the initial ρ
    rise: Dual  # the initial layer, 1 − exp(−σt/ε²)
    ramp: Dual  # its integral over time


class MicroMacro(kinetic.Formulation):
    """ρ = ρ₀ + ramp·N₁ and j = rise·N₂ hold the initial data, and the layer at any ε."""

    name = "goldstein-taylor-1"  # stored with each run
    terms = ("mass", "flux")
    steps = 2000

    def __init__(self, problem: GoldsteinTaylor, design: kinetic.Design, device: str) -> None:
        super().__init__(problem, design, device)
        self.ring, self.sigma = Axis("x", *problem.domain.x, periodic=True), problem.physics.sigma
        self.k = 2 * np.pi / self.ring.length
        transition = (self.sigma * problem.t_final) ** 0.5  # where the layer lasts to the end
        self.architecture = Architecture({"decoder": (6, 2)}, transition, output_gain=0.1)

    def place(self, eps: torch.Tensor, unit: torch.Tensor) -> list[torch.Tensor]:
        return [self.problem.t_final * unit[..., :1], self.ring.at(unit[..., 1:])]

    def prepare(self, eps: torch.Tensor, coordinates: list[torch.Tensor]) -> Known:
        (t, x), delay = Dual.coordinates(coordinates), eps**2 / self.sigma
        rise, start = (
            (t / delay).rise(),
            differentiate(lambda x: self.problem.initial.rho(x=x), [x]),
        )
        inputs = Dual.cat([t / self.problem.t_final, rise, self.ring.fourier(x, 2)])
        return Known(eps, inputs, start, rise, t - rise * delay).single()

    def ansatz(self, decoder: kinetic.Decoder, at: Known) -> tuple[Dual, Dual]:
        first, second = (decoder(at.inputs) * (self.k / self.sigma)).split(1)
        return at.start + at.ramp * first * self.k, at.rise * second

    def residuals(self, decoder: kinetic.Decoder, at: Known) -> dict[str, torch.Tensor]:
        """Nothing is divided by ε, so at ε = 0 these are the heat equation and Fick's law."""
        rho, j = self.ansatz(decoder, at)
        (rho_t, rho_x), (j_t, j_x) = rho.slope, j.slope
        mass, flux = rho_t + j_x, at.eps**2 * j_t + rho_x + self.sigma * j.value
        return {"mass": mass * self.problem.t_final, "flux": flux / self.k}

    def fields(
        self, decoder: kinetic.Decoder, eps: torch.Tensor, coordinates: list[torch.Tensor], v: None
    ) -> dict[str, torch.Tensor]:
        rho, j = self.ansatz(decoder, self.prepare(eps, coordinates))
        return {"rho": rho.value, "j": j.value}


kinetic.register_model(
    GoldsteinTaylor, MicroMacro, solver=closed_form, limits={"diffusion": heat_equation}
)

if __name__ == "__main__":
    wave = GoldsteinTaylor(
        name="wave",
        t_final=0.1,
        domain={"x": [0, 1]},
        physics={"sigma": 4},
        initial={"rho": "exp(sin(2*pi*x))"},
    )
    surrogate = kinetic.train(wave, steps=50 if "--small" in sys.argv else None, progress=True)
    report = kinetic.validate(surrogate)
    print(report)
    kinetic.plot(report, "goldstein_taylor.png")
