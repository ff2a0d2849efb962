"""What a training is to do: as a new run, from another run's weights, or for more steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from torch import Tensor

from kinetic import mtl
from kinetic._support import arguments
from kinetic.errors import InputError, choose
from kinetic.neural import labels, observed, runs
from kinetic.neural.catalogue import formulate, new_design
from kinetic.neural.family import Family
from kinetic.neural.parts.formulation import Design
from kinetic.neural.parts.network import Network
from kinetic.neural.parts.pointwise import PointwiseDesign
from kinetic.neural.settings import Settings, from_preset
from kinetic.neural.surrogate import Surrogate
from kinetic.problems import Problem
from kinetic.problems.features import check_features
from kinetic.results.observations import Source

_PART_OF_THE_NETWORK = ("formulation", "conditioning", "width", "depth", "latent")
_FINE_TUNING: dict[str, dict[str, Any]] = {
    "mad-l": {"trainable": "latent", "steps": 300, "learning_rate": 1e-2},
    "mad-lm": {"trainable": "all", "steps": 1000, "learning_rate": 1e-3},
}
_GOING_ON = 0.3  # of a preset's rate: all of it would undo what the same problem has learnt
# Over so many steps, a lower rate gives a family's network smaller errors and better derivatives.
_LONG, _FAMILY_RATE = 20_000, 4e-3


@dataclass(frozen=True)
class Plan:
    description: runs.Description
    weights: Tensor | None = None  # to start from
    observations: Tensor | None = None


def settings_for(problem: Problem, **given: Any) -> Settings:
    """Those of the preset, as it suits this problem, with the `given` ones."""
    settings = from_preset(**given)
    long = settings.preset == "default" and (settings.steps or _LONG) >= _LONG
    if problem.ranges and long and given.get("learning_rate") is None:
        return settings.replace(learning_rate=_FAMILY_RATE)
    return settings


def describe(problem: Problem, settings: Settings, like: Design | None = None) -> runs.Description:
    """A new run with every setting filled in, and with a design as `like` another as will do."""
    check_features(problem, problem.t_final)
    labels.check_steady(problem, settings)
    design = new_design(problem, settings)
    return completed(runs.Description(problem, settings, design.like(like) if like else design))


def completed(description: runs.Description) -> runs.Description:
    """With the default settings that follow from the design, checked for size."""
    formulation = formulate(description.problem, description.design, "cpu")
    defaults = {key: getattr(formulation, key) for key in ("steps", "width", "batch")}
    settings = Settings(**defaults | description.settings.to_dict())
    if isinstance(formulation, Family):
        formulation.check(settings)
    elif settings.parameter_values:
        raise InputError(
            "parameters: the problem has none with a range; give them one, and train anew"
        )
    if settings.labels:
        seen = np.union1d(settings.label_eps or [], labels.planned_eps(settings))
        settings = settings.replace(label_eps=seen.tolist())
    mtl.create(settings.method, **settings.method_options)  # checks the options
    width, points = settings.width or 0, settings.points_a_step
    rows = points * (len(formulation.velocities) if settings.formulation != "moments" else 1)
    arguments.check_memory(
        "width", 4 * width**2 * settings.depth * (8 + 8 * settings.stratum_count)
    )
    arguments.check_memory("batch", 64 * rows * width * settings.depth + 1e5 * points)
    return replace(description, settings=settings)


def new_run(problem: Problem, given: dict[str, Any], parent: Surrogate | None) -> Plan:
    """With the `given` settings, and from the weights of a `parent` if there is one."""
    if parent is None:
        return Plan(describe(problem, settings_for(problem, **given)))
    network = {key: getattr(parent.settings, key) for key in _PART_OF_THE_NETWORK}
    if changed := [key for key in network if given.get(key, network[key]) != network[key]]:
        raise InputError(f"{changed[0]}: `start` keeps the network; train anew to change it")
    inherited = network | {"preset": parent.settings.preset}
    if parent.settings.conditioning == "input" or not parent.settings.eps_values:
        inherited["eps_range"] = parent.settings.eps_range
    settings = settings_for(problem, **inherited | given)
    if problem.same_physics(parent.problem):
        gentler = {"learning_rate": _GOING_ON * settings.learning_rate, "easing": 0}
        settings = from_preset(**inherited | gentler | _seen_labels(parent) | given)
        return Plan(completed(runs.Description(problem, settings, parent.design)), parent.weights)
    description = describe(problem, settings, parent.design)
    _check_fit(description, parent)
    return Plan(description, parent.weights)


def with_observations(plan: Plan, source: Source) -> Plan:
    run = plan.description
    rows = observed.rows_of(source, run.problem, run.settings)
    run = replace(run, settings=run.settings.replace(observations=len(rows)))
    return replace(plan, description=run, observations=rows)


def _seen_labels(parent: Surrogate) -> dict[str, Any]:
    return {"label_eps": parent.settings.label_eps} if parent.settings.label_eps else {}


def _check_fit(description: runs.Description, parent: Surrogate) -> None:
    remedy = "Leave it out, or start from a problem with the same model, walls and jumps"
    if description.design.ansatz != parent.design.ansatz:
        raise InputError(
            f"start: that run has the ansatz '{parent.design.ansatz}', and this problem takes "
            f"'{description.design.ansatz}'. {remedy}"
        )
    ours, theirs = (
        formulate(run.problem, run.design, "cpu").architecture for run in (description, parent)
    )
    if (
        Network(ours, description.settings, "cpu").shapes
        != Network(theirs, parent.settings, "cpu").shapes
    ):
        found, needed = (" and ".join(map(str, a.decoders.values())) for a in (theirs, ours))
        raise InputError(
            f"start: that run's network has {found} inputs and outputs, and this problem's needs "
            f"{needed}. {remedy}"
        )


def fine_tuning(parent: Surrogate, eps: np.ndarray, mode: str, given: dict[str, Any]) -> Plan:
    if fixed := given.keys() & {*_PART_OF_THE_NETWORK, "eps_range"}:
        raise InputError(f"{min(fixed)}: fine-tuning keeps the network; train anew to change it")
    inherited = parent.settings
    changes = _FINE_TUNING[choose("mode", mode, _FINE_TUNING)] | {
        "sampling": "list",
        "eps_values": eps.tolist(),
        "batch": max(inherited.points_a_step // len(eps), 16),
        "schedule": "linear",
        "easing": 0,
        "labels": 0,
        "observations": 0,
        "extended_at": 0,
    }
    changes |= {key: value for key, value in given.items() if value is not None}
    tuned, design = inherited.replace(**changes), parent.design
    if isinstance(design, PointwiseDesign) and tuned.quadrature != inherited.quadrature:
        design = design.replace(quadrature=tuned.quadrature)
    return Plan(completed(runs.Description(parent.problem, tuned, design)), parent.weights)
