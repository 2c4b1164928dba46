"""The terms of typed equations to flows that give exactly those equations back.

A loss in one equation and a gain in another are one flow. Terms are matched whole where they can be. The others are
cut into pieces, each a coefficient times a kernel that holds the compartments, and gains are taken out of the losses
that have the same kernel. The pieces of a term that end up in the same flow are joined again. What finds no partner
is a birth or a death. Every step moves the same amount on both sides, so a poor guess can only misname a flow.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import sympy
from sympy import Expr, Symbol

from epilang.compiler.ir.model import Flow
from epilang.compiler.syntax.diagnostics import Span

_MAX_PIECES = 256


@dataclass(frozen=True, eq=False)
class Term:
    """A summand, with its sign, of the equation of `state`."""

    state: Symbol
    value: Expr
    span: Span


@dataclass(frozen=True, eq=False)
class Piece:
    """`sign * coefficient * kernel`, a part of a term."""

    term: Term
    sign: int
    coefficient: Expr
    kernel: Expr

    @property
    def size(self) -> Expr:
        return self.coefficient * self.kernel


def recover_flows(
    terms: Sequence[Term], states: Sequence[Symbol], definitions: Mapping[Symbol, Expr], fractions: Collection[Symbol]
) -> tuple[list[Flow], list[Piece]]:
    """The flows, and the pieces that found no partner.

    `definitions` are written out. `fractions` are the parameters between 0 and 1, which may share out a loss.
    """
    # A net rate such as r = a - b stays whole unless that costs a transfer: half of a loss is no birth.
    nets = {s for s, value in definitions.items() if value.is_Add and any(map(_is_negative, value.args))}
    whole = {s: value for s, value in definitions.items() if s not in nets or value.has(*states)}
    choices = [whole, definitions][: 1 + (len(whole) < len(definitions))]
    found = [_recover(terms, states, chosen, fractions) for chosen in choices]
    return max(found, key=lambda result: sum(f.source is not None and f.target is not None for f in result[0]))


def _recover(
    terms: Sequence[Term], states: Sequence[Symbol], definitions: Mapping[Symbol, Expr], fractions: Collection[Symbol]
) -> tuple[list[Flow], list[Piece]]:
    pairing = _Pairing(states, definitions, fractions)
    kernels: defaultdict[Expr, list[Piece]] = defaultdict(list)
    for term in pairing.match_whole(terms):
        for piece in pairing.cut(term):
            kernels[piece.kernel.xreplace(definitions)].append(piece)
    # A rate at which many compartments lose is that of death, and `p * mu * I` is then births, not a share of it.
    lost = Counter(p.coefficient for ps in kernels.values() for p in ps if p.sign < 0 and p.kernel == p.term.state)
    pairing.mortality = {rate for rate, count in lost.items() if count >= min(3, len(states))}
    unpaired = [piece for pieces in kernels.values() for piece in pairing.match_pieces(pieces)]
    for piece in unpaired:
        pairing.move(piece, *((None, piece.term.state) if piece.sign > 0 else (piece.term.state, None)))
    return pairing.flows(), unpaired


class _Pairing:
    def __init__(self, states: Sequence[Symbol], definitions: Mapping[Symbol, Expr], fractions: Collection[Symbol]):
        self._states = {state: rank for rank, state in enumerate(states)}
        self._definitions, self._fractions = definitions, fractions
        self._varying = {*states, *(s for s, value in definitions.items() if value.free_symbols & self._states.keys())}
        self.mortality: set[Expr] = set()
        self._moved: defaultdict[tuple[Symbol | None, Symbol | None, Term], list[Expr]] = defaultdict(list)

    def move(self, piece: Piece, source: Symbol | None, target: Symbol | None) -> None:
        self._moved[source, target, piece.term].append(piece.size)

    def flows(self) -> list[Flow]:
        """Births, then transfers, then deaths. A term that stayed in one piece keeps the form in which it was typed."""
        flows = []
        for (source, target, term), sizes in self._moved.items():
            typed = term.value if term.state == target else _negated(term.value)
            rate = sympy.Add(*sizes)
            whole = rate == typed or self._polynomial(rate) == self._polynomial(typed)
            flows.append(Flow(None, source, target, typed if whole else _tidied(rate), term.span))
        return sorted(flows, key=lambda f: (f.source is not None, f.target is None, self._states.get(f.source), f.span))

    def match_whole(self, terms: Sequence[Term]) -> list[Term]:
        """Returns the terms that are left."""
        losses: defaultdict[Expr, list[Term]] = defaultdict(list)
        deductions: defaultdict[Symbol, list[Expr]] = defaultdict(list)
        for term in (term for term in terms if _is_negative(term.value)):
            if self._drains(term.value, term.state):
                losses[_negated(term.value)].append(term)
            else:
                deductions[term.state].append(_negated(term.value))
        matched = set()
        for gain in terms:
            # In `k * E - p * k * E` the first term is not what arrives.
            if any(_divides(gain.value, deduction) for deduction in deductions[gain.state]):
                continue
            loss = next((loss for loss in losses.get(gain.value, ()) if loss.state != gain.state), None)
            if loss is not None:
                losses[gain.value].remove(loss)
                matched |= {gain, loss}
                self._moved[loss.state, gain.state, gain].append(gain.value)
        return [term for term in terms if term not in matched]

    def cut(self, term: Term) -> Iterator[Piece]:
        def closed(factor: Expr, others: Sequence[Expr]) -> bool:
            if not self._varies(factor):
                return _is_complement(factor)
            if self._varies(*others) or any(map(_is_negative, others)):
                return False
            # Both are births in the equation of S: `mu * (S + I + R)` is not the dead of I and R coming back, and
            # `b * (1 - p * I)` takes nobody out of S.
            if withheld := [part for part in factor.args if _is_negative(part)]:
                return len(withheld) < len(factor.args) and not any(part.has(term.state) for part in withheld)
            return term.state in factor.args and all(part.is_Symbol for part in factor.args)

        for part in self._distribute(term.value, closed):
            number, rest = part.as_coeff_Mul()
            factors = sympy.Mul.make_args(rest)
            kernel = sympy.Mul(*(factor for factor in factors if self._varies(factor)))
            coefficient = sympy.Mul(abs(number), *(factor for factor in factors if not self._varies(factor)))
            yield Piece(term, -1 if number < 0 else 1, coefficient, kernel)

    def match_pieces(self, pieces: list[Piece]) -> list[Piece]:
        """Pairs pieces that have the same kernel, and returns those that are left."""
        pieces = self._complements(pieces, lambda loss: not self._drains(loss.kernel, loss.term.state))
        gains, losses = [p for p in pieces if p.sign > 0], [p for p in pieces if p.sign < 0]
        losses.sort(key=lambda loss: not self._drains(loss.kernel, loss.term.state))
        for gain in list(gains):
            amount = self._polynomial(gain.coefficient)
            for loss in losses:
                if loss.term.state != gain.term.state and self._polynomial(loss.coefficient) == amount:
                    self.move(gain, loss.term.state, gain.term.state)
                    gains.remove(gain)
                    losses.remove(loss)
                    break
        sources = dict.fromkeys(loss.term.state for loss in losses if self._drains(loss.kernel, loss.term.state))
        for source in sources if gains else ():
            own = [loss for loss in losses if loss.term.state == source]
            losses = [loss for loss in losses if loss not in own] + self._share_out(own, gains)
        return gains + losses

    def _share_out(self, losses: list[Piece], gains: list[Piece]) -> list[Piece]:
        """Takes the gains that fit out of one compartment's losses, and out of `gains`. Returns what is left."""
        source = losses[0].term.state
        left = total = sympy.Add(*(self._polynomial(loss.coefficient) for loss in losses))
        while True:
            # Complements go first: once `1 - p` is taken out of 1, the `p` that is left matches as it stands.
            fitting = [
                (rank, index)
                for index, gain in enumerate(gains)
                if gain.term.state != source and (rank := self._fit(self._polynomial(gain.coefficient), left))
            ]
            if not fitting:
                break
            gain = gains.pop(min(fitting)[1])
            left -= self._polynomial(gain.coefficient)
            self.move(gain, source, gain.term.state)
        if left == total:
            return losses
        rest = []
        for part in sympy.Add.make_args(left) if left != 0 else ():
            number, monomial = part.as_coeff_Mul()
            owners = (loss for loss in losses if monomial in self._polynomial(loss.coefficient).as_coefficients_dict())
            rest.append(
                replace(next(owners, losses[0]), sign=-1 if number > 0 else 1, coefficient=abs(number) * monomial)
            )
        return self._complements(rest, lambda piece: piece.sign > 0, minor=1)

    def _fit(self, gain: Expr, loss: Expr) -> int:
        """1 if the loss holds the gain's leading monomial, 2 if the gain is a fraction of one that it holds, else 0."""
        held, left = _positive(loss), _positive(loss - gain)
        overdrawn = any(not any(_divides(whole, part) for whole in left) for part in _positive(gain - loss))
        lead = min(_positive(gain), key=_degree, default=None)
        if lead is None or overdrawn:
            return 0
        if lead in held:
            return 1
        shares = (lead / monomial for monomial in held - self.mortality - {sympy.S.One})
        return 2 * any(all(factor in self._fractions for factor in sympy.Mul.make_args(share)) for share in shares)

    def _complements(self, pieces: list[Piece], foreign: Callable[[Piece], bool], minor: int = -1) -> list[Piece]:
        """Reads `gamma * I - p * gamma * I` in one equation as `(1 - p) * gamma * I`.

        A piece of the sign `minor` that is `foreign` to its equation is folded into one of the other sign.
        """
        wholes = [piece for piece in pieces if piece.sign != minor]
        shares: defaultdict[Piece, list[Piece]] = defaultdict(list)
        for piece in pieces:
            if piece.sign == minor and foreign(piece):
                for whole in wholes:
                    if whole.term.state == piece.term.state and _divides(whole.coefficient, piece.coefficient):
                        shares[whole].append(piece)
                        break
        folded = {piece for parts in shares.values() for piece in parts}
        return [
            replace(p, coefficient=p.coefficient * (1 - sum(s.coefficient / p.coefficient for s in shares.get(p, ()))))
            for p in pieces
            if p not in folded
        ]

    def _varies(self, *factors: Expr) -> bool:
        return any(not self._varying.isdisjoint(factor.free_symbols) for factor in factors)

    def _drains(self, rate: Expr, state: Symbol) -> bool:
        """Whether the compartment is a factor of the rate."""
        return any(
            self._drains(self._definitions[base], state) if base in self._definitions else base == state
            for base, exponent in (factor.as_base_exp() for factor in sympy.Mul.make_args(rate))
            if not _is_negative(exponent)
        )

    def _polynomial(self, value: Expr) -> Expr:
        return sympy.Add(*self._distribute(value, lambda factor, others: False))

    def _distribute(self, value: Expr, closed: Callable[[Expr, Sequence[Expr]], bool]) -> list[Expr]:
        """The summands of the value, opening the definitions and sums among its factors unless `closed`."""
        if value.is_Add:
            return [part for summand in value.args for part in self._distribute(summand, closed)]
        factors = sympy.Mul.make_args(value)
        meanings = [self._definitions.get(factor, factor) for factor in factors]
        choices = []
        for index, (factor, meaning) in enumerate(zip(factors, meanings, strict=True)):
            others = meanings[:index] + meanings[index + 1 :]
            if meaning.is_Add and not closed(meaning, others):
                choices.append(meaning.args)
            else:
                choices.append((factor if meaning.is_Add else meaning,))
        if all(choice == (factor,) for choice, factor in zip(choices, factors, strict=True)):
            return [value]
        if prod(map(len, choices)) > _MAX_PIECES:
            return [value]
        parts: list[Expr] = []
        for choice in product(*choices):
            parts += self._distribute(sympy.Mul(*choice), closed)
            if len(parts) > _MAX_PIECES:
                return [value]
        return parts


def _is_negative(value: Expr) -> bool:
    return bool(value.as_coeff_Mul()[0] < 0)


def _negated(value: Expr) -> Expr:
    return sympy.Mul(-1, *sympy.Mul.make_args(value))


def _is_complement(total: Expr) -> bool:
    """Like `1 - p`: a share, which means nothing once it is cut."""
    number, rest = total.as_coeff_Add()
    return bool(number > 0) and any(map(_is_negative, sympy.Add.make_args(rest)))


def _positive(polynomial: Expr) -> set[Expr]:
    """The monomials that have a positive coefficient."""
    return {monomial for monomial, number in polynomial.as_coefficients_dict().items() if number > 0}


def _degree(monomial: Expr) -> tuple[int, str]:
    return len(monomial.free_symbols), str(monomial)


def _divides(whole: Expr, part: Expr) -> bool:
    """Whether `part` is `whole` times further names."""
    return whole != 0 and all(f.is_Symbol or (f.is_Rational and 0 < f < 1) for f in sympy.Mul.make_args(part / whole))


def _tidied(rate: Expr) -> Expr:
    return sympy.factor_terms(rate) if rate.is_Add else rate
