"""A model to the part of its module that defines `ensemble`, with its rates for lanes in C and in numpy."""

from functools import reduce
from itertools import starmap
from typing import Any

import sympy
from sympy import Basic, Expr, Symbol

from epilang.compiler.codegen.embedding import c_files
from epilang.compiler.codegen.hoisting import hoisted, is_arithmetic
from epilang.compiler.codegen.printers import CPrinter, PythonPrinter, python_names
from epilang.compiler.codegen.program import Program, lower
from epilang.compiler.codegen.rendering import render, unpacking
from epilang.compiler.codegen.switches import find_switches, has_hidden_pulses, is_smooth
from epilang.compiler.ir.groups import Series
from epilang.compiler.ir.model import TIME, Model
from epilang.compiler.ir.printing import Order

_MOST_NAMES = 256  # compartments and parameters; the lanes keep theirs on a thread's stack
_MOST_COMPARTMENTS = 64


class _SetsPrinter(PythonPrinter):
    """Every name is an array with a number for each set."""

    def __call__(self, node: Basic) -> str:
        if isinstance(node, sympy.Not):
            return f"np.logical_not({self(node.args[0])})"
        if isinstance(node, sympy.And | sympy.Or):
            return reduce(lambda a, b: f"np.logical_{type(node).__name__.lower()}({a}, {b})", map(self, node.args))
        return super().__call__(node)

    def _choice(self, condition: str, yes: str, no: str) -> str:
        return f"np.where({condition}, {yes}, {no})"


def section(model: Model) -> str:
    hidden_pulses = has_hidden_pulses(model)
    lanes = None if hidden_pulses or not _suits_lanes(model) else _lanes(model)
    return render("ensemble.py.jinja", hidden_pulses=hidden_pulses, grouped=bool(model.groups), lanes=lanes)


def _suits_lanes(model: Model) -> bool:
    """Lanes know no stops, and a model with groups fills the vectors by itself."""
    if model.groups or model.events or len(model.states) > _MOST_COMPARTMENTS or len(model.names) > _MOST_NAMES:
        return False
    formulas = [*(definition.value for definition in model.definitions), *(flow.rate for flow in model.flows)]
    return not any(formula.has(Series) for formula in formulas) and not find_switches(model)


def _lanes(model: Model) -> dict[str, Any]:
    program, smooth = lower(model, derivatives=False), is_smooth(model)
    symbols = list(dict.fromkeys([*model.names, *(symbol for symbol, _ in program.assignments)]))
    names = python_names(symbols) | {TIME: "t"}
    text = _SetsPrinter(names, Order(symbols), [])
    return {
        "y": unpacking([names[state] for state in model.states], "y"),
        "p": unpacking([names[parameter.symbol] for parameter in model.parameters], "p"),
        "steps": [(text(symbol), text(value)) for symbol, value in program.needed(program.rates)],
        "rates": map(text, program.rates),
        "smooth": smooth,
        "c_source": _c_source(model, program, smooth),
    }


def _c_source(model: Model, program: Program, smooth: bool) -> str:
    program, constant = hoisted(model, program)
    derived, steps = sympy.sift(program.needed(program.rates), lambda step: step[0] in constant, binary=True)
    constants = [*(parameter.symbol for parameter in model.parameters), *(symbol for symbol, _ in derived)]
    names: dict[Symbol, str] = {state: f"y[{i}]" for i, state in enumerate(model.states)} | {TIME: "t"}
    names |= {symbol: f"p[{i}]" for i, symbol in enumerate(constants)}
    names |= {symbol: f"w[{i}]" for i, (symbol, _) in enumerate(steps)}
    order = Order([symbol for symbol in names if symbol != TIME])
    whole, by_lane = CPrinter(names, order, []), CPrinter({s: f"{name}[l]" for s, name in names.items()}, order, [])

    def statement(symbol: Symbol, value: Expr) -> str:
        if is_arithmetic(value):
            return f"{whole(symbol)} = every({whole(value)});"
        return f"EACH_LANE {by_lane(symbol)} = {by_lane(value)};"

    lines = list(starmap(statement, steps))
    return render(
        "lanes.c.jinja",
        size=len(model.states),
        n_parameters=len(model.parameters),
        smooth=int(smooth),
        # There are seven calls, so a long function would keep the compiler busy.
        inline=len("".join(lines)) < 1500 and all(is_arithmetic(value) for _, value in steps),
        derived=list(starmap(statement, derived)),
        steps=lines,
        rates=map(whole, program.rates),
        prelude=c_files("wide.h", "prelude.h"),
        kernels=c_files("tableaus.h", "tsit5.h", "control.h", "lanes.c"),
    )
