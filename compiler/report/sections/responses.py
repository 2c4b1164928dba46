"""The figure of how the infectious curve responds to a change in each parameter."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import sympy
from sympy import Symbol

from epilang.compiler.analysis.results import Absent
from epilang.compiler.ir.arrays import Arrays
from epilang.compiler.ir.model import Model, Move
from epilang.compiler.ir.values import Values, evaluate
from epilang.compiler.report.clock import date_ticks, known, occasions
from epilang.compiler.report.document import Block, Figure, paragraph, prose
from epilang.compiler.report.families import array, family, summed
from epilang.compiler.report.figures import plots, plots_dynamics
from epilang.compiler.report.sections.runs import MARKED, cautions, course, infectious, run
from epilang.compiler.report.typesetting.notation import number
from epilang.compiler.report.wording import listing, setting
from epilang.compiler.report.writer import Writer

_CHANGE = 10  # per cent
_MAX_PANELS = 8
_MAX_TRIED = 60
_MAX_FAILURES = 2  # the solver takes seconds to give up


def write(w: Writer) -> Iterator[Block]:
    up = infectious(w)
    if up is None or not w.analysis.cases:
        return
    case = w.analysis.cases[0]
    names = [name for name in _used(w.written) if np.any(array(w.written, case.values, name))]
    sensitivity = summed(case.sensitivity)
    times, given = course(w, case.values, up)
    if isinstance(given, Absent) or not names or not up(given.y).max() > 0:
        return  # the solution's own plot shows why
    base = up(given.y)
    tried = sorted(names, key=lambda name: -round(abs(sensitivity.get(name, 0)), 9))[:_MAX_TRIED]
    curves: dict[Symbol, dict[int, plots.Array]] = {}
    barred: list[str] = []
    failed: list[str] = []
    doubts = list(given.doubts)
    for name in tried:
        if len(failed) >= _MAX_FAILURES:
            break
        for change in (_CHANGE, -_CHANGE):
            values = _scaled(case.values, name, sympy.Rational(100 + change, 100))
            phrase = f"a {'rise' if change > 0 else 'fall'} in {w.math(name)}"
            if not _allowed(w, values, name):
                barred.append(phrase)
                continue
            found = run(w, values, times)
            if isinstance(found, Absent):
                failed.append(phrase)
            else:
                curves.setdefault(name, {})[change] = up(found.y)
                doubts += found.doubts
    every = np.array([base, *(y for pair in curves.values() for y in pair.values())])
    scale, top = _axis(every)

    def influence(name: Symbol) -> float:
        seen = scale(np.clip([base, *curves[name].values()], scale.floor, top))
        return float(f"{np.abs(seen[1:] - seen[0]).mean():.4g}")

    shown = sorted(curves, key=influence, reverse=True)[:_MAX_PANELS]
    text = f"@fig:response shows how {up.label} responds when one parameter rises or falls by {_CHANGE}%, with the"
    text += " others and the start values held fixed."
    text += " A parameter with groups changes in all of them." * any(w.written.indices[name] for name in curves)
    if names[_MAX_TRIED:]:
        text += f" Only {_MAX_TRIED} of the {len(names)} parameters were tried."
    if len(curves) > len(shown):
        text += f" Of {len(curves)} parameters, it shows the {len(shown)} that move the curve most on average."
    text = text if shown else f"There is no plot of the response to a change of {_CHANGE}% in a parameter."
    text += f" The model's ranges and assumptions rule out {listing(barred)}." * bool(barred)
    text += f" The solver failed after {listing(failed)}." * bool(failed)
    yield paragraph(text + " No further parameter was tried." * (len(failed) >= _MAX_FAILURES))
    if shown:
        caption = f"The response of {up.label} to each parameter {setting(case)}, the most influential first."
        caption += " All panels have the same axes" + ("; the vertical one is logarithmic." if scale.floor else ".")
        if top < every.max():
            caption += f" The first phase, in which {up.label} reaches ${number(base.max())}$, is cut off at the top."
        changed = {w.tex(name): curves[name] for name in shown}
        labels = "date" if date_ticks(w.model, 0, times[-1], 2) else plots.time_label(w.model), up.label
        marks = occasions(w.model, case.values, times[-1])
        clock = partial(plots.time_axis, model=w.model, times=times, marks=marks)
        caption += MARKED * bool(marks)
        draw = partial(plots_dynamics.responses, times, base, changed, scale, top, labels, clock)
        caption += " Some of the runs are in doubt." * bool(doubts)
        yield Figure("fig:response", prose(caption, *cautions(doubts[:1])), draw)


def _axis(curves: plots.Array) -> tuple[plots_dynamics.Scale, float]:
    """The scale and its upper end. The first row is for the given values."""
    base, later = curves[0], float(curves[:, curves.shape[1] // 5 :].max())
    # A start far above the level that lasts would flatten every difference.
    if base[0] > 3 * later and base[-1] > later / 10 > 0:
        return plots_dynamics.Scale(), 1.3 * later
    logarithmic = plots.needs_log(base[:, None]) and curves.min() >= 0
    floor = max(curves[curves > 0].min() / 2, base.max() * 1e-8)
    return plots_dynamics.Scale(floor if logarithmic else None), curves.max()


def _used(model: Model) -> list[Symbol]:
    """The parameters on which a rate or an event depends."""
    formulas = [flow.rate for flow in model.flows]
    for event in model.events:
        formulas += [event.time, event.period, event.condition]
        formulas += [action.amount if isinstance(action, Move) else action.value for action in event.actions]
    used = set().union(*(formula.free_symbols for formula in formulas if formula is not None))
    for definition in reversed(model.definitions):
        used |= definition.value.free_symbols if definition.symbol in used else set()
    return [parameter.symbol for parameter in model.parameters if parameter.symbol in used]


def _scaled(values: Values, name: Symbol, factor: sympy.Expr) -> Values:
    parameters = {p: x * factor if family(p) == name else x for p, x in values.parameters.items()}
    arrays = {p: x * float(factor) if p == name else x for p, x in values.arrays.items()}
    return replace(values, parameters=parameters, arrays=arrays)


def _allowed(w: Writer, values: Values, name: Symbol) -> bool:
    margins = [(a.greater - a.lesser, a.strict) for a in w.model.overrides.assumptions]
    if not w.model.groups:
        tied = set().union(*(margin.free_symbols for margin, _ in margins))
        return not evaluate(w.model, {p: x for p, x in values.parameters.items() if p in tied or family(p) == name})[1]
    at, parameter = Arrays(w.model, known(values)), next(p for p in w.model.parameters if p.symbol == name)
    x = np.asarray(array(w.model, values, name))
    inside = ((x == 0) | ((float(parameter.low) <= x) & (x <= float(parameter.high)))).all()
    return bool(inside) and all(at(margin) > 0 or (at(margin) == 0 and not strict) for margin, strict in margins)
