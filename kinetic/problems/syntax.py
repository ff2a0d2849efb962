"""The formula language: text is parsed into a small tree of listed operations, never executed.

Precedence is Python's, with ^ as a power. What another notation would read otherwise is refused.
"""

import itertools
from collections.abc import Collection
from typing import NamedTuple

from kinetic.errors import FormulaError
from kinetic.problems import vocabulary
from kinetic.problems.names import NAMES, Names
from kinetic.problems.tokens import BRACKETS, COMPARISONS, Token, tokenize
from kinetic.problems.tree import Call, Node, call
from kinetic.problems.vocabulary import ARITY, CONSTANTS, VARIABLES

__all__ = ["ARITY", "CONSTANTS", "MAX_DEPTH", "MAX_LENGTH", "VARIABLES", "Call", "Node", "parse"]

MAX_LENGTH = 2000
MAX_DEPTH = 100
_MAX_NODES = 50 * MAX_LENGTH  # a < b < c holds b twice, so nesting can double a tree at each level

_IF, _OR, _AND, _NOT, _COMPARE, _BAR, _AMPERSAND, _SUM, _PRODUCT, _SIGN = range(10)
_INFIX = {
    "or": (_OR, "or"),
    "||": (_OR, "or"),
    "and": (_AND, "and"),
    "|": (_BAR, "or"),
    "&": (_AMPERSAND, "and"),
    "+": (_SUM, "add"),
    "-": (_SUM, "sub"),
    "*": (_PRODUCT, "mul"),
    "/": (_PRODUCT, "div"),
    "%": (_PRODUCT, "mod"),
}
_CONDITIONS = (*COMPARISONS.values(), "and", "or", "not")
_POWERS = ("^", ".^")
_WHICH_E = (
    "an e after a number may be a power of ten or Euler's number; "
    "write 1e-3 for the one and exp(...) for the other, and products with *"
)


def parse(text: str, variables: Collection[str] | None = VARIABLES) -> Node:
    """The tree of a formula. Raises FormulaError for anything outside the language.

    With `variables` None, any other name stays in the tree for the caller to check. So do the
    parameters of the problem that is being read.
    """
    if len(text) > MAX_LENGTH:
        raise FormulaError(
            f"the formula has {len(text)} characters and the limit is {MAX_LENGTH}; shorten it"
        )
    names = NAMES.get()
    variables = None if variables is None else [*variables, *names.values]
    try:
        tree = _Parser(text, names).formula()
    except RecursionError:
        raise _too_deep() from None
    level = [tree]
    for _ in range(MAX_DEPTH):
        for node in level:
            if isinstance(node, str) and variables is not None and node not in variables:
                raise FormulaError(vocabulary.explain_name(node, variables))
        level = [part for node in level if isinstance(node, Call) for part in node.arguments]
        if len(level) > _MAX_NODES:
            break
    if level:
        raise _too_deep()
    return tree


def _too_deep() -> FormulaError:
    return FormulaError(
        f"the formula is nested too deeply (at most {MAX_DEPTH} levels); simplify it"
    )


def _is_literal(tree: Node) -> bool:
    """Whether it is a number, with or without a sign."""
    if isinstance(tree, Call) and tree.operation == "neg":
        tree = tree.arguments[0]
    return isinstance(tree, float)


def _is_condition(tree: Node) -> bool:
    return isinstance(tree, Call) and tree.operation in _CONDITIONS


def _joins_conditions(tree: Node) -> bool:
    return isinstance(tree, Call) and all(map(_is_condition, tree.arguments))


class _Part(NamedTuple):
    """A sub-tree, and its outermost operator if no brackets enclose that."""

    tree: Node
    sign: str = ""


