"""A model in which a staged compartment is still one, to the model with a compartment for each stage.

This is the linear chain trick: a stay that ends at the rate h per head becomes n stages that each end at n h, which
makes it Erlang-distributed with the same mean.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from math import prod
from types import MappingProxyType

import sympy
from sympy import Expr, Symbol

from epilang.compiler.ir.binding import inline
from epilang.compiler.ir.groups import Index, Member, Total, family_of, overlap, shape, whole
from epilang.compiler.ir.model import TIME, Compartment, Definition, Event, Flow, Model, Move, Set
from epilang.compiler.ir.reading.limits import MAX_ACTIONS, MAX_COMPARTMENTS, MAX_FLOWS
from epilang.compiler.ir.reading.scope import Scope
from epilang.compiler.syntax.diagnostics import Fault

MAX_STAGES = 1000


def read_stages(scope: Scope) -> dict[Symbol, tuple[Symbol, ...]]:
    """The stages of each compartment that has more than one."""
    stages: dict[Symbol, tuple[Symbol, ...]] = {}
    for entry in scope.file.entries("compartments"):
        for number in entry.inside("stages")[1:]:
            if not (number.text.isdecimal() and len(number.text) < 9 and 1 <= int(number.text) <= MAX_STAGES):
                scope.used.add(number.text)
                message = f"the number of stages must be a whole number from 1 to {MAX_STAGES}"
                scope.log.add(Fault("E017", number.span, message, "write the number itself, as in `stages 3`"))
            elif (count := int(number.text)) > 1:
                for name in (place.head.text for place in entry.inside("names")):
                    with scope.entry():
                        if count + sum(map(len, stages.values())) > MAX_COMPARTMENTS:
                            message = f"with this the model has more than {MAX_COMPARTMENTS:,} stages"
                            raise Fault("E006", number.span, message, "use fewer stages")
                        stages[Symbol(name)] = tuple(Symbol(f"{name}[{k + 1}]") for k in range(count))
                        added = (count - 1) * prod(shape(scope.families.of(name)))
                        scope.families.count("compartment", added, number)
    return stages


def staged(model: Model, stages: Mapping[Symbol, tuple[Symbol, ...]], scope: Scope) -> Model:
    if not stages:
        return model
    chains = _Chains(model, stages)
    events = []
    room = MAX_ACTIONS + 1  # one too many is enough for a refusal
    for event in model.events:
        with scope.entry():
            events.append(replace(event, actions=tuple(islice(chains.actions(event), room))))
            room -= len(events[-1].actions)
    scenarios = (
        replace(s, values=MappingProxyType({chains.first(p): chains.totalled(v) for p, v in s.values.items()}))
        for s in model.scenarios
    )
    infected = model.overrides.infected
    return replace(
        model,
        compartments=tuple(part for compartment in model.compartments for part in chains.compartments(compartment)),
        definitions=(*chains.totals, *model.definitions),
        flows=tuple(islice(chains.flows(), MAX_FLOWS + 1)),
        events=tuple(events),
        scenarios=tuple(scenarios),
        overrides=replace(model.overrides, infected=infected and tuple(s for p in infected for s in chains.all(p))),
        stages=MappingProxyType(stages),
    )


class _Chains:
    def __init__(self, model: Model, stages: Mapping[Symbol, tuple[Symbol, ...]]) -> None:
        self._model, self._stages = model, stages
        self._varying = {TIME, *model.states}
        self.totals = [
            Definition(c.symbol, sympy.Add(*self.all(whole(c.symbol, c.indices))), c.description, c.span, c.indices)
            for c in model.compartments
            if c.symbol in stages
        ]

    def all(self, place: Expr) -> list[Expr]:
        """The place in each stage."""
        family = family_of(place)
        return [Member(s, *place.args[1:]) if place.args else s for s in self._stages.get(family, (family,))]

    def first(self, place: Expr | None) -> Expr | None:
        return None if place is None else self.all(place)[0]

    def totalled(self, value: Expr) -> Expr:
        """For start values, which hold no definitions."""
        return inline(value, {total.symbol: total.value for total in self.totals}, self._model.indices)

    def compartments(self, compartment: Compartment) -> Iterator[Compartment]:
        stages = self.all(compartment.symbol)
        for k, stage in enumerate(stages):
            parts = compartment.description, f"stage {k + 1}" * (len(stages) > 1)
            initial = sympy.S.Zero if k else self.totalled(compartment.initial)
            yield replace(compartment, symbol=stage, initial=initial, description=", ".join(filter(None, parts)))

    def flows(self) -> Iterator[Flow]:
        flows = self._model.flows
        exits = {n: self._per_head(f) for n, f in enumerate(flows) if f.source is not None and self.all(f.source)[1:]}
        pacing = self._pacing(exits)
        paces: dict[tuple[Expr, tuple[Index, ...]], list[int]] = {}
        for n in pacing:
            paces.setdefault((flows[n].source, flows[n].indices), []).append(n)
        for n, flow in enumerate(flows):
            if n not in exits:
                yield replace(flow, target=self.first(flow.target))
                continue
            sources = self.all(flow.source)
            if n not in pacing:
                # Who moves to another group of the same compartment keeps their stage.
                targets = self.all(flow.target) if _stays(flow) else [self.first(flow.target)] * len(sources)
                for source, target in zip(sources, targets, strict=True):
                    yield replace(flow, source=source, target=target, rate=sympy.Mul(exits[n], source))
                continue
            if together := paces.pop((flow.source, flow.indices), None):
                pace = sympy.Add(*(exits[other] for other in together))
                for source, target in pairwise(sources):
                    yield replace(
                        flow, label=None, source=source, target=target, rate=sympy.Mul(len(sources), pace, source)
                    )
            rate = sympy.Mul(len(sources), exits[n], sources[-1])
            yield replace(flow, source=sources[-1], target=self.first(flow.target), rate=rate)

    def _pacing(self, exits: Mapping[int, Expr]) -> list[int]:
        """The numbers of the flows that leave from the last stage."""
        flows = self._model.flows
        leaving = [n for n in exits if not _stays(flows[n])]
        transfers = (n for n in leaving if flows[n].target is not None)
        pacing = [n for n in transfers if not self._model.inline(exits[n]).free_symbols & self._varying]
        for n in leaving:
            if not any(overlap(flows[n].source, flows[n].indices, flows[k].source, flows[k].indices) for k in pacing):
                pacing.append(n)
        return pacing

    def _per_head(self, flow: Flow) -> Expr:
        source: Expr = flow.source
        share = self._share(flow.rate, source)
        return sympy.Piecewise((flow.rate / source, source > 0), (0, True)) if share is None else share

    def _share(self, amount: Expr, source: Expr) -> Expr | None:
        """The amount over the source, if that leaves no division by it."""
        share = _divided(amount, source)
        return _divided(self._model.inline(amount), source) if share is None else share

    def actions(self, event: Event) -> Iterator[Set | Move]:
        for action in event.actions:
            if isinstance(action, Set):
                yield from self._sets(action, event) if self.all(action.place)[1:] else [action]
                continue
            sources = self.all(action.source)
            if not sources[1:]:
                yield replace(action, target=self.first(action.target))
                continue
            share = self._share(action.amount, action.source)
            if share is None or self._uses(share, action.source, action.target):
                name = family_of(action.source)
                message = f"`{name}` has stages, so only a share of it can be moved"
                raise Fault("E023", event.span, message, f"write the amount like `0.5 * {name}`")
            targets = self.all(action.target) if _stays(action) else [self.first(action.target)] * len(sources)
            yield from (Move(share * source, source, target) for source, target in zip(sources, targets, strict=True))

    def _sets(self, action: Set, event: Event) -> Sequence[Set]:
        places, total = self.all(action.place), whole(action.place, self._model.indices.get(action.place, ()))
        parts = self.all(total)
        if not self._uses(action.value, total):
            return [Set(places[0], action.value), *(Set(place, sympy.S.Zero) for place in places[1:])]
        if (share := self._share(action.value, total)) is not None and not self._uses(share, total):
            return [Set(place, share * part) for place, part in zip(places, parts, strict=True)]
        added = action.value - total
        if not self._uses(added, total) and not added.could_extract_minus_sign():
            return [Set(places[0], parts[0] + added)]
        name = family_of(total)
        message = f"`{name}` has stages, and this does not say what becomes of each"
        raise Fault(
            "E023", event.span, message, f"set it like `{name} = 10`, `{name} = {name} + 10` or `{name} = {name} / 2`"
        )

    def _uses(self, value: Expr, *places: Expr) -> bool:
        return not self._model.inline(value).free_symbols.isdisjoint(map(family_of, places))


def _stays(move: Flow | Move) -> bool:
    return move.target is not None and family_of(move.target) == family_of(move.source)


def _divided(amount: Expr, source: Expr) -> Expr | None:
    """Cancels the source where it is a factor of every term and branch."""
    if amount == 0 or (amount.as_base_exp()[0] == source and (amount.as_base_exp()[1] - 1).is_nonnegative):
        return amount / source
    if amount.is_Mul:
        for k, factor in sorted(enumerate(amount.args), key=lambda pair: pair[1] != source):
            if (share := _divided(factor, source)) is not None:
                return sympy.Mul(*amount.args[:k], share, *amount.args[k + 1 :])
    elif isinstance(amount, Total) and not source.has(amount.index):
        share = _divided(amount.body, source)
        return None if share is None else Total(share, *amount.args[1:])
    elif amount.is_Add or isinstance(amount, sympy.Piecewise):
        shares = [_divided(part if amount.is_Add else part.expr, source) for part in amount.args]
        if None not in shares:
            branches = ((share, part.cond) for share, part in zip(shares, amount.args, strict=True))
            return sympy.Add(*shares) if amount.is_Add else sympy.Piecewise(*branches)
    return None
