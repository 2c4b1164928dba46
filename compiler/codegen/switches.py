"""A model to the switches of `runtime/stops.py`: where its dependence on time may jump, bend or turn.

Every comparison, `floor`, `mod`, `abs`, `min` and `max` of time gives one. So do the zeros under a power, `exp` or
`tanh` and the quarter periods of `sin` and `cos`, so that a smooth pulse such as exp(-(t - 100)^2) is met as well.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple, TypeAlias

import sympy
from sympy import Basic, Expr, S, Symbol

from epilang.compiler.codegen.loops import Axes, as_choice, axes_of, used_axes
from epilang.compiler.codegen.numpy_code import ArrayPrinter
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.groups import Listed, Series, Total
from epilang.compiler.ir.model import TIME, Model

# An expression over parameters, "t", a series, or an operation with its operands.
Tree: TypeAlias = Expr | str | tuple["Tree", ...]


class Switch(NamedTuple):
    tree: Tree
    axes: tuple[tuple[Symbol, range], ...] = ()  # it stands for one switch for each combination of their values


def find_switches(model: Model, poles: bool = False) -> list[Switch]:
    """With `poles`, only those where a divisor is zero."""
    found: dict[Switch, None] = {}

    def visit(node: Basic, axes: Axes) -> None:
        if not node.has(TIME):
            return
        if isinstance(node, Series) and not poles:
            found[Switch(node)] = None
        settled = False
        for operation, value in _divisors(node) if poles else _landmarks(node):
            if value.has(TIME) and value.free_symbols.isdisjoint(model.states):
                own = tuple(used_axes(value, axes).items())
                found.update({Switch(tree, own): None for tree in _switches(operation, _written_out(value))})
                # It is constant between its own changes, whatever happens inside.
                settled = node.is_Relational or isinstance(node, sympy.floor)
        for part in () if settled else node.args:
            visit(part, {**axes, node.index: node.values} if isinstance(node, Total) else axes)

    for flow in model.flows:
        visit(model.inline(flow.rate), axes_of(flow.indices))
    for event in model.events:
        if event.condition is not None:
            visit(model.inline(event.condition), {})
    return list(found)


def has_hidden_pulses(model: Model) -> bool:
    """Whether comparisons of time with compartments, which no search can settle in advance, could frame a pulse.

    A single one that is linear in time cannot: a step that crosses it ends on the other side, and so notices.
    """
    tests = {test.lhs - test.rhs for flow in model.flows for test in model.inline(flow.rate).atoms(sympy.Rel)}
    mixed = [gap for gap in map(_written_out, tests) if gap.has(*model.states) and derivative(gap, TIME) != 0]
    return len(mixed) > 1 or any(derivative(gap, TIME).has(TIME) or gap.has(sympy.Mod, sympy.floor) for gap in mixed)


def is_smooth(model: Model) -> bool:
    """Whether no rate jumps or bends at some value of a compartment."""
    rough = (sympy.Rel, sympy.floor, sympy.ceiling, sympy.Mod, sympy.Abs, sympy.Min, sympy.Max)
    return not any(node.has(*model.states) for flow in model.flows for node in model.inline(flow.rate).atoms(*rough))


def switch_text(switch: Switch, printer: ArrayPrinter) -> str:
    def text(tree: Tree) -> str:
        if isinstance(tree, tuple):
            return f"({', '.join(map(text, tree))})"
        if isinstance(tree, Series):
            return printer.datum(type(tree))
        return f'"{tree}"' if isinstance(tree, str) else printer.over(tree, dict(switch.axes))

    return f"*for_members({text(switch.tree)})" if switch.axes else text(switch.tree)


def _written_out(value: Expr) -> Expr:
    """Without sums or lists that depend on time, which a tree cannot hold."""

    def terms(node: Expr) -> Expr:
        if isinstance(node, Listed):
            return as_choice(node)
        return sympy.Add(*(node.body.xreplace({node.index: sympy.Integer(k)}) for k in node.values))

    return value.replace(lambda node: isinstance(node, Total | Listed) and node.has(TIME), terms)


def _divisors(node: Basic) -> Iterator[tuple[str, Expr]]:
    if node.is_Pow and not node.exp.is_nonnegative:
        yield "sign", node.base


def _landmarks(node: Basic) -> Iterator[tuple[str, Expr]]:
    """The values whose `sign` or `floor` matters to the node."""
    if node.is_Relational:
        yield "sign", node.lhs - node.rhs
    elif isinstance(node, sympy.Min | sympy.Max):
        yield from (("sign", a - b) for a, b in combinations(node.args, 2))
    elif isinstance(node, sympy.Abs | sympy.exp | sympy.tanh | sympy.Pow):
        yield from (("sign", part) for part in node.args)
    elif isinstance(node, sympy.floor):
        yield "floor", node.args[0]
    elif isinstance(node, sympy.ceiling):
        yield "floor", -node.args[0]
    elif isinstance(node, sympy.Mod):
        yield "floor", node.args[0] / node.args[1]
    elif isinstance(node, sympy.sin | sympy.cos):
        yield "floor", 2 * node.args[0] / sympy.pi


def _switches(operation: str, value: Expr) -> list[Tree]:
    if operation == "floor":
        return [("floor", _tree(value))]
    slope = derivative(value, TIME)
    jumps = (sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.Mod, Series)
    if not slope.has(TIME) and slope != 0 and not value.has(*jumps):
        return [-value.xreplace({TIME: S.Zero}) / slope]
    # Both signs, since a value may rest at zero on one side of the change.
    return [("positive", _tree(value)), ("positive", _tree(-value))]


def _tree(node: Basic) -> Tree:
    if node == TIME:
        return "t"
    if not isinstance(node, Expr):
        return _truth(node)
    if not node.has(TIME) or isinstance(node, Series):
        return node
    if isinstance(node, sympy.Piecewise):
        tree: Tree = S.NaN
        for value, condition in reversed(node.args):
            tree = _tree(value) if condition == S.true else ("if", _truth(condition), _tree(value), tree)
        return tree
    first, *rest = parts = [_tree(part) for part in node.args]
    match type(node).__name__:
        case "Add":
            return ("+", *parts)
        case "Mul":
            return ("*", *parts)
        case "Pow":
            return ("exp", ("*", rest[0], ("log", first))) if node.exp.has(TIME) else ("^", *parts)
        case "Max":
            return ("max", *parts)
        case "Min":
            return _minus(("max", *map(_minus, parts)))
        case "Abs":
            return ("max", first, _minus(first), S.Zero)
        case "cos":
            return ("sin", ("+", first, sympy.pi / 2))
        case "Mod":
            return ("+", first, _minus(("*", rest[0], ("floor", _tree(node.args[0] / node.args[1])))))
        case "ceiling":
            return _minus(("floor", _minus(first)))
        case name:
            return (name, first)


def _truth(condition: Basic) -> Tree:
    """1 where the condition holds and 0 elsewhere."""
    if condition.is_Atom:
        return S.One if condition else S.Zero
    if condition.is_Relational:
        above, below = (("positive", _tree(sign * (condition.lhs - condition.rhs))) for sign in (1, -1))
        apart = ("max", above, below)
        truths = {">": above, "<": below, "!=": apart, "<=": _not(above), ">=": _not(below), "==": _not(apart)}
        return truths[condition.rel_op]
    parts = [_truth(part) for part in condition.args]
    if isinstance(condition, sympy.Not):
        return _not(parts[0])
    return ({"And": "*", "Or": "max", "ITE": "if"}[type(condition).__name__], *parts)


def _minus(tree: Tree) -> Tree:
    return ("*", S.NegativeOne, tree)


def _not(tree: Tree) -> Tree:
    return ("+", S.One, _minus(tree))
