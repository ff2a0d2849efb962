"""From a problem to a design, and from a design to its formulation."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from kinetic.errors import InputError, StorageError
from kinetic.neural.family import Family, family_design, typical
from kinetic.neural.parts.formulation import Design, Formulation
from kinetic.neural.parts.pointwise import refuse_pointwise
from kinetic.neural.settings import Settings
from kinetic.problems import Problem
from kinetic.problems.registry import model_of

_PARTS = {"moments": "formulation", "pointwise": "pointwise", "pinn": "pointwise"}
"""The argument of `register_model` that each value of `Settings.formulation` stands for."""


def new_design(problem: Problem, settings: Settings) -> Design:
    """The design that a training of this problem starts with."""
    classes = _classes(problem)
    if settings.formulation not in classes:
        others = f"choose from {', '.join(classes)}, or " if classes else ""
        raise InputError(
            f"formulation: the model '{problem.model}' has no '{settings.formulation}'; "
            f"{others}register it with {_PARTS[settings.formulation]}="
        )
    design_for = partial(classes[settings.formulation].design_for, settings=settings)
    if problem.ranges and settings.formulation != "moments":
        refuse_pointwise("parameters with a range")
    return family_design(problem, design_for) if problem.ranges else design_for(problem)


def stored_design(problem: Problem, record: Mapping[str, Any]) -> Design:
    """The design that a run's plain data stand for."""
    return _named(problem, record["ansatz"]).design_type(**record)


def formulate(problem: Problem, design: Design, device: str) -> Formulation:
    formulation = _named(problem, design.ansatz)(
        typical(problem) if problem.ranges else problem, design, device
    )
    for key in ("architecture", "terms"):
        if not getattr(formulation, key, None):
            raise InputError(
                f"{type(formulation).__name__} has no {key}; set self.{key} in __init__"
            )
    return Family(formulation, problem) if problem.ranges else formulation


def _named(problem: Problem, ansatz: str) -> type[Formulation]:
    current = (one for main in _classes(problem).values() for one in (main, *main.alternatives))
    for known in (*current, *model_of(problem).retired_formulations()):
        if known.name == ansatz:
            return known
    raise StorageError(
        f"the run was trained with the ansatz '{ansatz}', which the model '{problem.model}' does "
        "not have here; upgrade kinetic-ap, or the package that provides the model"
    )


def _classes(problem: Problem) -> dict[str, type[Formulation]]:
    """The model's formulations, by the value of `Settings.formulation`."""
    model = model_of(problem)
    return {setting: model.part(part) for setting, part in _PARTS.items() if model.has(part)}
