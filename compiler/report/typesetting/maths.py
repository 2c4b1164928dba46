"""Sympy expressions to TeX, in the order in which a modeller would write them and with the factors they came with."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import groupby, starmap, zip_longest
from types import MappingProxyType

import sympy
from sympy import Basic, Expr, Symbol

from epilang.compiler.analysis.checker.certificates import star
from epilang.compiler.ir.groups import Data, Group, Listed, Member, Series, Total, member_name
from epilang.compiler.ir.model import TIME, Model
from epilang.compiler.ir.printing import Order, is_decimal
from epilang.compiler.report.typesetting.indexed import Indexed, Only
from epilang.compiler.report.typesetting.notation import Notation, attach, label, number

Named = Mapping[Expr, str]
NO_NAMES: Named = MappingProxyType({})
_RELATIONS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}
_FENCES = {sympy.Abs: (r"\lvert", r"\rvert"), sympy.floor: (r"\lfloor", r"\rfloor")}
_OPERATORS = ("exp", "log", "sin", "cos", "tanh", "min", "max")


def bracket(tex: str) -> str:
    return rf"\left({tex}\right)" if r"\frac" in tex or r"\begin" in tex else f"({tex})"


def signed(terms: Sequence[str]) -> list[str]:
    """The terms of a sum, each but the first with its sign in front."""
    return [*terms[:1], *(f"- {term[1:]}" if term[0] == "-" else f"+ {term}" for term in terms[1:])]


def differences(value: Expr) -> list[Expr]:
    """The sums in it that have a negative term."""
    return [total for total in value.atoms(sympy.Add) if any(term.as_coeff_Mul()[0] < 0 for term in total.args)]


def unsigned(value: Expr, inner: bool = False) -> Expr:
    """-a (b - c) as a (c - b), for a value that is claimed to be positive; `inner` terms only for fewer minuses."""
    scale, factors = value.as_coeff_mul()
    mixed = [factor for factor in factors if factor.is_Add and differences(factor)]
    if not (value.is_Mul and scale < 0 and mixed):
        return value
    terms = [-term for term in mixed[-1].args]
    if inner and sum(term.as_coeff_Mul()[0].is_negative for term in terms) > len(terms) / 2:
        return value
    opposite = sympy.Add(*(unsigned(term, inner=True) for term in terms))
    turned = (opposite if factor is mixed[-1] else factor for factor in factors)
    return sympy.Mul(*[-scale] * (scale != -1), *turned, evaluate=False)


def _degree(term: Expr) -> int:
    return sum(abs(int(f.exp)) if f.is_Pow and f.exp.is_Integer else not f.is_number for f in sympy.Mul.make_args(term))


def _groups(model: Model) -> dict[Symbol, Group | None]:
    """The group of each letter that is an index; None for a letter that serves several."""
    indexed, named = Indexed(model), {group.name: group for group in model.groups}
    indices = [i for name in model.names for i in indexed.indices(name)] + [i for f in model.flows for i in f.indices]
    formulas = [flow.rate for flow in model.flows] + [d.value for d in model.definitions] if model.groups else []
    pairs = [(index.symbol, index.group) for index in indices]
    pairs += [(total.index, named[str(total.args[2])]) for formula in formulas for total in formula.atoms(Total)]
    found: dict[Symbol, Group | None] = {}
    for symbol, group in pairs:
        found[symbol] = group if found.get(symbol, group) == group else None
    return found


class Printer:
    """`named` gives the TeX that stands for a sub-expression, and `flat` writes fractions with a slash.

    `grouped` is the model before its groups were written out, if they were.
    """

    def __init__(self, model: Model, r0: Symbol | None = None, grouped: Model | None = None) -> None:
        both = [model] if grouped is None else [grouped, model]
        self.notation = Notation({name for each in both for name in each.names}, r0)
        definitions = [d.symbol for each in both for d in each.definitions if d.symbol not in each.stages]
        # The total of some stages stands where they do.
        totals = {stages[0]: [total] for each in both for total, stages in each.stages.items()}
        states = [*map(star, model.states), *(s for each in both for x in each.states for s in [*totals.get(x, []), x])]
        self._varying = {*states, *definitions}
        self._order = Order([*(p.symbol for each in both for p in each.parameters), *definitions, *states])
        self._model, self._names = both[0], {name for each in both for name in each.names}
        self._series = {d.symbol: d.value for d in model.definitions if isinstance(d.value, Series)}
        self._groups = _groups(both[0])
        for index in self._groups:
            self.notation(index)
        self.terms = cache(self._terms)
        self.fraction = cache(self._fraction)

    def _terms(self, total: Expr) -> list[Expr]:
        """A constant inflow comes first, and x^2 before x^10."""
        runs = groupby(self._order.terms(total), lambda term: (term.as_coeff_Mul()[0] < 0, term.free_symbols))
        terms = [term for _, run in runs for term in sorted(run, key=_degree)]
        first = [t for t in terms if t.as_coeff_Mul()[0] > 0 and self._varying.isdisjoint(t.free_symbols)]
        return first + [term for term in terms if term not in first]

    def _fraction(self, product: Expr) -> tuple[bool, list[Expr], list[Expr]]:
        def place(factor: Expr) -> tuple[bool, ...]:
            base = factor.base if factor.is_Pow else factor
            name = bool(base.is_Atom) or isinstance(base, Member | Series)
            varying = not self._varying.isdisjoint(factor.free_symbols)
            return isinstance(base, Total), bool(base.is_Function) and not name, varying, not name

        negative, above, below = self._order.fraction(product)
        return negative, sorted(above, key=place), sorted(below, key=place)

    def __call__(self, node: Basic, named: Named = NO_NAMES, flat: bool = False) -> str:
        return named[node] if node in named else self.spelled(node, named, flat)

    def spelled(self, node: Basic, named: Named = NO_NAMES, flat: bool = False) -> str:
        """The node itself written out, even if it has a name."""
        if node.is_Symbol:
            return self.notation(node) + "(t)" * (node in self._series)
        if isinstance(node, Member):
            return self._member(node)
        if isinstance(node, Total):
            return self._total(node, named, flat)
        if node.is_Float or (node.is_Rational and is_decimal(node) and not 1 < node.q <= 8):
            return number(float(node), 6 if node.is_Float else 15)
        if node.is_Add:
            return " ".join(signed([self(term, named, flat) for term in self.terms(node)]))
        if node.is_Mul or node.is_Rational or (node.is_Pow and node.exp.is_Rational and node.exp < 0):
            negative, above, below = self.fraction(node)
            if negative and len(above) == 1 and not below:
                return "-" + self._factor(above[0], named, flat)
            return "-" * negative + self.quotient(above, below, named, flat)
        if node.is_Pow:
            return self._power(node, named, flat)
        if isinstance(node, sympy.Piecewise):
            rows = (
                self(value, named, True)
                + (r" & \text{otherwise}" if when == sympy.true else rf" & \text{{if }} {self(when, named, True)}")
                for value, when in node.args
            )
            return r"\begin{cases} " + r" \\ ".join(rows) + r" \end{cases}"
        return self._call(node, named, flat) if node.args else self._constant(node)

    def indices(self, node: Basic) -> list[str]:
        """Those that are free in the node."""
        free = {s for member in node.atoms(Member, Only, Data, Listed) for s in member.free_symbols} | set(self._groups)
        return sorted(map(self.notation, (free & node.free_symbols) - self._names - {TIME}))

    def _member(self, node: Member) -> str:
        groups = [index.group for index in self._model.indices[node.family]]
        if all(place.is_Integer for place in node.subscripts):
            labels = [g.labels[int(place) - g.first] for g, place in zip(groups, node.subscripts, strict=True)]
            return self.notation(Symbol(member_name(node.family, labels)))
        stem, _, stage = node.family.name.removesuffix("]").partition("[")
        places = [*starmap(self._place, zip_longest(node.subscripts, groups)), *filter(None, [stage])]
        tex = attach(self.notation(Symbol(stem)), places)
        return f"{self.notation(Symbol(stem))}[{', '.join(places)}]" if self.notation.taken(tex) else tex

    def _place(self, place: Expr, group: Group | None) -> str:
        if group is not None and place.is_Integer and 0 <= place - group.first < len(group.labels):
            return label(group.labels[int(place) - group.first])
        shift, index = place.as_coeff_Add()
        return f"{self(index)}{int(shift):+}" if shift and shift.is_Integer and index != 0 else self(place)

    def _total(self, node: Total, named: Named, flat: bool) -> str:
        group, index = next((g for g in self._model.groups if g.name == str(node.args[2])), None), self(node.index)
        if group is not None and not group.numbered and len(node.values) == len(group.labels):
            limits = rf"_{{{index} \in {label(group.name)}}}"
        else:
            low, high = (self._place(end, group) for end in node.args[3:])
            limits = f"_{{{index}={low}}}^{{{high}}}"
        return rf"\sum{limits} {self._factor(node.body, named, flat)}"

    def quotient(self, above: Sequence[Expr], below: Sequence[Expr], named: Named, flat: bool = False) -> str:
        if not below:
            return self._product(above, named, flat)
        if flat:
            bottom = self._product(below, named, flat)
            top = self._product(above, named, flat)
            top = bracket(top) if above and isinstance(above[-1], Total) and above[-1] not in named else top
            return f"{top}/{bracket(bottom) if len(below) > 1 or isinstance(below[0], Total) else bottom}"
        top, bottom = (
            self(side[0], named, True) if len(side) == 1 else self._product(side, named, True)
            for side in (above, below)
        )
        return rf"\frac{{{top}}}{{{bottom}}}"

    def _product(self, factors: Sequence[Expr], named: Named, flat: bool) -> str:
        text = previous = ""
        for k, factor in enumerate(factors, 1):
            tex = self._factor(factor, named, flat)
            # A sum takes in all that follows it.
            tex = bracket(tex) if tex.startswith(r"\sum") and k < len(factors) else tex
            words = any(part.startswith((r"\mathrm", r"\mathtt", r"\text")) for part in (previous, tex))
            text += (r" \cdot " if tex[0].isdigit() else r"\," if words else " ") * bool(text) + tex
            previous = tex
        return text or "1"

    def _factor(self, node: Expr, named: Named, flat: bool) -> str:
        tex = self(node, named, flat)
        loose = node.is_Add or isinstance(node, sympy.Piecewise) or tex[0] == "-"
        return bracket(tex) if loose and node not in named else tex

    def _power(self, node: Expr, named: Named, flat: bool) -> str:
        base = self(node.base, named, flat)
        if node.exp == sympy.S.Half:
            return rf"\sqrt{{{base}}}"
        bare = node.base.is_Symbol or isinstance(node.base, Member) or node.base in named or base.isdigit()
        exponent = self(node.exp, named, True)
        return (base if bare and "^" not in base else bracket(base)) + (
            f"^{exponent}" if len(exponent) == 1 else f"^{{{exponent}}}"
        )

    def _call(self, node: Basic, named: Named, flat: bool) -> str:
        if isinstance(node, sympy.ITE):
            return self(node.to_nnf(simplify=False), named, flat)
        parts = [self(argument, named, flat) for argument in node.args]
        name = type(node).__name__.lower()
        if isinstance(node, Series):
            return self.notation(Symbol(type(node).__name__)) + bracket(parts[0])
        if isinstance(node, Only):
            # Matplotlib knows only the long names of these signs.
            return r"\mathbf{1}_{" + re.sub(r"(\\[lgn]e) ", r"\1q ", parts[0]) + "}"
        if isinstance(node, Data):
            return attach(r"\mathrm{data}", parts)
        if isinstance(node, Listed):
            return f"{bracket(', '.join(parts[1:]))}_{{{parts[0]}}}"
        if node.is_Relational:
            if node.lhs in self._groups or node.rhs in self._groups:
                group = self._groups.get(node.lhs) or self._groups.get(node.rhs)
                parts = [self._place(side, group) for side in node.args]
            return f"{parts[0]} {_RELATIONS.get(node.rel_op, node.rel_op)} {parts[1]}"
        if isinstance(node, sympy.And | sympy.Or):
            parts = [part if a.is_Relational else bracket(part) for part, a in zip(parts, node.args, strict=True)]
            return rf" \text{{ {name} }} ".join(parts)
        if type(node) in _FENCES:
            left, right = _FENCES[type(node)]
            return rf"\left{left} {parts[0]} \right{right}"
        # GitHub refuses \operatorname.
        return (f"\\{name}" if name in _OPERATORS else rf"\mathrm{{{name}}}") + bracket(", ".join(parts))

    def _constant(self, node: Basic) -> str:
        if node == sympy.pi:
            return r"(3.14159\ldots)" if self.notation.taken(r"\pi") else r"\pi"
        known = {sympy.E: r"\mathrm{e}", sympy.oo: r"\infty", -sympy.oo: r"-\infty"}
        return known.get(node, rf"\mathrm{{{node}}}")
