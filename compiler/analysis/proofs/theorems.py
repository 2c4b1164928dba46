"""A model to its theorems for all admissible parameters: proofs, conditions and counter-examples."""

import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import flint
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.domain import Domain, rate_conditions
from epilang.compiler.analysis.algebra.exact import OverBudget, field_for
from epilang.compiler.analysis.algebra.shorten import shorten
from epilang.compiler.analysis.checker.certificates import (
    Boundedness,
    Counting,
    Direction,
    Frame,
    Hurwitz,
    NextGeneration,
    Positivity,
)
from epilang.compiler.analysis.checker.equilibria import equation
from epilang.compiler.analysis.checker.signs import Unproved
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.proofs import attraction, clearance, curves, witnesses
from epilang.compiler.analysis.proofs.bounds import find_bounds
from epilang.compiler.analysis.proofs.conditions import Candidate, Prover, budget, impose
from epilang.compiler.analysis.proofs.frames import find_frame, shifted
from epilang.compiler.analysis.proofs.records import Bifurcation, Counterexample, Failure, Name, Theorem
from epilang.compiler.analysis.results import Absent, Case, Threshold
from epilang.compiler.ir.model import Model

SETBACKS = (Unproved, OverBudget, ZeroDivisionError)
_RANDOM_WORK = 64  # random proposals times the square of the number of compartments


def _essence(system: System, margin: Expr) -> Expr:
    """A product without its factors of known sign, if one other is left."""
    exact = system.field(margin)
    doubtful = [f for f, _ in exact.factors()[1] if not system.signs.sign(f)] if margin.is_Mul else []
    side = system.signs.sign(exact / doubtful[0]) if len(doubtful) == 1 else None
    return (doubtful[0] * side).expression() if side else margin


