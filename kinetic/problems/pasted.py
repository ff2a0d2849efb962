"""TOML as it arrives from a chat, a web page or a word processor."""

import re
import tomllib
from typing import Any

from kinetic._support.typography import plain_punctuation
from kinetic.errors import ProblemError

_FENCE = re.compile(r"\s*(?:`{3,}|~{3,})\s*\{?\.?(\w*)[^`]*")
_ENTRY = re.compile(r"""\s*(?:\[[\w. ]+\]\s*(?:#|$)|[\w."']+\s*=)""")
_TOML_TAGS = ("", "toml", "ini", "text", "txt", "plaintext", "cfg", "conf")
_PIECE = re.compile(
    r"""(?P<kept>\"{3}(?s:\\.|[^\\])*?\"{3}|'{3}(?s:.*?)'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#.*)
    | ["“”„«»＂「](?P<double>.*?)["“”«»＂」](?=\s*(?:[,\]}\#=]|$))
    | ['‘’‚](?P<single>.*?)['‘’](?=\s*(?:[,\]}\#=]|$))
    | (?P<bare>[^"'\#“”„«»＂「‘’‚]+)""",
    re.VERBOSE | re.MULTILINE,
)
# .5, 5., 1.e-3 and 1d-3 are numbers to everyone but TOML.
_LOOSE_NUMBER = re.compile(
    r"([=\[,]\s*)([-+]?(?:(?:\.\d+|\d+\.)(?:[eEdD][-+]?\d+)?|\d+(?:\.\d+)?[dD][-+]?\d+))"
    r"(?=[ \t]*(?:[,\]}]|$))",
    re.MULTILINE,
)
# What is wrong with a line, by what is in it; the first that fits.
_REMEDIES = {
    r"""^\s*(?:%|//|!|;)""": "Start a comment with #",
    r'"[^"]*\\': "Put text with a backslash in single quotes",
    r"^\s*[\w.]+\s*:": "Write key = value",
    r";\s*$": "Remove the semicolon",
    r"=\s*[-+]?\d+,\d": "Write decimals as in 0.5, and lists as in [0, 1]",
    r"=\s*(?:\(.*,|\[[^,]*[\s;][^,]*\]\s*$)": "Write lists as in [0, 1]",
    r"^[^=]*[^\x00-\x7f][^=]*=": "Spell keys in Latin letters, as in rho",
    r"^[^=\[\]]*$": "Write key = value, or start a comment with #",
    r"": "Put formulas and names in straight quotes, and write decimals as in 0.5",
}


def read_toml(text: str) -> dict[str, Any]:
    """The tables of a text. Only what is not valid as it stands gets mended."""
    text = re.sub(r"\r\n?", "\n", text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        text = _PIECE.sub(_mend, _unfenced(text))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ProblemError(_explain(str(error), text.split("\n"))) from None


def _unfenced(text: str) -> str:
    """The code in a Markdown text. The rest is blanked, so that lines keep their numbers."""
    lines = text.split("\n")
    tags = {
        number: fence[1].lower()
        for number, line in enumerate(lines)
        if (fence := _FENCE.fullmatch(plain_punctuation(line)))
    }
    if len(tags) < 2:  # at most half a fence
        return "\n".join("" if number in tags else line for number, line in enumerate(lines))
    fences = [*tags, len(lines)]
    blocks = [range(a + 1, b) for a, b in zip(fences[::2], fences[1::2], strict=False)]
    entries = {number for number, line in enumerate(lines) if _ENTRY.match(line)}
    found = [block for block in blocks if entries.intersection(block)]
    code = [block for block in found if tags[block.start - 1] in _TOML_TAGS] or found
    if len(code) != 1:
        raise ProblemError(
            f"it has {len(code)} fenced blocks of TOML; keep one, without the fences"
        )
    if outside := entries.difference(*blocks):
        raise ProblemError(
            f"line {min(outside) + 1} looks like a key but is outside the fenced block; "
            "move it inside, or remove it"
        )
    return "\n".join(line if number in code[0] else "" for number, line in enumerate(lines))


def _mend(piece: re.Match[str]) -> str:
    if piece["kept"]:
        return piece[0]
    if piece["bare"]:
        return _LOOSE_NUMBER.sub(r'\1"\2"', plain_punctuation(piece["bare"]))
    quoted = (piece["double"] or piece["single"] or "").replace("\\", "\\\\").replace('"', '\\"')
    return f'"{quoted}"'


def _explain(error: str, lines: list[str]) -> str:
    place = re.search(r"line (\d+)", error)
    line = lines[int(place[1]) - 1].strip() if place else "="
    remedy = next(remedy for mark, remedy in _REMEDIES.items() if re.search(mark, line))
    if re.search("overwrite|twice", error):
        remedy = "Give each key and each table once"
    elif "Unclosed" in error:
        remedy = "Write lists as in [0, 1], with formulas in quotes"
    shown = f", in {line[:80]!r}" if place else ""
    return f"not valid TOML: {error}{shown}. {remedy}"
