"""The choices on which R0 rests, each with the line of `analysis:` that changes it."""

from collections.abc import Iterator, Sequence

from epilang.compiler.analysis.results import Infection, Threshold
from epilang.compiler.report.document import Block, Items, Subheading, paragraph, prose
from epilang.compiler.report.sections.r0.naming import BIRTHS, MAX_ROUTES, block_name, flows_phrase
from epilang.compiler.report.typesetting.notation import R0, V
from epilang.compiler.report.writer import Writer


def write(w: Writer, threshold: Threshold) -> Iterator[Block]:
    yield Subheading("Conventions")
    yield paragraph(f"The value of ${R0}$ rests on the following choices.")
    yield Items(tuple(map(prose, _choices(w, threshold))))
    if threshold.with_vertical is not None:
        yield paragraph("With infected births counted as new infections, the number would be")
        yield from w.equations([(BIRTHS, threshold.with_vertical)])


def _line(word: str, entries: Sequence[str | None]) -> str:
    """The line of `analysis:` that states a choice, if it can be written as the model stands."""
    if None in entries or len(entries) > MAX_ROUTES:
        return f"an `{word}` line"
    return f"the line `{word} {', '.join(dict.fromkeys(map(str, entries)))}`"


def _choices(w: Writer, threshold: Threshold) -> Iterator[str]:
    infection: Infection = threshold.infection
    chosen = (
        ("infected compartments", infection.infected_inferred, "an `infected` line"),
        ("new infections", infection.infections_inferred, "an `infections` line that lists labels of flows"),
    )
    for what, inferred, line in chosen:
        if inferred:
            yield f"The {what} were inferred from the rates; {line} under `analysis:` would set them."
        else:
            yield f"The {what} are those named under `analysis:` in the model file."
    if threshold.disease_free.rule in ("totals", "start"):
        yield "The disease-free state was taken from the start values; a `disease_free` line would choose another."
    if infection.vertical:
        labels = [flow.label for flow in (*infection.new_infections, *infection.vertical)]
        yield (
            f"Infected births ({flows_phrase(w, infection.vertical)}) count as transfers, in ${V}$. With "
            f"{_line('infections', labels)} they would count as new infections, which changes the number but not the "
            "side of 1 on which it lies."
        )
    if infection.shedding:
        yield (
            f"Shedding ({flows_phrase(w, infection.shedding)}) counts as a transfer, in ${V}$, so that one generation "
            "runs from host to host. Naming it in an `infections` line would count it as a new infection."
        )
    for k, block in enumerate(threshold.blocks):
        if block.form == "square_root":
            name = block_name(threshold, k)
            yield (
                f"${name}$ counts each step between {w.names(block.entries)} as a generation. Authors who count the "
                f"round trip, as from host to vector to host, report ${name}^2$, which has the same threshold 1."
            )
    if len(threshold.blocks) > 1:
        yield "Each block's number refers to a population free of all infection, not to one with another strain."
