"""Runs the checker on candidate certificates, and finds the conditions under which a refused one passes."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, permutations

from sympy import Expr

from epilang.compiler.analysis.algebra.exact import OverBudget, Ratio
from epilang.compiler.analysis.algebra.shorten import length
from epilang.compiler.analysis.checker import check
from epilang.compiler.analysis.checker.certificates import Certificate, Hypothesis
from epilang.compiler.analysis.checker.signs import Unproved
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.proofs.records import Failure, Proof, Theorem
from epilang.compiler.ir.model import Model

_MAX_CONDITIONS = 3
_MAX_CONDITION_TERMS = 14
_MAX_PROOFS = 12
_MAX_RETRIES = 12
_MAX_PAIR_WORK = 600_000


@dataclass(frozen=True)
class Candidate:
    method: str
    certificate: Certificate
    conditions: tuple[Expr, ...] = ()  # those that the certificate itself brings


def budget(model: Model) -> int:
    """For each search and each check. A term costs more where there are more variables, so there are fewer."""
    return max(3_000_000, min(25_000_000, 6_400_000_000 // len(model.names) ** 2))


def impose(system: System, margin: Expr) -> System | None:
    """The system where `margin > 0`, if the checker can express that."""
    with suppress(OverBudget, ZeroDivisionError):
        if system.signs.sign(system.field(margin)) == 1:
            return system
        for parameter in sorted(system.model.parameters, key=lambda p: bool(p.high.is_finite)):
            with suppress(Unproved):
                return system.assuming([*system.hypotheses, Hypothesis(margin, parameter.symbol)])
    return None


class Prover:
    """`assumed` has the model's own assumptions. `system` adds those that any sensible values meet, such as p < 1."""

    def __init__(self, assumed: System, system: System) -> None:
        self.assumed, self.system = assumed, system
        self.refusals: list[tuple[Candidate, Unproved]] = []

    def run(self, candidate: Candidate, system: System) -> Proof:
        system.field.budget = budget(system.model)
        trace = check(system, candidate.certificate)
        extra = tuple(h.margin for h in system.hypotheses[len(self.assumed.hypotheses) :])
        conditions = (*extra, *candidate.conditions)
        return Proof(candidate.method, system.frame, candidate.certificate, system.hypotheses, conditions, trace)

    def _lean(self, proof: Proof, candidate: Candidate) -> Proof:
        """Without the hypotheses that it does not need."""
        for hypothesis in proof.hypotheses[len(self.assumed.hypotheses) :][::-1]:
            try:
                proof = self.run(candidate, self.system.assuming([h for h in proof.hypotheses if h != hypothesis]))
            except (Unproved, OverBudget):
                continue
        return proof

    def prove(self, candidates: Iterable[Candidate | Failure], pairs: bool = False) -> Theorem:
        """With `pairs`, conditions of the form p > q are tried on polynomials too large to read one from."""
        self.refusals, failures, proofs = [], [], []
        for candidate in _guarded(candidates, self.system):
            if isinstance(candidate, Failure):
                failures.append(candidate)
                continue
            try:
                proofs.append(self._lean(self.run(candidate, self.system), candidate))
            except Unproved as refusal:
                self.refusals.append((candidate, refusal))
                failures.append(Failure(candidate.method, refusal.reason))
            if proofs and not proofs[-1].conditions[len(proofs[-1].hypotheses) - len(self.assumed.hypotheses) :]:
                return Theorem((proofs[-1],), ())
        self.system.field.budget = budget(self.system.model)
        hopeful = [(found, c) for c, refusal in self.refusals if (found := _margins(self.system, refusal.values))]
        hopeful.sort(key=lambda item: sum(map(length, item[0])))
        attempts = hopeful[:_MAX_RETRIES]
        if pairs:
            attempts += [([m], c) for c, refusal in self.refusals[:1] for m in _pairs(self.system, refusal.values)]
        for margins, candidate in attempts:
            if len(proofs) < _MAX_PROOFS and not any(set(margins) == set(p.conditions) for p in proofs):
                proofs += self._conditional(candidate, margins)
        distinct = {failure.method: failure for failure in failures[::-1]}
        return Theorem(self._weakest(proofs), tuple(distinct.values())[::-1])

    def _conditional(self, candidate: Candidate, margins: Sequence[Expr]) -> list[Proof]:
        system = self.system
        while margins:
            system.field.budget = budget(system.model)
            for margin in margins:
                narrower = impose(system, margin)
                if narrower is None or len(narrower.hypotheses) > len(self.system.hypotheses) + _MAX_CONDITIONS:
                    return []
                system = narrower
            try:
                return [self._lean(self.run(candidate, system), candidate)]
            except Unproved as refusal:
                margins = _margins(system, refusal.values)
        return []

    def _weakest(self, proofs: Sequence[Proof]) -> tuple[Proof, ...]:
        """Drops each proof whose conditions imply those of another."""

        def implies(one: Proof, other: Proof) -> bool:
            field = self.system.field
            field.budget = budget(self.system.model)
            with suppress(OverBudget):
                signs = self.system.assuming(one.hypotheses).signs
                return all(c in one.conditions or signs.sign(field(c)) == 1 for c in other.conditions)
            return False

        kept: list[Proof] = []
        for proof in proofs:
            if not any(implies(proof, other) for other in kept):
                kept = [*(other for other in kept if not implies(other, proof)), proof]
        return tuple(kept)


