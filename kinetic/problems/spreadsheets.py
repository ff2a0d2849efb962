"""Columns of numbers from a text file, as people and their programs save one."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kinetic._support.typography import plain_punctuation
from kinetic.errors import InputError
from kinetic.problems import decoding

MOST_ROWS, MOST_BYTES = 100_000, 20_000_000
_MISSING = {"", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "?", "."}
_NUMBER = re.compile(r"[-+]?(?:(?:\d[\d.,' ]*|[.,]\d+)(?:[eEdD][-+]?\d+)?|inf|infinity)", re.I)
_GROUPED = {  # by the decimal mark
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_SPACED = re.compile(r"\d +[-+]?\d")  # as in 0,5 1,5, whose commas are decimal ones
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LOOKED_AT = 200  # lines, to find the separator


@dataclass(frozen=True)
class Sheet:
    above: list[list[str]]  # the cells of titles, headers and units
    values: np.ndarray  # (rows, columns), with NaN where one is missing
    lines: list[int]  # of the rows in the file, from 1


def read_sheet(path: Path) -> Sheet:
    """Its errors leave it to the caller to name the file."""
    lines = _text(path).splitlines()
    if len(lines) > 2 * MOST_ROWS + _LOOKED_AT:
        raise too_long(len(lines))
    kept = {number: line for number, line in enumerate(lines, 1) if line.strip()}
    separator = _separator(list(kept.values())[:_LOOKED_AT])
    rows = {number: _cells(line, separator) for number, line in kept.items()}
    rows = {number: cells for number, cells in rows.items() if any(cells)}
    first = next((number for number, cells in rows.items() if _holds_data(cells)), None)
    if first is None:
        raise InputError("it has no row with two numbers; give a column for each quantity")
    above = [cells for number, cells in rows.items() if number < first]
    body = {n: c for n, c in rows.items() if n >= first and not kept[n].lstrip().startswith("#")}
    while not any(map(_NUMBER.fullmatch, body[next(reversed(body))])):  # notes below the numbers
        body.popitem()
    if len(body) > MOST_ROWS:
        raise too_long(len(body))
    width = max(map(len, body.values()))
    mark = _decimal_mark(body, separator)
    grid = {line: cells + [""] * (width - len(cells)) for line, cells in body.items()}
    counts = [any(map(_NUMBER.fullmatch, column)) for column in zip(*grid.values(), strict=True)]
    values = [  # a column of words, such as notes, is one without values
        [
            _value(cell, mark, line) if counted else math.nan
            for cell, counted in zip(cells, counts, strict=True)
        ]
        for line, cells in grid.items()
    ]
    return Sheet(above, np.array(values), list(body))


def too_long(rows: int) -> InputError:
    return InputError(f"it has {rows:,} rows, and the limit is {MOST_ROWS:,}; thin it out")


def _text(path: Path) -> str:
    try:
        if not path.is_file():
            raise InputError("there is no such file; check the path")
        if (size := path.stat().st_size) > MOST_BYTES:
            raise InputError(
                f"it has {size / 1e6:.0f} MB, and the limit is {MOST_BYTES / 1e6:.0f} MB; "
                "thin it out"
            )
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}); check its permissions") from None
    if data.startswith(_WORKBOOKS):
        raise InputError("it is a workbook; save its sheet as CSV")
    text = decoding.unicode_text(data)
    if decoding.LOST in text:  # digits are the same in every code page
        text = next(iter(decoding.legacy_texts(data).values()), text)
    return plain_punctuation(re.sub("[\0\x1a]", "", text))


def _cells(line: str, separator: str) -> list[str]:
    line = line.lstrip("#% ") if line.lstrip().startswith(("#", "%")) else line
    line = line.strip() if separator == " " else line
    try:
        (cells,) = csv.reader([line], delimiter=separator, skipinitialspace=True)
    except csv.Error:
        cells = [line]
    return [cell.strip().removeprefix("=").strip("\"'").strip() for cell in cells]


def _holds_data(cells: list[str]) -> bool:
    """A number at the start of a full row counts, so that a slip in the first row is no title."""
    filled = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
    starts = filled[:1] == [True] or any(first and first.lower() in _MISSING for first in cells[:1])
    return sum(filled) > 1 or (len(filled) > 1 and starts and any(filled))


def _separator(lines: list[str]) -> str:
    """The first that makes about as many rows of numbers as any."""

    def rows(separator: str) -> int:
        cut = (_cells(line, separator) for line in lines)
        numbers = ([cell for cell in cells if _NUMBER.fullmatch(cell)] for cells in cut)
        return sum(
            len(n) > 1 and not (separator == "," and _SPACED.search(",".join(n))) for n in numbers
        )

    counts = {separator: rows(separator) for separator in "\t;|, "}
    return next(mark for mark, count in counts.items() if count > max(counts.values()) / 2 - 0.25)


def _decimal_mark(body: dict[int, list[str]], separator: str) -> str:
    """A mark that could only be a decimal one decides. Without one, 1,234 is taken as a decimal
    between semicolons alone, and 1.234 everywhere."""
    sure: dict[str, str] = {}
    doubtful = ""
    for line, cells in body.items():
        for cell in filter(_NUMBER.fullmatch, cells):
            for mark, other in (".,", ",."):
                if mark in cell and not _GROUPED[other].fullmatch(cell):
                    sure.setdefault(mark, f"'{cell}' in line {line}")
            doubtful = doubtful or f"'{cell}' in line {line}" * ("," in cell)
    if len(sure) == 2:
        raise InputError(
            f"{sure['.']} has a decimal point, and {sure[',']} a comma; use one of them"
        )
    if doubtful and not sure and separator != ";":
        raise InputError(
            f"{doubtful} may hold a decimal comma or thousands; write it with a point, or plain"
        )
    return next(iter(sure), "," if doubtful else ".")


def _value(cell: str, mark: str, line: int) -> float:
    if cell.lower() in _MISSING:
        return math.nan
    plain = re.sub(rf"[^-+\d{mark}]", "", cell) if _GROUPED[mark].fullmatch(cell) else cell
    try:
        if not _NUMBER.fullmatch(plain):
            raise ValueError
        return float(re.sub("[dD]", "e", plain.replace(mark, ".")))
    except ValueError:
        raise InputError(
            f"'{cell[:40]}' in line {line} is no number; correct or remove it"
        ) from None
