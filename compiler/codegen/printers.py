"""Expressions to Python and to C. Both follow IEEE arithmetic: what is undefined is NaN, never an exception."""

import itertools
import keyword
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import sympy
from sympy import Basic, Expr, S, Symbol

from epilang.compiler.codegen.program import CHAIN, SLOPE
from epilang.compiler.ir.groups import Series
from epilang.compiler.ir.printing import Order, is_decimal

# The names that a generated function uses besides the model's own.
_HELPERS = ("np", "abs", "len", "block", "chain", "positions", "summed", "turned", "for_members", "_DATA")
_RESERVED = frozenset({*keyword.kwlist, *_HELPERS, "__debug__", "t", "y", "p", "J", "dy", "out"})
_MAX_TERMS = 100  # in one bracket, since Python's compiler recurses once for each
_POWER_LESS_ONE = sympy.Function("power_less_one")


def python_names(symbols: Iterable[Symbol]) -> dict[Symbol, str]:
    """A distinct identifier for each symbol: its own name wherever Python allows that."""
    # Python would merge some letters outside ASCII, so they are spelt by number.
    stems = {symbol: symbol.name.partition("#")[0].replace("[", "_").replace("]", "") for symbol in symbols}
    wanted = {s: re.sub(r"[^A-Za-z0-9_]|^\d", lambda match: f"u{ord(match[0]):04x}", stem) for s, stem in stems.items()}
    names = {symbol: name for symbol, name in wanted.items() if name == symbol.name and name not in _RESERVED}
    taken = {*_RESERVED, *names.values()}
    for symbol, name in wanted.items():
        if symbol not in names:
            options = itertools.chain([name, f"{name}_"], (f"{name}_{k}" for k in itertools.count(2)))
            names[symbol] = next(option for option in options if option not in taken)
            taken.add(names[symbol])
    return names


def quoted(text: str) -> str:
    """A Python string literal."""
    return f'"{escaped(text)}"'


def escaped(text: str) -> str:
    """The text as it must be written between double quotes."""
    return "".join('\\"' if letter == '"' else repr(letter)[1:-1] for letter in text)


def remark(text: str) -> str:
    """A comment for the end of a line, or nothing."""
    return "  # " + "".join(letter if letter.isprintable() else " " for letter in text) if text else ""


