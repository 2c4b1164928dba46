"""`observe:` to checked observations, one for each data column."""

from collections.abc import Iterator, Sequence

from sympy import Expr, Symbol

from epilang.compiler.ir.binding import rebind
from epilang.compiler.ir.groups import member_name
from epilang.compiler.ir.model import Flow, Observation
from epilang.compiler.ir.reading.assignments import each_choice
from epilang.compiler.ir.reading.expressions import arithmetic_fault
from epilang.compiler.ir.reading.scope import OBSERVED, Scope
from epilang.compiler.syntax.diagnostics import Abandoned, Fault
from epilang.compiler.syntax.text import closest, listing
from epilang.compiler.syntax.tree import Node

DISTRIBUTIONS = {
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd"),
    "poisson": ("mean",),
    "negbin": ("mean", "size"),
    "binomial": ("n", "p"),
}
_ALIASES = {"gaussian": "normal", "negativebinomial": "negbin", "negbinomial": "negbin", "nbinom": "negbin"}


def read_observations(scope: Scope, flows: Sequence[Flow]) -> Iterator[Observation]:
    titles = (title for entry in scope.file.entries("flows") for title in entry.inside("label"))
    scope.labels |= {title.head.text: [] for title in titles if title.head.kind == "NAME"}
    for flow in flows:
        if flow.label is not None:
            scope.labels[flow.label].append(flow.indices)
    lines: dict[str, int] = {}
    for entry in scope.file.entries("observe"):
        with scope.entry():
            for observation in _observations(scope, entry):
                if (line := lines.setdefault(observation.column, entry.span.line)) != entry.span.line:
                    message = f"the column `{observation.column}` is already observed on line {line}"
                    raise Fault("E008", entry.children[0].span, message, "keep one line for each column")
                yield observation


def _observations(scope: Scope, entry: Node) -> Iterator[Observation]:
    place, call = entry.children
    scope.used.update(node.text for node in call.walk())
    distribution = _distribution(call)
    binders = [node for node in place.subscripts if node.kind == "binder" or node.text in scope.families.groups]
    bound = scope.families.bind(binders, entry)
    arguments: list[Expr] = []
    for node, role in zip(call.children[1:], DISTRIBUTIONS[distribution], strict=True):
        with scope.entry():
            value = scope.translator(node, OBSERVED, bound=bound).number(node)
            _check_number(scope.write_out(value, node, OBSERVED), role, distribution, node)
            arguments.append(value)
    if len(arguments) < len(DISTRIBUTIONS[distribution]):
        raise Abandoned
    for at in each_choice(scope, bound, entry):
        chosen = (index.group.labels[int(at[index.symbol]) - index.group.first] for index in bound.values())
        labels = [next(chosen) if node in binders else _unquoted(node) for node in place.subscripts]
        try:
            values = tuple(rebind(argument, at, ()) for argument in arguments)
        except ArithmeticError as error:
            raise arithmetic_fault(call, error) from None
        column = member_name(Symbol(_unquoted(place.head)), labels)
        yield Observation(column, distribution, values, entry.written, entry.span)


def _unquoted(node: Node) -> str:
    return node.text[1:-1] if node.kind == "STRING" else node.text


def _distribution(call: Node) -> str:
    forms = {name: f"{name}({', '.join(roles)})" for name, roles in DISTRIBUTIONS.items()}
    choice = f"write {listing(forms.values(), 'or')}"
    if call.kind != "call":
        raise Fault("E011", call.span, "a distribution must follow `~`", choice)
    word, *arguments = call.children
    if (name := word.text.lower()) not in DISTRIBUTIONS:
        meant = _ALIASES.get(name.replace("_", "")) or closest(name, DISTRIBUTIONS)
        hint = f"did you mean `{forms[meant]}`?" if meant else choice
        raise Fault("E011", word.span, f"there is no distribution `{word.text}`", hint)
    if len(arguments) != (count := len(DISTRIBUTIONS[name])):
        message = f"`{name}` takes {count} value{'s' * (count > 1)}, not {len(arguments)}"
        raise Fault("E011", call.span, message, f"write it like `{forms[name]}`")
    return name


def _check_number(value: Expr, role: str, distribution: str, node: Node) -> None:
    if value.is_Number and (distribution, role) != ("normal", "mean") and (value <= 0 or (role == "p" and value > 1)):
        hint = "it must be above 0" + " and at most 1" * (role == "p")
        raise Fault("E017", node.span, f"the {role} of `{distribution}` cannot be {float(value):g}", hint)
