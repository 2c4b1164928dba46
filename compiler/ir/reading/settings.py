"""Header lines, scenarios, `analysis:` and `expect:` to their records."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Literal

import sympy
from sympy import Expr, Symbol

from epilang.compiler.ir.groups import family_of, member_of
from epilang.compiler.ir.model import Assumption, Claim, Overrides, Scenario
from epilang.compiler.ir.reading.assignments import assigned, spread
from epilang.compiler.ir.reading.expressions import decimal, written_date
from epilang.compiler.ir.reading.families import UNBOUND
from epilang.compiler.ir.reading.scope import ASSUMPTION, DEFAULT, FORMULA, START, Scope
from epilang.compiler.syntax.diagnostics import Abandoned, Fault
from epilang.compiler.syntax.tree import Node, Section, unit_of

_SUBJECTS: dict[str, Literal["r0", "endemic", "disease_free"]] = {
    "r0": "r0",
    "endemic": "endemic",
    "disease_free": "disease_free",
}


def read_header(scope: Scope) -> dict[str, Node]:
    """What follows the keyword of each line. The unit of time and the start date are entered in the scope."""
    lines: dict[str, Node] = {}
    for entry in scope.file.entries("header"):
        with scope.entry():
            _once(lines, entry.kind, entry.children[1])
    if unit := lines.get("time"):
        scope.time_unit = unit_of(unit.text)
    if start := lines.get("start"):
        with scope.entry():
            scope.start = written_date(start)
            if scope.start is None:
                raise Fault("E014", start.span, "`start` needs a date", "write year-month-day: `start 2020-01-31`")
        if scope.start is None:
            scope.excuse("start")
    return lines


def read_until(scope: Scope, node: Node | None) -> Expr | None:
    if node is not None:
        with scope.entry():
            if (until := scope.horizon(node)) <= 0:
                raise Fault("E017", node.span, "`until` must be after the start", "a run starts at `t` = 0")
            return until
    return None


def _once(seen: dict[str, Node], key: str, node: Node) -> None:
    if key in seen:
        hint = f"the first is on line {seen[key].span.line}; keep one"
        raise Fault("E008", node.span, f"`{key}` is given twice", hint)
    seen[key] = node


def read_scenarios(scope: Scope, base: Mapping[Symbol, Expr | None]) -> Iterator[tuple[Scenario, dict[str, Node]]]:
    """Each scenario, with the place at which it sets each name. `base` holds the defaults and start values."""
    names: dict[str, Node] = {}
    for section in scope.file.sections:
        if section.kind == "scenario":
            scenario, places = _scenario(scope, section, base)
            with scope.entry():
                if section.name:
                    _once(names, f"scenario {scenario.name}", section.name)
                    yield scenario, places


def _scenario(scope: Scope, section: Section, base: Mapping[Symbol, Expr | None]) -> tuple[Scenario, dict[str, Node]]:
    places: dict[str, Node] = {}
    horizon: dict[str, Node] = {}
    values: dict[Expr, Expr] = {}
    for entry in section.entries:
        if entry.kind == "until":
            with scope.entry():
                _once(horizon, "until", entry.children[1])
        for name in entry.inside("names"):
            with scope.entry():
                node = entry.inside("default")[0]
                place = DEFAULT if scope.kinds.get(name.head.text) == "parameter" else START
                for target, value in assigned(scope, name, node, place, entry).items():
                    symbol = family_of(target)
                    _once(places, member_of(target, scope.families.indices), name)
                    # In `beta = beta / 2` the name on the right is the value that the scenario replaces.
                    if (old := base[symbol]) is not None:
                        value = scope.replace(value, node, {symbol: old})
                    values[target] = scope.write_out(value, node, place)
    title = section.name.text if section.name else ""
    return Scenario(title, MappingProxyType(values), read_until(scope, horizon.get("until")), section.span), places


def read_overrides(scope: Scope) -> Overrides:
    seen: dict[str, Node] = {}
    infected = infections = None
    assumptions: list[Assumption] = []
    disease_free: dict[Symbol, Expr] = {}
    labels = [label.head.text for entry in scope.file.entries("flows") for label in entry.inside("label")]
    for entry in scope.file.entries("analysis"):
        with scope.entry():
            if entry.kind == "infected":
                _once(seen, entry.kind, entry)
                states = scope.symbols(entry.inside("names"), lambda name: _family_or_member(scope, name))
                infected = tuple(dict.fromkeys(states))
            elif entry.kind == "infections":
                _once(seen, entry.kind, entry)
                for name in entry.inside("names"):
                    if name.text not in labels:
                        scope.unknown(name, "flow labelled", labels, f"label a flow: `{name.text}: S -> I at ...`")
                infections = tuple(dict.fromkeys(name.text for name in entry.inside("names")))
            elif entry.kind == "assume":
                assumptions += _assumptions(scope, entry.children[1], entry)
            else:
                _, name, node = entry.children
                _once(seen, f"disease_free {name.text}", name)
                found = scope.symbols([name], lambda name: _unstaged(scope, name))
                target, bound = scope.families.pattern(name, entry) if name.subscripts else (Symbol(name.text), UNBOUND)
                value = scope.value(node, FORMULA, _constants(scope, "{}0"), bound)
                disease_free |= spread(scope, target, bound, value, node) if found else {}
    place = next((section.span for section in scope.file.sections if section.kind == "analysis"), None)
    return Overrides(infected, infections, tuple(assumptions), MappingProxyType(disease_free), place)


def _family_or_member(scope: Scope, place: Node) -> Expr:
    return scope.member(place, UNBOUND, "compartment") if place.subscripts else scope.symbol(place, "compartment")


def _unstaged(scope: Scope, place: Node) -> Symbol:
    if (symbol := scope.symbol(place.head, "compartment")) in scope.stages:
        hint = "name a compartment without stages"
        raise Fault("E023", place.span, f"`{symbol}` has stages, so it cannot be named here", hint)
    return symbol


def _claimed(scope: Scope, place: Node) -> Expr:
    _unstaged(scope, place)
    return scope.families.member(place)


def _assumptions(scope: Scope, node: Node, entry: Node) -> list[Assumption]:
    if node.kind in ("both", "group"):
        return [assumption for part in node.children for assumption in _assumptions(scope, part, entry)]
    translator = scope.translator(node, ASSUMPTION)
    comparisons = list(translator.comparisons(node)) if node.kind == "comparison" else []
    if not comparisons or any(sign in ("==", "!=") for _, sign, _ in comparisons):
        hint = "compare with `<`, `<=`, `>` or `>=`, as in `assume gamma > mu`; several may be joined by `and`"
        raise Fault("E012", node.span, "an assumption must be an inequality", hint)
    assumptions = []
    for left, sign, right in comparisons:
        greater, lesser = (
            scope.write_out(s, node, ASSUMPTION) for s in ((left, right) if ">" in sign else (right, left))
        )
        assumptions.append(Assumption(greater, lesser, "=" not in sign, entry.span))
    return assumptions


def _constants(scope: Scope, *patterns: str) -> set[str]:
    """The names that the analysis gives to start values and their totals, unless the model has declared them."""
    states = [name for name, kind in scope.kinds.items() if kind == "compartment"]
    states = [s for s in states if not scope.families.indices.get(Symbol(s)) and Symbol(s) not in scope.stages]
    return {"N0", *(pattern.format(state) for state in states for pattern in patterns)} - scope.kinds.keys()


def read_claims(scope: Scope) -> Iterator[Claim]:
    scenarios = [section.name.text for section in scope.file.sections if section.kind == "scenario" and section.name]
    constants = _constants(scope, "{}0", "{}_0", "N0_{}") | {"R0"}
    for section in (section for section in scope.file.sections if section.kind == "expect"):
        if section.name and section.name.text not in scenarios:
            scope.unknown(section.name, "scenario", scenarios, f"add a section `scenario {section.name.text}:`")
        for entry in section.entries:
            with scope.entry():
                _, *names, node = entry.children
                states = scope.symbols(names, lambda name: _claimed(scope, name))
                value = scope.value(node, FORMULA, constants)
                if len(states) < len(names):
                    raise Abandoned
                yield Claim(
                    _SUBJECTS[entry.kind],
                    states[0] if states else None,
                    value,
                    sympy.Integer(10) ** decimal(node).as_tuple().exponent if node.kind == "NUMBER" else None,
                    section.name.text if section.name else None,
                    entry.written,
                    entry.span,
                )
