"""From a formula's text to tokens, whether it comes from code, LaTeX or a typeset page."""

import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple

from kinetic._support.typography import plain_punctuation
from kinetic.errors import FormulaError
from kinetic.problems.vocabulary import by_word, is_function, is_symbol, symbol

BRACKETS = {"(": ")", "[": "]", "{": "}"}
COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}


class Token(NamedTuple):
    """`text` is the usual spelling, and `blank` the white space before it."""

    kind: Literal["number", "name", "sign", "end"]
    text: str
    blank: str = ""


_SIGNS = by_word(
    {
        r"× · ⋅ ∙ • ∗ ✕ ⨯ \cdot \times \ast .*": "*",
        r"÷ ∕ ⁄ \div ./": "/",
        "** ˆ": "^",
        r"≤ ⩽ ≦ \le \leq \leqslant .le.": "<=",
        r"≥ ⩾ ≧ \ge \geq \geqslant .ge.": ">=",
        r"≠ ~= /= <> \ne \neq .ne.": "!=",
        r"\lt .lt.": "<",
        r"\gt .gt.": ">",
        ".eq.": "==",
        r"&& ∧ \land \wedge .and. and": "and",
        r"∨ \lor \vee .or. or": "or",
        r"¬ \neg \lnot .not. not": "not",
        r"∣ \vert \lvert \rvert": "|",
        r"\{": "{",
        r"\}": "}",
        ":=": "=",
        "else": "else",
        r"\frac \dfrac \tfrac": r"\frac",
    }
)
_LEGAL = {*_SIGNS.values(), *"+-%&~!,√()[]", ".^"}
_REMEDIES = by_word(
    {
        "#": "put comments outside it",
        "? :": "write cases as where(condition, a, b)",
        "°": "angles are in radians, so multiply degrees by pi/180",
        "± ∓": "choose one sign",
        "∞": "give a finite number",
        "' \" ′ ’ ‘ “ ”": "remove quotes and transposes, and write derivatives out",
        ";": "give one expression, and separate arguments with commas",
        ".": "write products with *, and use no module but np, numpy, math or torch",
        "∛ ∜": "write a root as a power, as in (...)^(1/3)",
        "\ufffd": "a letter was lost in copying, so type it again",
    }
)

_MODULES = ("np", "numpy", "math", "torch")
_DOTTED = r"\.(?i:and|or|not|[lg][te]|eq|ne)\."
_DIGITS = r"[0-9](?:_?[0-9])*"
_LETTER = r"[^\W\dπρ]"
_TOKEN = re.compile(
    rf"""(?P<blank>\s*)(?:
        (?P<based>0(?:[xX](?:_?[0-9a-fA-F])+|[bB](?:_?[01])+|[oO](?:_?[0-7])+))
      | (?P<number>(?:{_DIGITS}(?:(?!{_DOTTED}|\.\^)\.(?:{_DIGITS})?)?|\.{_DIGITS})
                   (?:(?:[eEdD]|\*\^)[-+]?{_DIGITS})?)(?P<kind>_\w+)?
      | (?:(?:{"|".join(_MODULES)})\s*\.\s*)?(?P<name>[πρ](?:[_0-9]\w*)?|{_LETTER}(?:{_LETTER}|\d)*)
      | (?P<sign>{_DOTTED}|\\[a-zA-Z]+(?:_\w+)?|\\[{{}}]|\.[*/^]|\*\*|[<>=!~/:]=|<>|&&|\S)
    )""",
    re.VERBOSE,
)
# In double quotes, TOML and Python turn the start of these commands into a control character.
_EATEN = re.compile(r"\f(?=rac)|\t(?=an(?!d)|imes|ext|frac)|\r(?=ho|ight|vert)|\x08(?=ig)")
_ESCAPES = {"\f": r"\f", "\t": r"\t", "\r": r"\r", "\b": r"\b"}
_LAYOUT = re.compile(
    r"\\(?:left|right|[bB]igg?[lr]?|q?quad|displaystyle)(?![a-zA-Z])|\\[,;:! ]|\.\.\.(?=\s*\n)"
)
_UPRIGHT = re.compile(r"\\(?:mathrm|operatorname|text)\s*\{\s*(\w+)\s*\}")
_DELIMITED = re.compile(r"(?:\$+|`+|\\[(\[])(.*?)(?:\$+|`+|\\[)\]])", re.DOTALL)
_BRACKETED_NAME = re.compile(r"\(\s*([\w.]+)\s*\)(?=\s*[(.])")


