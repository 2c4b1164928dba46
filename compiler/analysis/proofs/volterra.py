"""Volterra's Lyapunov function, with its derivative in arithmetic-geometric-mean brackets.

In y = x / x*, V' is a sum of Laurent monomials whose coefficients are linear in the weights. The weights are chosen to
cancel the monomials that grow with the infected; the rest fall into cycles whose product is one. A saturating factor
g(I) is one more variable, which lies between 1 and I / I* (Korobeinikov and Maini, 2005).
"""

from collections.abc import Iterator, Mapping, Sequence

from sympy import Expr, S, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import OverBudget, Ratio
from epilang.compiler.analysis.algebra.numbers import Number
from epilang.compiler.analysis.algebra.shorten import shorten
from epilang.compiler.analysis.checker.certificates import Bracket, Curve, star, unit
from epilang.compiler.analysis.checker.lyapunov import at_endemic
from epilang.compiler.analysis.checker.signs import Unproved, ensure
from epilang.compiler.analysis.checker.system import System

Terms = dict[Expr, Ratio]  # by monomial in the compartments, each standing for x / x*

_MAX_STEPS = 20_000


class Volterra:
    def __init__(self, system: System, curve: Curve, core: Sequence[Symbol]) -> None:
        self._system, self._field, self._core = system, system.field, core
        self._endemic = at_endemic(system, curve)
        self._stars = {state: star(state) for state in system.states}
        self._saturating: dict[Symbol, tuple[Symbol, Expr]] = {}  # G: its compartment, and g
        forces = {force: unit(force) * value for force, value in curve.forces.items()}
        names = {state: Symbol(f"weight {i}") for i, state in enumerate(core)}
        terms: Terms = {}
        for state in core:
            for term in _terms(curve.rates[state].xreplace(forces), core):
                flux, monomial = self._field(names[state] * term.xreplace(self._stars)), self._monomial(term)
                self._add(terms, monomial, flux)
                self._add(terms, monomial / state, -flux)
        terms.pop(S.One, None)
        self._sample = self._endemic_sample()
        solved = self._weights(terms, names)
        self.weights = {state: shorten(solved[name]) for state, name in names.items()}
        terms = {monomial: value.substitute(solved) for monomial, value in terms.items()}
        self.remainders = [self._concave(terms, name) for name in self._saturating]
        self.brackets = list(self._brackets({m: -c for m, c in terms.items() if c.evaluate(self._sample)}))

    def _endemic_sample(self) -> dict[Expr, Number]:
        """One endemic state in general position. Signs there guide the search, and the checker proves them."""
        field, point = self._field, self._field.sample(0)
        values = {atom: self._system.signs.pull(field(atom)).at(point) for atom in list(field.atoms)}
        return values | {name: value.evaluate(values) for name, value in self._endemic.items()}

    def _add(self, terms: Terms, monomial: Expr, value: Ratio) -> None:
        terms[monomial] = terms.get(monomial, self._field.zero) + value

    def _monomial(self, term: Expr) -> Expr:
        monomial = S.One
        for state in self._core:
            factor = term.as_independent(state, as_Add=False)[1]
            if factor != 1 and factor.as_base_exp()[0] != state:
                alone = state in self._system.frame.infected and sum(map(factor.has, self._core)) == 1
                ensure(alone, "a rate is no product of compartments and functions of one infected compartment")
                known = (name for name, old in self._saturating.items() if old == (state, factor))
                name = next(known, Symbol(f"saturation {len(self._saturating)}"))
                self._saturating[name], factor = (state, factor), name
            monomial *= factor
        return monomial

    def _weights(self, terms: Terms, names: Mapping[Symbol, Symbol]) -> dict[Expr, Ratio]:
        """The equations agree only at the endemic state, so just enough of them are solved."""
        merged: Terms = {}
        for monomial, value in terms.items():
            self._add(merged, monomial.xreplace({name: state for name, (state, _) in self._saturating.items()}), value)
        growing = [m for m in merged if m.has(*self._system.frame.infected) and m.as_numer_denom()[1] == 1]
        growing.sort(key=lambda m: (m.is_Symbol, merged[m].size))
        unknowns = list(names.values())
        equations = [self._field(unknowns[0] - 1)]
        solved = linear.solve(equations, unknowns) or {}
        for monomial in growing:
            wider = linear.solve([*equations, merged[monomial]], unknowns) if len(solved) < len(unknowns) else None
            parts = (part for value in (wider or {}).values() for part in (value.numerator, value.denominator))
            if wider is not None and all(part.evaluate(self._sample) for part in parts):
                equations, solved = [*equations, merged[monomial]], wider
        ensure(len(solved) == len(unknowns), "no weights cancel the terms that grow with the infection")
        return solved

    def _concave(self, terms: Terms, name: Symbol) -> tuple[Expr, Expr]:
        """Takes k (G - y) (1 - 1 / G) out of the terms; it is a negative multiple of (x - x*)^2 for concave g."""
        state, k = self._saturating[name][0], terms.get(name, self._field.zero)
        for monomial, side in ((name, -1), (state, 1), (state / name, -1)):
            self._add(terms, monomial, k * side)
        G, y, gap = self._ratio(name), self._ratio(state), state - star(state)
        return shorten(k * self._field((y - G) * (1 - 1 / G) / gap**2)), gap

    def _ratio(self, monomial: Expr) -> Expr:
        meanings = {name: g / g.xreplace(self._stars) for name, (_, g) in self._saturating.items()}
        return monomial.xreplace({state: state / star(state) for state in self._core} | meanings)

    def _brackets(self, losses: Terms) -> Iterator[Bracket]:
        def sign(value: Ratio) -> int | None:
            here = value.evaluate(self._sample)
            if here <= 0:
                return None if here else 0
            return self._system.signs.sign(value) or self._system.signs.sign(value.substitute(self._endemic))

        hopeful = all(value.evaluate(self._sample) > 0 for value in losses.values())
        ensure(hopeful and all(map(sign, losses.values())), "its derivative has a term that may be positive")
        cycles = _cycles(list(losses))
        while losses:
            cycles = [cycle for cycle in cycles if all(monomial in losses for monomial in cycle)]
            choices = [(cycle, m) for cycle in cycles for m in cycle]
            choices.sort(key=lambda c: (sum(c[1] in cycle for cycle in cycles), len(c[0]), losses[c[1]].size))
            for cycle, monomial in choices:
                left = {m: losses[m] - losses[monomial] for m in cycle}
                signs = {m: sign(value) for m, value in left.items()}
                if all(side in (0, 1) for side in signs.values()):
                    yield Bracket(shorten(losses[monomial]), tuple(map(self._ratio, cycle)))
                    losses = {m: value for m, value in (losses | left).items() if signs.get(m, 1)}
                    break
            else:
                raise Unproved("its derivative does not split into brackets")


