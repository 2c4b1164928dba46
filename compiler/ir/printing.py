"""Expressions back to `.epi` syntax, in the order in which a modeller would write them."""

import re
from collections.abc import Sequence
from fractions import Fraction

import sympy
from sympy import Basic, Expr, Symbol

from epilang.compiler.ir.groups import Data, Group, Listed, Member, Series, Total, member_name, quoted
from epilang.compiler.ir.model import Model

_FUNCTIONS = {"Abs": "abs", "Min": "min", "Max": "max", "Mod": "mod"}
_LABEL = re.compile(r"(?:[\[(][^\[\]()]*[\])]|, |[^,])+")


class Order:
    """Sorts terms and factors by the order of `names`; sympy's own order is alphabetical.

    Numbers come first in a product, then plain names and sums. Positive terms come first in a sum.
    """

    def __init__(self, names: Sequence[Symbol]) -> None:
        self._rank = {name: rank for rank, name in enumerate(names)}
        self._keys: dict[Basic, tuple[list[int], str]] = {}

    def _key(self, expression: Basic) -> tuple[list[int], str]:
        """The ranks of its names, and a text that breaks ties; sympy's own `str` is far too slow for that."""
        if expression not in self._keys:
            parts = [self._key(part) for part in expression.args]
            if expression.is_Symbol:
                ranks = {self._rank.get(expression, len(self._rank))}
            elif isinstance(expression, Member):
                ranks = set(parts[0][0])
            elif isinstance(expression, Total):
                ranks = {*parts[0][0], len(self._rank) + 1}
            else:
                ranks = set().union(*(found for found, _ in parts))
            text = (
                f"~{type(expression).__name__}({' '.join(text for _, text in parts)})" if parts else _leaf(expression)
            )
            self._keys[expression] = sorted(ranks), text
        return self._keys[expression]

    def terms(self, total: Expr) -> list[Expr]:
        return sorted(sympy.Add.make_args(total), key=lambda term: (_is_negative(term), self._key(term)))

    def fraction(self, product: Expr) -> tuple[bool, list[Expr], list[Expr]]:
        """Whether the product has a minus sign, and its factors above and below the line."""
        number, above, below = sympy.S.One, [], []
        pending = list(sympy.Mul.make_args(product))
        while pending:
            factor = pending.pop()
            if factor.is_Mul:
                pending.extend(factor.args)
            elif factor.is_Rational:
                number *= factor
            elif factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(factor.base if factor.exp == -1 else sympy.Pow(factor.base, -factor.exp))
            else:
                above.append(factor)
        for factors in (above, below):
            factors.sort(key=lambda factor: (self._key(factor)[0][-1:], self._key(factor)))
        if is_decimal(number) and number.q > 8:
            above.insert(0, abs(number))
        else:
            above[:0] = [sympy.Integer(abs(number.p))] * (abs(number.p) != 1)
            below[:0] = [sympy.Integer(number.q)] * (number.q != 1)
        return bool(number < 0), above, below


def _leaf(node: Basic) -> str:
    return node.name if type(node) is Symbol else str(node)


