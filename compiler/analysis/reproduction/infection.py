"""Which compartments are infected and which flows are new infections, from the rates alone.

A contact flow moves members of its source at a rate per head that grows with other compartments, its drivers. The
infected compartments are the drivers of flows into them, and those that lead to these without a new contact. They must
form a siphon: once empty, they stay empty. Otherwise infection is imported, and there is no disease-free state.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import OverBudget
from epilang.compiler.analysis.results import Absent, Infection
from epilang.compiler.analysis.structure import active, parts, populations, reachable, vanishes
from epilang.compiler.ir.calculus import symbols_of
from epilang.compiler.ir.model import Flow, Model
from epilang.compiler.syntax.text import listing

Support = frozenset[Symbol]
_MAX_SUPPORTS = 4_000


@lru_cache(maxsize=8)
def _contacts(model: Model) -> dict[Flow, set[Support]]:
    flows, states = parts(model), frozenset(model.states)
    contacts = {flow: found for flow in flows if (found := _drivers(flow, states))}
    return contacts | _unpaired_contacts(model, flows, contacts)


def find_infected(model: Model) -> set[Symbol]:
    """None of them where the rates are too large to tell."""
    try:
        return _infected(model)
    except OverBudget:
        return set()


def _infected(model: Model) -> set[Symbol]:
    if model.overrides.infected is not None:
        return set(model.overrides.infected)
    flows, labels, contacts = parts(model), model.overrides.infections, _contacts(model)
    states = frozenset(model.states)
    named = {f: contacts.get(f) or _least(_supports(f.rate, states)) for f in flows if f.label in (labels or ())}
    return _infer(model, flows, contacts | named if labels is None or _overlap(named, contacts) else named)


def find_infection(model: Model) -> Infection | Absent:
    flows, labels = parts(model), model.overrides.infections
    try:
        contacts, infected = _contacts(model), _infected(model)
    except OverBudget:
        return Absent("the rates have too many terms to tell which flows are infections")
    if not infected:
        return Absent("no flow looks like an infection: none has a rate per head that grows with another compartment")
    entering = [flow for flow in flows if flow.target in infected and flow.source not in infected]
    for flow in entering:
        if not vanishes(flow.rate, infected):
            return Absent(
                f"the flow into `{flow.target}` on line {flow.span.line} goes on when nobody is infected, "
                "so infection is imported and there is no disease-free state"
            )
    if labels is None:
        new = [flow for flow in entering if flow in contacts] or entering
    else:
        new = [flow for flow in flows if flow.label in labels and flow.target in infected]
    ordered = tuple(state for state in model.states if state in infected)
    if not new:
        return Absent(f"no flow brings new infections into {listing(ordered)}")
    hosts, counted = _entered(model, new), set(new)
    others = [flow for flow in entering if flow not in counted]
    return Infection(
        ordered,
        _as_written(model, new),
        shedding=_as_written(model, [flow for flow in others if flow.target not in hosts]),
        vertical=_as_written(model, [flow for flow in others if flow.target in hosts]),
        infected_inferred=model.overrides.infected is None,
        infections_inferred=labels is None,
    )


def _entered(model: Model, flows: Iterable[Flow]) -> set[Symbol]:
    """The members of the populations that these flows lead into."""
    targets = {flow.target for flow in flows}
    return {state for members in populations(model) if not targets.isdisjoint(members) for state in members}


def _overlap(named: Collection[Flow], contacts: Collection[Flow]) -> bool:
    return any(flow in contacts for flow in named)


def siphon(flows: Sequence[Flow], members: Iterable[Symbol]) -> set[Symbol]:
    """The largest subset that nothing enters while it is empty."""
    inside, users = set(members), defaultdict(list)
    for flow in flows:
        for symbol in symbols_of(flow.rate):
            users[symbol].append(flow)
    while entered := {flow.target for flow in flows if flow.target in inside and not vanishes(flow.rate, inside)}:
        inside -= entered
        flows = [flow for state in entered for flow in users[state]]
    return inside


def feeders(flow: Flow, states: Collection[Symbol]) -> set[Symbol]:
    """Where a flow's members, or the pathogen that it sheds, come from."""
    if flow.source is not None and vanishes(flow.rate, [flow.source]):
        return {flow.source}
    return set().union(*_least(_supports(flow.rate, frozenset(states))))


def _infer(model: Model, flows: Sequence[Flow], contacts: dict[Flow, set[Support]]) -> set[Symbol]:
    supports = [support for found in contacts.values() for support in found]
    exempt = set().union(*supports) | {flow.target for flow in contacts}
    exposed = {flow.source for flow in contacts} - exempt
    # Those who can both relapse and be reinfected are infected already, if others are susceptible.
    after = reachable(exempt, _links((flow.source, flow.target) for flow in flows))
    relapsing = {flow.source for flow in flows if flow not in contacts and flow.target in exempt} & exposed & after
    empty = siphon(flows, set(model.states) - (exposed - relapsing or exposed))
    transfers = [flow for flow in flows if flow not in contacts]
    drivers = _infectious_drivers(model, contacts, transfers, empty, exposed)
    infectious = set().union(*drivers.values())
    allowed = frozenset(empty if infectious <= empty else exempt)
    sources = _links((f.target, state) for f in transfers for state in feeders(f, allowed) & allowed)
    infected = widest = reachable(infectious, sources)
    # What only drives flows that infect nobody, such as interferon or fear, is not infected itself.
    while (fewer := reachable((d for f in contacts if f.target in infected for d in drivers[f]), sources)) != infected:
        infected = fewer
    return infected or widest