def tokenize(text: str) -> list[Token]:
    """The tokens of a formula, with |a| as abs(a), and a last one of the kind "end"."""
    tokens = _without_label(list(_scan(_plain(text))))
    return [*_pair_bars(tokens), Token("end", "")]


def _plain(text: str) -> str:
    """The text on one level, without what is only layout."""
    text = _EATEN.sub(lambda match: _ESCAPES[match[0]], text)
    if fraction := re.search("[⁰¹²³⁴-⁹]+[⁄/][₀-₉]+", text):
        raise FormulaError(
            f"'{fraction[0]}' may be a power or a factor; write ^(a/b) or *(a/b) with plain digits"
        )
    text = "".join(_level(form, "".join(run)) for form, run in itertools.groupby(text, _form))
    text = plain_punctuation(text).strip().rstrip("; \t\n")
    if delimited := _DELIMITED.fullmatch(text):
        text = delimited[1]
    text = _UPRIGHT.sub(r" \1", _LAYOUT.sub(" ", text))
    text = re.sub(r"_\{\s*(\w+)\s*\}", r"_\1 ", text)
    text = re.sub(r"\\(pi|rho)(?![a-zA-Z])", lambda match: "π" if match[1] == "pi" else "ρ", text)
    text = _BRACKETED_NAME.sub(_unbracket, text)
    if point := re.search(r"(?<![\w.^])([01])·([0-9]+)(?![0-9.]|\s*(\^|\*\*))", text):
        raise FormulaError(
            f"the dot in '{point[0]}' may be a decimal point or a product; "
            f"write {point[1]}.{point[2]} or {point[1]}*{point[2]}"
        )
    return text


def _unbracket(match: re.Match[str]) -> str:
    """Python reads (sin)(x) as sin(x)."""
    name = match[1].rpartition(".")[2]
    return f" {match[1]}" if is_function(name) or name in _MODULES else match[0]


def _form(character: str) -> str:
    return "<super>" if character == "ᐟ" else unicodedata.decomposition(character).split(" ")[0]


def _level(form: str, run: str) -> str:
    """Unicode's own normal form alone would make x2 of x², and 11/2 of 1½."""
    flat = unicodedata.normalize("NFKC", run).replace("ᐟ", "/")
    if form == "<super>":
        return f"^{{{flat}}}"
    if form == "<sub>":
        return f"_{flat}"
    if form == "<fraction>":
        parts = (unicodedata.normalize("NFKC", sign).partition("⁄") for sign in run)
        return "".join(rf"\frac{{{above}}}{{{below}}}" for above, _, below in parts)
    return flat


