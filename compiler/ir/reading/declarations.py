"""`compartments:`, `parameters:` and `where:` to their records, with every name entered in the scope."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Symbol

from epilang.compiler.ir.binding import inline
from epilang.compiler.ir.dependencies import dependency_order, describe_cycle
from epilang.compiler.ir.extent import extent
from epilang.compiler.ir.model import Compartment, Definition, Parameter
from epilang.compiler.ir.reading.expressions import arithmetic_fault
from epilang.compiler.ir.reading.families import Bound
from epilang.compiler.ir.reading.given import read_given
from epilang.compiler.ir.reading.limits import MAX_SIZE
from epilang.compiler.ir.reading.scope import CONSTANT, DEFAULT, RATE, START, Scope
from epilang.compiler.syntax.diagnostics import Fault
from epilang.compiler.syntax.mistakes import reserved
from epilang.compiler.syntax.tree import Node

MAX_DEPTH = 80
_PLACES = {"compartment": START, "parameter": DEFAULT, "definition": RATE}

# Stands for a value that has a fault, so that nothing is worked out from it.
_FAULTY = sympy.Dummy("faulty")


@dataclass(frozen=True)
class _Declaration:
    name: Node
    entry: Node
    place: Node  # the name with its groups

    @property
    def formula(self) -> Node | None:
        return next(iter(self.entry.inside("default")), None)

    @property
    def description(self) -> str:
        text = self.entry.find("STRING")
        return text.text[1:-1] if text else ""


def declare(scope: Scope) -> tuple[tuple[Compartment, ...], tuple[Parameter, ...], tuple[Definition, ...]]:
    declared = {Symbol(declaration.name.text): declaration for declaration in _enter_names(scope)}
    bounds: dict[Symbol, Bound] = {}
    for symbol, declaration in declared.items():
        with scope.entry():
            bounds[symbol] = scope.families.declare(declaration.place, declaration.entry)
    indices = scope.families.indices
    formulas: dict[Symbol, Expr] = {}
    for symbol, declaration in declared.items():
        if (node := declaration.formula) and symbol in bounds:
            with scope.entry():
                place = _PLACES[declaration.entry.kind]
                formulas[symbol] = read_given(scope, node, place, declaration.name, bounds[symbol])
    order, cycles = dependency_order(formulas)
    for cycle in cycles:
        hint = "give one of them a value that does not use the others" if cycle[1:] else "take it out of its own value"
        if {"compartment", "definition"} <= {scope.kinds[symbol.name] for symbol in cycle}:
            hint = "for a start value like `S = N - I`, make the total a parameter with a number of its own"
        scope.log.add(Fault("E009", declared[cycle[0]].name.span, describe_cycle(cycle), hint))

    definitions, values = [], {}
    for symbol in order:
        declaration = declared[symbol]
        with scope.entry():
            if declaration.entry.kind == "definition":
                _write_out(scope, declaration.name, formulas[symbol])
                common = declaration.description, declaration.name.span, indices[symbol]
                definitions.append(Definition(symbol, formulas[symbol], *common))
            elif node := declaration.formula:
                values[symbol] = scope.write_out(formulas[symbol], node, _PLACES[declaration.entry.kind])

    compartments, parameters = [], []
    for symbol, declaration in declared.items():
        value = values.get(symbol, _FAULTY if declaration.formula or symbol not in bounds else None)
        common = declaration.description, declaration.name.span, indices.get(symbol, ())
        if declaration.entry.kind == "compartment":
            compartments.append(Compartment(symbol, sympy.S.Zero if value is None else value, *common))
        elif declaration.entry.kind == "parameter":
            low, high = _range(scope, declaration.entry)
            parameters.append(Parameter(symbol, value, low, high, *common))
    return tuple(compartments), tuple(parameters), tuple(definitions)


def _enter_names(scope: Scope) -> Iterator[_Declaration]:
    first: dict[str, Node] = {}
    for entry in (entry for section in scope.file.sections for entry in section.entries if entry.kind in _PLACES):
        for place in entry.inside("names") or entry.children[:1]:
            name = place.head
            if name.text == "t":
                scope.log.add(reserved(name.text, name.span))
                scope.excuse(name.text)
            elif name.text in first:
                hint = f"it is already a {scope.kinds[name.text]} on line {first[name.text].span.line}; rename one"
                hint += ", or give all its members in one list" * bool(place.subscripts)
                scope.log.add(Fault("E008", name.span, f"`{name.text}` is declared twice", hint))
                scope.used.update(node.text for node in entry.walk())
            else:
                first[name.text] = name
                scope.kinds[name.text] = entry.kind
                yield _Declaration(name, entry, place)


def _write_out(scope: Scope, name: Node, formula: Expr) -> None:
    """Later stages write every definition out, so one that explodes is refused here."""
    if any(scope.kinds.get(s.name) == "definition" and s not in scope.written_out for s in formula.free_symbols):
        return
    try:
        value = inline(formula, scope.written_out, scope.families.indices)
    except ArithmeticError as error:
        raise arithmetic_fault(name, error, f"`{name.text}`") from None
    if extent(value).size > MAX_SIZE or extent(value).depth > MAX_DEPTH:
        message = f"`{name.text}` is too large when the definitions that it uses are written out"
        raise Fault("E006", name.span, message, "simplify the chain of definitions that leads to it")
    scope.written_out[Symbol(name.text)] = value


def _range(scope: Scope, entry: Node) -> tuple[Expr, Expr]:
    written = entry.find("range")
    if written is None:
        return sympy.S.Zero, sympy.oo
    with scope.entry():
        low, high = written.children
        # In `2..5 days` and `0.1..1 per day` the unit is meant for both ends.
        if high.kind in ("quantity", "per") and all(node.kind != "UNIT" for node in low.walk()) and not _infinity(low):
            low = replace(high, children=(low, high.children[1]))
        ends = [_infinity(end) or scope.value(end, CONSTANT) for end in (low, high)]
        if ends[0] >= ends[1]:
            raise Fault("E017", written.span, "this range is empty or a single point", "write the lower end first")
        return ends[0], ends[1]
    return -sympy.oo, sympy.oo


def _infinity(node: Node) -> Expr | None:
    if node.kind == "signed" and (size := _infinity(node.children[1])):
        return -size if node.children[0].kind == "MINUS" else size
    return sympy.oo if node.kind == "NAME" and node.text == "inf" else None
