"""The bytes of an SBML file to `.epi` text that builds, or to a `ModelError` with all that prevents it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter

from epilang.compiler.ir.build import build_model
from epilang.compiler.ir.model import Model
from epilang.compiler.sbml.document import load, refusal
from epilang.compiler.sbml.events import Event, Line, Schedule, read_events
from epilang.compiler.sbml.layout import Layout
from epilang.compiler.sbml.reactions import Flow, read_flows, read_rates
from epilang.compiler.sbml.steps import flatten_conditions
from epilang.compiler.sbml.system import Quantity, System
from epilang.compiler.sbml.terms import TIME, ZERO, Term, Unsupported, add, name, substitute
from epilang.compiler.syntax.diagnostics import ModelError
from epilang.compiler.syntax.formatting import format_text
from epilang.compiler.syntax.text import listing


@dataclass(frozen=True)
class Imported:
    text: str
    model: Model
    notes: tuple[str, ...]


def read_sbml(data: bytes, file: str) -> Imported:
    document, faults = load(data, file)
    system = System(document.getModel(), faults)
    try:
        layout = _convert(system)
    except Unsupported as fault:
        faults.append((0, f"a formula {fault}"))
    except RecursionError:
        faults.append((0, "its rules and initial assignments depend on each other too deeply"))
    if faults or layout is None:
        raise refusal(file, faults)
    text = layout.text(file)
    try:
        model = build_model(text, "(converted)")
    except ModelError as error:
        errors = ((d.message, d.source_line.strip()[:120]) for d in error.diagnostics if d.severity == "error")
        causes = [message + f", in `{line}`" * (not line.startswith("#")) for message, line in errors]
        raise refusal(file, [(0, cause) for cause in causes or [str(error)]]) from None
    text, model = _clearer(layout, file, model) or (text, model)
    return Imported(format_text(text), model, tuple(system.notes))


def _convert(system: System) -> Layout | None:
    read_rates(system)
    events = read_events(system)
    if _circular(system):
        return None
    flatten_conditions(system, [term for event in events for term in event.values.values()])
    flows = read_flows(system)
    system.fill_rates()
    if _circular(system) or system.faults:
        return None
    if system.translate.incomplete:
        system.notes.append("a `piecewise` has no `otherwise`; it is 0 where none of its conditions holds")
    _allow_negative(system, events)
    flows = _mirror_rules(system, flows, events)
    flows = _drop_copies(system, flows, events)
    for quantity in list(system.quantities.values()):
        if quantity.kind != "rule" and quantity.value:
            quantity.value = system.at_start(quantity.value, quantity.kind == "parameter")
    lines = Schedule(system, events).lines()
    _mark_signed(system, lines)
    layout = Layout(system, flows, lines)
    system.faults += _undefined(system, layout, flows, lines)
    if unset := [q.name for q in system.quantities.values() if q.value is None and q.name in layout.used]:
        system.notes.append(f"the file gives no value to {listing(unset)}; a run needs --set")
    return layout


def _circular(system: System) -> bool:
    try:
        TopologicalSorter({q.name: q.value.names for q in system.quantities.values() if q.value}).prepare()
    except CycleError as error:
        cycle = error.args[1][1:]
        system.faults.append((system.quantities[cycle[0]].line, f"the values of {listing(cycle)} form a cycle"))
        return True
    return False


def _may_be_negative(system: System, term: Term) -> bool:
    if term.op == "name":
        used = system.quantities.get(term.text)
        if used and used.kind == "rule":
            return any(_may_be_negative(system, rule) for rule in _rule_parts(system, term))
        return bool(used and (used.signed or (used.rate and used.role != "floating") or system.number(term) < 0))
    if not term.names:
        return system.number(term) < 0
    if term.op in ("exp", "abs", "sqrt"):
        return False
    parts = term.args[1:] if term.op == "if" else term.args
    return term.op in ("neg", "log", "sin", "cos") or any(_may_be_negative(system, part) for part in parts)


def _rule_parts(system: System, term: Term) -> Iterator[Term]:
    """The rules that it reads, each once and with 0 for the rules that these read in turn."""
    rules = {q.name: q.value for text in system.reads(term) if (q := system.quantities.get(text)) and q.kind == "rule"}
    yield from (substitute(rule, lambda leaf: TIME if leaf.text in rules else leaf) for rule in rules.values() if rule)


def _allow_negative(system: System, events: list[Event]) -> None:
    """A compartment may fall below 0 but not be put there, so what must be is a parameter plus a change from it."""
    for state in [q for q in system.quantities.values() if q.kind == "state"]:
        setting = [event for event in events if state.name in event.values]
        negative = system.number(name(state.name)) < 0
        if state.role == "floating" or not state.rate:
            if negative:
                system.faults.append((state.line, f"the species `{state.name}` starts below 0"))
        elif negative or any(_may_be_negative(system, event.values[state.name]) for event in setting):
            base = system.new(f"{state.name}_base", "parameter", state.value, f"{state.name} when it was last set")
            change = system.new(f"{state.name}_change", "state", ZERO, f"{state.name} - {base.name}", rate=state.rate)
            state.kind, state.value, state.rate = "rule", add(name(base.name), name(change.name)), None
            for event in setting:
                event.values |= {base.name: event.values.pop(state.name), change.name: ZERO}


def _mirror_rules(system: System, flows: list[Flow], events: list[Event]) -> list[Flow]:
    """Only compartments are columns of results. A floating species with a rule gets one that follows the rule."""
    slopes, changed = {}, {target for event in events for target in event.values}
    for species in [q for q in system.quantities.values() if q.kind == "rule" and q.role == "floating"]:
        try:
            if system.number(name(species.name)) < 0:
                raise Unsupported("starts below 0")
            rule = species.value or ZERO
            if species.name not in system.amounts and changed & system.reads(rule) and _may_be_negative(system, rule):
                raise Unsupported("may be below 0 after an event")
            slope = system.slope(rule)
            if not math.isfinite(system.number(slope)) and math.isfinite(system.number(rule)):
                raise Unsupported("has no finite slope at the start")
            slopes[species.name] = slope
        except Unsupported as fault:
            if species.name in system.amounts:
                system.faults.append((species.line, f"the volume that holds `{species.name}` {fault}"))
            system.notes.append(f"the rule for `{species.name}` {fault}, so it is a definition and no column of a run")
    exact = {}
    for key, slope in slopes.items():
        species = system.quantities[key]
        exact[key] = name(system.new(f"{key}_rule", "rule", species.value, f"the rule that {key} follows").name)
        species.kind, species.rate, species.mirrors = "state", slope, exact[key].text
        species.value = exact[key]
    return _rename(system, flows, events, exact)


def _drop_copies(system: System, flows: list[Flow], events: list[Event]) -> list[Flow]:
    """COPASI refers to the start value of `k` by a parameter `ModelValue_7 = k`. For a constant that is `k` itself."""
    changed = {target for event in events for target in event.values}
    copies = {}
    for q in list(system.quantities.values()):
        if q.kind == "parameter" and q.description.startswith("Initial for ") and q.value and q.value.op == "name":
            used = system.reads(q.value) | {q.name}
            if not system.moves(q.value) and changed.isdisjoint(used) and q.value.text not in copies:
                copies[q.name] = q.value
    copies = {key: value for key, value in copies.items() if value.text not in copies}
    for key in copies:
        system.quantities[key].role = "derived"
    return _rename(system, flows, events, copies)


def _rename(system: System, flows: list[Flow], events: list[Event], new: dict[str, Term]) -> list[Flow]:
    def renamed(term: Term) -> Term:
        return term if term.names.isdisjoint(new) else substitute(term, lambda leaf: new.get(leaf.text, leaf))

    for q in system.quantities.values():
        q.value, q.rate = q.value and renamed(q.value), q.rate and renamed(q.rate)
    for event in events:
        event.trigger, event.delay = renamed(event.trigger), renamed(event.delay)
        event.values = {target: renamed(value) for target, value in event.values.items()}
    return [replace(flow, rate=renamed(flow.rate)) for flow in flows]


def _mark_signed(system: System, lines: list[Line]) -> None:
    """Finds the parameters whose range must reach below 0."""
    for quantity in system.quantities.values():
        quantity.signed = system.number(name(quantity.name)) < 0
    actions = [(system.quantities[target], value) for line in lines for target, value in line.actions]
    actions = [(target, value) for target, value in actions if target.kind == "parameter"]
    while found := [target for target, value in actions if not target.signed and _may_be_negative(system, value)]:
        for target in found:
            target.signed = True


def _undefined(system: System, layout: Layout, flows: list[Flow], lines: list[Line]) -> Iterator[tuple[int, str]]:
    used: list[tuple[Quantity | None, Term | None]] = [(system.quantities[flow.label], flow.rate) for flow in flows]
    used += [(q, term) for q in system.quantities.values() if q.name in layout.used for term in (q.value, q.rate)]
    used += [(None, term) for line in lines for term in (line.trigger, *(value for _, value in line.actions))]
    for owner, term in used:
        for text in {part.text for part in term.walk() if part.op == "number"} & {"NaN", "Infinity"} if term else ():
            subject = f"`{owner.name}`" if owner else "an event"
            yield owner.line if owner else 0, f"{subject} uses the value {text}, but numbers must be finite"


def _clearer(layout: Layout, file: str, model: Model) -> tuple[str, Model] | None:
    """The text with equations, if their terms pair into transfers that the reactions have as deaths and births."""
    births = [flow for flow in model.flows if flow.label and flow.source is None]
    if not any(flow.rate.free_symbols for flow in births) or len(model.flows) > 300:
        return None
    try:
        text = layout.text(file, as_equations=True)
        paired = build_model(text)
    except (ModelError, Unsupported):
        return None
    old, new = ({(f.source, f.target) for f in m.flows if f.source and f.target} for m in (model, paired))
    return (text, paired) if new > old else None
