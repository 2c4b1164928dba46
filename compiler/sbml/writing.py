"""A model to SBML Level 3 Version 2: a species for each compartment, as an amount, and a reaction for each flow."""

import html
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import libsbml
import sympy
from sympy import Basic, Expr, Symbol

from epilang.compiler.ir.expand import by_member, count, expand
from epilang.compiler.ir.extent import extent
from epilang.compiler.ir.keys import place_of
from epilang.compiler.ir.model import TIME, Event, Model, Set
from epilang.compiler.ir.values import defaults, resolve
from epilang.compiler.sbml.formulas import Formulas
from epilang.compiler.syntax.text import listing
from epilang.compiler.syntax.tree import DAYS

_MAX_ENTRIES = 50_000
_MAX_ACTION = 20_000


def write_sbml(
    model: Model, scenario: str | None = None, overrides: Mapping[str, Any] | None = None
) -> tuple[str, list[str]]:
    """The document with the values of the scenario and the overrides, and notes on what it leaves out."""
    resolve(model, scenario, overrides)
    if sum(map(count, (*model.indices.values(), *(flow.indices for flow in model.flows)))) > _MAX_ENTRIES:
        raise ValueError(f"SBML has no groups, and written out the model has over {_MAX_ENTRIES} names and flows")
    flat = expand(model)
    values = defaults(flat)
    values |= next((one.values for one in flat.scenarios if one.name == scenario), {})
    for key, value in (by_member(model, overrides or {}) if model.groups else overrides or {}).items():
        values[Symbol(key) if model.groups else place_of(model, key)] = sympy.sympify(value)
    writer = _Writer(flat, values)
    return libsbml.writeSBMLToString(writer.document), [*_left_out(model, scenario, values), *writer.notes]


def _left_out(model: Model, scenario: str | None, values: Mapping[Symbol, Expr | None]) -> Iterator[str]:
    parts = {
        "the other scenarios" if scenario else "scenarios": any(one.name != scenario for one in model.scenarios),
        "claims": model.claims,
        "`analysis:`": model.overrides.span,
        "`observe:`": model.observations,
        "ranges": any((p.low, p.high) != (0, sympy.oo) for p in model.parameters),
        "`until`": model.until,
        "`start`": model.start,
    }
    if found := [part for part, present in parts.items() if present]:
        yield f"SBML has no place for {' and '.join(filter(None, [', '.join(found[:-1]), found[-1]]))}"
    if unset := [symbol for symbol, value in values.items() if value is None]:
        yield f"no value is written for {listing(unset)}, so a simulator needs one; --set gives it"


def _plain(text: str) -> str:
    """Libsbml escapes all but what looks like an entity, so that `&#1;` would break the file."""
    return "".join(c if c.isprintable() else " " for c in text).replace("&", "&amp;")


