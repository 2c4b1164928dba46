"""Reactions to flows. Only a species' net change counts, so `S + I -> 2 I` is the flow `S -> I`."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from epilang.compiler.sbml.system import Quantity, System, stoichiometry
from epilang.compiler.sbml.terms import ZERO, Term, Unsupported, mul, name, neg, number

Net = dict[tuple[str, Term], Decimal]
Transfer = tuple[str | None, str | None, Term]  # source, target and the factor of the rate

_LONG = 12  # a rate with more parts is not repeated, but named


@dataclass(frozen=True)
class Flow:
    label: str
    source: str | None
    target: str | None
    rate: Term
    comment: str


def read_rates(system: System) -> None:
    """Each reaction's id becomes a rule for its rate, and its local parameters become parameters."""
    laws = [(reaction, reaction.getKineticLaw()) for reaction in system.reactions]
    uses = Counter(one.getId() for _, law in laws if law for one in law.getListOfParameters())
    for reaction, law in laws:
        key = reaction.getId()
        made = Quantity(system.names[key], "rule", ZERO, reaction.getName(), reaction.getLine())
        system.quantities[made.name] = made
        with system.place(reaction, f"the reaction `{key}`"):
            if reaction.isSetFast() and reaction.getFast():
                raise Unsupported("is fast, that is always at equilibrium, which has no equal in the language")
        with system.place(law or reaction, f"the reaction `{key}`"):
            if law is None:
                raise Unsupported("has no kinetic law")
            local = {}
            for one in law.getListOfParameters():
                if (own := one.getId()) in local:
                    raise Unsupported(f"declares `{own}` twice")
                wanted = own if uses[own] == 1 and own not in system.taken else f"{own}_{key}"
                value = number(one.getValue()) if one.isSetValue() else None
                description = one.getName() if one.getName() != own else ""
                added = system.new(wanted, "parameter", value, description, line=one.getLine(), role="declared")
                local[own] = name(added.name)
            made.value = system.formula(law, local)


def read_flows(system: System) -> list[Flow]:
    flows: list[Flow] = []
    # What no rate depends on is a tally, such as the cases so far. Members move to the other products first.
    active = set().union(*(system.reads(system.meaning(reaction.getId())) for reaction in system.reactions))
    nets = {}
    for reaction in system.reactions:
        with system.place(reaction, f"the reaction `{reaction.getId()}`"):
            nets[system.names[reaction.getId()]] = _net(system, reaction)
    # Free virus is made only by others, while host cells are supplied or divide.
    made = [(state, name(key)) for key, net in nets.items() for (state, _), change in net.items() if change > 0]
    hosts = {state for state, rate in made if state in system.reads(rate) or not system.moves(rate)}
    shed = {state for state, _ in made} - hosts
    for key, net in nets.items():
        flows += _flows(system.quantities[key], list(_transfers(system, net, active, shed)))
    for flow in flows:
        for end, term in ((flow.source, neg(flow.rate)), (flow.target, flow.rate)):
            if end:
                system.changes.setdefault(end, []).append(term)
    return _joined(flows, active)


def _net(system: System, reaction: Any) -> Net:
    """The change of each state for a unit of the rate: a number times a formula."""
    net: Net = {}
    for sign, ends in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for end in ends:
            if (species := system.model.getSpecies(end.getSpecies())) is None:
                raise Unsupported(f"uses the species `{end.getSpecies()}`, which the file does not declare")
            if species.getId() not in system.scales:
                if not species.getBoundaryCondition() and not species.getConstant():
                    ruled = system.model.getRuleByVariable(species.getId())
                    if ruled and ruled.isRate():
                        raise Unsupported(f"changes `{species.getId()}`, which a rate rule changes too")
                continue
            count = stoichiometry(end)
            if math.isnan(end.getStoichiometry()) and system.is_plain(end.getId()):
                system.notes.append(f"`{species.getId()}` has no stoichiometry in `{reaction.getId()}`, so it is 1")
            if end.isSetStoichiometryMath():
                count = system.formula(end.getStoichiometryMath())
            elif end.isSetId() and not system.is_plain(end.getId()):
                count = system.meaning(end.getId())
            state, scale = system.scales[species.getId()]
            plain = count.op == "number" and count.text[0].isdigit()
            key = state, scale if plain else mul(count, scale)
            net[key] = net.get(key, Decimal(0)) + sign * Decimal(count.text if plain else 1)
    return net


def _transfers(system: System, net: Net, active: set[str], shed: set[str]) -> Iterator[Transfer]:
    """A product comes from a reactant that loses at least as much. Of several, it is the host or the most plentiful."""
    losing = sorted(
        (key for key in net if net[key] < 0), key=lambda key: (key[0] in shed, -system.number(name(key[0])))
    )
    gaining = [item for item in net.items() if item[1] > 0]
    for (target, scale), gain in sorted(gaining, key=lambda item: item[0][0] not in active):
        donor = next((key for key in losing if key[1] == scale and -net[key] >= gain), None)
        if donor:
            net[donor] += gain
        yield donor and donor[0], target, mul(number(gain), scale)
    yield from ((key[0], None, mul(number(-net[key]), key[1])) for key in losing if net[key])


def _flows(own: Quantity, transfers: list[Transfer]) -> Iterator[Flow]:
    rate = own.value or ZERO
    if not transfers:
        own.role = "declared"
    elif len(transfers) > 1 and rate.size > _LONG:
        rate = name(own.name)
    for source, target, factor in transfers:
        first, *rest = factor.parts("*")
        total = mul(first, rate, *rest) if first.op == "number" else mul(rate, factor)
        for part in _directions(total, source, target):
            ends = (target, source) if part.op == "neg" else (source, target)
            yield Flow(own.name, *ends, part.parts("neg")[0], own.description)


def _directions(rate: Term, source: str | None, target: str | None) -> list[Term]:
    """`k * (a * A - b * B)` is a flow each way."""
    factors = rate.parts("*")
    for k, factor in enumerate(factors):
        if factor.op == "+" and len(factor.args) == 2 and factor.args[1].op == "neg" and source and target:
            forward, back = (mul(*factors[:k], part, *factors[k + 1 :]) for part in factor.args)
            if name(source) not in factors and source in forward.names and target in factor.args[1].names:
                return [forward, back]
    return [rate]


def _joined(flows: list[Flow], active: set[str]) -> list[Flow]:
    """A loss and a gain at the same rate are one transfer."""

    def key(flow: Flow) -> tuple[str, ...]:
        return tuple(sorted(map(str, flow.rate.parts("*"))))

    gains: dict[tuple[str, ...], list[int]] = {}
    for k, flow in sorted(enumerate(flows), key=lambda item: item[1].target not in active):
        if flow.source is None:
            gains.setdefault(key(flow), []).append(k)
    kept = dict(enumerate(flows))
    losses = [k for k, flow in kept.items() if flow.target is None and flow.source in flow.rate.names]
    for k in losses:
        partners = (j for j in gains.get(key(flows[k]), ()) if j in kept and flows[j].target != flows[k].source)
        if (j := next(partners, None)) is not None:
            gain = kept.pop(j)
            comment = flows[k].comment if gain.label == flows[k].label else f"with the reaction {gain.label}"
            kept[k] = replace(flows[k], target=gain.target, comment=comment)
    return list(kept.values())
