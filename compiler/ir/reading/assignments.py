"""`place = value`, as a scenario or an event writes it, to the places that it sets."""

from math import prod

from sympy import Expr, Symbol

from epilang.compiler.ir.binding import rebind
from epilang.compiler.ir.groups import choices, family_of, shape, whole
from epilang.compiler.ir.reading.expressions import arithmetic_fault
from epilang.compiler.ir.reading.families import Bound
from epilang.compiler.ir.reading.given import read_given
from epilang.compiler.ir.reading.scope import Place, Scope
from epilang.compiler.syntax.diagnostics import Abandoned, Fault
from epilang.compiler.syntax.tree import Node

MAX_PLACES = 2000
MAX_ALL_PLACES = 30_000
_WHOLE = "set the whole of the name, and tell its members apart with `if`"


def assigned(scope: Scope, target: Node, node: Node, place: Place, entry: Node) -> dict[Expr, Expr]:
    """A whole family with a value over its own indices, or single members. Definitions are left in."""
    families = scope.families
    if not scope.symbols([target.head], lambda name: scope.symbol(name, "parameter", "compartment")):
        scope.translator(node, place, (part.text for part in target.walk()))
        raise Abandoned
    symbol, own = Symbol(target.head.text), families.of(target.head.text)
    if target.subscripts:
        member, bound = families.pattern(target, entry)
    else:
        # Under names that nobody can write, and apart from those of the sums in the value.
        groups = [Node("NAME", index.group.name, target.span) for index in own]
        bound = {f"'{name}": index for name, index in families.bind(groups, entry).items()}
        member = whole(symbol, list(bound.values()))
    return spread(scope, member, bound, read_given(scope, node, place, target.head, bound, member), node)


def spread(scope: Scope, member: Expr, bound: Bound, value: Expr, node: Node) -> dict[Expr, Expr]:
    own = scope.families.indices.get(family_of(member), ())
    try:
        if own and shape(list(bound.values())) == shape(own):
            renamed = {old.symbol: new.symbol for old, new in zip(bound.values(), own, strict=True)}
            return {member.family: rebind(value, renamed, scope.families.indices)}
        return {member.xreplace(at): rebind(value, at, ()) for at in each_choice(scope, bound, node)}
    except ArithmeticError as error:
        raise arithmetic_fault(node, error) from None


def each_choice(scope: Scope, bound: Bound, node: Node) -> list[dict[Symbol, Expr]]:
    indices = list(bound.values())
    if (count := prod(shape(indices))) > MAX_PLACES:
        message = f"this names {count:,} members one by one, and at most {MAX_PLACES:,} are allowed"
        raise Fault("E006", node.span, message, _WHOLE)
    scope.spend("members named one by one", count, MAX_ALL_PLACES, node, _WHOLE)
    return list(choices(indices))