class _Writer:
    def __init__(self, model: Model, values: Mapping[Symbol, Expr | None]) -> None:
        self._model, self.notes = model, list[str]()
        self.document = libsbml.SBMLDocument(3, 2)
        self._out = self.document.createModel()
        self._taken = {"time"}  # simulators read it as the clock
        # Names that are ids as they stand choose first.
        self._ids = {s: self._id(s.name) for s in sorted(model.names, key=lambda s: not s.name.isidentifier())}
        self._math = Formulas(self._ids, model.names)
        self._rules = {definition.symbol: definition.value for definition in model.definitions}
        self._set = {a.place for event in model.events for a in event.actions if isinstance(a, Set)}
        self._stored: dict[Symbol, tuple[Symbol, Symbol]] = {}
        self._values = values
        self._header()
        self._species()
        self._parameters()
        self._reactions()
        for k, event in enumerate(model.events):
            self._event(k, event)

    def _id(self, wanted: str) -> str:
        letters = unicodedata.normalize("NFKD", wanted).encode("ascii", "ignore").decode()
        stem = re.sub(r"^(?=\d|$)", "_", re.sub(r"\W", "_", letters.removesuffix("]")))
        chosen, k = stem, 1
        while chosen in self._taken:
            chosen = f"{stem}_{(k := k + 1)}"
        self._taken.add(chosen)
        return chosen

    def _header(self) -> None:
        model, out = self._model, self._out
        out.setId(self._id(model.name))
        out.setName(_plain(model.title or model.name))
        if model.citation:
            text = html.escape(_plain(model.citation))
            out.setNotes(f'<p xmlns="http://www.w3.org/1999/xhtml">Source: {text}</p>')
        if model.time_unit:
            definition = out.createUnitDefinition()
            definition.setId(model.time_unit)
            unit = definition.createUnit()
            unit.initDefaults()
            unit.setKind(libsbml.UNIT_KIND_SECOND)
            unit.setMultiplier(float(DAYS[model.time_unit] * 86400))
            out.setTimeUnits(model.time_unit)

    def _describe(self, element: Any, symbol: Symbol, description: str) -> None:
        element.setId(self._ids[symbol])
        label = symbol.name if symbol.name != self._ids[symbol] else ""
        if text := ": ".join(filter(None, [label, description])):
            element.setName(_plain(text))

    def _start(self, symbol: Symbol, value: Expr | None, put: Any) -> None:
        if value is not None and value.is_number:
            put(float(value))
        elif value is not None:
            assignment = self._out.createInitialAssignment()
            assignment.setSymbol(self._ids[symbol])
            assignment.setMath(self._math(value))

    def _species(self) -> None:
        home = self._out.createCompartment()
        home.setId(self._id("population"))
        home.setSize(1)
        home.setConstant(True)
        for compartment in self._model.compartments:
            species = self._out.createSpecies()
            self._describe(species, compartment.symbol, compartment.description)
            species.setCompartment(home.getId())
            species.setHasOnlySubstanceUnits(True)
            species.setBoundaryCondition(False)
            species.setConstant(False)
            self._start(compartment.symbol, self._values[compartment.symbol], species.setInitialAmount)

    def _parameter(self, symbol: Symbol, value: Expr | None, description: str, constant: bool) -> None:
        """One that has a rule takes no value."""
        parameter = self._out.createParameter()
        self._describe(parameter, symbol, description)
        parameter.setConstant(constant)
        self._start(symbol, value, parameter.setValue)

    def _helper(self, wanted: str, value: Expr, description: str, constant: bool = False) -> Symbol:
        symbol = Symbol(key := self._id(wanted))
        self._ids[symbol] = key
        self._parameter(symbol, value, description, constant)
        return symbol

    def _follows_events(self, value: Expr | None) -> bool:
        seen, pending = set[Symbol](), [value]
        while pending:
            found = set() if (part := pending.pop()) is None else part.free_symbols - seen
            seen |= found
            pending += [self._values.get(symbol, self._rules.get(symbol)) for symbol in found]
        return not seen.isdisjoint(self._set)

    def _parameters(self) -> None:
        """A default follows what events change, as a rule does, until an event sets that parameter itself."""
        for parameter in self._model.parameters:
            symbol, value = parameter.symbol, self._values[parameter.symbol]
            if not self._follows_events(value):
                self._parameter(symbol, value, parameter.description, constant=symbol not in self._set)
                continue
            self._parameter(symbol, None, parameter.description, constant=False)
            if symbol in self._set:
                given = self._helper(f"{symbol}_given", sympy.S.Zero, f"what an event set {symbol} to")
                flag = self._helper(f"{symbol}_is_given", sympy.S.Zero, f"1 once an event has set {symbol}")
                self._stored[symbol], value = (given, flag), sympy.Piecewise((given, flag > 0), (value, True))
            self._rules[symbol] = value
        for definition in self._model.definitions:
            self._parameter(definition.symbol, None, definition.description, constant=False)
        for symbol, value in self._rules.items():
            rule = self._out.createAssignmentRule()
            rule.setVariable(self._ids[symbol])
            rule.setMath(self._math(value))

    def _reactions(self) -> None:
        place = {state: k for k, state in enumerate(self._model.states)}
        uses = Counter(flow.label for flow in self._model.flows)
        for flow in self._model.flows:
            source, target = (self._ids.get(end) for end in (flow.source, flow.target))
            route = f"{source}_to_{target}" if source and target else f"from_{source}" if source else f"to_{target}"
            reaction = self._out.createReaction()
            shared = f"{flow.label}_{source or target}" if uses[flow.label] > 1 else flow.label
            reaction.setId(self._id(shared if flow.label and shared else route))
            reaction.setReversible(False)
            for end, create in ((source, reaction.createReactant), (target, reaction.createProduct)):
                if end:
                    reference = create()
                    reference.setSpecies(end)
                    reference.setStoichiometry(1)
                    reference.setConstant(True)
            for state in sorted(
                (flow.rate.free_symbols & place.keys()) - {flow.source, flow.target}, key=place.__getitem__
            ):
                reaction.createModifier().setSpecies(self._ids[state])
            reaction.createKineticLaw().setMath(self._math(flow.rate))

    def _after(self, value: Expr, done: Mapping[Symbol, Expr]) -> Expr:
        """The value once these are set, in terms of the state before."""
        if not done:
            return value
        rules = {symbol: self._after(self._rules[symbol], done) for symbol in value.free_symbols & self._rules.keys()}
        changed = {symbol: rule for symbol, rule in rules.items() if rule != self._rules[symbol]}
        with sympy.evaluate(not any(part.has(sympy.Min, sympy.Max) for part in done.values())):
            return value.xreplace({**done, **changed})

    def _assignments(self, event: Event) -> dict[Symbol, Expr]:
        """SBML sets all at once, so each action's value has those before it put in."""
        done: dict[Symbol, Expr] = {}
        for action in event.actions:
            if isinstance(action, Set):
                place, flag = self._stored.get(action.place, (action.place, None))
                new = {place: self._after(action.value, done)} | ({flag: sympy.S.One} if flag else {})
            else:
                source, target = (done.get(end, end) for end in (action.source, action.target))
                amount = sympy.Max(
                    sympy.Min(self._after(action.amount, done), source, evaluate=False), 0, evaluate=False
                )
                new = {action.source: source - amount, action.target: target + amount}
            if any(extent(value).size > _MAX_ACTION for value in new.values()):
                raise ValueError(
                    f"the actions of the event on line {event.span.line} are too many to set at once; split it"
                )
            done |= new
        return done

    def _triggers(self, key: str, event: Event, done: dict[Symbol, Expr]) -> list[Basic]:
        if event.condition is None:
            # Times and periods use the parameters as they are before any event.
            time, period = (
                self._helper(f"{key}_{noun}", part, "", constant=True) if self._follows_events(part) else part
                for noun, part in (("time", event.time), ("period", event.period))
            )
            if period is not None:
                tally = self._helper(f"{key}_count", sympy.S.Zero, "how often the event has happened")
                time, done[tally] = time + tally * period, tally + 1
            return [sympy.Ge(TIME, time)]
        condition = event.condition
        exact = [part for part in condition.atoms(sympy.Eq, sympy.Ne) if self._moves(part)]
        if exact == [condition] and isinstance(condition, sympy.Eq):
            if self._model.events[1:] or self._follows_events(condition):  # an event's jump across is no equality
                left, right = condition.args
                near = sympy.Le((left - right) ** 2, (1 + left**2 + right**2) / 10**12)
                done |= {symbol: sympy.Piecewise((value, near), (symbol, True)) for symbol, value in done.items()}
            return [sympy.Ge(*condition.args), sympy.Le(*condition.args)]  # simulators see crossings, not equality
        if exact:
            self.notes.append(f"a simulator may miss the moment of equality in the event on line {event.span.line}")
        return [condition]

    def _moves(self, value: Basic) -> bool:
        return bool(self._model.inline(value).has(TIME, *self._model.states))

    def _event(self, position: int, event: Event) -> None:
        key, done, total = f"event_{position + 1}", self._assignments(event), len(self._model.events)
        # What is due goes in the order of the file, and before what it triggers.
        timed = event.condition is None or self._model.inline(event.condition).has(TIME)
        for condition in self._triggers(key, event, done):
            out = self._out.createEvent()
            out.setId(self._id(key))
            out.setName(" ".join(_plain(event.text).split()))
            out.setUseValuesFromTriggerTime(False)
            trigger = out.createTrigger()
            trigger.setInitialValue(event.condition is not None)
            trigger.setPersistent(True)
            trigger.setMath(self._math(condition))
            if total > 1:
                out.createPriority().setMath(self._math(sympy.Integer(total * (1 + timed) - position)))
            for symbol, value in done.items():
                assignment = out.createEventAssignment()
                assignment.setVariable(self._ids[symbol])
                assignment.setMath(self._math(value))
