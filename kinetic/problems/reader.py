"""Finding and reading problem files."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from kinetic._support.arguments import scalar
from kinetic._support.schema import SLIP
from kinetic.errors import KineticWarning, ProblemError, suggest
from kinetic.problems import decoding
from kinetic.problems.base import Problem
from kinetic.problems.pasted import read_toml
from kinetic.problems.registry import find_model, list_models, model_of
from kinetic.problems.values import plain_name, spell_keys

ProblemLike: TypeAlias = Problem | str | os.PathLike[str] | Mapping[str, Any]

_BUILTIN = Path(__file__).with_name("builtin")
_LABELS = ("name", "description")  # the keys that do not affect the physics


def list_problems() -> list[str]:
    """The names of the built-in problems."""
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def builtin_text(name: str) -> str:
    return (_BUILTIN / f"{name}.toml").read_text("utf-8")


def load_problem(source: ProblemLike) -> Problem:
    """The problem given by a built-in name, a file's path, a dict of its tables, or itself."""
    if isinstance(source, Problem):
        current = model_of(source).problem  # a notebook may have defined the class anew
        return source if isinstance(source, current) else current(**source.to_dict())
    if isinstance(source, Mapping):
        return _build(source)
    if not isinstance(source, str | os.PathLike):
        raise ProblemError(f"a problem is a name, a path or a Problem object, not {source!r}")
    path = _locate(source)
    try:
        return _build({"name": path.stem} | _beside(path, _read(path)))
    except ProblemError as error:
        raise type(error)(f"{path}: {error}") from None


def _beside(path: Path, tables: dict[str, Any]) -> dict[str, Any]:
    """With the files of [tables] found from the problem's own."""
    tables = spell_keys(tables, ["tables"])
    for name, file in tables["tables"].items() if isinstance(tables.get("tables"), dict) else ():
        if isinstance(file, str):
            tables["tables"][name] = path.parent / Path(file.replace("\\", "/")).expanduser()
    return tables


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(source))
    name = os.fspath(source).strip().lower().replace("_", "-")
    if name in list_problems() and not (os.path.isfile(path) and not isinstance(source, str)):
        return _BUILTIN / f"{name}.toml"
    if os.path.isdir(path):
        raise ProblemError(f"'{source}' is a folder; give a problem file or a built-in name")
    if os.path.exists(path):
        return path
    raise ProblemError(
        f"'{source}' is neither a problem file nor a built-in problem. "
        + suggest(path.stem, list_problems())
    )


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ProblemError(f"cannot be read ({error.strerror}); check its permissions") from None
    text = decoding.unicode_text(data)
    if decoding.LOST not in text or decoding.LOST.encode() in data:
        return _tables(text)
    try:
        tables = _tables(text)
        if not any(decoding.LOST in value for _, value in _texts(tables)):
            return tables  # only comments are affected
    except ProblemError:
        pass  # the second byte of a letter may be a backslash
    return _read_legacy(path, decoding.legacy_texts(data) | {"UTF-8": text})


def _read_legacy(path: Path, texts: dict[str, str]) -> dict[str, Any]:
    """The likeliest reading, if the physics is the same in every encoding that fits."""
    readings, errors = {}, []
    for encoding, text in texts.items():
        try:
            readings[encoding] = _tables(text)
        except ProblemError as error:
            errors.append(error)
    if not readings:
        raise ProblemError(f"{errors[0]}. The file is not in UTF-8 either; save it as that")
    encoding, tables = next(iter(readings.items()))
    physics = [dict(_texts(reading | dict.fromkeys(_LABELS))) for reading in readings.values()]
    for key, value in physics[0].items():
        if not value.isascii() or any(other.get(key) != value for other in physics):
            raise ProblemError(
                f"{key}: it has signs in an unknown encoding; save the file as UTF-8"
            )
    warnings.warn(
        f"'{path}' is not in UTF-8 and was read as {encoding}; "
        "if its name or description looks wrong, save it as UTF-8",
        KineticWarning,
        stacklevel=4,
    )
    return tables


def _tables(text: str) -> dict[str, Any]:
    return spell_keys(read_toml(text), _LABELS)


def _texts(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each dotted key, with its entry as text."""
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _texts(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", f"{key} = {value}"


def _build(tables: Mapping[str, Any]) -> Problem:
    tables = spell_keys({str(key): value for key, value in tables.items()}, ["model"])
    if "model" not in tables:
        keys = [key for key, _ in _texts(tables)]
        near = [k for k in keys if suggest(k.split(".")[-1], ["model"], SLIP).startswith("Did")]
        found = f" (found '{near[0]}')" if near else ""
        raise ProblemError(
            f"the key 'model' is missing{found}; above the first table, set it to one of "
            + ", ".join(list_models())
        )
    given = str(scalar(tables["model"]))
    kind = find_model(given).problem
    name = next(name for name in kind.model_names() if plain_name(name) == plain_name(given))
    return kind(**tables | {"model": name})
