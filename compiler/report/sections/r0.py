"""The section on the disease-free state and the basic reproduction number, with the conventions behind it."""

from collections.abc import Iterator, Sequence

from sympy import Expr

from epilang.compiler.analysis import results
from epilang.compiler.analysis.results import Absent, Infection, Threshold
from epilang.compiler.ir.model import Flow
from epilang.compiler.report.document import Block, Equations, Items, Subheading, paragraph, prose
from epilang.compiler.report.sections import reproduction
from epilang.compiler.report.typesetting.displays import beside
from epilang.compiler.report.typesetting.indexed import Indexed
from epilang.compiler.report.typesetting.measure import LINE, width
from epilang.compiler.report.typesetting.notation import R0, subscript
from epilang.compiler.report.wording import agree, capital, counted, listing, setting
from epilang.compiler.report.writer import DISEASE_FREE, NOTHING, Writer, table

F, V, K = r"\mathbf{F}", r"\mathbf{V}", r"\mathbf{K}"
_BIRTHS = R0 + r"^{\mathrm{(b)}}"
_MAX_ROUTES = 8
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


def write(w: Writer) -> Iterator[Block]:
    threshold = w.analysis.threshold
    if isinstance(threshold, Absent):
        yield paragraph(f"No formula for ${R0}$ is given, because {w.reason(threshold)}.")
        if any(not isinstance(case.r0, Absent) for case in w.analysis.cases):
            if w.model.groups:
                yield from reproduction.in_numbers(w)
                yield from reproduction.moment(w)
            else:
                yield paragraph("A parameter that is zero can remove this obstacle.")
            yield from _results(w, {})
        return
    yield from reproduction.moment(w)
    yield from _disease_free(w, threshold)
    yield from _derivation(w, threshold)
    yield from _formula(w, threshold)
    yield from _results(w, _parts(w, threshold))
    yield Subheading("Conventions")
    yield paragraph(f"The value of ${R0}$ rests on the following choices.")
    yield Items(tuple(map(prose, _conventions(w, threshold))))
    if threshold.with_vertical is not None:
        yield paragraph("With infected births counted as new infections, the number would be")
        yield from w.equations([(_BIRTHS, threshold.with_vertical)])


def _results(w: Writer, parts: dict[str, list[float | None]]) -> Iterator[Block]:
    if any(case.period for case in w.analysis.cases):
        yield from reproduction.periodic(w)
        averaged = [case.averaged for case in w.analysis.cases]
        parts = {reproduction.AVERAGED: averaged} if any(averaged) else {}
    yield from _numbers(w, parts)
    yield from reproduction.shares(w)
    yield from reproduction.effective(w)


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
        starts = {name: f"{w.tex(name)}(0)" for name in (*w.model.states, *w.model.stages)}
        gathered = Indexed(w.model).gathered
        yield from w.equations([(w.tex(name), gathered(x)) for name, x in state.constants.items()], named=starts)


def _is_short(w: Writer, value: Expr) -> bool:
    return width(w.tex(value, flat=True)) < LINE / 3


def _flows(w: Writer, flows: Sequence[Flow]) -> str:
    if len(flows) > _MAX_ROUTES:
        return f"{len(flows)} flows into {w.names(dict.fromkeys(flow.target for flow in flows))}"
    phrases = (w.flow(flow) + f" at rate {w.math(flow.rate)}" * _is_short(w, flow.rate) for flow in flows)
    return f"the {agree(len(flows), 'flow', 'flows')} {listing(phrases)}"


