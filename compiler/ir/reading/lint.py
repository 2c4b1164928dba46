"""Warnings: what is allowed, but is more often a slip than meant."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from epilang.compiler.ir.arithmetic import substitute
from epilang.compiler.ir.binding import inline
from epilang.compiler.ir.groups import Member, family_of
from epilang.compiler.ir.model import Flow, Model, Move, Set
from epilang.compiler.ir.printing import to_epi
from epilang.compiler.ir.reading.pairing import Piece
from epilang.compiler.syntax.diagnostics import Fault, Span
from epilang.compiler.syntax.tree import File


def unused_names(model: Model, used: Collection[str]) -> Iterator[Fault]:
    for noun, records in (("parameter", model.parameters), ("definition", model.definitions)):
        for record in records:
            if record.symbol.name not in used:
                message = f"the {noun} `{record.symbol}` is never used"
                yield Fault("W001", record.span, message, "remove it, or look for a rate that should use it")


def unused_groups(model: Model, file: File) -> Iterator[Fault]:
    entries = (entry for section in file.sections if section.kind != "groups" for entry in section.entries)
    unused = {entry.children[0].text: entry.children[0] for entry in file.entries("groups")}
    words = file.maybe_used | {node.text for entry in entries if unused for node in entry.walk()}
    sound = {group.name for group in model.groups}
    for name in (node for text, node in unused.items() if text not in words and text in sound):
        hint = f"remove it, or give it to a name, as in `S[{name.text}]`"
        yield Fault("W001", name.span, f"the group `{name.text}` is never used", hint)


def idle_compartments(model: Model, with_equation: Collection[Symbol]) -> Iterator[Fault]:
    actions = [action for event in model.events for action in event.actions]
    moves: tuple[Flow | Move, ...] = (*model.flows, *(action for action in actions if not isinstance(action, Set)))
    changed = {*with_equation, *(family_of(end) for move in moves for end in (move.source, move.target))}
    changed |= {family_of(action.place) for action in actions if isinstance(action, Set)}
    for compartment in model.compartments:
        if compartment.symbol not in changed:
            message = f"`{compartment.symbol}` has no flow and no equation, so it never changes"
            yield Fault("W005", compartment.span, message, "give it one, or make it a parameter if it is constant")


def doubtful_flows(model: Model, definitions: Mapping[Symbol, Expr], typed: Collection[Flow]) -> Iterator[Fault]:
    """`typed` are the flows that were written as such, and not recovered from equations."""
    signed = {parameter.symbol for parameter in model.parameters if parameter.low < 0}
    seen: dict[tuple[object, ...], Span] = {}
    for flow in model.flows:
        source, is_typed = flow.source, flow in typed
        if is_typed and _always_negative(flow.rate, {*signed, *definitions}):
            hint = "the arrow gives the direction; write the rate without its minus sign"
            yield Fault("W006", flow.span, "this rate is negative, so the flow runs against its arrow", hint)
        if (
            is_typed
            and (first := seen.setdefault((source, flow.target, flow.rate, flow.indices), flow.span)) != flow.span
        ):
            message = f"this repeats a flow of line {first.line}, so its rate counts twice"
            yield Fault("W007", flow.span, message, "remove one of them")
        if source is not None and not _stops(flow.rate, source, definitions, model):
            rate, source = (to_epi(part, model.names, model) for part in (flow.rate, source))
            message = f"the flow out of `{source}` at `{rate}` goes on when `{source}` is empty"
            remedy = "add `each` if the rate is per member" if is_typed else f"check that the term is in `{source}'`"
            hint = f"`{source}` turns negative unless enough flows in; {remedy}, or multiply it by `{source}`"
            yield Fault("W002", flow.span, message, hint)


def _always_negative(rate: Expr, signed: Collection[Symbol]) -> bool:
    number, rest = rate.as_coeff_Mul()
    bases = [family_of(factor.as_base_exp()[0]) for factor in sympy.Mul.make_args(rest)]
    return bool(number < 0) and all(base == 1 or (base.is_Symbol and base not in signed) for base in bases)


def _stops(rate: Expr, source: Symbol, definitions: Mapping[Symbol, Expr], model: Model) -> bool:
    """Whether the rate is zero for an empty source and positive values of all else. In doubt, it is."""
    if source in sympy.Mul.make_args(rate):
        return True
    try:
        rate = inline(rate, definitions, model.indices)
        values = {symbol: sympy.Dummy(positive=True) for symbol in {*rate.free_symbols, *rate.atoms(Member)}}
        return bool(substitute(rate, values | {source: sympy.S.Zero}) == 0)
    except ArithmeticError:
        return True


def sign_slips(unpaired: Sequence[Piece], model: Model) -> Iterator[Fault]:
    """Finds terms that would have paired, or matched their like in other equations, with the opposite sign."""
    twins: defaultdict[tuple[int, Expr], list[Piece]] = defaultdict(list)
    deaths: defaultdict[Expr, set[Symbol]] = defaultdict(set)
    # Deaths from crowding, `k * N * S` and `k * N * I`, share the piece `k * S * I` without any slip.
    crowding = {piece.term for piece in unpaired if piece.kernel == piece.term.state**2}
    for piece in (piece for piece in unpaired if piece.term not in crowding):
        twins[piece.sign, piece.size].append(piece)
        if piece.sign < 0 and piece.kernel == piece.term.state:
            deaths[piece.coefficient].add(piece.term.state)
    slips: dict[Span, Fault] = {}
    for (sign, size), pieces in twins.items():
        text = to_epi(size, model.names)
        owners = [piece for piece in pieces if piece.term.state in sympy.Mul.make_args(size)]
        if owners and len({piece.term.state for piece in pieces}) > 1:
            # People leave a compartment in proportion to its size, so that equation is the one with the minus.
            others = [piece for piece in pieces if piece.term.state != owners[0].term.state]
            wrong, right = (owners[0], others[0]) if sign > 0 else (others[0], owners[0])
            verb = "added to" if sign > 0 else "taken from"
            message = f"`{text}` is {verb} both `{wrong.term.state}` and `{right.term.state}`"
            hint = f"if it moves from one to the other, it needs a {'minus' if sign > 0 else 'plus'} sign here"
            slips.setdefault(wrong.term.span, Fault("W003", wrong.term.span, message, hint))
        elif owners and sign > 0 and owners[0].kernel == owners[0].term.state:
            piece, dying = owners[0], deaths[owners[0].coefficient]
            if len(dying) > 1 and piece.term.state not in dying:
                message = f"`{text}` is added to `{piece.term.state}`, but other compartments lose at this rate"
                hint = "if it stands for deaths, it needs a minus sign here"
                slips.setdefault(piece.term.span, Fault("W003", piece.term.span, message, hint))
    return iter(slips.values())
