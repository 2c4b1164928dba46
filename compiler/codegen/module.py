"""A model to the text of its standalone solver module, and that text to an imported module."""

from collections.abc import Iterable
from types import ModuleType
from typing import Any

from sympy import Expr, Symbol

from epilang.compiler.analysis.results import Absent, Threshold
from epilang.compiler.codegen import embedding, ensembles, jumps
from epilang.compiler.codegen.c_code import LoopPrinter
from epilang.compiler.codegen.hoisting import hoisted
from epilang.compiler.codegen.numpy_code import ArrayPrinter, ValuePrinter
from epilang.compiler.codegen.printers import CPrinter, PythonPrinter, python_names, quoted
from epilang.compiler.codegen.program import Program, lower
from epilang.compiler.codegen.rendering import render, unpacking
from epilang.compiler.codegen.routines import Routines, find_routines
from epilang.compiler.codegen.schedule import schedule
from epilang.compiler.codegen.structure import structure
from epilang.compiler.codegen.switches import find_switches, has_hidden_pulses, is_smooth, switch_text
from epilang.compiler.codegen.tables import tables
from epilang.compiler.ir.expand import count, size
from epilang.compiler.ir.groups import Series
from epilang.compiler.ir.model import TIME, Model
from epilang.compiler.ir.printing import Order
from epilang.compiler.ir.values import Values


def generate(model: Model, threshold: Threshold | Absent, defaults: Values | None = None) -> str:
    """The same model gives the same text. `defaults` take the place of the model's own values."""
    routines, program = find_routines(model), None if model.groups else lower(model)
    data: list[Any] = []  # the printers add what they refer to
    symbols = list(dict.fromkeys([*model.names, *(s for s, place in routines.places.items() if place.vector != "out")]))
    names, order = python_names(symbols) | {TIME: "t"}, Order(symbols)
    arrays = ArrayPrinter(names, order, data, routines.places)
    values = ValuePrinter({s: f"v[{quoted(s.name)}]" for s in model.names}, order, data, routines.places)
    switches = [switch_text(switch, arrays) for switch in find_switches(model)]
    return render(
        "module.py.jinja",
        model=model,
        **tables(model, threshold, defaults, values),
        **structure(model, threshold, values, data),
        **(
            _python_lines(model, program, data)
            if program
            else {
                "rates": arrays.body(routines.rates),
                "tangents": ArrayPrinter(names, order, data, routines.places, routines.changes).body(routines.tangents),
                "widest": max(size(model), *(routines.places[symbol].size for symbol in routines.changes)),
            }
        ),
        constants=routines.constants and arrays.body(routines.constants),
        flows=arrays.body(routines.flows),
        comparisons=routines.comparisons and arrays.body(routines.comparisons),
        actions=[[arrays.body(action) for action in event] for event in routines.actions],
        events=list(schedule(model, routines, values)),
        switches=switches,
        poles=[switch_text(switch, arrays) for switch in find_switches(model, poles=True)],
        switch_views=arrays.views([parameter.symbol for parameter in model.parameters]),
        hidden_pulses=has_hidden_pulses(model),
        runtime=embedding.python_runtime(),
        c_source=_c_source(model, program, routines, order, data),
        sections=[ensembles.section(model), jumps.section(model)],
        data=map(embedding.python_data, data),
    )


def load(source: str, name: str) -> ModuleType:
    """Imports generated text without a file. The module is not entered in `sys.modules`."""
    module = ModuleType(name)
    exec(compile(source, f"<{name}>", "exec"), module.__dict__)
    return module


def _python_lines(model: Model, program: Program, data: list[Any]) -> dict[str, Any]:
    symbols = list(dict.fromkeys([*model.names, *(symbol for symbol, _ in program.assignments)]))
    names = python_names(symbols) | {TIME: "t"}
    return {
        "y": unpacking([names[state] for state in model.states], "y"),
        "p": unpacking([names[parameter.symbol] for parameter in model.parameters], "p"),
        **_straight_lines(program, PythonPrinter(names, Order(symbols), data), drift=False),
    }


def _c_source(model: Model, program: Program | None, routines: Routines, order: Order, data: list[Any]) -> str:
    loops = LoopPrinter(order, data, routines.places)
    if program:
        program, _ = hoisted(model, program)
        own: list[Symbol] = [symbol for symbol, _ in program.assignments]
        names = {state: f"y[{i}]" for i, state in enumerate(model.states)} | {TIME: "t"}
        names |= {parameter.symbol: f"p[{i}]" for i, parameter in enumerate(model.parameters)}
        names |= {symbol: f"w{i}" for i, symbol in enumerate(own)}
        text = CPrinter(names, Order(list(dict.fromkeys([*model.names, *own]))), data)
        bodies, timed = _straight_lines(program, text, drift=True), bool(program.drift)
    else:
        bodies = {"rates": loops.body(routines.rates), "tangents": loops.body(routines.tangents)}
        timed = any(step.value.has(TIME) for step in routines.rates)
    return render(
        "model.c.jinja",
        grouped=program is None,
        size=size(model),
        n_flows=max(1, sum(count(flow.indices) for flow in model.flows)),
        n_comparisons=len(routines.sides),
        autonomous=int(not timed),
        smooth=int(is_smooth(model)),
        prelude=embedding.c_prelude(),
        kernels=embedding.c_kernels(),
        flows=loops.body(routines.flows),
        comparisons=loops.body(routines.comparisons),
        series={k: embedding.c_table(d) for k, d in enumerate(data) if isinstance(d, type) and issubclass(d, Series)},
        **bodies,
    )


def _straight_lines(program: Program, text: PythonPrinter | CPrinter, drift: bool) -> dict[str, Any]:
    def steps(results: Iterable[Expr]) -> list[tuple[str, str]]:
        return [(text(symbol), text(value)) for symbol, value in program.needed(results)]

    drifts = program.drift if drift else {}
    return {
        "rate_steps": steps(program.rates),
        "rates": [text(rate) for rate in program.rates],
        "slope_steps": steps([*program.jacobian.values(), *drifts.values()]),
        "jacobian": [(i, j, text(value)) for (i, j), value in program.jacobian.items()],
        "drift": [(i, text(value)) for i, value in drifts.items()],
    }