def _is_negative(term: Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def is_decimal(number: sympy.Rational) -> bool:
    """Whether the number can be written exactly with up to 20 decimal places."""
    return bool(10**20 % number.q == 0)


def to_epi(expression: Basic, names: Sequence[Symbol] = (), model: Model | None = None) -> str:
    """Text that parses back to the same value, but for data and stages, which are shown by name.

    `names` gives the order of terms and factors, and `model` the labels of groups.
    """
    if expression.is_Integer:
        return str(expression.p)
    members = any(name.name.endswith("]") for name in names)
    return _Printer(Order(names), model, expression, members).text(expression)


class _Printer:
    def __init__(self, order: Order, model: Model | None, expression: Basic, members: bool) -> None:
        """`members` says that symbols may be the members of a model that is written out."""
        self._order, self._model, self._members = order, model, members
        self._groups: dict[Basic, Group] = {}  # of the indices
        if model and model.groups:
            named = {group.name: group for group in model.groups}
            self._groups = {s: g for m in expression.atoms(Member) for s, g in self._axes(m) if g and s.is_Symbol}
            self._groups |= {total.index: named[total.args[2].name] for total in expression.atoms(Total)}

    def _axes(self, member: Member) -> list[tuple[Expr, Group | None]]:
        own = self._model.indices.get(member.family, ()) if self._model else ()
        return [(subscript, own[k].group if own else None) for k, subscript in enumerate(member.subscripts)]

    def _subscript(self, node: Expr, group: Group | None) -> str:
        if group and node.is_Integer and not group.numbered:
            label = group.labels[int(node)]
            return f'"{label}"' if Symbol(label) in self._groups else quoted(label)
        return (
            " ".join([str(node.args[1]), "+-"[bool(node.args[0] < 0)], str(abs(node.args[0]))])
            if node.is_Add
            else str(node)
        )

    def _total(self, node: Expr) -> str:
        loops = []
        while isinstance(node, Total):
            group = self._groups.get(node.index)
            part = f"{node.values[0]}..{node.values[-1]}"
            loops.append(f" for {node.index} in {part if group and group.values != node.values else node.args[2].name}")
            node = node.body
        return f"sum({self.text(node)}{''.join(loops)})"

    def _grouped(self, node: Basic) -> str:
        if isinstance(node, Member):
            return member_name(node.family, [", ".join(self._subscript(*axis) for axis in self._axes(node))])
        if isinstance(node, Total):
            return self._total(node)
        if isinstance(node, Listed):
            return f"[{', '.join(map(self.text, node.args[1:]))}]"
        indices = [str(index) for position in node.args for index in position.free_symbols]
        return type(node).__name__ + ("" if isinstance(node, Series) else f"[{', '.join(indices)}]")

    def text(self, node: Basic) -> str:
        if node.is_Rational:
            return _number(Fraction(node.p, node.q))
        if isinstance(node, Member | Total | Listed | Data | Series):
            return self._grouped(node)
        if node.is_Add:
            first, *rest = map(self.text, self._order.terms(node))
            return first + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in rest)
        if node.is_Mul or (node.is_Pow and node.exp.is_Rational and node.exp < 0):
            return self._product(node)
        if node.is_Pow:
            if node.exp == sympy.S.Half:
                return f"sqrt({self.text(node.base)})"
            return f"{self._tight(node.base)}^{self._tight(node.exp)}"
        if isinstance(node, sympy.Piecewise):
            text = self.text(node.args[-1].expr)
            for value, condition in reversed(node.args[:-1]):
                text = f"if({self.text(condition)}, {self.text(value)}, {text})"
            return text
        if node.is_Relational:
            group = self._groups.get(node.lhs) or self._groups.get(node.rhs)
            sides = (self._subscript(s, group) if group and s.is_Integer else self.text(s) for s in node.args)
            return f" {node.rel_op} ".join(sides)
        if isinstance(node, sympy.ITE):
            return self.text(node.to_nnf(simplify=False))
        if isinstance(node, sympy.Not):
            return f"not ({self.text(node.args[0])})"
        if isinstance(node, sympy.And | sympy.Or):
            parts = (self.text(part) if part.is_Relational else f"({self.text(part)})" for part in node.args)
            return f" {type(node).__name__.lower()} ".join(parts)
        if node.args:
            name = type(node).__name__
            return f"{_FUNCTIONS.get(name, name)}({', '.join(map(self.text, node.args))})"
        if node.is_Symbol:
            return _member(node.name) if self._members and node.name.endswith("]") else str(node.name)
        return {sympy.E: "exp(1)", sympy.oo: "inf", -sympy.oo: "-inf"}.get(node, str(node))

    def _product(self, node: Expr) -> str:
        negative, above, below = self._order.fraction(node)
        top, bottom = (
            [f"({self.text(f)})" if f.is_Add or f.is_Mul else self.text(f) for f in fs] for fs in (above, below)
        )
        text = "-" * negative + (" * ".join(top) or "1")
        if not bottom:
            return text
        return f"{text} / {bottom[0]}" if len(bottom) == 1 else f"{text} / ({' * '.join(bottom)})"

    def _tight(self, node: Expr) -> str:
        bare = node.is_Symbol or node.is_Function or isinstance(node, Total) or (node.is_Integer and node >= 0)
        return self.text(node) if bare else f"({self.text(node)})"


def _member(name: str) -> str:
    """`S[75+]` as `S["75+"]`. A comma before a space or within brackets, as in `[0,5)`, is part of a label."""
    stem, _, labels = name[:-1].partition("[")
    return f"{stem}[{','.join(map(quoted, _LABEL.findall(labels)))}]"


def _number(value: Fraction) -> str:
    if value.denominator == 1 or 10**20 % value.denominator:
        return str(value)
    digits = str(abs(value.numerator) * 10**20 // value.denominator).rjust(21, "0")
    return "-" * (value < 0) + f"{digits[:-20]}.{digits[-20:].rstrip('0')}"
