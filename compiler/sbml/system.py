"""An SBML model's compartments, species, parameters and rules to the named quantities of a `.epi` file."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from epilang.compiler.sbml.mathml import Translator, numeric
from epilang.compiler.sbml.terms import (
    ONE,
    TIME,
    ZERO,
    Term,
    Unsupported,
    add,
    derivative,
    div,
    evaluate,
    mul,
    name,
    number,
    substitute,
)  # fmt: skip

_RESERVED = {"t", "at", "each", "in", "per", "for", "if", "and", "or", "not"}


@dataclass
class Quantity:
    """A rule's `value` holds at all times, and any other at the start."""

    name: str
    kind: Literal["state", "parameter", "rule"]
    value: Term | None
    description: str = ""
    line: int = 0
    role: Literal["floating", "boundary", "declared", "derived"] = "derived"  # the first two are species
    rate: Term | None = None  # of a state that has an equation
    signed: bool = False
    limit: int | None = None  # the upper end of its range
    mirrors: str | None = None  # the rule that a state repeats, so as to be a column of results


@dataclass
class System:
    """`faults` and `notes` gather what cannot be converted and what the user should know."""

    model: Any
    faults: list[tuple[int, str]]
    notes: list[str] = field(default_factory=list)
    quantities: dict[str, Quantity] = field(default_factory=dict)
    amounts: dict[str, tuple[str, Term]] = field(default_factory=dict)  # of a concentration: its amount and volume
    scales: dict[str, tuple[str, Term]] = field(default_factory=dict)  # what a reaction changes, and by what factor
    changes: dict[str, list[Term]] = field(default_factory=dict)  # the terms that flows add to a state

    def __post_init__(self) -> None:
        model = self.model
        self.translate = Translator(model, self.meaning, self.rate_of)
        self.reactions = list(model.getListOfReactions())
        ends = (end for r in self.reactions for end in (*r.getListOfReactants(), *r.getListOfProducts()))
        declared = (*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments())
        self._elements = [*declared, *(end for end in ends if end.isSetId()), *self.reactions]
        ids = Counter(element.getId() for element in self._elements)
        self.faults += [(e.getLine(), f"`{e.getId()}` is declared twice") for e in self._elements if ids[e.getId()] > 1]
        self.taken = {*ids, *_RESERVED, "pi"}  # a local parameter must not hide the constant
        self.names = {key: self.fresh(f"{key}_") if key in _RESERVED else key for key in ids}
        self.notes += [
            f"`{key}` is a reserved word, so it is named `{self.names[key]}`" for key in ids if key in _RESERVED
        ]
        self._rules = self._by_target(rule for rule in model.getListOfRules() if not rule.isAlgebraic())
        self._starts = self._by_target(model.getListOfInitialAssignments())
        self._set = {
            one.getVariable() for event in model.getListOfEvents() for one in event.getListOfEventAssignments()
        }
        self._written_out: dict[tuple[str, bool], Term] = {}
        self._slopes: dict[str, str] = {}
        self._numbers: dict[str, float] = {TIME.text: 0}
        self._units = {
            one.getId()
            for one in model.getListOfCompartments()
            if self.is_plain(one.getId()) and (one.getSize() == 1 or not one.isSetSize())
        }
        for rule in (rule for rule in model.getListOfRules() if rule.isAlgebraic()):
            cause = f"the algebraic rule `0 = {rule.getFormula()[:80]}` has no equal in the language"
            self.faults.append((rule.getLine(), cause))
        for element in self._elements:
            if element.getElementName() != "reaction" and element.getId() not in self._units:
                self._declare(element)
        for species in model.getListOfSpecies():
            with self.place(species, f"the species `{species.getId()}`"):
                self._species(species)

    @contextmanager
    def place(self, element: Any, subject: str) -> Iterator[None]:
        """Records a fault, and goes on with the next element."""
        try:
            yield
        except Unsupported as fault:
            self.faults.append((element.getLine(), f"{subject} {fault}"))
        except RecursionError:
            self.faults.append((element.getLine(), f"{subject} is nested too deep"))

    def fresh(self, wanted: str) -> str:
        chosen, k = wanted, 1
        while chosen in self.taken:
            chosen = f"{wanted}_{(k := k + 1)}"
        self.taken.add(chosen)
        return chosen

    def new(self, wanted: str, kind: Any, value: Term | None, description: str = "", **more: Any) -> Quantity:
        made = Quantity(self.fresh(wanted), kind, value, description, **more)
        self.quantities[made.name] = made
        return made

    def is_plain(self, key: str) -> bool:
        """Whether its attribute gives its value, for good."""
        return key not in self._rules and key not in self._starts and key not in self._set

    def meaning(self, key: str) -> Term:
        if key not in self.names:
            raise Unsupported(f"uses `{key}`, which the file does not declare")
        return ONE if key in self._units else name(self.names[key])

    def formula(self, element: Any, local: Mapping[str, Term] | None = None) -> Term:
        return numeric(self.translate(element.getMath(), local or {}))

    def _by_target(self, elements: Any) -> dict[str, Any]:
        found = {}
        for element in (element for element in elements if element.isSetMath()):
            key = element.getSymbol() if element.getElementName() == "initialAssignment" else element.getVariable()
            if key in found or key not in self.names:
                cause = "is set twice" if key in found else "is set, but the file does not declare it"
                self.faults.append((element.getLine(), f"`{key}` {cause}"))
            elif self.model.getReaction(key):
                self.faults.append((element.getLine(), f"`{key}` is set, but it is a reaction"))
            found[key] = element
        return found

    def _declare(self, element: Any) -> None:
        key, tag = element.getId(), element.getElementName()
        made = Quantity(self.names[key], "parameter", None, element.getName(), element.getLine(), "declared")
        self.quantities[made.name] = made
        if tag == "parameter":
            made.value = number(element.getValue()) if element.isSetValue() else None
        elif tag == "compartment":
            made.value = number(element.getSize()) if element.isSetSize() else ONE
        elif tag.endswith("Reference"):
            made.value, made.role = stoichiometry(element), "derived"
        else:
            made.role = "boundary" if element.getBoundaryCondition() else "floating"
            made.kind = "parameter" if element.getBoundaryCondition() else "state"
        if start := self._starts.get(key):
            with self.place(start, f"the initial assignment to `{key}`"):
                made.value = self.formula(start)
        if rule := self._rules.get(key):
            with self.place(rule, f"the rule for `{key}`"):
                if rule.isRate():
                    made.kind, made.rate = "state", self.formula(rule)
                else:
                    made.kind, made.value = "rule", self.formula(rule)

    def _species(self, species: Any) -> None:
        """Its name means its concentration, unless it has only substance units; a reaction's rate is an amount."""
        key, home = species.getId(), species.getCompartment()
        made, size = self.quantities[self.names[key]], self.meaning(home)
        if self.model.getCompartment(home) is None:
            raise Unsupported(f"is in `{home}`, which is no compartment")
        if species.isSetInitialAmount() and species.isSetInitialConcentration():
            raise Unsupported("has both an initial amount and an initial concentration")
        volume = ONE if species.getHasOnlySubstanceUnits() else size
        if made.value is None and species.isSetInitialAmount():
            made.value = div(number(species.getInitialAmount()), volume)
        elif made.value is None and species.isSetInitialConcentration():
            made.value = mul(number(species.getInitialConcentration()), div(size, volume))
        elif made.value is None:
            made.value = ZERO
            self.notes.append(f"the file gives `{key}` no start value, so it starts at 0")
        if key in self._rules:
            if home in self._set and volume != ONE and made.kind == "state":
                raise Unsupported(f"has a rate rule while an event resizes `{home}`, on which simulators disagree")
            return
        changed = made
        if volume != ONE and (home in self._rules or home in self._set) and self._varies(volume):
            changed = self.new(f"{key}_amount", made.kind, mul(made.value, volume), f"amount of {key}")
            self.amounts[made.name] = changed.name, volume
            made.kind, made.value, volume = "rule", div(name(changed.name), volume), ONE
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        if not species.getBoundaryCondition() and not species.getConstant():
            self.scales[key] = changed.name, div(self.meaning(factor) if factor else ONE, volume)

    def _varies(self, term: Term) -> bool:
        fixed = {self.names[key] for key in self.names if key not in self._set}
        used = ((text, self.quantities.get(text)) for text in self.reads(term))
        return any(q is None or q.kind == "state" or text not in fixed for text, q in used)

    def reads(self, term: Term, kinds: tuple[str, ...] = ("rule",)) -> set[str]:
        """Its names, and through those of these kinds the names that they use."""
        found, pending = set(term.names), list(term.names)
        while pending:
            if (used := self.quantities.get(pending.pop())) and used.kind in kinds and used.value:
                pending += used.value.names - found
                found |= used.value.names
        return found

    def moves(self, term: Term) -> bool:
        """Whether it may change between events."""
        return any(text == TIME.text or self.quantities[text].kind == "state" for text in self.reads(term))

    def number(self, term: Term) -> float:
        """Its value at the start, or NaN."""

        def known(text: str) -> float:
            if text not in self._numbers:
                value = self.quantities[text].value
                self._numbers[text] = math.nan if value is None else self.number(value)
            return self._numbers[text]

        return evaluate(term, known)

    def rate_of(self, term: Term) -> Term:
        """Until the flows are known this is only a name, which `fill_rates` defines."""
        if term.op != "name" or term.text.isdigit() or term == TIME:
            raise Unsupported("uses `rateOf` of what is not a species or a parameter of the model")
        if term.text not in self._slopes:
            self._slopes[term.text] = self.new(f"{term}_rate", "rule", None, f"rate of change of {term}").name
        return name(self._slopes[term.text])

    def slope(self, term: Term) -> Term:
        """Its derivative in time, once the flows are known."""

        def rate(text: str) -> Term:
            if text == TIME.text or not self.moves(name(text)):
                return ONE if text == TIME.text else ZERO
            source, found = self.quantities[text], self.rate_of(name(text))
            if (made := self.quantities[found.text]).value is None and source.kind == "state":
                made.value = source.rate or add(*self.changes.get(text, ()))
            elif made.value is None and source.value:
                made.value = derivative(source.value, rate)
            return found

        return derivative(term, rate)

    def fill_rates(self) -> None:
        for text, made in list(self._slopes.items()):
            with self.place(self.model, f"`rateOf({text})` has no formula, since `{text}`"):
                if self.slope(name(text)) == ZERO:
                    self.quantities[made].value = ZERO

    def at_start(self, term: Term, for_parameter: bool) -> Term:
        """A start value cannot use the time, and a parameter not even a compartment."""

        def meaning(leaf: Term) -> Term:
            if leaf == TIME or not self.moves(leaf):
                return ZERO if leaf == TIME else leaf
            used = self.quantities[leaf.text]
            value = used.value or ZERO
            if used.kind == "rule":
                if (key := (leaf.text, for_parameter)) not in self._written_out:
                    self._written_out[key] = self.at_start(value, for_parameter)
                return self._written_out[key]
            if for_parameter and (value.op != "name" or self.moves(value)):
                start = self.new(f"{leaf}_start", "parameter", self.at_start(value, True), f"start value of {leaf}")
                used.value = value = name(start.name)
            return value if for_parameter else leaf

        return substitute(term, meaning)


def stoichiometry(end: Any) -> Term:
    value = end.getStoichiometry()
    return ONE if math.isnan(value) else div(number(value), number(end.getDenominator()))
