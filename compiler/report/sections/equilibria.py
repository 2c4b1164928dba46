"""The section on equilibria: the endemic ones in closed form, and all of them as numbers."""

from collections.abc import Iterator, Mapping

from sympy import Expr, Symbol

from epilang.compiler.analysis.results import Absent, EndemicForm
from epilang.compiler.report import families
from epilang.compiler.report.document import Block, Equations, paragraph
from epilang.compiler.report.sections.theorems import verdicts
from epilang.compiler.report.typesetting.maths import unsigned
from epilang.compiler.report.typesetting.notation import R0, power, subscript
from epilang.compiler.report.wording import agree, capital, listing, setting, settings
from epilang.compiler.report.writer import DISEASE_FREE, NOTHING, Writer, table

_MAX_ACROSS = 8
_MAX_MEMBERS = 12


def write(w: Writer) -> Iterator[Block]:
    endemic = w.analysis.endemic
    if not w.model.autonomous or (isinstance(w.analysis.infection, Absent) and not _found(w)):
        return
    if isinstance(endemic, EndemicForm):
        yield from _closed_form(w, endemic)
    elif not isinstance(endemic, Absent):
        yield paragraph(
            "The model can have no endemic equilibrium: at rest, the flows into and out of every set of compartments "
            "balance, and here that is possible only when the infected compartments are empty."
        )
    elif not isinstance(w.analysis.threshold, Absent):
        counting = verdicts.stated(w.analysis).get("endemic_unique")
        yield paragraph(
            f"No closed form is given for the endemic equilibria, because {w.reason(endemic)}.",
            " The proof of @thm:endemic_unique reduces them to one equation." * bool(counting and counting.proofs),
        )
    yield from _numbers(w)


def _found(w: Writer) -> bool:
    return any(case.equilibria for case in w.analysis.cases)


def _closed_form(w: Writer, form: EndemicForm) -> Iterator[Block]:
    x, degree = w.tex(form.unknown), len(form.coefficients) - 1
    is_state = form.unknown in w.model.states
    stars = {name: w.tex(name) + "^*" for name in (*w.model.states, *(d.symbol for d in w.model.definitions))}

    def point(values: Mapping[Symbol, Expr]) -> list[tuple[str, Expr]]:
        return [(stars[name], unsigned(value)) for name, value in values.items() if name != value]

    if is_state:
        yield paragraph(f"At an endemic equilibrium, setting the derivatives to zero gives, in terms of ${x}^*$,")
    else:
        yield paragraph("At an endemic equilibrium, write the force of infection as")
        yield from w.equations([(x, form.force)], named=stars)
        totals = ", with the conserved totals," * bool(w.analysis.conserved)
        yield paragraph(f"Setting the derivatives to zero{totals} gives")
    if rows := point(form.point):
        yield from w.equations(rows, "eq:rest", named=stars)
    shown = stars[form.unknown] if is_state else x
    if degree == 1 and form.root is not None:
        yield paragraph(f"What remains is one linear equation for ${shown} > 0$, whose root is")
        yield from w.equations([(shown, form.root)], "eq:endemic-root")
    else:
        yield from _polynomial(w, form, shown)
    if form.root is None:
        yield paragraph("The endemic equilibria correspond to its positive roots at which no compartment is negative.")
        return
    explicit = form.in_r0 or (form.formula if degree == 1 else None)
    if explicit:
        yield paragraph("Wherever this root is positive and no compartment is negative, the endemic equilibrium is")
        yield from w.equations(point(explicit), "eq:endemic")
    elif rows:
        others = f" For ${R0} < 1$, so does any positive root at which no compartment is negative." * (degree > 1)
        yield paragraph(f"Putting it into @eq:rest gives an endemic equilibrium.{others}")


