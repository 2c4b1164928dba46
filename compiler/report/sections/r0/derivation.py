"""From the disease-free state, through F and V, to the formula for R0."""

from collections.abc import Iterator, Sequence

from sympy import Expr

from epilang.compiler.analysis import results
from epilang.compiler.analysis.results import Infection, Threshold
from epilang.compiler.report.document import Block, Equations, paragraph
from epilang.compiler.report.families import by_family
from epilang.compiler.report.sections.r0.naming import MAX_ROUTES, block_name, flows_phrase, is_short, route_name
from epilang.compiler.report.typesetting.displays import beside
from epilang.compiler.report.typesetting.measure import LINE, width
from epilang.compiler.report.typesetting.notation import R0, F, K, V, subscript
from epilang.compiler.report.wording import agree, counted, listing
from epilang.compiler.report.writer import DISEASE_FREE, Writer

_RULES = {
    "unique": "Without infection, the flows are at rest in the disease-free state",
    "totals": "Without infection the flows do not single out one state of rest, so each population is taken to keep "
    "its starting total, and those who start infected or past infection are counted as susceptible. This gives the "
    "disease-free state",
    "start": "Without infection the flows have no state of rest in which susceptibles remain. The start values are "
    "used instead, with those who start infected or past infection counted as susceptible. This gives a point that "
    "is not an equilibrium, the disease-free state",
    "given": "The model file chooses the disease-free state",
}


def write(w: Writer, threshold: Threshold) -> Iterator[Block]:
    yield from _disease_free(w, threshold)
    yield from _matrices(w, threshold)
    yield from _formula(w, threshold)


def _disease_free(w: Writer, threshold: Threshold) -> Iterator[Block]:
    state = threshold.disease_free
    filled = [(w.tex(name), value) for name, value in state.point.items() if value != 0]
    if not filled:
        yield paragraph(f"{_RULES[state.rule]} ${DISEASE_FREE}$, in which every compartment is empty.")
        return
    others = len(state.point) - len(filled)
    yield paragraph(f"{_RULES[state.rule]} ${DISEASE_FREE}$, in which")
    yield from w.equations(filled, "eq:disease-free", ",")
    text = f"and {agree(others, 'the other compartment is', 'all other compartments are')} empty."
    yield paragraph(text + " In terms of the start values," * bool(state.constants))
    if state.constants:
        yield from w.constants(state.constants)


def _matrices(w: Writer, threshold: Threshold) -> Iterator[Block]:
    infected, entries = threshold.infection.infected, threshold.entries
    order = ", in this order" * (len(infected) > 1)
    yield paragraph(
        f"We follow @vandendriessche2002. The infected {agree(len(infected), 'compartment is', 'compartments are')} "
        f"{w.names(infected)}{order}, and new infections are {flows_phrase(w, threshold.infection.new_infections)}. "
        rf"Linearised at ${DISEASE_FREE}$, the infected subsystem is "
        rf"$\dot{{\mathbf{{x}}}} = ({F} - {V})\,\mathbf{{x}}$, "
        f"where ${F}$ holds the new infections and ${V}$ all other transfers:"
    )
    if len(infected) == 1:
        yield from w.equations([(F, threshold.F[0]), (V, threshold.V[0])])
        return
    yield from beside(w.matrix(F, threshold.F, ","), w.matrix(V, threshold.V))
    text = f"The basic reproduction number is the spectral radius of ${F}{V}^{{-1}}$."
    if len(entries) < len(infected):
        text += (
            f" To first order new infections enter only {w.names(entries)}, so its other rows vanish, and it is enough "
            f"to keep the {agree(len(entries), 'row and column', 'rows and columns')} of {w.names(entries)} "
            "[@diekmann2010]."
        )
    if threshold.K is None:
        yield paragraph(f"{text} The entries of this next-generation matrix ${K}$ are too long to derive.")
    elif len(entries) == 1:
        alone = len(threshold.blocks) == 1 and threshold.formula is not None
        yield paragraph(
            f"{text} The next-generation matrix ${K}$ that remains is a single number{',' if alone else '.'}"
        )
    else:
        yield paragraph(f"{text} The next-generation matrix is")
        yield from w.matrix(K, threshold.K)