def _infectious_drivers(
    model: Model, contacts: dict[Flow, set[Support]], transfers: list[Flow], empty: set[Symbol], exposed: set[Symbol]
) -> dict[Flow, set[Symbol]]:
    """A driver that is never empty, such as publicity or free beds, only modulates a flow.

    It is an imported infection if that very flow feeds it, from the uninfected and with no return to them.
    """
    drivers = {flow: set().union(*found) & empty for flow, found in contacts.items()}
    states, infectious = frozenset(model.states), set().union(*drivers.values())
    fed = _links((state, flow.target) for flow in transfers for state in feeders(flow, states) - exposed)
    for flow, found in contacts.items():
        lasting = set().union(*(support for support in found if support.isdisjoint(empty)))
        if lasting and flow.source not in infectious:
            drivers[flow] |= lasting & reachable([flow.target], fed)
    return drivers


def _links(pairs: Iterable[tuple[Symbol, Symbol]]) -> Callable[[Symbol], list[Symbol]]:
    """What follows each compartment."""
    following = defaultdict(list)
    for first, second in pairs:
        following[first].append(second)
    return following.__getitem__


def _drivers(flow: Flow, states: Support) -> set[Support]:
    if flow.source is None or flow.target is None or not vanishes(flow.rate, [flow.source]):
        return set()
    return _least({support - {flow.source} for support in _supports(flow.rate, states)})


def _unpaired_contacts(model: Model, flows: Sequence[Flow], contacts: Collection[Flow]) -> dict[Flow, set[Support]]:
    """Infections with no source, as in `I' = beta * (N - I) * I`, into populations without a contact flow."""
    states, found = frozenset(model.states), {}
    reached = _entered(model, contacts)
    tallies = states - set(active(model))  # a count of cases repeats the rate of an infection, but is none
    depleted = {f.source for f in flows if f.target is None and _drivers(replace(f, target=f.source), states)}
    settled = reached | depleted | tallies
    for flow in (flow for flow in flows if flow.source is None and flow.target not in settled):
        varying = [factor for factor in sympy.Mul.make_args(flow.rate) if _grows(factor, states)]
        if len(varying) > 1:
            supports = _least({support - depleted for support in _supports(flow.rate, states)})
            if supports and (not contacts or flow.target not in set().union(*supports)):
                found[flow] = supports
    if contacts or found:
        return found
    # The same multiplied out: a gain, and a loss that is the gain times a compartment.
    losses = [flow for flow in flows if flow.target is None]
    for flow in (flow for flow in flows if flow.source is None and vanishes(flow.rate, states)):
        shares = (loss.rate / flow.rate for loss in losses if loss.source == flow.target)
        if any(share.has(*states) and share.is_polynomial(*states) for share in shares):
            found[flow] = _least(_supports(flow.rate, states))
    return found


def _grows(factor: Expr, states: Support) -> bool:
    """Whether it has a compartment above the line, with either sign."""
    return any(_raises(factor, state) for state in factor.free_symbols & states)


def _supports(rate: Expr, states: Support) -> set[Support]:
    """For each positive term of the multiplied-out rate, the compartments above its line."""
    if symbols_of(rate).isdisjoint(states):
        return {frozenset()}
    if rate.is_Symbol:
        return {frozenset([rate])}
    if rate.is_Mul:
        found = {frozenset[Symbol]()}
        for factor in rate.args:
            more = _supports(factor, states)
            if len(found) * len(more) > _MAX_SUPPORTS:
                raise OverBudget
            found = {left | right for left in found for right in more}
            found = found if len(found) < 500 else _least(found)
        return found
    if rate.is_Pow and rate.exp.free_symbols.isdisjoint(states):
        return {frozenset()} if rate.exp.could_extract_minus_sign() else _supports(rate.base, states)
    if isinstance(rate, sympy.Piecewise):
        return set().union(*(_supports(value, states) for value, _ in rate.args if value != 0))
    if rate.is_Add and not any(term.has(sympy.exp) and not vanishes(term, states) for term in rate.args):
        positive = [term for term in rate.args if not term.could_extract_minus_sign()]
        return set().union(*(_supports(term, states) for term in positive or rate.args))
    raising = {state for state in symbols_of(rate) & states if _raises(rate, state)}
    return {frozenset([state]) for state in raising} if vanishes(rate, raising) else {frozenset()}


def _raises(rate: Expr, state: Symbol) -> bool:
    """Whether the compartment is above a line somewhere inside a function such as `1 - exp(-k * I / N)`."""
    if state not in symbols_of(rate) or (rate.is_Pow and rate.exp.could_extract_minus_sign()):
        return False
    return rate == state or any(_raises(part, state) for part in rate.args)


def _least(supports: set[Support]) -> set[Support]:
    """The supports that hold no smaller one: in `I * (1 + R)`, R only modulates."""
    filled = supports - {frozenset()}
    return {support for support in filled if not any(other < support for other in filled)}


def _as_written(model: Model, chosen: Sequence[Flow]) -> tuple[Flow, ...]:
    """Puts the chosen terms of each flow together again, as the modeller wrote it where it is whole."""
    flows, wanted = [], set(chosen)
    for flow in model.flows:
        terms = sympy.Add.make_args(model.inline(flow.rate))
        kept = [term for term in terms if replace(flow, rate=term) in wanted]
        if kept:
            flows.append(flow if len(kept) == len(terms) else replace(flow, rate=sympy.Add(*kept)))
    return tuple(flows)