class _Parser:
    """Precedence climbing over the tokens of one formula."""

    def __init__(self, text: str, names: Names) -> None:
        self.text, self.tokens, self.at, self.names = text, tokenize(text), 0, names
        # Where a bare exponent or radicand ended, and the remedy if a factor follows it there.
        self.open_ends: dict[int, str] = {}

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self, *signs: str) -> str:
        """Pass the next token and return it, if it is one of `signs`."""
        if self.next.text not in signs:
            return ""
        self.at += 1
        return self.tokens[self.at - 1].text

    def error(self, cause: str) -> FormulaError:
        return FormulaError(f"cannot read the formula {self.text!r}: {cause}")

    def unexpected(self, wanted: str) -> FormulaError:
        found = self.next.text
        causes = {
            ",": "a comma stands outside a function; write decimals with a point",
            "=": "it has an = in it; give the right side alone, and compare with ==",
            "!": "! is neither a factorial nor a comment here; write the value, or remove it",
        }
        place = f"before '{found}'" if found else "at its end"
        return self.error(causes.get(found, f"{wanted} is missing {place}; check its brackets"))

    def formula(self) -> Node:
        if self.next.kind == "end":
            raise FormulaError("the formula is empty; give a number or an expression")
        tree = self.expression().tree
        if self.next.kind != "end":
            closing = self.next.text in BRACKETS.values()
            raise self.unexpected("an opening bracket" if closing else "an operator")
        return tree

    def expression(self, least: int = _IF) -> _Part:
        """As much as is joined by operators that bind at least as tightly as `least`."""
        left = self.operand(least)
        while True:
            sign = self.next.text
            if sign in _INFIX and _INFIX[sign][0] >= least:
                left = self.infix(left)
            elif sign in COMPARISONS and least <= _COMPARE:
                left = self.comparison(left)
            elif least == _IF and self.take("if"):
                condition = self.expression(_OR).tree
                if not self.take("else"):
                    raise self.error("'if' has no 'else'; write where(condition, a, b)")
                return _Part(call("where", condition, left.tree, self.expression().tree), "if")
            elif least <= _PRODUCT and self.factor_follows():
                self.check_juxtaposition(left)
                left = _Part(call("mul", left.tree, self.expression(_SIGN).tree), "*")
            else:
                return left

    def infix(self, left: _Part) -> _Part:
        sign = self.take(*_INFIX)
        level, operation = _INFIX[sign]
        if sign == "||" and not _is_condition(left.tree):
            raise self.error("|| follows no condition; write abs(...) for an absolute value")
        if sign == "%" and not (self.factor_follows() or self.next.text in ("+", "-", "~")):
            raise self.error("% is a remainder; write a percentage as a fraction, as in 0.05")
        right = self.expression(level if level in (_OR, _AND) else level + 1)
        return _Part(call(operation, left.tree, right.tree), sign)

    def comparison(self, first: _Part) -> _Part:
        sides, operations = [first], []
        while sign := self.take(*COMPARISONS):
            operations.append(COMPARISONS[sign])
            sides.append(self.expression(_BAR))
        # Python applies these before a comparison; MATLAB (& and |) and Mathematica (!) after it.
        # Between bracketed conditions, the writer knows that.
        if any(side.sign in ("&", "|") and not _joins_conditions(side.tree) for side in sides):
            raise self.error("put brackets round each side of & and |, or write 'and' and 'or'")
        if first.sign == "!":
            raise self.error("put brackets round the condition that ! negates")
        pairs = itertools.pairwise(side.tree for side in sides)
        *links, tree = map(Call, operations, pairs)
        for link in reversed(links):
            tree = call("and", link, tree)
        return _Part(tree, "<")

    def factor_follows(self) -> bool:
        if self.next.kind == "sign":
            return self.next.text in (*BRACKETS, "√", r"\frac")
        return self.next.kind != "end" and self.next.text != "if"

    def check_juxtaposition(self, left: _Part) -> None:
        """Refuse a product without a sign where it has a second reading."""
        last, after = self.tokens[self.at - 1], self.tokens[self.at :]
        if left.sign == "%":
            raise self.error("% is a remainder; put comments outside the formula")
        if left.sign == "/":
            raise self.error(
                "a factor follows a divisor, so a/bc may be (a/b)*c or a/(b*c); "
                "write such products with * and brackets"
            )
        if self.at in self.open_ends:
            raise self.error(self.open_ends[self.at])
        if "\n" in self.next.blank:
            raise self.error("a line starts without an operator; write products with *")
        fraction = self.next.text == r"\frac" and all(token.kind != "name" for token in after[:7])
        if self.next.kind == "number" or fraction:  # x2 and x½ may have lost a superscript
            raise self.error(
                f"no operator stands after '{last.text}'; write products with *, powers with ^, "
                "and a number without blanks"
            )
        if last.kind == "number" and not self.next.blank:
            euler = self.next.text in ("e", "E") and after[1].text not in _POWERS
            if euler or "e" in last.text:  # 2e-x and 2e-3x may have lost a superscript
                raise self.error(_WHICH_E)

    def operand(self, least: int) -> _Part:
        if least <= _NOT and self.take("not"):
            return _Part(call("not", self.expression(_NOT).tree), "not")
        if sign := self.take("+", "-", "~", "!"):
            tree = self.operand(_SIGN).tree
            return _Part(tree if sign == "+" else call("neg" if sign == "-" else "not", tree), sign)
        glued = self.at > 0 and self.tokens[self.at - 1].kind == "number" and not self.next.blank
        base = self.atom()
        if not (sign := self.take(*_POWERS)):
            return _Part(base)
        first, exponent = self.next.text, self.operand(_SIGN)
        bracketed = first in BRACKETS and not exponent.sign
        if exponent.sign in _POWERS and (first == "{" or ".^" in (sign, exponent.sign)):
            raise self.error("a power of a power has two readings; write (a^b)^c or a^(b^c)")
        if not (bracketed or self.next.blank):
            self.open_ends[self.at] = (
                "a factor follows an exponent, so a^bc may be a^b*c or a^(b*c); "
                "write such products with * and brackets"
            )
        literal = _is_literal(exponent.tree)
        if glued and literal and base in ("E", CONSTANTS["e"]):  # 1e^-3 is a common slip for 1e-3
            raise self.error(_WHICH_E)
        if base == "E" and not literal:  # Mathematica's; E^2 may be a field's square
            base = CONSTANTS["e"]
        return _Part(call("pow", base, exponent.tree), sign)

    def atom(self) -> Node:
        token = self.next
        if opening := self.take(*BRACKETS):
            tree = self.expression().tree
            self.close(opening)
            return tree
        if self.take("√"):
            return self.root()
        if self.take(r"\frac"):
            parts = [self.atom() for _ in range(2) if self.next.text == "{"]
            if len(parts) != 2:
                raise self.error(r"\frac needs two pairs of braces; write \frac{a}{b}")
            return call("div", *parts)
        if token.kind not in ("number", "name"):
            raise self.unexpected("a value")
        self.at += 1
        if token.text in self.names.values:
            return token.text
        if token.text in self.names.tables:
            return self.table(token.text)
        if token.kind == "name":
            is_function = vocabulary.is_function(token.text)
            return self.function(token.text) if is_function else self.symbol(token.text)
        if float(token.text) > 1e308:
            raise FormulaError("a number in the formula is too large; keep it below 1e308")
        return float(token.text)

    def table(self, name: str) -> Node:
        if not (opening := self.take(*BRACKETS)):
            raise FormulaError(f"'{name}' is a table; give it its argument, as in {name}(x)")
        argument = self.expression().tree
        if self.next.text == ",":
            raise FormulaError(
                f"the table '{name}' takes one argument; write decimals with a point"
            )
        self.close(opening)
        return call(self.names.tables[name], argument)

    def close(self, opening: str) -> None:
        if not self.take(BRACKETS[opening]):
            raise self.unexpected(f"'{BRACKETS[opening]}'")

    def root(self) -> Node:
        bare = self.next.text not in BRACKETS
        tree = call("sqrt", self.atom())
        if bare and (self.factor_follows() or self.next.text in _POWERS):
            raise self.error("it is not clear how far √ reaches; write sqrt(...)")
        return tree

    def symbol(self, name: str) -> Node:
        if self.next.text in ("(", "["):
            if not vocabulary.is_symbol(name):
                raise vocabulary.unknown_function(name)
            second = self.tokens[min(self.at + 2, len(self.tokens) - 1)].text
            if name == "e" or (vocabulary.symbol(name) in VARIABLES and second in (")", "]", ",")):
                raise self.error(
                    f"'{name}' is no function or array; leave out its brackets, "
                    "or write a product with * and an exponential with exp"
                )
        return vocabulary.symbol(name)

    def function(self, name: str) -> Node:
        power = self.power_of_function(name) if self.take("^") else None
        if not (opening := self.take(*BRACKETS)):
            raise FormulaError(
                f"'{name}' is a function; put its argument in brackets, as in {name}(...)"
            )
        start, arguments = self.at, []
        while self.next.text != BRACKETS[opening] and self.next.kind != "end":
            arguments.append(self.expression().tree)
            if not self.take(","):
                break
        self.close(opening)
        if name.lower() == "sinc" and (name == "Sinc" or opening == "["):
            raise self.error(
                "Mathematica's Sinc[a] is sin(a)/a, and sinc(a) here is sin(pi*a)/(pi*a); "
                "for the first write sinc(a/pi)"
            )
        if name == "sqrt" and opening == "[" and self.next.text == "{":
            raise self.error("write a higher root as a power, as in (...)^(1/3)")
        if vocabulary.has_optional_arguments(name, len(arguments)):
            self.check_commas(self.tokens[start : self.at])
        tree = vocabulary.apply(name, arguments)
        return tree if power is None else call("pow", tree, power)

    def power_of_function(self, name: str) -> float:
        """The 2 of sin^2(a)."""
        power = self.atom() if self.next.kind == "number" or self.next.text in BRACKETS else None
        if not isinstance(power, float):
            raise self.error(
                f"a power of '{name}' itself may mean its inverse or its reciprocal; "
                f"write the inverse by its name, or {name}(...)^n"
            )
        return power

    def check_commas(self, tokens: list[Token]) -> None:
        """heaviside(x - 0,5) has a decimal comma, and not two arguments."""
        for whole, comma, part in zip(tokens, tokens[1:], tokens[2:], strict=False):
            digits = whole.text.isdigit() and part.text.isdigit() and part.text != "0"
            if digits and comma.text == "," and not part.blank:
                raise self.error(
                    f"'{whole.text},{part.text}' may be one number or two; write decimals with "
                    "a point, and a blank after the comma between arguments"
                )
