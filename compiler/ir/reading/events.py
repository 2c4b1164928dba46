"""`events:` to checked events."""

from collections.abc import Iterator

from sympy import Expr

from epilang.compiler.ir.binding import rebind
from epilang.compiler.ir.groups import Member, Total, whole
from epilang.compiler.ir.model import Event, Move, Set
from epilang.compiler.ir.reading.assignments import assigned, each_choice
from epilang.compiler.ir.reading.expressions import arithmetic_fault
from epilang.compiler.ir.reading.scope import RATE, Place, Scope
from epilang.compiler.syntax.diagnostics import Abandoned, Fault
from epilang.compiler.syntax.tree import Node

_MOMENT = Place("the time of an event", ("parameter",), "for an event that depends on the state, use `when`")
_VALUE = Place("what an event sets", RATE.kinds, "")


def read_events(scope: Scope) -> Iterator[Event]:
    for entry in scope.file.entries("events"):
        actions: list[Set | Move] = []
        errors, read = scope.log.errors, 0
        nodes = [node for node in entry.children if node.kind == "action"]
        for node in nodes:
            with scope.entry():
                actions += _moves(scope, node) if node.find("MOVE") else _sets(scope, node)
                read += 1
        with scope.entry():
            trigger = _trigger(scope, entry)
            if read == len(nodes) and errors == scope.log.errors:
                yield Event(*trigger, tuple(actions), entry.written, entry.span)


def _trigger(scope: Scope, entry: Node) -> tuple[Expr | None, Expr | None, Expr | None]:
    for node in entry.inside("when")[1:]:
        try:
            condition = scope.translator(node, RATE).condition(node)
        except ArithmeticError as error:
            raise arithmetic_fault(node, error) from None
        if not scope.write_out(condition, node, RATE).free_symbols:
            hint = "compare something that changes, such as a compartment"
            raise Fault("E012", node.span, "this condition never changes", hint)
        return None, None, condition
    period = next((scope.value(node, _MOMENT) for node in entry.inside("every")[1:]), None)
    time = next((scope.horizon(node, _MOMENT) for node in entry.inside("on")[1:]), period)
    return time, period, None


def _sets(scope: Scope, action: Node) -> list[Set]:
    target, node = action.children
    sets = [Set(place, value) for place, value in assigned(scope, target, node, _VALUE, action).items()]
    done: set[Expr] = set()
    for place, value in ((one.place, scope.write_out(one.value, node, RATE)) for one in sets):
        # Members are set one after the other, so a value that reads others would depend on their order.
        own = whole(place, scope.families.indices.get(place, ()))
        read = {member for member in value.atoms(Member) if member.family.name == target.head.text}
        summed = any(total.has(*read) for total in value.atoms(Total))
        if (own != place and (summed or read - {own})) or (done and (summed or read & done)):
            message = f"this sets several members of `{target.head.text}` from other members of it"
            raise Fault(
                "E020", node.span, message, "first copy what is needed into a parameter, in an action of its own"
            )
        done.add(place)
    return sets


def _moves(scope: Scope, action: Node) -> list[Move]:
    _, node, _, source, _, target = action.children[:6]
    bound = scope.families.bind(action.inside("loops"), action)
    ends = scope.symbols((source, target), lambda end: scope.member(end, bound, "compartment"))
    amount = scope.translator(node, RATE, bound=bound).number(node)
    scope.write_out(amount, node, RATE)
    if len(ends) < 2:
        raise Abandoned
    if ends[0] == ends[1]:
        raise Fault("E015", target.span, f"this moves from `{source.text}` to itself", "name another target")
    try:
        moves = [Move(*(rebind(part, at, ()) for part in (amount, *ends))) for at in each_choice(scope, bound, action)]
    except ArithmeticError as error:
        raise arithmetic_fault(node, error) from None
    return [move for move in moves if move.source != move.target]
