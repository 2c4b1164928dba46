"""The limits on a model as a whole. They are far above real use, and keep every later stage within reach."""

from collections.abc import Iterator, Sequence

import sympy
from sympy import Basic, Symbol

from epilang.compiler.ir.expand import count
from epilang.compiler.ir.extent import extent
from epilang.compiler.ir.model import Model
from epilang.compiler.syntax.diagnostics import Fault, Span
from epilang.compiler.syntax.tree import File

MAX_COMPARTMENTS = 2_000  # a name with groups counts once, and each of its stages once
MAX_FLOWS = 5_000
MAX_MEMBER_FLOWS = 5_000_000
MAX_SIZE = 20_000  # of one definition or rate
MAX_RATES_SIZE = 200_000
MAX_ACTIONS = 5_000
MAX_SCENARIOS = 200
_MAX_ENTRIES = {
    "groups": 50,
    "compartments": MAX_COMPARTMENTS,
    "equations": MAX_COMPARTMENTS,
    "parameters": 5_000,
    "where": 5_000,
    "flows": MAX_FLOWS,
    "events": 1_000,
    "observe": 1_000,
    "analysis": 200,
    "expect": 200,
}
_GROUPS = "write what repeats once, with groups or with data from a file"


def long_sections(file: File) -> Iterator[Fault]:
    """Asked before any entry is read."""
    for kind, limit in _MAX_ENTRIES.items():
        places = [node.span for entry in file.entries(kind) for node in entry.inside("names") or [entry]]
        yield from _beyond(places, limit, f"entries under `{kind}:`")
    yield from _beyond([s.span for s in file.sections if s.kind == "scenario"], MAX_SCENARIOS, "scenarios")


def excess(model: Model) -> Iterator[Fault]:
    yield from _beyond([c.span for c in model.compartments], MAX_COMPARTMENTS, "compartments and stages")
    yield from _beyond([flow.span for flow in model.flows], MAX_FLOWS, "flows, stages counted")
    yield from _beyond([e.span for e in model.events for _ in e.actions], MAX_ACTIONS, "actions in its events")
    sizes: dict[Symbol, int] = {}

    def written_size(value: Basic) -> int:
        return extent(value).size + sum(sizes.get(node, 0) for node in sympy.preorder_traversal(value))

    for definition in model.definitions:
        sizes[definition.symbol] = written_size(definition.value)
    members = size = 0
    for flow in model.flows:
        members, size = members + count(flow.indices), size + (own := written_size(flow.rate))
        if own > MAX_SIZE:
            message = f"this rate has more than {MAX_SIZE:,} parts once definitions are written out"
            yield Fault("E006", flow.span, message, _GROUPS)
            return
        if members > MAX_MEMBER_FLOWS:
            message = f"with this the model has more than {MAX_MEMBER_FLOWS:,} flows, members counted"
            yield Fault("E006", flow.span, message, "use fewer groups, or sum the flows into a member in one rate")
            return
        if size > MAX_RATES_SIZE:
            message = f"with this the rates have more than {MAX_RATES_SIZE:,} parts once definitions are written out"
            yield Fault("E006", flow.span, message, _GROUPS)
            return


def _beyond(places: Sequence[Span], limit: int, noun: str) -> Iterator[Fault]:
    if len(places) > limit:
        hint = "vary the values with `epi sweep` or an ensemble" if noun == "scenarios" else _GROUPS
        yield Fault("E006", places[limit], f"with this the model has more than {limit:,} {noun}", hint)
