"""The known models: each is a problem class, with what solves it.

A part may be given as "module:name". It is then imported on first use, which is how a classical
solve does without torch. Nothing that a file says is ever imported: a file only names a model.
"""

import inspect
import pkgutil
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple, TypeAlias

from kinetic._support.schema import SLIP
from kinetic.errors import InputError, KineticWarning, UnknownModelError, suggest
from kinetic.problems.base import Problem
from kinetic.problems.values import plain_name

ENTRY_POINTS = "kinetic.models"

Part: TypeAlias = Callable[..., Any] | str
"""A class or a function, or its place as "module:name"."""


class _Kind(NamedTuple):
    """What a part has to be."""

    wanted: str
    fits: Callable[[Any], bool]


def _takes_two(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None, None)
    except (TypeError, ValueError):
        return False
    return True


def _is_formulation(given: Any) -> bool:
    """Told by its attributes, since this layer cannot import the base class."""
    whole = isinstance(given, type) and not inspect.isabstract(given)
    return whole and hasattr(given, "design_for") and isinstance(getattr(given, "name", 0), str)


_FORMULATION = _Kind(
    "a subclass of kinetic.Formulation with a name, and with the methods place, prepare, "
    "residuals and fields",
    _is_formulation,
)
_KINDS = {
    **dict.fromkeys(("formulation", "pointwise", "retired"), _FORMULATION),
    "solver": _Kind("a function (problem, request) that returns a Solution", _takes_two),
    "cuda_solver": _Kind("a function (problem, requests) that returns Solutions", _takes_two),
    "velocities": _Kind("a function (problem, count) that returns nodes and weights", _takes_two),
    "limits": _Kind(
        "a dict from names to functions (problem, request)",
        lambda given: (
            isinstance(given, Mapping)
            and all(isinstance(name, str) and _takes_two(one) for name, one in given.items())
        ),
    ),
}


@dataclass(frozen=True)
class Model:
    """One registration. It travels with a job to a worker process, which calls `install`."""

    problem: type[Problem]
    parts: dict[str, Any]  # by the arguments of `register_model`
    retired: tuple[Part, ...] = ()

    @property
    def built_in(self) -> bool:
        return self.problem.__module__.startswith("kinetic.")

    def has(self, part: str) -> bool:
        return part in self.parts

    def part(self, name: str) -> Any:
        """That argument of `register_model`, imported if need be, or None."""
        return _resolved(name, self.parts[name]) if self.has(name) else None

    def retired_formulations(self) -> list[Any]:
        return [_resolved("retired", given) for given in self.retired]

    def install(self) -> None:
        _MODELS.update(dict.fromkeys(map(plain_name, self.problem.model_names()), self))


_MODELS: dict[str, Model] = {}  # by plain name


def register_model(
    problem: type[Problem],
    formulation: Part | None = None,
    *,
    solver: Part | None = None,
    limits: Mapping[str, Callable[..., Any]] | str | None = None,
    velocities: Part | None = None,
    cuda_solver: Part | None = None,
    pointwise: Part | None = None,
    retired: Sequence[Part] = (),
) -> None:
    """Make an equation known to problem files, `solve`, `train` and all the rest.

    Registering a name again replaces the model, unless it is built in. Every argument but
    `problem` may also be text, "module:name", which is imported on first use.

    Args:
        problem: a subclass of `Problem`. The default of its key `model` names the model.
        formulation: the subclass of `Formulation` that `train` uses.
        solver: a function (problem, request) that returns a `Solution`.
        limits: such functions by name, for `solve(..., limit=name)`.
        velocities: a function (problem, count) that returns the nodes and weights for
            `distribution=True`. `count` is the `velocities` of a fixed grid, or None.
        cuda_solver: a function (problem, requests) that returns a `Solution` for each.
        pointwise: the formulation of the presets "paper" and "pinn".
        retired: earlier formulations, which only stored runs use.
    """
    _check_class(problem)
    given = {
        "formulation": formulation,
        "solver": solver,
        "limits": limits,
        "velocities": velocities,
        "cuda_solver": cuda_solver,
        "pointwise": pointwise,
    }
    if not isinstance(retired, list | tuple):
        raise InputError(f"retired: expected a list of formulations, not {retired!r}")
    parts = {name: part for name, part in given.items() if part is not None}
    for name, part in (*parts.items(), *(("retired", part) for part in retired)):
        if not (isinstance(part, str) and re.fullmatch(r"[\w.]+:[\w.]+", part)):
            _check_part(name, part)
    for name in problem.model_names():
        _check_vacancy(name, problem)
    Model(problem, parts, tuple(retired)).install()


