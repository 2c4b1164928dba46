"""What time adds to R0: the moment or the period that it holds for, and its course."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from epilang.compiler.analysis.results import Absent, Threshold
from epilang.compiler.report.clock import occasions
from epilang.compiler.report.document import Block, Equations, Figure, Subheading, Text, paragraph, prose
from epilang.compiler.report.figures import plots
from epilang.compiler.report.horizon import horizon
from epilang.compiler.report.sections.r0.naming import AVERAGED
from epilang.compiler.report.sections.runs import MARKED, cautions, run
from epilang.compiler.report.typesetting.notation import R0, F, V, label
from epilang.compiler.report.wording import capital, changing, listing, setting, settings
from epilang.compiler.report.writer import Writer

_EFFECTIVE = r"\mathcal{R}_t"
_POINTS = 401


def moment(w: Writer) -> Iterator[Block]:
    if w.model.autonomous:
        return
    frozen = f"frozen at {w.moment(0)}" + ", before any event" * bool(w.model.events)
    if not any(case.period for case in w.analysis.cases):
        yield paragraph(
            f"{capital(changing(w.model))}. For ${R0}$ the rates are {frozen}, so it describes the start of an "
            "outbreak and need not be a threshold in the long run."
        )
    elif isinstance(w.analysis.threshold, Threshold):
        yield paragraph(
            f"The rates are periodic. The formulas that follow are only those of the rates {frozen}, and give "
            f"no threshold. The values of ${R0}$ in this report come from the periodic definition after them."
        )


def periodic(w: Writer) -> Iterator[Block]:
    cases = w.analysis.cases
    lengths = dict.fromkeys(w.span(case.period) for case in cases if case.period)
    x = w.tex.notation.letter(r"\lambda", r"\kappa", "x")
    yield Subheading("The periodic reproduction number")
    yield paragraph(
        f"The rates repeat with a period of {listing(lengths, 'or')}, so ${R0}$ is that of "
        f"@wang2008: the spectral radius of the operator that takes the new infections at each time of the period to "
        f"those that they cause. With ${F}(t)$ and ${V}(t)$ taken along the disease-free solution, it is the value "
        f"of ${x}$ for which the largest Floquet multiplier of"
    )
    system = rf"= \left(\frac{{{F}(t)}}{{{x}}} - {V}(t)\right) \mathbf{{x}}"
    yield Equations(((r"\dot{\mathbf{x}}", system),), "eq:periodic")
    text = f"is 1. A small outbreak dies out if ${R0} < 1$ and grows if ${R0} > 1$."
    if any(case.averaged for case in cases):
        text += (
            f" Averaging ${F}$ and ${V}$ over a period gives ${AVERAGED}$ instead. The two agree if the matrices are "
            f"diagonal, but in general ${AVERAGED}$ may be too high or too low."
        )
    if others := [case for case in cases if not case.period]:
        text += f" {capital(settings(others))} there is no period, and ${R0}$ is that of the rates at $t = 0$."
    yield paragraph(text)


def effective(w: Writer) -> Iterator[Block]:
    """A periodic model has its own threshold, which the number of one moment would only obscure."""
    cases = [case for case in w.analysis.cases if not case.period and not isinstance(case.r0, Absent)]
    if w.effective is None or w.model.autonomous or not cases:
        return
    times = np.linspace(0, max(horizon(w.model, case.values) for case in cases), _POINTS)
    curves, doubts = {}, list[str]()
    for case in cases:
        found = run(w, case.values, times, w.effective)
        if isinstance(found, Absent):
            yield paragraph(
                f"The effective reproduction number is not drawn {setting(case)}: ", Text(found.reason), "."
            )
        else:
            curves[label(w.case(case).text) if w.analysis.cases[1:] else _EFFECTIVE] = found.y
            doubts += found.doubts
    if curves:
        # The marks have to hold for every curve.
        marks = sorted(set.intersection(*(set(occasions(w.model, case.values, times[-1])) for case in cases)))
        yield paragraph(
            f"@fig:effective shows the effective reproduction number ${_EFFECTIVE}$: the number of infections that "
            "one case would cause if the rates and the uninfected compartments stayed as they are at time $t$."
        )
        caption = f"The effective reproduction number ${_EFFECTIVE}$. The horizontal line is at 1."
        draw = partial(plots.courses, w.model, times, curves, marks, 1.0)
        yield Figure("fig:effective", prose(caption + MARKED * bool(marks), *cautions(doubts[:1])), draw)
