"""Finding and reading problem files."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from kinetic.errors import ProblemError, suggest
from kinetic.problems.base import Problem, plain_name
from kinetic.problems.gas import GasProblem
from kinetic.problems.semiconductor import SemiconductorProblem
from kinetic.problems.transport import TransportProblem

ProblemLike: TypeAlias = Problem | str | os.PathLike[str] | Mapping[str, Any]

_BUILTIN = Path(__file__).with_name("builtin")
_MODELS: dict[str, type[Problem]] = {
    "bgk": GasProblem,
    "esbgk": GasProblem,
    "transport": TransportProblem,
    "semiconductor": SemiconductorProblem,
}
# A no-break space, as pasted from a web page, outside quotes.
_BLANKS = re.compile(r"""("[^"\n]*"|'[^'\n]*')|\xa0""")
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def list_problems() -> list[str]:
    """The names of the built-in problems."""
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load_problem(source: ProblemLike) -> Problem:
    """The problem given by a built-in name, a file's path, a dict of its tables, or itself."""
    if isinstance(source, Problem):
        return source
    if isinstance(source, Mapping):
        return _build(source)
    if not isinstance(source, str | os.PathLike):
        raise ProblemError(f"a problem is a name, a path or a Problem object, not {source!r}")
    path = _locate(source)
    try:
        return _build({"name": path.stem} | _read(path))
    except ProblemError as error:
        raise type(error)(f"{path}: {error}") from None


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
        text = _decode(path.read_bytes())
    except OSError as error:
        raise ProblemError(f"cannot be read ({error.strerror}); check its permissions") from None
    try:
        text = re.sub(r"\r\n?", "\n", text)
        tables = tomllib.loads(_BLANKS.sub(lambda match: match[1] or " ", text))
    except (ValueError, RecursionError) as error:
        raise ProblemError(
            f"not valid TOML: {error}. Put formulas and names in straight quotes, "
            "and write decimals as in 0.5"
        ) from None
    if "\ufffd" in repr(tables):
        raise ProblemError("a value has letters in an unknown encoding; save the file as UTF-8")
    return tables


def _decode(data: bytes) -> str:
    """Undecodable bytes become U+FFFD, which is harmless in a comment."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:  # UTF-16 without a mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return data.decode(encoding, errors="replace")


def _build(tables: Mapping[str, Any]) -> Problem:
    if "model" not in tables:
        near = [key for key in tables if suggest(str(key), ["model"]).startswith("Did")]
        found = f" (found '{near[0]}')" if near else ""
        raise ProblemError(f"the key 'model' is missing{found}; set it to {', '.join(_MODELS)}")
    model = str(tables["model"])
    if plain_name(model) not in _MODELS:
        raise ProblemError(f"model: '{model}' is not known. {suggest(model, _MODELS)}")
    return _MODELS[plain_name(model)](**tables)
