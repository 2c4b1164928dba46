"""The section on the chance that one case starts a major outbreak."""

from collections.abc import Iterator

from epilang.compiler.analysis.networks.branching import outbreak_chances
from epilang.compiler.analysis.results import Absent
from epilang.compiler.report.document import Block, paragraph
from epilang.compiler.report.typesetting.notation import R0
from epilang.compiler.report.wording import setting
from epilang.compiler.report.writer import Column, Writer, table

_MAX_COLUMNS = 6


def write(w: Writer) -> Iterator[Block]:
    cases = [case for case in w.analysis.cases if not isinstance(case.r0, Absent)]
    chances = [outbreak_chances(w.model, case.values) for case in cases]
    entries = list(dict.fromkeys(name for found in chances for name in found))
    if not entries:
        return
    text = (
        "Read as a Markov chain in which each flow moves one individual at a time, the model can lose the infection "
        "by chance. While cases are few they form a branching process, in which the uninfected are held at the "
        rf"disease-free state. It is certain to die out if ${R0} \le 1$."
    )
    if len(cases) == len(entries) == 1:
        chance = w.math(chances[0][entries[0]])
        yield paragraph(f"{text} The chance that one new case starts a major outbreak is {chance} {setting(cases[0])}.")
        return
    yield paragraph(f"{text} @tab:chance gives the chance that it survives, and so becomes a major outbreak.")
    columns: list[Column] = [w.scenarios(cases)]
    if len(entries) <= _MAX_COLUMNS:
        for name in entries:
            columns.append((f"One case in {w.math(name)}", "r", [w.cell(c.get(name)) for c in chances]))
    else:
        for heading, pick in (("Least over the groups", min), ("Greatest", max)):
            columns.append((heading, "r", [w.cell(pick(c.values(), default=None)) for c in chances]))
    yield table("tab:chance", "The chance that one new case starts a major outbreak.", columns)