def _polynomial(w: Writer, form: EndemicForm, x: str) -> Iterator[Block]:
    degree, letter = len(form.coefficients) - 1, w.tex.notation.letter("c", "b", "q")
    names = [subscript(letter, degree - k) for k in range(degree + 1)]
    terms = [f"{c} {power(f'({x})' if '*' in x and k < degree - 1 else x, degree - k)}" for k, c in enumerate(names)]
    terms = terms if degree < 5 else [terms[0], r"\cdots", *terms[-2:]]
    yield paragraph(f"What remains is one equation for ${x} > 0$,")
    yield Equations(((" + ".join(terms), "= 0,"),), "eq:endemic-polynomial")
    yield paragraph("with the coefficients")
    yield from w.equations(list(zip(names, form.coefficients, strict=True)))
    if form.root is not None:
        yield paragraph(f"For ${R0} > 1$ it has exactly one positive root,")
        if degree == 2:
            # The analysis gives a quadratic's root only where the first coefficient is positive and the last negative.
            a, b, c = names
            yield Equations(((x, rf"= \frac{{-2 {c}}}{{{b} + \sqrt{{{b}^2 - 4 {a} {c}}}}}."),), "eq:endemic-root")
        else:
            yield from w.equations([(x, form.root)], "eq:endemic-root")


def _numbers(w: Writer) -> Iterator[Block]:
    cases = w.analysis.cases
    found = [(case, name, e) for case in cases for name, e in w.equilibria(case)]
    states = list(families.columns(w.model))
    # Where there are many members, the table has the total of each family.
    rows = families.by_family(states) if len(states) > _MAX_MEMBERS else {state: [state] for state in states}
    text = []
    if found:
        kinds = {e.kind for _, _, e in found}
        key = [f"${DISEASE_FREE}$ is disease-free"] * ("disease-free" in kinds)
        key += ["a star marks an endemic equilibrium"] * ("endemic" in kinds)
        endemic = agree(sum(e.kind == "endemic" for _, _, e in found), "equilibrium", "equilibria")
        parts = {"disease-free": f"the disease-free state ${DISEASE_FREE}$", "endemic": f"the endemic {endemic}"}
        listed = listing(phrase for kind, phrase in parts.items() if kind in kinds)
        text.append(f"@tab:equilibria gives {listed} {'in each scenario' if cases[1:] else setting(cases[0])}.")
        if any(len(e.point) < len(states) for _, _, e in found):
            text.append("A compartment on which no rate depends has no entry where its value is not fixed.")
    searched = [case for case in cases if case.search == "numeric"]
    if w.analysis.endemic != "none" and any(case.search == "exact" for case in cases):
        text.append(
            f"{'Except as noted, the' if searched else 'The'} roots of the equations were isolated exactly, so there "
            f"is no {'other ' * any(e.kind == 'endemic' for _, _, e in found)}isolated endemic equilibrium."
        )
    if searched:
        where = f"{settings(searched)} " if len(searched) < len(cases) else ""
        text.append(capital(f"{where}endemic equilibria were sought numerically from many starts, which may miss one."))
    for case in cases:
        if isinstance(case.search, Absent):
            text.append(f"{capital(setting(case))} the list is incomplete, because {w.reason(case.search)}.")
    if text:
        yield paragraph(" ".join(text))
    if not found:
        return
    caption = f"{agree(len(found), 'Equilibrium', 'Equilibria')}: {listing(key)}."
    caption += " Each entry is the total of a family." * (len(rows) < len(states))
    states = list(rows)

    def cell(point: Mapping[Symbol, float], parts: list[Symbol]) -> str:
        return w.math(sum(point[part] for part in parts)) if all(part in point for part in parts) else NOTHING

    cells = [[cell(e.point, parts) for parts in rows.values()] for _, _, e in found]
    if len(cases) == 1 and len(states) > _MAX_ACROSS:
        columns = [(f"${name}$", "r", column) for (_, name, _), column in zip(found, cells, strict=True)]
        yield table("tab:equilibria", caption, [("Compartment", "l", list(map(w.math, states))), *columns])
        return
    columns = [(w.math(state), "r", [row[k] for row in cells]) for k, state in enumerate(states)]
    yield table("tab:equilibria", caption, [*w.identify(), *columns])