class _Printer:
    """What Python and C write alike. `names` holds the text of each symbol, and `data` gathers what to embed."""

    words: ClassVar[Mapping[str, str]]
    prefix: ClassVar[str]

    def __init__(self, names: Mapping[Symbol, str], order: Order, data: list[Any]) -> None:
        self._names, self._order, self._data = names, order, data

    def __call__(self, node: Basic) -> str:
        if node.is_Symbol:
            return self._names[node]
        if node.is_Rational and not is_decimal(node) and max(abs(node.p), node.q) < 2**53:
            return f"{self._number(node.p)} / {self._number(node.q)}"
        if node.is_Atom:
            return self._atom(node)
        if node.is_Add:
            return self._sum(self._terms(node))
        if node.is_Mul or (node.is_Pow and node.exp.is_Rational and node.exp < 0):
            return self._product(node)
        if node.is_Pow:
            return self._call("sqrt", node.base) if node.exp == S.Half else self._power(node.base, node.exp)
        if node.is_Relational:
            return f"{self(node.lhs)} {node.rel_op} {self(node.rhs)}"
        if isinstance(node, sympy.Piecewise):
            text = self.words["nan"]
            for value, condition in reversed(node.args):
                text = self(value) if condition == S.true else self._choice(self(condition), self(value), text)
            return text
        if isinstance(node, sympy.ITE):
            return self._choice(*map(self, node.args))
        if isinstance(node, sympy.And | sympy.Or):
            return "(" + f" {self.words[type(node).__name__]} ".join(map(self, node.args)) + ")"
        if isinstance(node, sympy.Not):
            return f"({self.words['Not']}({self(node.args[0])}))"
        return self._function(node)

    def _function(self, node: Expr) -> str:
        first, *rest = node.args
        if isinstance(node, Series):
            return self._series(node, "level")
        if node.func == SLOPE:
            return self._series(first, "slope")
        if node.func == CHAIN:
            return f"chain({self(first)}, {self(rest[0])})"
        if isinstance(node, sympy.Min | sympy.Max):
            others = node.func(*rest, evaluate=False) if len(rest) > 1 else rest[0]
            return self._call("minimum" if isinstance(node, sympy.Min) else "maximum", first, others)
        if node.func == _POWER_LESS_ONE:
            close = self._call("expm1", rest[0] * sympy.log(first))
            return (
                close
                if first.is_positive
                else self._choice(f"{self(first)} > 0", close, f"{self._power(first, rest[0])} - 1")
            )
        if isinstance(node, sympy.Abs):
            return f"{self.words['abs']}({self(first)})"
        if isinstance(node, sympy.log) and first.is_Add and S.One in first.args:
            return self._call("log1p", first - 1)
        if isinstance(node, sympy.ceiling):  # sympy's way to write -floor(-x)
            return f"(-{self._call('floor', -first)})"
        return self._call(type(node).__name__.lower(), *node.args)

    def _call(self, name: str, *arguments: Basic) -> str:
        return f"{self.prefix}{name}({', '.join(map(self, arguments))})"

    def _atom(self, node: Basic) -> str:
        if node in (S.true, S.false):
            return str(int(bool(node)))
        value = float(node) if node.is_extended_real else math.nan
        if not math.isfinite(value):
            return self.words["nan"] if math.isnan(value) else "-" * (value < 0) + self.words["inf"]
        return self._number(int(node) if node.is_Integer and abs(value) < 2**53 else value)

    def _terms(self, total: Expr) -> list[str]:
        """`1 - exp(-x)` and `1 - (1 - p)^x` go through `expm1`; as written they would be zero in a trough."""
        terms = self._order.terms(total)
        for i, term in enumerate(terms):
            for factor in sympy.Mul.make_args(term):
                base, exponent = factor.as_base_exp()
                near_one = exponent != 1 and (not exponent.is_number or S.One in sympy.Add.make_args(base))
                if near_one and -term / factor in terms:
                    terms[i] = term / factor * _POWER_LESS_ONE(base, exponent)
                    terms.remove(-term / factor)
                    return list(map(self, terms))
        return list(map(self, terms))

    def _sum(self, terms: list[str]) -> str:
        if len(terms) > _MAX_TERMS:
            return self._sum([f"({self._sum(terms[k : k + _MAX_TERMS])})" for k in range(0, len(terms), _MAX_TERMS)])
        return terms[0] + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])

    def _product(self, node: Expr) -> str:
        negative, above, below = self._order.fraction(node)
        if below and below[0].is_Integer and max(below[0], above[0] if above and above[0].is_Integer else 1) >= 2**53:
            # Either may be beyond floating point although their ratio is not.
            numerator = above.pop(0) if above and above[0].is_Integer else S.One
            above.insert(0, sympy.Float(numerator / below.pop(0), 20))
        text = "-" * negative + (" * ".join(map(self._factor, above)) or self._number(1))
        # One division at a time, since a product of small denominators could underflow.
        return " / ".join([text, *map(self._factor, below)])

    def _factor(self, node: Expr) -> str:
        text = self(node)
        return f"({text})" if node.is_Add or node.is_Mul or text[0] == "-" or (node.is_Atom and "/" in text) else text

    def _position(self, source: type) -> int:
        if not any(entry is source for entry in self._data):
            self._data.append(source)
        return next(k for k, entry in enumerate(self._data) if entry is source)

    def _series(self, node: Series, what: str) -> str:
        raise NotImplementedError

    def _number(self, value: float) -> str:
        raise NotImplementedError

    def _power(self, base: Expr, exponent: Expr) -> str:
        raise NotImplementedError

    def _choice(self, condition: str, yes: str, no: str) -> str:
        raise NotImplementedError


class PythonPrinter(_Printer):
    words: ClassVar = {"And": "and", "Or": "or", "Not": "not ", "abs": "abs", "nan": "np.nan", "inf": "np.inf"}
    prefix = "np."

    def datum(self, source: type) -> str:
        return f"_DATA[{self._position(source)}]"

    def _series(self, node: Series, what: str) -> str:
        return f"{self.datum(type(node))}.{what}({self(node.args[0])})"

    def _number(self, value: float) -> str:
        return repr(value)

    def _power(self, base: Expr, exponent: Expr) -> str:
        return " ** ".join(f"({self(part)})" if part.is_Pow else self._factor(part) for part in (base, exponent))

    def _choice(self, condition: str, yes: str, no: str) -> str:
        return f"({yes} if {condition} else {no})"


class CPrinter(_Printer):
    words: ClassVar = {"And": "&&", "Or": "||", "Not": "!", "abs": "fabs", "nan": "(0.0 / 0.0)", "inf": "(1.0 / 0.0)"}
    prefix = ""

    def _series(self, node: Series, what: str) -> str:
        table = f"SERIES{self._position(type(node))}, {len(node.times)}"
        return f"{'linear' if node.linear else 'step'}_{what}({table}, {self(node.args[0])})"

    def _number(self, value: float) -> str:
        return repr(float(value))

    def _power(self, base: Expr, exponent: Expr) -> str:
        return self._call("square", base) if exponent == 2 else self._call("pow", base, exponent)

    def _choice(self, condition: str, yes: str, no: str) -> str:
        return f"({condition} ? {yes} : {no})"