class Theory:
    """Each theorem is sought when it is first asked for."""

    def __init__(self, model: Model, threshold: Threshold | Absent, r0: Symbol, cases: Sequence[Case] | None) -> None:
        """With `cases`, counter-examples are sought too, first among them."""
        self.model, self.threshold, self._r0 = model, threshold, r0
        self._field = field_for(model, spare=min(2 * len(model.states), 64), budget=budget(model))
        self.prover = self._prover(find_frame(model, threshold, self._field))
        self.system, self._searching = self.prover.system, cases is not None
        self._found: dict[Name, Theorem] = {}
        self._witnesses: dict[Name, Counterexample] = {}
        for case in cases or ():
            if all(p.symbol in case.values.parameters or p.symbol in model.observed_only for p in model.parameters):
                constants = case.values.initial if case.constants else {}
                self._note(Counterexample({**case.values.parameters, **constants}, case))

    def _prover(self, frame: Frame) -> Prover:
        system = System(self.model, frame, self._field)
        for assumption in self.model.overrides.assumptions:
            system = impose(system, assumption.greater - assumption.lesser) or system
        assumed, margins = system, []
        with suppress(*SETBACKS):
            margins += [
                margin.expression() for margin in rate_conditions(self.model, Domain.of(self.model, self._field))
            ]
        for value in self.threshold.requires if isinstance(self.threshold, Threshold) else ():
            with suppress(*SETBACKS):
                margins.append(_essence(system, value))
        for margin in margins:
            with suppress(*SETBACKS):
                system = impose(system, margin) or system
        return Prover(assumed, system)

    @cached_property
    def _global(self) -> Prover:
        """For the theorems that need an invariant orthant, which a shift may provide."""
        with suppress(*SETBACKS):
            if not self["positivity"].proofs and (frame := shifted(self.system)) is not None:
                return self._prover(frame)
        return self.prover

    def __getitem__(self, name: Name) -> Theorem:
        if name not in self._found:
            self._found[name] = self._prove(name)
        return self._found[name]

    def _prove(self, name: Name) -> Theorem:
        threshold = self.threshold
        if name == "positivity":
            return self.prover.prove([Candidate("the direction of the flow on the boundary", Positivity())])
        if name == "boundedness":
            return self._global.prove(self._bounds())
        if isinstance(threshold, Absent) or not self.model.autonomous:
            reason = threshold.reason if isinstance(threshold, Absent) else "the rates change with time"
            return Theorem((), (Failure.of_search(reason),))
        if name == "dfe_local":
            return self.prover.prove([Candidate("the next-generation matrix", NextGeneration(threshold.F))])
        if name == "dfe_global":
            return self._global.prove(clearance.candidates(self._global.system, threshold))
        if name == "endemic_unique":
            return self.prover.prove(curves.unique(self.system, self._r0))
        if name == "endemic_global":
            return self._global.prove(attraction.candidates(self._global.system))
        theorem = self.prover.prove(curves.local(self.system), pairs=True)
        for candidate, refusal in self.prover.refusals[::-1] if self._searching and not self._settled(theorem) else ():
            assert isinstance(candidate.certificate, Hurwitz)
            for value in sorted(refusal.values, key=lambda value: value.size):
                with suppress(*SETBACKS):
                    here = None if name in self._witnesses else witnesses.negative_point(self.system, value)
                    if here is not None:
                        self._try(witnesses.on_curve(self.system, candidate.certificate.curve, here), name)
        return theorem

    def _settled(self, theorem: Theorem) -> bool:
        """Whether it holds wherever the rates are sensible, so that no counter-example is worth a search."""
        return any(
            set(proof.hypotheses) <= set(self.system.hypotheses) and self._r0 - 1 not in proof.conditions
            for proof in theorem.proofs
        )

    def _bounds(self) -> Iterator[Candidate]:
        bounds = find_bounds(self._global.system, self.model.states)
        yield Candidate("a differential inequality for each population", Boundedness(bounds))

    def _note(self, example: Counterexample) -> None:
        """Values on a bound refute nothing, since the theorems are about the interior."""
        inside = not witnesses.on_bounds(self.model, example.values)
        for name in witnesses.contradicted(self.model, example.case) if example.case and inside else ():
            self._witnesses.setdefault(name, example)

    def _try(self, proposal: witnesses.Proposal | None, wanted: Name, digits: Sequence[int] = (2, 3, 6)) -> None:
        if proposal is not None and isinstance(self.threshold, Threshold) and wanted not in self._witnesses:
            for example in witnesses.tested(self.system, self.threshold, proposal, digits):
                self._note(example)
                if wanted in self._witnesses:
                    return

    @cached_property
    def bifurcation(self) -> Bifurcation | None:
        system = self.system
        with suppress(*SETBACKS):
            self._field.budget = budget(self.model)
            counting = Counting(curves.chains(system)[0], below=False)
            slope = equation(system, counting.curve).coefficients[1]
            critical = system.regime(slope, 0)
            side = system.signs.sign(critical)
            if side:
                proof = self.prover.run(Candidate("the slope of the branch", Direction(counting, side == 1)), system)
                backward = None if side == 1 else witnesses.admissible(system, {})
            else:
                proof, backward = None, witnesses.negative_point(system, critical)
                ends = ((backward, slope), (witnesses.negative_point(system, -critical), -slope))
                if not all(here and witnesses.is_critical(system, here, value) for here, value in ends):
                    return None
            for k in range(1, 5) if backward else ():
                assert backward is not None
                self._try(witnesses.at_threshold(system, backward, 1 - flint.fmpq(1, 10**k)), "dfe_global", [k + 2])
            shown = None
            with suppress(OverBudget):
                shown = shorten(slope)
            return Bifurcation("either" if proof is None else "forward" if side == 1 else "backward", proof, shown)
        return None

    def settle(self, names: Sequence[Name]) -> dict[Name, Theorem]:
        """The theorems, each with a counter-example if one is found."""
        found = {name: self[name] for name in names}
        if "endemic_unique" in names and self.bifurcation is None and not found["endemic_unique"].proofs:
            self._sample()
        with suppress(*SETBACKS):
            if not self._settled(found["positivity"]) and (example := witnesses.escape(self.system, {})):
                self._witnesses["positivity"] = example
        return {name: replace(theorem, counterexample=self._witnesses.get(name)) for name, theorem in found.items()}

    def _sample(self) -> None:
        """Where no polynomial points the way, a few random values."""
        generator = random.Random(0)
        for _ in range(_RANDOM_WORK // len(self.model.states) ** 2 if self.model.autonomous else 0):
            with suppress(*SETBACKS):
                draws = {
                    p.symbol: flint.fmpq(generator.randint(1, 30), generator.randint(1, 30))
                    for p in self.model.parameters
                }
                self._try(witnesses.admissible(self.system, draws).values, "endemic_unique", [2])
