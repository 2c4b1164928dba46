"""A model to the part of its module that defines `stochastic`: its flows as a jump process, in numpy and in C."""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy import Basic, Expr, Piecewise, S, Symbol

from epilang.compiler.codegen import embedding
from epilang.compiler.codegen.c_code import LoopPrinter
from epilang.compiler.codegen.enclosures import MINIMUM, Enclosures, Unbounded
from epilang.compiler.codegen.jump_printers import BatchPrinter, LanePrinter
from epilang.compiler.codegen.loops import Axes, Step, axes_of
from epilang.compiler.codegen.numpy_code import ArrayPrinter
from epilang.compiler.codegen.printers import quoted
from epilang.compiler.codegen.rendering import render
from epilang.compiler.codegen.routines import balanced, constant_routine, flow_rate
from epilang.compiler.codegen.structure import flow_ends
from epilang.compiler.ir.expand import size
from epilang.compiler.ir.groups import Series
from epilang.compiler.ir.model import TIME, Model, Set
from epilang.compiler.ir.printing import Order

_MAX_LANE_FLOWS = 100  # the lanes are unrolled over the flows, and more would take long to compile
_MAX_LANE_NAMES = 400  # compartments and parameters; the lanes keep theirs on a thread's stack
_KERNELS = ("jumps_random.h", "jumps.c", "jumps_leap.h", "jumps_lanes.h")


def section(model: Model) -> str:
    """It stands after the module's `_defaults`, `_code`, `_layout` and `_events`."""
    loops = Enclosures(model)
    n_parameters = sum(place.size for place in loops.places.values() if place.vector == "p")
    rates = [(axes_of(flow.indices), flow_rate(flow)) for flow in model.flows] or [({}, S.Zero)]
    whens = {loops.extra_state("held"): event.condition for event in model.events if event.condition is not None}
    conditions = {held: _steadied(loops, condition, held) for held, condition in whens.items()}
    timed = any(map(loops.is_timed, [*(rate for _, rate in rates), *whens.values()]))
    results = {"flows": loops.stores(rates)}
    if conditions:
        results["conditions"] = loops.stores(({}, Piecewise((1, c), (0, True))) for c in conditions.values())
    refusal = _refusal(model)
    if timed:
        try:
            results["bounds"] = _bounds(loops, rates, whens)
        except (Unbounded, TypeError) as error:  # sympy does not compare what is not real, such as 1 / 0^t
            refusal = f"a formula in time has no bounds ({error}); write it with other functions"
    actions = [[f"action_{n}_{k}" for k, _ in enumerate(e.actions, 1)] for n, e in enumerate(model.events, 1)]
    for event, names in zip(model.events, actions, strict=True):
        for action, name in zip(event.actions, names, strict=True):
            place, value = (action.place, action.value) if isinstance(action, Set) else (None, action.amount)
            results[name] = loops.stores([(axes_of(model.indices.get(place, ())), value)])
    routines = {name: loops.routine(steps, loops.constants) for name, steps in results.items()}
    used = set().union(*(step.value.free_symbols for routine in routines.values() for step in routine))
    constants = constant_routine(loops, [name for name in loops.places if name in used & loops.constants])

    data: list[Any] = []
    order = Order(list(dict.fromkeys([*model.names, *loops.places])))
    plain = {symbol: f"v{k}" for k, symbol in enumerate(loops.places)}
    batch, scalar = BatchPrinter(order, data, loops.places), LoopPrinter(order, data, loops.places)
    python = {name: batch.body(steps) for name, steps in routines.items()}
    if constants:
        python["constants"] = ArrayPrinter(plain, order, data, loops.places).body(constants)
    lanes = not (model.groups or timed) and len(rates) <= _MAX_LANE_FLOWS and len(model.names) <= _MAX_LANE_NAMES
    native = {name: routines[name] for name in ("flows", "conditions", "bounds") if name in routines}
    ends = flow_ends(model)
    c_source = render(
        "jumps.c.jinja",
        sizes={"N": size(model), "FLOWS": ends.shape[1], "WHENS": len(whens), "TIMED": int(timed)},
        ends=ends.tolist(),
        n_parameters=n_parameters,
        prelude=embedding.c_prelude(),
        functions={name: scalar.body(steps) for name, steps in native.items()},
        lanes={name: LanePrinter(order, data, loops.places).body(steps) for name, steps in native.items() if lanes},
        series={k: embedding.c_table(d) for k, d in enumerate(data) if issubclass(d, Series)},
        kernels=embedding.c_files(*_KERNELS),
    )
    return render(
        "jumps.py.jinja",
        functions={name: [line.replace("_DATA[", "_JUMP_DATA[") for line in lines] for name, lines in python.items()},
        actions=actions,
        data=map(embedding.python_data, data),
        n_parameters=n_parameters,
        refusal=refusal and quoted(refusal),
        c_source=c_source,
    )


def _steadied(loops: Enclosures, condition: Basic, held: Expr) -> Basic:
    """Sides that differ by rounding alone are equal. The margin favours what `held` before, so nothing flickers."""
    if not condition.is_Relational:
        condition = condition.to_nnf(simplify=False)
        parts = [_steadied(loops, part, held) for part in condition.args]
        return condition.func(*parts) if parts else condition
    left, right = (loops.spelt(side) for side in balanced(condition.lhs - condition.rhs))
    # The last term lets `t == 0` last long enough to be met.
    margin = 1e-14 * MINIMUM(abs(left) + abs(right), 1e300) + 1e-17 * loops.is_timed(condition)
    gaps = {">": left - right, "<=": left - right, "<": right - left, ">=": right - left}
    gap = gaps.get(condition.rel_op, abs(left - right))
    if condition.rel_op in ("<", ">", "!="):
        return loops.spelt(gap - (2 - held) * margin) > 0
    return loops.spelt(gap - (1 + held) * margin) <= 0


def _refusal(model: Model) -> str | None:
    """An equality that time passes through is met only where time enters it in a straight line, or in steps."""
    for event in model.events:
        for test in () if event.condition is None else model.inline(event.condition).atoms(sympy.Eq, sympy.Ne):
            gap = test.lhs - test.rhs
            steps = [*gap.atoms(sympy.floor, sympy.ceiling), *(s for s in gap.atoms(Series) if not s.linear)]
            moving = gap.xreplace({step: sympy.Dummy() for step in steps}).as_independent(TIME, as_Add=True)[1]
            if moving != 0 and not (moving / TIME).is_number:
                return f"the event `{event.text}` tests for equality with a curve in time; use `>=` or `<=`, or `on`"
    return None


def _bounds(loops: Enclosures, rates: Sequence[tuple[Axes, Expr]], conditions: dict[Symbol, Basic]) -> list[Step]:
    """The lowest rates, the highest rates, and for each condition whether it may change."""
    ends = [(axes, loops.bounds(rate, axes)) for axes, rate in rates]
    # These lean further toward what held, so that a change that they show is one that the condition itself shows.
    truths = ((held, *loops.truth(_steadied(loops, c, 1.6 * held - 0.3), {})) for held, c in conditions.items())
    changes: list[tuple[Axes, Expr]] = [
        ({}, Piecewise((1 - always, held > 0), (maybe, True))) for held, always, maybe in truths
    ]
    return loops.stores([*((axes, pair[side]) for side in (0, 1) for axes, pair in ends), *changes])