def _derivation(w: Writer, threshold: Threshold) -> Iterator[Block]:
    infected, entries = threshold.infection.infected, threshold.entries
    order = ", in this order" * (len(infected) > 1)
    yield paragraph(
        f"We follow @vandendriessche2002. The infected {agree(len(infected), 'compartment is', 'compartments are')} "
        f"{w.names(infected)}{order}, and new infections are {_flows(w, threshold.infection.new_infections)}. "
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
        yield paragraph(f"{text} The next-generation matrix ${K}$ that remains is a single number.")
    else:
        yield paragraph(f"{text} The next-generation matrix is")
        yield from w.matrix(K, threshold.K)


def _block_name(threshold: Threshold, index: int) -> str:
    return R0 if len(threshold.blocks) == 1 else subscript(r"\mathcal{R}", index + 1)


def _route_name(w: Writer, route: results.Route) -> str:
    return rf"{R0}^{{{w.tex(route.compartment)}}}"


def _formula(w: Writer, threshold: Threshold) -> Iterator[Block]:
    blocks = threshold.blocks
    if not blocks:
        yield paragraph(f"No chain of infections returns to where it began, so ${R0} = 0$.")
    if len(blocks) > 1:
        names = listing(f"${_block_name(threshold, k)}$" for k in range(len(blocks)))
        yield paragraph(
            f"${K}$ is reducible, with {counted(len(blocks), 'diagonal block')} that can sustain infection, as for "
            f"separate strains. Each has its own spectral radius, and ${R0}$ is the largest of {names}."
        )
    for k, block in enumerate(blocks):
        name = _block_name(threshold, k) + "(0)" * any(case.period for case in w.analysis.cases)
        subject = f"${K}$" if len(blocks) == 1 else f"the block of {w.names(block.entries)}"
        if block.formula is None:
            yield paragraph(
                f"No closed form was found for the spectral radius of {subject}; it is computed numerically."
            )
            continue
        single = "Hence" if len(threshold.infection.infected) > 1 else "The basic reproduction number is their ratio,"
        single = single if len(blocks) == 1 else f"For {subject},"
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
        if block.form == "square_root" and width(w.tex(block.formula)) > LINE - 6:
            i, j = (threshold.entries.index(entry) + 1 for entry in block.entries)
            yield Equations(((name, rf"= \sqrt{{{K}_{{{i}{j}}} {K}_{{{j}{i}}}}}."),), label)
        else:
            yield from w.equations([(name, block.formula)], label)
        if len(threshold.infection.infected) > len(blocks):
            yield from _routes(w, name, block.routes)
    yield from _provisos(w, threshold.requires)


def _provisos(w: Writer, values: Sequence[Expr]) -> Iterator[Block]:
    if not all(_is_short(w, value) for value in values):
        letter = w.tex.notation.letter("P", "D", "U")
        yield paragraph("The derivation holds provided that the following are positive:")
        yield from w.equations([(subscript(letter, k + 1), value) for k, value in enumerate(values)])
    elif values:
        needed = listing(f"${w.tex(value, flat=True)} > 0$" for value in values)
        yield paragraph(f"The derivation holds provided that {needed}.")


def _routes(w: Writer, name: str, routes: Sequence[results.Route]) -> Iterator[Block]:
    if len(routes) == 1:
        route, state = routes[0], w.math(routes[0].compartment)
        if route.reach != 1 and all(_is_short(w, part) for part in (route.transmission, route.reach, route.stay)):
            yield paragraph(
                f"The factors have a meaning: a new infection leads on average to {w.math(route.reach)} stays in "
                f"{state}, a stay lasts {w.math(route.stay)} on average, and during it new infections arise at the "
                f"rate {w.math(route.transmission)}."
            )
    elif 1 < len(routes) <= _MAX_ROUTES:
        total = " + ".join(_route_name(w, route) for route in routes)
        yield paragraph(
            f"By route of transmission, ${name} = {total}$. Each term is the product of the new infections per unit "
            "time caused by one member of a compartment, the expected number of entries into it per infection, and "
            "the mean length of a stay there:"
        )
        rows: list[tuple[str, Expr]] = [(_route_name(w, route), route.value) for route in routes]
        yield from w.equations(rows)


def _parts(w: Writer, threshold: Threshold) -> dict[str, list[float | None]]:
    """The numbers that go beside R0, each with its value in every case."""
    cases, parts = w.analysis.cases, dict[str, list[float | None]]()
    for k, block in enumerate(threshold.blocks):
        name = _block_name(threshold, k)
        if len(threshold.blocks) > 1:
            parts[name] = [case.blocks[k] if case.blocks else None for case in cases]
        if block.form == "square_root":
            parts[f"{name}^2"] = [case.blocks[k] ** 2 if case.blocks else None for case in cases]
        for route in block.routes if 1 < len(block.routes) <= _MAX_ROUTES else ():
            parts[_route_name(w, route)] = [case.routes.get(route.compartment) for case in cases]
    if threshold.with_vertical is not None:
        parts[_BIRTHS] = [case.with_vertical for case in cases]
    return parts | {
        w.tex(name): [case.constants.get(name) for case in cases] for name in threshold.disease_free.constants
    }


def _numbers(w: Writer, parts: dict[str, list[float | None]]) -> Iterator[Block]:
    cases = w.analysis.cases
    columns = {R0: [None if isinstance(case.r0, Absent) else case.r0 for case in cases]} | parts
    cells = {name: [NOTHING if v is None else w.math(v) for v in values] for name, values in columns.items()}
    if len(cases) > 1:
        yield paragraph("@tab:r0 gives the values.")
        scenarios = ("Scenario", "l", list(map(w.case, cases)))
        caption = "Reproduction numbers" + f"; ${_BIRTHS}$ counts infected births as new infections" * (
            _BIRTHS in parts
        )
        yield table("tab:r0", caption + ".", [scenarios, *((f"${n}$", "r", c) for n, c in cells.items())])
    elif cases and cells[R0] != [NOTHING]:
        values = (f"${name} = {cell[1:]}" for name, (cell,) in cells.items() if cell != NOTHING)
        births = f" The number ${_BIRTHS}$ counts infected births as new infections." * (_BIRTHS in parts)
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


def _line(word: str, entries: Sequence[str | None]) -> str:
    """The line of `analysis:` that states a choice, if it can be written as the model stands."""
    if None in entries or len(entries) > _MAX_ROUTES:
        return f"an `{word}` line"
    return f"the line `{word} {', '.join(dict.fromkeys(map(str, entries)))}`"


def _conventions(w: Writer, threshold: Threshold) -> Iterator[str]:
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
            f"Infected births ({_flows(w, infection.vertical)}) count as transfers, in ${V}$. With "
            f"{_line('infections', labels)} they would count as new infections, which changes the number but not the "
            "side of 1 on which it lies."
        )
    if infection.shedding:
        yield (
            f"Shedding ({_flows(w, infection.shedding)}) counts as a transfer, in ${V}$, so that one generation runs "
            "from host to host. Naming it in an `infections` line would count it as a new infection."
        )
    for k, block in enumerate(threshold.blocks):
        if block.form == "square_root":
            name = _block_name(threshold, k)
            yield (
                f"${name}$ counts each step between {w.names(block.entries)} as a generation. Authors who count the "
                f"round trip, as from host to vector to host, report ${name}^2$, which has the same threshold 1."
            )
    if len(threshold.blocks) > 1:
        yield "Each block's number refers to a population free of all infection, not to one with another strain."
