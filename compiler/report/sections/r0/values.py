"""R0 and its parts as numbers, for each scenario and each group."""

from collections.abc import Iterator

from epilang.compiler.analysis.results import Absent, Threshold
from epilang.compiler.report.document import Block, Text, paragraph
from epilang.compiler.report.sections.r0.naming import BIRTHS, MAX_ROUTES, block_name, route_name
from epilang.compiler.report.typesetting.notation import R0
from epilang.compiler.report.wording import capital, listing, setting
from epilang.compiler.report.writer import NOTHING, Column, Writer, table

_MAX_SHARES = 24


def parts_of(w: Writer, threshold: Threshold) -> dict[str, list[float | None]]:
    """The numbers that go beside R0, each with its value in every case."""
    cases, parts = w.analysis.cases, dict[str, list[float | None]]()
    for k, block in enumerate(threshold.blocks):
        name = block_name(threshold, k)
        if len(threshold.blocks) > 1:
            parts[name] = [case.blocks[k] if case.blocks else None for case in cases]
        if block.form == "square_root":
            parts[f"{name}^2"] = [case.blocks[k] ** 2 if case.blocks else None for case in cases]
        for route in block.routes if 1 < len(block.routes) <= MAX_ROUTES else ():
            parts[route_name(w, route)] = [case.routes.get(route.compartment) for case in cases]
    if threshold.with_vertical is not None:
        parts[BIRTHS] = [case.with_vertical for case in cases]
    return parts | {
        w.tex(name): [case.constants.get(name) for case in cases] for name in threshold.disease_free.constants
    }


def numbers(w: Writer, parts: dict[str, list[float | None]]) -> Iterator[Block]:
    cases = w.analysis.cases
    columns = {R0: [None if isinstance(case.r0, Absent) else case.r0 for case in cases]} | parts
    cells = {name: list(map(w.cell, values)) for name, values in columns.items()}
    if len(cases) > 1:
        yield paragraph("@tab:r0 gives the values.")
        caption = "Reproduction numbers" + f"; ${BIRTHS}$ counts infected births as new infections" * (BIRTHS in parts)
        yield table("tab:r0", caption + ".", [w.scenarios(cases), *((f"${n}$", "r", c) for n, c in cells.items())])
    elif cases and cells[R0] != [NOTHING]:
        values = (f"${name} = {cell[1:]}" for name, (cell,) in cells.items() if cell != NOTHING)
        births = f" The number ${BIRTHS}$ counts infected births as new infections." * (BIRTHS in parts)
        yield paragraph(f"{capital(setting(cases[0]))}, {listing(values)}.{births}")
    for case in cases:
        if isinstance(case.r0, Absent):
            yield paragraph(f"{capital(setting(case))} ${R0}$ is not defined, because {w.reason(case.r0)}.")
        elif (
            isinstance(w.analysis.threshold, Threshold)
            and w.analysis.threshold.blocks
            and not (case.blocks or case.period)
        ):
            yield paragraph(
                f"{capital(setting(case))} the formula does not apply; ${R0}$ was derived again with the flows of "
                "rate zero removed."
            )


def shares(w: Writer) -> Iterator[Block]:
    cases = [case for case in w.analysis.cases if case.shares]
    if not cases:
        return
    first = cases[0].shares
    labels = list(first) if len(first) <= _MAX_SHARES else sorted(first, key=lambda k: -round(first[k], 12))[:10]
    which = f"the {len(labels)} largest shares" if len(labels) < len(first) else "each group's share"
    yield paragraph(
        f"@tab:shares gives {which} of the new infections early in an outbreak, from the leading eigenvector of the "
        f"next-generation matrix{' at $t = 0$' * (not w.model.autonomous)}."
    )
    columns: list[Column] = [
        (
            w.case(case) if w.analysis.cases[1:] else "Share",
            "r",
            [w.math(100 * case.shares[name]) if name in case.shares else NOTHING for name in labels],
        )
        for case in cases
    ]
    groups: Column = ("Group", "l", list(map(Text, labels)))
    yield table("tab:shares", "Shares of the new infections, in per cent.", [groups, *columns])
