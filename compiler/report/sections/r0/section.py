"""The order of the section on the basic reproduction number."""

from collections.abc import Iterator

from epilang.compiler.analysis.results import Absent
from epilang.compiler.report.document import Block, paragraph
from epilang.compiler.report.sections.r0 import conventions, derivation, timing, values
from epilang.compiler.report.sections.r0.naming import AVERAGED
from epilang.compiler.report.typesetting.notation import R0
from epilang.compiler.report.writer import Writer


def write(w: Writer) -> Iterator[Block]:
    threshold = w.analysis.threshold
    if isinstance(threshold, Absent):
        yield paragraph(f"No formula for ${R0}$ is given, because {w.reason(threshold)}.")
        if any(not isinstance(case.r0, Absent) for case in w.analysis.cases):
            if w.model.groups:
                yield from derivation.in_numbers(w)
                yield from timing.moment(w)
            else:
                yield paragraph("A parameter that is zero can remove this obstacle.")
            yield from _results(w, {})
        return
    yield from timing.moment(w)
    yield from derivation.write(w, threshold)
    yield from _results(w, values.parts_of(w, threshold))
    yield from conventions.write(w, threshold)


def _results(w: Writer, parts: dict[str, list[float | None]]) -> Iterator[Block]:
    if any(case.period for case in w.analysis.cases):
        yield from timing.periodic(w)
        averaged = [case.averaged for case in w.analysis.cases]
        parts = {AVERAGED: averaged} if any(averaged) else {}
    yield from values.numbers(w, parts)
    yield from values.shares(w)
    yield from timing.effective(w)
