"""The syntax tree of an expression to sympy, with exact numbers and with times in the model's unit."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import partial

import sympy
from sympy import Basic, Expr

from epilang.compiler.ir.arithmetic import TooIntricate, apply, check_cases
from epilang.compiler.syntax.diagnostics import Fault
from epilang.compiler.syntax.tree import DATE, DAYS, Node, unit_of

# For each function: the least and the greatest number of arguments, and a call to show.
FUNCTIONS: dict[str, tuple[Callable[..., Expr], int, int, str]] = {
    "exp": (sympy.exp, 1, 1, "exp(x)"),
    "log": (sympy.log, 1, 1, "log(x)"),
    "sqrt": (lambda x: apply(sympy.Pow, x, sympy.S.Half), 1, 1, "sqrt(x)"),
    "abs": (sympy.Abs, 1, 1, "abs(x)"),
    "min": (sympy.Min, 2, 20, "min(a, b)"),
    "max": (sympy.Max, 2, 20, "max(a, b)"),
    "sin": (sympy.sin, 1, 1, "sin(x)"),
    "cos": (sympy.cos, 1, 1, "cos(x)"),
    "tanh": (sympy.tanh, 1, 1, "tanh(x)"),
    "floor": (sympy.floor, 1, 1, "floor(x)"),
    "mod": (sympy.Mod, 2, 2, "mod(a, b)"),
    "if": (lambda holds, yes, no: sympy.Piecewise((yes, holds), (no, True)), 3, 3, "if(condition, a, b)"),
}
COMPARISONS = {"≤": "<=", "⩽": "<=", "≦": "<=", "≧": ">=", "≥": ">=", "⩾": ">=", "≠": "!="}
_CONDITIONS = ("comparison", "both", "either", "negation")
_MAX_DIGITS = 400


def decimal(node: Node) -> Decimal:
    text = node.text.replace("−", "-")
    if len(text) > _MAX_DIGITS or abs(int(text.lower().partition("e")[2] or 0)) > _MAX_DIGITS:
        raise Fault("E006", node.span, "this number is too large or too small to compute with", _SCALE)
    return Decimal(text)


def written_date(node: Node) -> date | None:
    """The date, if the expression is written like one."""
    match = DATE.fullmatch(node.text)
    try:
        return date(*map(int, match.groups())) if match else None
    except ValueError:
        raise Fault("E014", node.span, f"there is no date {node.text}", "a date is written year-month-day") from None


def arithmetic_fault(node: Node, error: ArithmeticError, subject: str = "this") -> Fault:
    if isinstance(error, TooIntricate):
        return Fault("E006", node.span, f"{subject} {error}", "simplify it; a table in time is best read as a `series`")
    if isinstance(error, OverflowError):
        return Fault("E006", node.span, f"{subject} {error}", _SCALE)
    hint = "a divisor cannot be zero, a root needs a number that is not negative, and `log` a positive one"
    return Fault("E013", node.span, f"{subject} {error}", hint)


_SCALE = "keep numbers between 1e-300 and 1e300, and look for a mistyped power"


class Translator:
    """`lookup` gives the meaning of a name. The methods raise `Fault`."""

    def __init__(self, lookup: Callable[[str], Expr], time_unit: str | None) -> None:
        self._lookup = lookup
        self._time_unit = time_unit
        self._guards: list[Basic] = []  # the conditions under which the part at hand is used

    def number(self, node: Node) -> Expr:
        if node.kind in _CONDITIONS:
            hint = "`if(condition, 1, 0)` turns a condition into a number"
            raise Fault("E012", node.span, "this is a condition, but a number is needed", hint)
        try:
            return self._number(node)
        except ArithmeticError as error:
            raise arithmetic_fault(node, error) from None

    def terms(self, node: Node) -> Iterator[tuple[Expr, Node]]:
        """The terms of a sum as they were written, each with its sign."""
        parts = node.children if node.kind == "sum" else (node,)
        if node.kind == "sum" and re.match(r"(19|20)\d\d[-−–]\d\d[-−–]\d\d\b(?!\.)", node.text):
            hint = "a date stands alone after `on`, `start` or `until`; here, write the time since the start"
            raise Fault("E014", node.span, "a date cannot be part of a formula", hint)
        for index in range(0, len(parts), 2):
            sign = -1 if index and parts[index - 1].kind == "MINUS" else 1
            yield self.product(parts[index], sympy.Integer(sign)), parts[index]

    def product(self, node: Node, factor: Expr) -> Expr:
        """Multiplies in one step: two factors at a time, sympy would turn `-(a + b) * x` into `(-a - b) * x`."""
        try:
            return apply(sympy.Mul, factor, *self._factors(node))
        except ArithmeticError as error:
            raise arithmetic_fault(node, error) from None

    def unit(self, node: Node) -> Expr:
        """The length of a unit, or of a number of them, in the model's unit."""
        if node.kind == "quantity":
            return self.number(node)
        return self.days(DAYS[unit_of(node.text) or ""], node)

    def days(self, count: Fraction, node: Node) -> Expr:
        if self._time_unit is None:
            hint = "say what one unit of `t` is with a line such as `time day` at the top of the file"
            raise Fault("E014", node.span, f"`{node.text}` cannot be converted: the model has no unit of time", hint)
        return sympy.Rational(count / DAYS[self._time_unit])

    def _number(self, node: Node) -> Expr:
        parts = node.children
        match node.kind:
            case "NAME":
                return self._lookup(node.text)
            case "NUMBER":
                return apply(sympy.Rational, Fraction(decimal(node)))
            case "SUPERSCRIPT":
                return self.number(Node("NUMBER", unicodedata.normalize("NFKC", node.text), node.span))
            case "group":
                return self.number(parts[0])
            case "quantity":
                return self.product(parts[0], self.unit(parts[1]))
            case "per":
                return self.product(parts[0], apply(sympy.Pow, self.unit(parts[1]), sympy.S.NegativeOne))
            case "sum":
                return apply(sympy.Add, *(term for term, _ in self.terms(node)))
            case "power" if parts[0].kind == "quantity":
                # In `0.3 day⁻¹` the power is that of the unit.
                size, unit = parts[0].children
                return self.product(size, apply(sympy.Pow, self.unit(unit), self.number(parts[-1])))
            case "power":
                return apply(sympy.Pow, self.number(parts[0]), self.number(parts[-1]))
            case "call":
                return self._call(node)
        return self.product(node, sympy.S.One)

    def _factors(self, node: Node) -> Iterator[Expr]:
        parts = node.children
        if node.kind == "signed":
            yield sympy.Integer(-1 if parts[0].kind == "MINUS" else 1)
            yield from self._factors(parts[1])
        elif node.kind == "product":
            for index in range(0, len(parts), 2):
                if not index or parts[index - 1].kind == "STAR":
                    yield from self._factors(parts[index])
                elif (divisor := self.number(parts[index])) == 0:
                    raise Fault("E013", parts[index].span, "this divisor is zero", "nothing can be divided by zero")
                else:
                    yield apply(sympy.Pow, divisor, sympy.S.NegativeOne)
        else:
            yield self.number(node)

    def _call(self, node: Node) -> Expr:
        name, *arguments = node.children
        function, least, most, example = FUNCTIONS[name.text]
        if not least <= len(arguments) <= most:
            wanted = f"{least} to {most} values" if least < most else f"{least} value{'s' * (least > 1)}"
            message = f"`{name.text}` takes {wanted}, not {len(arguments)}"
            raise Fault("E011", node.span, message, f"write it like `{example}`")
        if name.text == "if":
            holds = check_cases(self.condition(arguments[0]))
            return apply(function, holds, self._branch(arguments[1], holds), self._branch(arguments[2], ~holds))
        return apply(function, *map(self.number, arguments))

    def _branch(self, node: Node, holds: Basic) -> Expr:
        self._guards.append(holds)
        try:
            return self.number(node)
        finally:
            self._guards.pop()

    def condition(self, node: Node) -> Basic:
        parts = node.children
        match node.kind:
            case "group":
                return self.condition(parts[0])
            case "negation":
                return sympy.Not(self.condition(parts[0]))
            case "both":
                return sympy.And(*map(self.condition, parts))
            case "either":
                return sympy.Or(*map(self.condition, parts))
            case "comparison":
                return sympy.And(
                    *(apply(partial(sympy.Rel, rop=sign), left, right) for left, sign, right in self.comparisons(node))
                )
        raise Fault("E012", node.span, "this is a number, but a condition is needed", "compare it, as in `x > 0`")

    def comparisons(self, node: Node) -> Iterator[tuple[Expr, str, Expr]]:
        """`a < b <= c` is two comparisons."""
        sides = self._sides(node.children[::2])
        for left, sign, right in zip(sides, node.children[1::2], sides[1:], strict=False):
            yield left, COMPARISONS.get(sign.text, sign.text), right

    def _sides(self, nodes: Sequence[Node]) -> list[Expr]:
        return [self.number(node) for node in nodes]
