"""SBML's events to the lines of `events:`.

SBML works out all the values of an event before it sets any, and may do so long before. Ours are set one by one, so
they are put in a safe order, and a value that must be taken early is kept in a parameter of its own.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import combinations
from typing import Any

from epilang.compiler.sbml.mathml import condition
from epilang.compiler.sbml.system import System
from epilang.compiler.sbml.terms import COMPARISONS, ONE, TIME, ZERO, Term, Unsupported, add, call, mul, name, number

_MIRRORED = {"<": ">", "<=": ">=", "==": "=="}
_MAX_EVENTS = 1000


@dataclass
class Event:
    name: str
    trigger: Term
    values: dict[str, Term]
    delay: Term
    priority: Term | None
    early: bool  # its values are those at the time of the trigger
    persistent: bool
    armed: bool  # it fires if the trigger holds at the start
    comment: str
    line: int


@dataclass
class Line:
    """`on` a time, or `when` a condition."""

    trigger: Term
    actions: list[tuple[str, Term]] = field(default_factory=list)
    comment: str = ""
    idle: bool = False  # it can never fire


def read_events(system: System) -> list[Event]:
    events = []
    for k, element in enumerate(system.model.getListOfEvents()):
        key = element.getId() or f"event_{k + 1}"
        with system.place(element, f"the event `{key}`"):
            if k == _MAX_EVENTS:
                raise Unsupported(f"is one too many: the limit is {_MAX_EVENTS} events")
            events.append(_event(system, element, key))
    return events


def _event(system: System, element: Any, key: str) -> Event:
    trigger, values = element.getTrigger(), {}
    if trigger is None:
        raise Unsupported("has no trigger")
    for one in (one for one in element.getListOfEventAssignments() if one.isSetMath()):
        target, value = system.meaning(one.getVariable()).text, system.formula(one)
        if target in system.amounts:
            target, volume = system.amounts[target]
            if any(other.getVariable() in system.reads(volume) for other in element.getListOfEventAssignments()):
                raise Unsupported(f"sets both the concentration `{one.getVariable()}` and its volume")
        if target in values or system.quantities[target].kind == "rule":
            raise Unsupported(f"sets `{one.getVariable()}`, which it or a rule sets already")
        values[target] = value
    delay, priority = (
        system.formula(part) if part and part.isSetMath() else None
        for part in (element.getDelay(), element.getPriority())
    )
    return Event(
        key,
        condition(system.translate(trigger.getMath(), {})),
        values,
        delay or ZERO,
        priority,
        early=element.getUseValuesFromTriggerTime(),
        persistent=trigger.getPersistent(),
        armed=not trigger.getInitialValue(),
        comment=element.getName() or element.getId(),
        line=element.getLine(),
    )


class Schedule:
    def __init__(self, system: System, events: list[Event]) -> None:
        self._system = system
        self._set = {target for event in events for target in event.values}
        self._events = sorted(events, key=lambda e: -system.number(e.priority) if e.priority else math.inf)
        strict = [event for event in events if self._just_after(event.trigger) != event.trigger]
        times = {(system.number(time[0]), time[1] == ">") for event in events if (time := self._time(event))}
        if any(self._shown(target) for event in strict for target in event.values) or len(dict(times)) < len(times):
            for event in strict:
                event.trigger = self._just_after(event.trigger)
        self._times = {id(event): self._time(event) for event in events}
        self._edges = {id(event): set(self._edges_of(event)) for event in events}

    def lines(self) -> list[Line]:
        """Lines that fire together act in the order of the file, so those that only keep values come first."""
        early = self._clashes()
        keeping, acting = self._pins(), []
        for event in self._events:
            first, second = self._lines(event, id(event) in early)
            keeping += first
            acting += second
        return [line for line in (*keeping, *acting) if line.actions]

    def _fixed(self, term: Term) -> bool:
        return not self._system.moves(term) and self._set.isdisjoint(self._system.reads(term))

    def _just_after(self, test: Term) -> Term:
        """At the time 5, `t > 5` has not fired, while a row of our results would show an event at 5 as done."""
        if test.op in ("and", "or"):
            return call(test.op, *map(self._just_after, test.args))
        later, earlier = {">": test.args, "<": test.args[::-1]}.get(test.op, (ZERO, ZERO))
        if later != TIME or self._system.moves(earlier):
            return test
        if not self._fixed(earlier):
            return call(">", TIME, mul(earlier, add(ONE, number(1e-10))))
        size = self._system.number(earlier)
        return call(">", TIME, add(earlier, number(Decimal(1).scaleb(Decimal(size).adjusted() - 9))))

    def _pins(self) -> list[Line]:
        """A default follows what it uses, while an initial assignment does not."""
        system = self._system
        starts = ((q.name, q.value) for q in system.quantities.values() if q.kind == "parameter" and q.value)
        held = [(key, name(key)) for key, value in starts if self._set & system.reads(value)]
        return [Line(ZERO, held, "these keep their start values when an event changes what they use")]

    def _time(self, event: Event) -> tuple[Term, str] | None:
        """For a trigger that compares the time with a constant: the constant, and the sign with `t` on its left."""
        op, sides = event.trigger.op, event.trigger.args
        if op in _MIRRORED and sides[1] == TIME:
            op, sides = _MIRRORED[op], sides[::-1]
        if op not in _MIRRORED.values() or sides[0] != TIME or not self._fixed(sides[1]):
            return None
        time = self._system.number(sides[1])
        return None if time < 0 or (time == 0 and op != ">" and not event.armed) else (sides[1], op)

    def _edges_of(self, event: Event) -> Iterator[object]:
        """Marks that two events share if they can come at the same moment, other than by chance."""
        system = self._system
        if event.armed and system.number(event.trigger):
            yield frozenset([TIME, 0.0])
        if (time := self._times[id(event)]) and self._fixed(event.delay):
            yield frozenset([TIME, system.number(add(time[0], event.delay))])
        for part in (part for part in event.trigger.walk() if part.op in COMPARISONS and not self._fixed(part)):
            yield frozenset(system.number(side) if self._fixed(side) else side for side in part.args)
        used = system.reads(event.trigger)
        yield from (other.name for other in self._events if not used.isdisjoint(other.values))

    def _clashes(self) -> set[int]:
        """The events that must not see what one before them sets at the same moment. Refuses what has no order."""
        system, early = self._system, set()
        ranked = list(enumerate(self._events))
        woken = [[(k, e) for k, e in ranked if e is not one and one.name in self._edges[id(e)]] for _, one in ranked]
        for (i, first), (j, second) in combinations(ranked, 2):
            if self._edges[id(first)].isdisjoint(self._edges[id(second)]):
                continue
            if second.early and any(first.values.keys() & system.reads(value) for value in second.values.values()):
                early.add(id(second))
            for event in (first, second):
                if event.priority and not self._fixed(event.priority):
                    system.faults.append((event.line, f"the event `{event.name}` has a priority that changes"))
            same = first.trigger == second.trigger
            if same and first.priority == second.priority and first.values.keys() & second.values.keys():
                system.notes.append(
                    f"SBML leaves the order of `{first.name}` and `{second.name}` open; it is the file's"
                )
            # That one wakes the other, or wakes itself, is no moment that they share.
            together = (self._edges[id(first)] & self._edges[id(second)]) - {first.name, second.name}
            if (same or together) and not second.persistent and first.values.keys() & system.reads(second.trigger):
                system.faults.append((second.line, f"the event `{second.name}` may be cancelled by `{first.name}`"))
            between = (e for k, e in woken[i] if k < j and self._interfere(e, second))
            if second.priority and (third := next(between, None)):
                cause = f"may by its priority come between `{first.name}` and `{second.name}`"
                system.faults.append((third.line, f"the event `{third.name}` {cause}"))
        return early

    def _interfere(self, a: Event, b: Event) -> bool:
        """Whether their order matters."""
        used = [set(e.values).union(*map(self._system.reads, (e.trigger, *e.values.values()))) for e in (a, b)]
        return not (used[0].isdisjoint(b.values) and used[1].isdisjoint(a.values))

    def _lines(self, event: Event, early: bool) -> tuple[list[Line], list[Line]]:
        system, values, time = self._system, event.values, self._times[id(event)]
        delayed = event.delay != ZERO
        if self._fixed(event.delay) and system.number(event.delay) < 0:
            system.faults.append((event.line, f"the event `{event.name}` has a delay below 0"))
        kept = []
        if early or (delayed and event.early):
            for target in [target for target, value in values.items() if not self._fixed(value)]:
                kept.append(self._keep(target, values[target]))
                values = values | {target: name(kept[-1][0])}
        if time and self._fixed(event.delay) and (event.persistent or time[1] != "==" or not delayed):
            moment = add(time[0], event.delay)
            return [Line(time[0], kept, event.comment)], [Line(moment, self._actions(values), event.comment)]
        keeping, acting = Line(event.trigger, kept, event.comment), []
        if delayed:
            # One firing can wait at a time. A second would put `waiting` outside its range, which stops the run.
            waiting = name(system.new(f"{event.name}_waiting", "parameter", ZERO, "1 during the delay", limit=1).name)
            due = name(system.new(f"{event.name}_due", "parameter", ZERO, "when the delay ends").name)
            keeping.actions += [(due.text, add(TIME, event.delay)), (waiting.text, add(waiting, ONE))]
            over = call("and", call("==", waiting, ONE), call(">=", TIME, due))
            acting.append(Line(over, [*self._actions(values), (waiting.text, ZERO)], "after the delay"))
            if not event.persistent:
                acting.append(Line(call("not", event.trigger), [(waiting.text, ZERO)], "cancelled"))
        else:
            acting.append(Line(event.trigger, self._actions(values), event.comment))
        both = [keeping], acting
        for lines, line in zip(both, [keeping] if delayed else [keeping, acting[0]], strict=False):
            line.idle = not line.trigger.names
            if event.armed and system.number(event.trigger):
                lines.insert(0, Line(ZERO, line.actions, f"{event.comment}: its trigger holds at the start"))
        return both

    def _shown(self, target: str) -> bool:
        """Whether setting it makes a column jump."""
        return self._system.quantities[target].kind == "state" or bool(self._mirrors({target}))

    def _mirrors(self, targets: set[str]) -> list[tuple[str, Term]]:
        mirrors = ((q.name, name(q.mirrors)) for q in self._system.quantities.values() if q.mirrors)
        return [(column, rule) for column, rule in mirrors if targets & self._system.reads(rule)]

    def _keep(self, target: str, value: Term) -> tuple[str, Term]:
        return self._system.new(f"{target}_next", "parameter", ZERO, f"what an event sets {target} to").name, value

    def _actions(self, values: dict[str, Term]) -> list[tuple[str, Term]]:
        volumes = dict(self._system.amounts.values())  # the value for such an amount is a concentration
        actions, pending = [], {target: mul(value, volumes.get(target, ONE)) for target, value in values.items()}
        reads = {target: self._system.reads(value) - {target} for target, value in pending.items()}
        while pending:
            needed = set().union(*(reads[target] for target in pending))
            if free := next((target for target in pending if target not in needed), None):
                actions.append((free, pending.pop(free)))
            else:
                target = next(target for target in pending if reads[target] & pending.keys())
                actions.append(self._keep(target, pending[target]))
                pending[target], reads[target] = name(actions[-1][0]), set()
        return actions + self._mirrors(set(values))