def list_models() -> list[str]:
    """The names that the key `model` may have: built-in, registered and installed ones."""
    _load_installed()
    names = (name for model in _MODELS.values() for name in model.problem.model_names())
    return list(dict.fromkeys(names))


def find_model(name: str) -> Model:
    """The model of this name, in any letter case."""
    if plain_name(name) not in _MODELS:
        _load_installed()
    if plain_name(name) not in _MODELS:
        raise UnknownModelError(
            f"model: '{name}' is not known. {suggest(name, list_models(), SLIP)} For a model from "
            "outside kinetic, first import the code that registers it (kinetic --import FILE.py "
            "on the command line), or install its package."
        )
    return _MODELS[plain_name(name)]


def model_of(problem: Problem) -> Model:
    """The model of a problem, which may be of a class that has since been defined anew."""
    model, own = find_model(problem.model), type(problem)
    if not isinstance(problem, model.problem) and own.__name__ != model.problem.__name__:
        raise InputError(
            f"the model '{problem.model}' belongs to the class {model.problem.__name__}, not to "
            f"{own.__name__}; give that a name of its own, and pass it to kinetic.register_model"
        )
    return model


def _check_class(problem: Any) -> None:
    if not (isinstance(problem, type) and issubclass(problem, Problem)):
        raise InputError(f"problem: expected a subclass of kinetic.Problem, not {problem!r}")
    if not problem.model_names():
        raise InputError(f'{problem.__name__} names no model; add model: str = "my-model"')
    fields = getattr(problem, "primary_fields", None)
    if not (isinstance(fields, tuple) and fields and all(isinstance(f, str) for f in fields)):
        raise InputError(
            f"{problem.__name__} needs a tuple of the fields that errors are measured in, "
            'as in primary_fields = ("rho",)'
        )


def _check_vacancy(name: str, problem: type[Problem]) -> None:
    if (holder := _MODELS.get(plain_name(name))) is None:
        return
    if holder.built_in:
        raise InputError(f"model: '{name}' is built in; give {problem.__name__} another name")
    if holder.problem.__module__ != problem.__module__:
        warnings.warn(
            f"the model '{name}' of {problem.__module__} replaces that of "
            f"{holder.problem.__module__}; rename one of them to use both",
            KineticWarning,
            stacklevel=3,
        )


def _check_part(name: str, part: Any) -> None:
    if not _KINDS[name].fits(part):
        raise InputError(
            f'{name}: expected {_KINDS[name].wanted}, or its place as "module:name", not {part!r}'
        )


def _resolved(name: str, part: Any) -> Any:
    if not isinstance(part, str):
        return part
    try:
        found = pkgutil.resolve_name(part)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"{name}: '{part}' cannot be imported ({error}); install what is missing, or correct "
            "the call of register_model"
        ) from error
    _check_part(name, found)
    return found


@cache
def _load_installed() -> None:
    """Import every module that an installed package lists, or call the function that it lists.

    What the running program has registered itself stays in force.
    """
    own = {name: _MODELS.pop(name) for name, model in list(_MODELS.items()) if not model.built_in}
    try:
        for entry in metadata.entry_points(group=ENTRY_POINTS):
            try:
                if inspect.isfunction(loaded := entry.load()):
                    loaded()
            except Exception as error:  # one broken package must not take the others with it
                warnings.warn(
                    f"the installed model '{entry.name}' ({entry.value}) failed to load "
                    f"({type(error).__name__}: {error}); mend or uninstall its package",
                    KineticWarning,
                    stacklevel=2,
                )
    finally:
        _MODELS.update(own)