def _terms(rate: Expr, states: Sequence[Symbol]) -> list[Expr]:
    """Multiplies out the sums that hold compartments, but none below a line."""
    if not rate.has(*states):
        return [rate] if rate != 0 else []
    if rate.is_Add:
        return [term for part in rate.args for term in _terms(part, states)]
    found = [S.One]
    for factor in rate.args if rate.is_Mul else ():
        found = [left * right for left in found for right in _terms(factor, states)]
    return found if rate.is_Mul else [rate]


def _cycles(monomials: Sequence[Expr]) -> list[tuple[Expr, ...]]:
    """The smallest sets of the monomials whose product is one."""
    found: dict[frozenset[Expr], tuple[Expr, ...]] = {}
    powers = {monomial: monomial.as_powers_dict() for monomial in monomials}
    pending: list[tuple[int, tuple[Expr, ...], Expr]] = [
        (i, (monomial,), monomial) for i, monomial in enumerate(monomials)
    ]
    for _ in range(_MAX_STEPS):
        if not pending:
            return sorted((c for s, c in found.items() if not any(other < s for other in found)), key=len)
        first, path, product = pending.pop()
        if product == 1:
            found.setdefault(frozenset(path), path)
            continue
        name, power = min(product.as_powers_dict().items(), key=lambda item: (bool(item[1] < 0), str(item[0])))
        later = (m for m in monomials[first + 1 :] if m not in path and powers[m].get(name, 0) * power < 0)
        pending += [(first, (*path, m), product * m) for m in later]
    raise OverBudget