def _guarded(candidates: Iterable[Candidate | Failure], system: System) -> Iterator[Candidate | Failure]:
    """A search that runs out of budget, or meets a fact that the checker refuses, ends as one more failure."""
    system.field.budget = budget(system.model)
    try:
        yield from candidates
    except OverBudget:
        yield Failure.of_search("the polynomials are larger than the work budget allows")
    except ZeroDivisionError:
        yield Failure.of_search("a rate is undefined at a point that the proof needs")
    except Unproved as refusal:
        yield Failure.of_search(refusal.reason)


def _margins(system: System, values: Sequence[Ratio]) -> list[Expr]:
    """Short conditions on the parameters that give each coefficient of the values the right sign; or none."""
    names, found = {parameter.symbol for parameter in system.model.parameters}, []
    try:
        for value in values:
            side = system.signs.sign(value.denominator)
            if not side or not value or value.size > 2_000:
                return []
            others = [atom for atom in value.atoms if not atom.free_symbols <= names]
            for coefficient in (value.numerator * side).monomials(others).values():
                sign = system.signs.sign(coefficient)
                doubtful = [] if sign else [f for f, n in coefficient.factors()[1] if not system.signs.sign(f)]
                if sign == 1:
                    continue
                if len(doubtful) != 1 or len(doubtful[0].top) > _MAX_CONDITION_TERMS:
                    return []
                found.append(doubtful[0] * (system.signs.sign(coefficient / doubtful[0]) or 0))
        kept: list[Ratio] = []
        for margin in sorted(found, key=lambda margin: margin.size):
            if not any(system.signs.sign(margin - other) in (0, 1) for other in kept):
                kept = [*(other for other in kept if system.signs.sign(other - margin) != 1), margin]
        return [margin.expression() for margin in kept] if all(kept) and len(kept) <= 2 * _MAX_CONDITIONS else []
    except OverBudget:
        return []


def _pairs(system: System, values: Sequence[Ratio]) -> list[Expr]:
    """Each p - q that makes all the values positive."""
    field, found = system.field, []
    rates = [p.symbol for p in system.model.parameters if p.high.is_infinite and any(v.has(p.symbol) for v in values)]
    if sum(value.size for value in values) * len(rates) ** 2 > _MAX_PAIR_WORK:
        return []
    try:
        pulled = [system.signs.pull(value).numerator for value in sorted(values, key=lambda value: value.size)]
    except OverBudget:
        return []
    for p, q in permutations(rates, 2):
        field.budget = budget(system.model)
        try:
            changed = (value.substitute({p: field(p + q)}) for value in pulled)
            # Where p = q the test is cheap, and most pairs fail it.
            edge = (value.substitute({p: field(q)}) for value in pulled)
            if all(min(value.top.coeffs(), default=1) > 0 for value in chain(edge, changed)):
                found.append(p - q)
        except OverBudget:
            continue
    return found
