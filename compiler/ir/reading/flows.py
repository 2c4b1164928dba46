"""`flows:` to checked flows."""

from collections.abc import Iterator, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from epilang.compiler.ir.model import Flow
from epilang.compiler.ir.reading.families import Bound
from epilang.compiler.ir.reading.scope import RATE, Scope
from epilang.compiler.syntax.diagnostics import Abandoned, Fault
from epilang.compiler.syntax.tree import Node


def read_flows(scope: Scope, equations: Mapping[Symbol, Node]) -> Iterator[Flow]:
    for entry in scope.file.entries("flows"):
        with scope.entry():
            yield from _flows(scope, entry, equations)


def _flows(scope: Scope, entry: Node, equations: Mapping[Symbol, Node]) -> list[Flow]:
    def compartment(name: Node) -> Expr:
        symbol = scope.symbol(name.head, "compartment")
        if symbol in equations:
            message = f"`{symbol}` has an equation on line {equations[symbol].span.line}, so it cannot have flows too"
            raise Fault("E016", name.span, message, "add this rate to the equation, or write all its terms as flows")
        return scope.families.member(name, bound)

    title = next(iter(entry.inside("label")), None)
    bound = scope.families.bind(title.subscripts if title else (), entry)
    each = entry.find("EACH")
    names, written = entry.inside("names"), entry.children[-2 if each else -1]
    sources, targets = scope.symbols(names, compartment), scope.symbols(entry.inside("target"), compartment)
    errors = scope.log.errors
    with scope.entry():
        _check_ends(entry)
    translator = scope.translator(written, RATE, bound=bound)
    rates = [translator.product(written, source if each else sympy.S.One) for source in sources or [sympy.S.One]]
    scope.check_definitions(rates[0], written)
    if len(sources) + len(targets) < len(names + entry.inside("target")) or scope.log.errors > errors:
        raise Abandoned
    if each and len(sources) == 1 and sources[0] in sympy.Mul.make_args(translator.number(written)):
        source = names[0].text
        message = f"`each` multiplies by `{source}`, which this rate holds already"
        hint = f"remove `each` or the factor `{source}`; if the square is meant, write `{source}^2` without it"
        scope.log.add(Fault("W004", each.span, message, hint))
    if title:
        _check_indices(title, bound, (*sources, *targets, *rates))
    label = title.head.text if title and title.head.kind == "NAME" else None
    target, indices = targets[0] if targets else None, tuple(bound.values())
    pairs = zip(sources or [None], rates, strict=True)
    return [Flow(label, source, target, rate, entry.span, indices) for source, rate in pairs]


def _check_indices(title: Node, bound: Bound, parts: Sequence[Expr]) -> None:
    for node, index in zip(title.subscripts, bound.values(), strict=True):
        if all(index.symbol not in part.free_symbols for part in parts):
            hint = "remove it, or use it in a subscript; as it is, the same flow would count once for each member"
            raise Fault("E020", node.span, "this flow does not use its index", hint)


def _check_ends(entry: Node) -> None:
    sources, targets, each = entry.inside("names"), entry.inside("target"), entry.find("EACH")
    if not sources and not targets:
        raise Fault("E015", entry.span, "this flow has no source and no target", "name a compartment beside the `->`")
    if each and not sources:
        raise Fault("E015", each.span, "`each` needs a source to count", "remove `each`, and give the total rate")
    if len(sources) > 1 and not each:
        hint = "give the rate per member, as in `S, I, R -> at mu each`, or write a line for each source"
        raise Fault("E015", sources[1].span, "a flow with several sources needs `each`", hint)
    seen: set[str] = set()
    for name in (*sources, *targets):
        if name.text in seen and name in targets:
            raise Fault("E015", name.span, f"this flow leads from `{name.text}` to itself", "name another target")
        if name.text in seen:
            raise Fault("E008", name.span, f"`{name.text}` is a source twice", "name it once")
        seen.add(name.text)