def _formula(w: Writer, threshold: Threshold) -> Iterator[Block]:
    blocks = threshold.blocks
    if not blocks:
        yield paragraph(f"No chain of infections returns to where it began, so ${R0} = 0$.")
    if len(blocks) > 1:
        names = listing(f"${block_name(threshold, k)}$" for k in range(len(blocks)))
        yield paragraph(
            f"${K}$ is reducible, with {counted(len(blocks), 'diagonal block')} that can sustain infection, as for "
            f"separate strains. Each has its own spectral radius, and ${R0}$ is the "
            f"{agree(len(blocks) - 1, 'larger', 'largest')} of {names}."
        )
    for k, block in enumerate(blocks):
        name = block_name(threshold, k) + "(0)" * any(case.period for case in w.analysis.cases)
        subject = f"${K}$" if len(blocks) == 1 else f"the block of {w.names(block.entries)}"
        if block.formula is None:
            yield paragraph(
                f"No closed form was found for the spectral radius of {subject}; it is computed numerically."
            )
            continue
        if len(blocks) > 1:
            single = f"For {subject},"
        elif len(threshold.infection.infected) == 1:
            single = "The basic reproduction number is their ratio,"
        else:
            single = "namely" if len(threshold.entries) == 1 and threshold.K is not None else "Hence"
        lead = {
            "sum": single
            if len(block.entries) == 1
            else f"As {subject} has rank one, its spectral radius is its trace:",
            "square_root": f"In {subject} infection alternates between {w.names(block.entries)}, so the spectral "
            "radius is the geometric mean of the two steps:",
            "cycle": f"In {subject} infection passes round a cycle of {counted(len(block.entries), 'step')}, so the "
            "spectral radius is their geometric mean:",
            "quadratic": f"The non-zero eigenvalues of {subject} solve a quadratic equation, whose larger root is",
        }
        yield paragraph(lead[block.form])
        label = "eq:r0" if len(blocks) == 1 else f"eq:r0-{k + 1}"
        rooted = block.form in ("square_root", "quadratic") and len(block.entries) == 2
        if rooted and threshold.K is not None and width(w.tex(block.formula)) > LINE - 6:
            yield Equations(((name, f"= {_by_entries(threshold, block)}."),), label)
        else:
            yield from w.equations([(name, block.formula)], label)
        if len(threshold.infection.infected) > len(blocks):
            yield from _routes(w, name, block.routes)
    yield from _provisos(w, threshold.requires)


def _by_entries(threshold: Threshold, block: results.Block) -> str:
    """The spectral radius of a block with two rows."""
    places, comma = [threshold.entries.index(entry) + 1 for entry in block.entries], "," * (len(threshold.entries) > 9)
    a, b, c, d = (subscript(K, f"{i}{comma}{j}") for i in places for j in places)
    if block.form == "square_root":
        return rf"\sqrt{{{b} {c}}}"
    return rf"\frac{{{a} + {d} + \sqrt{{({a} - {d})^2 + 4 {b} {c}}}}}{{2}}"


def _provisos(w: Writer, values: Sequence[Expr]) -> Iterator[Block]:
    if not all(is_short(w, value) for value in values):
        letter = w.tex.notation.letter("P", "D", "U")
        yield paragraph("The derivation holds provided that the following are positive:")
        yield from w.equations([(subscript(letter, k + 1), value) for k, value in enumerate(values)])
    elif values:
        needed = listing(f"${w.tex(value, flat=True)} > 0$" for value in values)
        yield paragraph(f"The derivation holds provided that {needed}.")


def _routes(w: Writer, name: str, routes: Sequence[results.Route]) -> Iterator[Block]:
    if len(routes) == 1:
        route, state = routes[0], w.math(routes[0].compartment)
        if route.reach != 1 and all(is_short(w, part) for part in (route.transmission, route.reach, route.stay)):
            yield paragraph(
                f"The factors have a meaning: a new infection leads on average to {w.math(route.reach)} stays in "
                f"{state}, a stay lasts {w.math(route.stay)} on average, and during it new infections arise at the "
                f"rate {w.math(route.transmission)}."
            )
    elif 1 < len(routes) <= MAX_ROUTES:
        total = " + ".join(route_name(w, route) for route in routes)
        yield paragraph(
            f"By route of transmission, ${name} = {total}$. Each term is the product of the new infections per unit "
            "time caused by one member of a compartment, the expected number of entries into it per infection, and "
            "the mean length of a stay there:"
        )
        rows: list[tuple[str, Expr]] = [(route_name(w, route), route.value) for route in routes]
        yield from w.equations(rows)


def in_numbers(w: Writer) -> Iterator[Block]:
    infection = w.analysis.infection
    names = f" of {w.names(by_family(infection.infected))}" if isinstance(infection, Infection) else ""
    yield paragraph(
        f"It is computed as the spectral radius of ${F}{V}^{{-1}}$ [@vandendriessche2002]. At the disease-free "
        f"state, ${F}$ holds the new infections and ${V}$ all other transfers among the infected members{names}."
    )
