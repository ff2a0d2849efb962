"""Training settings and the presets."""

import json
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from kinetic._support import arguments
from kinetic._support.schema import Schema
from kinetic.errors import InputError, choose


def _knudsen(eps: Any, info: ValidationInfo) -> list[float]:
    return sorted(arguments.knudsen_numbers(eps, str(info.field_name)).tolist())


def _distinct(values: Any) -> list[float]:
    return sorted(set(arguments.number_list("parameters", values).tolist()))


Count = Annotated[int, Field(gt=0)]
Decay = Annotated[float, Field(gt=0, lt=1)]
Knudsen = BeforeValidator(_knudsen)
Listed = Annotated[tuple[float, ...], BeforeValidator(_distinct)]


class Settings(Schema):
    """Everything that decides a training's result. None is filled in from the problem's data.

    The defaults here are what a run means that was stored without the field. New runs take those of
    their preset.

    Attributes:
        preset: the one that the other settings started from.
        method: the multi-task method, one of `mtl.names()`.
        method_options: for `mtl.create`.
        method_every: steps that share the weights of a method that works on the Gram matrix.
            With a `preference`, every step has its own.
        seed: of the first weights, the points and the method.
        steps: of the whole training.
        formulation: "moments" is the default ansatz. The others have a network of (t, x, v).
        conditioning: "mad" gives the network a learned code of ε, and "input" gives it log ε.
        width: units of a hidden layer.
        depth: the number of hidden layers.
        latent: the size of the code of ε.
        quadrature: velocity nodes of the pointwise formulations.
        eps_range: the least and the greatest ε.
        sampling: how ε is drawn. "adaptive" narrows the strata whose loss is large.
        eps_values: a list in place of the range. Each value is a stratum.
        strata: the pieces that the range is cut into.
        batch: points for each stratum and step.
        focus: whether more points go where the residual is large.
        adaptivity: the power of the loss that the density of adaptive ε follows.
        at_largest: extra points at the largest ε, as a share of its stratum's.
        outliers: times the root mean square, beyond which a residual counts linearly. 0 is never.
        tasks: what the method combines: the strata, the loss terms, or each term of each stratum.
        optimizer: "algorithm1" is the paper's, which takes one task's gradient a step.
        soap_decays: of the momentum, the square and the covariances.
        learning_rate: at its peak.
        schedule: "linear" warms up and then falls to 0. "exponential" is the paper's.
        easing: the share of the steps over which shocks narrow to their final width.
        trainable: "latent" moves only the code.
        checkpoint_every: steps between checkpoints.
        cuda_graph: on a GPU, launch most of a step at once.
        deterministic: on a GPU, use only algorithms that repeat exactly.
        extended_at: recorded: the steps that a run had when it was last given more.
        labels: how many classical solves the loss has.
        label_eps: recorded: the ε of all the solves that the weights have seen.
        observations: recorded: how many measured rows the loss has.
        observation_weight: of their term in the loss.
        parameter_values: lists in place of the parameters' ranges, as `finetune` sets them.
    """

    preset: str = "default"
    method: str = "hrgrad"
    method_options: dict[str, Any] = Field(default_factory=dict)
    method_every: Count = 1
    seed: int = Field(0, ge=0, lt=2**63)
    steps: Count | None = None

    formulation: Literal["moments", "pointwise", "pinn"] = "moments"
    conditioning: Literal["mad", "input"] = "mad"
    width: Count | None = None
    depth: Count = 5
    latent: Count = 4
    quadrature: int | None = Field(None, ge=4, le=1024)

    eps_range: Annotated[tuple[float, float], Knudsen] = (1e-6, 1.0)
    sampling: Literal["log-uniform", "uniform", "list", "adaptive"] = "log-uniform"
    eps_values: Annotated[tuple[float, ...], Knudsen] | None = None
    strata: Count = 4
    batch: int | None = Field(None, ge=16)
    focus: bool = True
    adaptivity: float = Field(0.5, gt=0, le=2)
    at_largest: float = Field(0.0, ge=0)
    outliers: float = Field(0.0, ge=0)
    tasks: Literal["strata", "terms", "both"] = "strata"

    optimizer: Literal["soap", "adam", "algorithm1"] = "soap"
    soap_decays: tuple[Decay, Decay, Decay] = (0.95, 0.95, 0.99)
    learning_rate: float = Field(1e-2, gt=0)
    schedule: Literal["linear", "exponential"] = "linear"
    easing: float = Field(0.0, ge=0, lt=1)
    trainable: Literal["all", "latent"] = "all"
    checkpoint_every: Count = 500
    cuda_graph: bool = False
    deterministic: bool = False
    extended_at: int = Field(0, ge=0)

    labels: int = Field(0, ge=0, le=256)
    label_eps: Annotated[tuple[float, ...], Knudsen] | None = None
    observations: int = Field(0, ge=0)
    observation_weight: float = Field(1.0, gt=0)
    parameter_values: dict[str, Listed] | None = None

    @model_validator(mode="before")
    @classmethod
    def _plain_with_sampling(cls, values: dict[str, Any]) -> dict[str, Any]:
        values = arguments.plain(values)
        return values if values.get("eps_values") is None else {"sampling": "list"} | values

    @field_validator("method_options")
    @classmethod
    def _storable(cls, options: dict[str, Any]) -> dict[str, Any]:
        for name, value in options.items():
            try:
                json.dumps(value, allow_nan=False)
            except (TypeError, ValueError):
                raise ValueError(
                    f"{name} = {value!r} cannot be stored with a run; "
                    "give finite numbers, text or lists of them"
                ) from None
        return options

    @field_validator("eps_range", mode="before")
    @classmethod
    def _two_ends(cls, ends: Any) -> Any:
        if len(arguments.knudsen_numbers(ends, "eps_range")) != 2:
            raise ValueError("give two different ends; for a single eps use eps_values")
        return ends

    @classmethod
    def stored(cls, values: Mapping[str, Any]) -> Self:
        """Of a run, which predicts also where a user's own method is not defined."""
        values = dict(values)
        if not isinstance(method := values.pop("method", "hrgrad"), str):
            raise InputError(f"method: expected a name, not {method!r}")
        return cls(**values).model_copy(update={"method": method})

    @field_validator("method")
    @classmethod
    def _known_method(cls, name: str) -> str:
        from kinetic import mtl  # loads torch, which listing the presets does not need

        return choose("method", name, mtl.names())

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.sampling == "list") != (self.eps_values is not None):
            raise ValueError('eps_values and sampling = "list" go together; give both or neither')
        if self.extended_at >= (self.steps or math.inf):
            raise ValueError("extended_at is set when a run is given more steps; leave it out")
        if self.trainable == "latent" and self.conditioning != "mad":
            raise ValueError('only conditioning = "mad" has a latent code; use MAD-LM instead')
        return self

    @property
    def trained_range(self) -> tuple[float, float]:
        """The least and greatest ε that training draws."""
        values = self.eps_values or self.eps_range
        return values[0], values[-1]

    @property
    def stratum_count(self) -> int:
        """With a list, each ε is a stratum of its own."""
        return len(self.eps_values) if self.eps_values else self.strata

    @property
    def points_a_step(self) -> int:
        assert self.batch is not None
        return self.batch * self.stratum_count

    def ease_at(self, step: int) -> float:
        """From 1 at the start to 0, where the equation is the true one."""
        steps = self.easing * (self.extended_at or self.steps or 1)
        return max(1 - step / steps, 0.0) if steps else 0.0

    def rate_at(self, step: int) -> float:
        """The learning rate of a step."""
        if self.schedule == "exponential":
            return self.learning_rate * 0.96 ** (step // 200)
        assert self.steps is not None
        taken, to_take = step + 1 - self.extended_at, self.steps - self.extended_at
        warm_up = min(1.0, taken / math.ceil(min(200, to_take / 10)))
        return self.learning_rate * warm_up * (1 - step / self.steps)


_PAPER = {
    "formulation": "pointwise",
    "optimizer": "algorithm1",
    "learning_rate": 1e-3,
    "schedule": "exponential",
    "depth": 4,
    "batch": 32,
    "focus": False,
}
_ADAPTIVE = {"sampling": "adaptive", "adaptivity": 1, "at_largest": 0.2}
_TUNED = _ADAPTIVE | {"depth": 4, "method_every": 4, "outliers": 2, "easing": 0.5}
_DEFAULT = _TUNED | {"soap_decays": (0.98, 0.98, 0.97)}
PRESETS: dict[str, dict[str, Any]] = {
    "default": _DEFAULT,
    "quick": _TUNED | {"steps": 400, "width": 32, "batch": 64, "method_every": 1},
    # About a hundred times the arithmetic of a default step, which a GPU needs to be kept busy.
    "gpu": _DEFAULT | {"width": 128, "batch": 2048, "learning_rate": 5e-3, "cuda_graph": True},
    "paper": _PAPER,
    "pinn": _PAPER | {"formulation": "pinn", "optimizer": "adam"},
}


def from_preset(preset: str = "default", **changes: Any) -> Settings:
    """A preset with some settings changed. A change of None leaves the preset's value."""
    preset = choose("preset", preset, PRESETS)
    given = {key: value for key, value in changes.items() if value is not None}
    if "eps_values" in given:
        given = {"sampling": "list"} | given
    return Settings(**{"preset": preset} | PRESETS[preset] | given)
