"""Methods by name."""

import importlib
import inspect
import pkgutil
from typing import Any

from kinetic.errors import InputError, choose, suggest
from kinetic.mtl import methods
from kinetic.mtl.base import REGISTRY, Method

# A method registers itself when its class is defined, so a new file in methods/ is all it takes.
for _module in pkgutil.iter_modules(methods.__path__):
    importlib.import_module(f"{methods.__name__}.{_module.name}")


def names() -> list[str]:
    """The names that `create` accepts: HRGrad first, then the others in alphabetical order."""
    return sorted(REGISTRY, key=lambda name: (name != "hrgrad", name))


def create(name: str, **options: Any) -> Method:
    """Make a method from its name, in any letter case and with or without hyphens.

    `options` go to its class. Every method accepts `seed`; those that draw nothing ignore it.
    """
    plain = str(name).lower().replace("-", "").replace("_", "")
    method = REGISTRY[choose("method", plain if plain in REGISTRY else name, names())]
    accepted = inspect.signature(method).parameters
    if any(option.kind is option.VAR_KEYWORD for option in accepted.values()):
        return method(**options)
    if "seed" not in accepted:
        options.pop("seed", None)
    for option in options:
        if option not in accepted:
            none = "It takes none" + " but preference" * bool(accepted)
            remedy = suggest(option, accepted) if accepted.keys() - {"preference"} else f"{none}."
            raise InputError(f"method '{method.name}' has no option '{option}'. {remedy}")
    return method(**options)
