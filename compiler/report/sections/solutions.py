"""The section that plots a solution for each scenario."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from epilang.compiler.analysis.results import Absent, Case
from epilang.compiler.report.clock import occasions
from epilang.compiler.report.document import Block, Figure, Text, paragraph, prose
from epilang.compiler.report.families import by_group, totals
from epilang.compiler.report.figures import plots, plots_groups
from epilang.compiler.report.sections.runs import MARKED, cautions, course, infectious
from epilang.compiler.report.typesetting import notation
from epilang.compiler.report.typesetting.notation import R0, number
from epilang.compiler.report.wording import listing, setting
from epilang.compiler.report.writer import Writer

_MAX_CURVES = 10


def write(w: Writer) -> Iterator[Block]:
    blocks = [b for k, case in enumerate(w.analysis.cases) for b in _solution(w, case, f"fig:solution-{k + 1}")]
    labels = [block.label for block in blocks if isinstance(block, Figure)]
    if labels:
        link = "and" if len(labels) == 2 else "to"
        subject = f"@{labels[0]} shows" if len(labels) == 1 else f"@{labels[0]} {link} @{labels[-1]} show"
        yield paragraph(f"{subject} the numerical solution of @eq:model from the start values.")
    yield from blocks


def _solution(w: Writer, case: Case, label: str) -> Iterator[Block]:
    times, found = course(w, case.values)
    if isinstance(found, Absent):
        yield paragraph(f"There is no plot {setting(case)}, because the solver failed: ", Text(found.reason), ".")
        return
    y, marks = found.y, occasions(w.model, case.values, times[-1])
    families = totals(w.model, y)
    caption = f"The solution {setting(case)}"
    caption += "" if isinstance(case.r0, Absent) else f" (${R0} = {number(case.r0)}$)"
    caption += (
        ", on a linear scale (left) and a logarithmic one (right)."
        if plots.needs_log(np.column_stack(list(families.values())))
        else "."
    )
    parts = ["groups"] * bool(w.written.groups) + ["stages"] * bool(w.written.stages)
    caption += f" Each curve is a total over the {listing(parts)}." * bool(parts) + MARKED * bool(marks)
    if len(families) > plots.LEGEND:
        caption += f" The legend names the first {plots.LEGEND} compartments."
    for doubt in found.doubts:
        warnings.warn(doubt, RuntimeWarning, stacklevel=1)
    # In the caption, since a figure floats away from its paragraph.
    yield Figure(label, prose(caption, *cautions(found.doubts)), partial(plots.time_course, w.model, times, y, marks))
    if case is w.analysis.cases[0] and (up := infectious(w)):
        for k, (index, courses) in enumerate(by_group(w.written, up.families, y).items(), 1):
            group = index.group
            lead = (f"{up.label} by ", Text(group.name), f" {setting(case)}")
            if len(group.labels) <= _MAX_CURVES:
                curves = dict(zip(map(notation.label, group.labels), courses.T, strict=True))
                draw = partial(plots.courses, w.model, times, curves, marks)
            else:
                draw = partial(plots_groups.heat_course, w.model, times, courses, group, marks)
            yield Figure(f"fig:groups-{k}", prose(*lead, "." + MARKED * bool(marks)), draw)