def _scan(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        blank, word = match["blank"], match["name"] or match["sign"]
        if match["based"]:
            yield Token("number", str(int(match["based"], 0)), blank)
        elif match["number"]:
            yield Token("number", _number(match), blank)
        elif word.lower() in _SIGNS or word in _LEGAL:
            yield Token("sign", _SIGNS.get(word.lower(), word), blank)
        elif match["name"] or re.match(r"\\[a-zA-Z]", word):
            if word.startswith((r"\begin", r"\int", r"\sum")):
                raise FormulaError(f"{word} has no counterpart; write it out, and cases with where")
            yield Token("name", {"π": "pi", "ρ": "rho"}.get(word, word.lstrip("\\")), blank)
        elif word == "@" and text[match.end() :].lstrip().startswith("("):
            yield Token("name", word)  # MATLAB's @(x), which is a label
        else:
            remedy = _REMEDIES.get(word, "use + - * / ^ %, comparisons and the listed functions")
            title = "" if word.isascii() else f" ({unicodedata.name(word, 'unnamed').lower()})"
            raise FormulaError(f"{word!r}{title} cannot stand in a formula; {remedy}")


def _number(match: re.Match[str]) -> str:
    digits, kind = match["number"], match["kind"]
    if re.search(r"_(4|8|16)$", digits):
        raise FormulaError(
            f"the end of '{digits}' may be a Fortran kind or more digits; write it without the _"
        )
    if kind and is_symbol(kind[1:]):
        raise FormulaError(f"cannot read '{digits}{kind}'; write products with *")
    if re.fullmatch(r"0+[1-9][0-9]*", digits):
        raise FormulaError(
            f"'{digits}' starts with a zero; write decimals with a point, as in 0.05"
        )
    return re.sub(r"[dDE]|\*\^", "e", digits)


def _without_label(tokens: list[Token]) -> list[Token]:
    """Drop `f =`, `f(x, v) =` or `@(x)` from the front."""
    shape = "".join(_outline(token) for token in tokens)
    label = re.match(r"a(?:[(\[][a0,]*[)\]])?=?", shape)
    if not label or not (label[0].endswith("=") or (tokens[0].text == "@" and label.end() > 1)):
        return tokens
    if is_function(tokens[0].text) or symbol(tokens[0].text) in ("x", "v", "vx", "vy", "t"):
        return tokens  # an equation or a condition
    rest = tokens[label.end() :]
    return _without_label(rest) if rest and rest[0].text == "@" else rest


def _outline(token: Token) -> str:
    """One character for each token."""
    return {"name": "a", "number": "0"}.get(token.kind, token.text if len(token.text) == 1 else "?")


def _pair_bars(tokens: list[Token]) -> Iterator[Token]:
    """Tell the bars of |a| from the `or` of conditions."""
    opened: list[str] = []  # brackets and bars
    after_value = may_be_nested = False
    steps = enumerate(tokens)
    for index, token in steps:
        following = tokens[index + 1] if index + 1 < len(tokens) else Token("end", "")
        if token.text != "|":
            if token.text in BRACKETS:
                opened.append(token.text)
            elif token.text in BRACKETS.values() and opened and opened.pop() == "|":
                break
            after_value = token.text in BRACKETS.values() or _is_value(token)
            yield token
        elif after_value and opened[-1:] == ["|"]:
            opened.pop()
            may_be_nested |= following.kind in ("number", "name") or following.text in BRACKETS
            yield Token("sign", ")")
        elif after_value and following.text == "|" and not following.blank:
            next(steps)
            after_value = False
            yield Token("sign", "||")
        elif not after_value or _encloses_a_value(tokens[index + 1 :]):
            opened.append("|")
            if after_value and may_be_nested:  # |2|x|-1|
                break
            after_value = False
            yield from (Token("name", "abs", token.blank), Token("sign", "("))
        else:
            after_value = False
            yield token
    else:
        if "|" not in opened:
            return
    raise FormulaError("cannot tell which bars | belong together; write abs(...)")


def _is_value(token: Token) -> bool:
    return token.kind == "number" or (token.kind == "name" and token.text != "if")


def _encloses_a_value(rest: list[Token]) -> bool:
    """Whether another bar follows within the same brackets, with no condition before it."""
    depth = 0
    for token in rest:
        depth += (token.text in BRACKETS) - (token.text in BRACKETS.values())
        if depth < 0 or token.text in (*COMPARISONS, "&", "~", "and", "or", "not", "if", "else"):
            return False
        if depth == 0 and token.text in ("|", ","):
            return token.text == "|"
    return False
