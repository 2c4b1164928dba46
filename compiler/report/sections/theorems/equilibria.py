"""The proofs about the number of endemic states, the bifurcation, and local stability."""

from collections.abc import Collection, Iterator, Mapping
from itertools import groupby

import sympy
from sympy import Expr

from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.checker.certificates import Counting, Curve, Hurwitz
from epilang.compiler.analysis.checker.equilibria import Equation, Spectrum
from epilang.compiler.analysis.checker.matrices import Factor
from epilang.compiler.analysis.proofs import records
from epilang.compiler.analysis.results import EndemicForm, Threshold
from epilang.compiler.report.document import Block, Equations, Proof, Subheading, Theorem, paragraph, prose
from epilang.compiler.report.sections.theorems.voice import Voice, formula, formulas, inequality
from epilang.compiler.report.typesetting.notation import R0, power, subscript
from epilang.compiler.report.wording import agree, counted, listing
from epilang.compiler.report.writer import DISEASE_FREE, Writer

_SIGNS = {1: "+", -1: "-", 0: "0", None: r"\pm"}


def _is_printed(v: Voice, curve: Curve) -> bool:
    """Whether the section on equilibria has the same unknown."""
    form = v.w.analysis.endemic
    first = next(iter(curve.forces.values()))
    return isinstance(form, EndemicForm) and (v.w.model.inline(form.force) - first).expand() == 0


def _has_printed_point(v: Voice, curve: Curve, point: Mapping[Expr, Ratio]) -> bool:
    """Whether it has the same formulas too. Others may agree only at a root, and be negative elsewhere."""
    form = v.w.analysis.endemic
    if not (isinstance(form, EndemicForm) and _is_printed(v, curve) and form.point.keys() <= point.keys()):
        return False
    renamed = {form.unknown: next(iter(curve.forces))}
    return all(sympy.cancel(x.xreplace(renamed) - point[state].expression()) == 0 for state, x in form.point.items())


def _forces(v: Voice, curve: Curve) -> Iterator[Block]:
    for force in curve.forces:
        v.w.tex.notation.introduce(force, r"\ell", "u", "y")
    yield from v.equations([(v.tex(f), value.xreplace(v.starred())) for f, value in curve.forces.items()])


def _point(v: Voice, curve: Curve, point: Mapping[Expr, Ratio], tied: Collection[Expr] = ()) -> Iterator[Block]:
    """The `tied` forces have been written in terms of the first."""
    several = len(curve.forces) > 1
    yield paragraph("At an endemic equilibrium, write")
    yield from _forces(v, curve)
    text = f"With {'these' if several else 'this'} held fixed, the equations at rest are linear and non-singular"
    if tied:
        function = agree(len(tied), "a positive function", "positive functions")
        text += f". They make {v.names(tied)} {function} of {v.math(next(iter(curve.forces)))}"
    values = formulas(point.values(), 70) if len(point) < 10 else None
    if values is None:
        yield paragraph(f"{text}, and their solution is positive. It is too long to print.")
    else:
        yield paragraph(f"{text}, with the positive solution")
        yield from v.equations([(v.tex(x) + "^*", value) for x, value in zip(point, values, strict=True)])


def _scaling(v: Voice) -> str:
    names, threshold = v.names(v.frame.scaled), v.w.analysis.threshold
    rooted = isinstance(threshold, Threshold) and threshold.blocks[0].form != "sum"
    level = power(R0, len(threshold.blocks[0].entries)) if isinstance(threshold, Threshold) and rooted else R0
    return f"{names} {agree(len(v.frame.scaled), 'is', 'are')} rescaled to make ${level}$"


def counting(v: Voice, certificate: Counting, found: Equation) -> Iterator[Block]:
    curve, form, degree = certificate.curve, v.w.analysis.endemic, len(found.coefficients) - 1
    if (
        isinstance(form, EndemicForm)
        and len(form.coefficients) == degree + 1
        and _has_printed_point(v, curve, found.point)
    ):
        x = v.tex(form.unknown) + "^*" * (form.unknown in v.frame.states)
        opening = f"Every compartment in @sec:equilibria is positive when ${x}$ is"
        if degree == 1 and form.root is not None and found.above[1] == 1:
            yield paragraph(f"{opening}, and the only root, @eq:endemic-root, is a positive multiple of ${R0} - 1$.")
            return
        source = "its linear equation" if degree == 1 else "@eq:endemic-polynomial"
        yield paragraph(
            f"{opening}, so the endemic equilibria correspond one to one to the positive roots of {source}."
        )
    else:
        yield from _point(v, curve, found.point, found.forces)
        yield from _polynomial(v, curve, found)
    pattern = ", ".join(_SIGNS[sign] for sign in found.above[::-1])
    text = f"Its constant term is a positive multiple of $1 - {R0}$. "
    if degree == 1 and found.above[1] == 1:
        yield paragraph(text + f"The other coefficient is positive, so the root is positive exactly when ${R0} > 1$.")
        return
    text += f"For ${R0} > 1$ the coefficients, from the highest power down, have the signs $({pattern})$. "
    text += "Whichever sign the undecided one has, there" if None in found.above else "There"
    text += " is one change of sign, and by Descartes' rule there is exactly one positive root."
    if certificate.below:
        text += rf" For ${R0} \le 1$ no coefficient is negative, so there is none."
    yield paragraph(
        text + f" (These signs are evident once {_scaling(v)} equal to $1 + u${' or $1/(1 + u)$' * certificate.below}.)"
    )


def _polynomial(v: Voice, curve: Curve, found: Equation) -> Iterator[Block]:
    x, degree = v.tex(next(iter(curve.forces))), len(found.coefficients) - 1
    values = formulas(found.coefficients)
    opening = f"Cleared of positive factors, the definition of ${x}$ then becomes a polynomial of degree {degree}"
    if values is None:
        sizes = listing(str(len(c.top)) for c in found.coefficients[::-1])
        yield paragraph(
            f"{opening}, whose coefficients have {sizes} terms. Its positive roots are the endemic equilibria."
        )
        return
    letter = v.w.tex.notation.letter("b", "q", "c")
    yield paragraph(
        f"{opening}. Its positive roots are the endemic equilibria, and its coefficient of ${x}^k$ is ${letter}_k$:"
    )
    yield from v.equations([(subscript(letter, k), value) for k, value in enumerate(values)][::-1])


def bifurcation(w: Writer, found: records.Bifurcation) -> Iterator[Block]:
    yield Subheading("Direction of the bifurcation")
    argument = (
        f"The endemic equilibria are the positive roots of a polynomial whose constant term is a positive multiple of "
        f"$1 - {R0}$. So near ${R0} = 1$ it has one small root, "
        f"which is a branch of equilibria through ${DISEASE_FREE}$. If the linear coefficient is positive at "
        f"${R0} = 1$, "
        f"the root is positive for ${R0} > 1$ and the bifurcation is forward. If it is negative, the root is positive "
        f"for ${R0} < 1$ and the bifurcation is backward."
    )
    if found.proof is not None:
        given = listing(inequality(w, margin) for margin in found.proof.conditions)
        statement = f"the bifurcation at ${R0} = 1$ is {found.direction}."
        yield Theorem(
            "thm:bifurcation",
            prose("direction of the bifurcation"),
            (paragraph(f"If {given}, {statement}" if given else "T" + statement[1:]),),
        )
        side = "positive" if found.direction == "forward" else "negative"
        yield Proof((paragraph(f"{argument} Here it is {side}."),))
        return
    yield paragraph(f"{argument} Here both occur, for different parameter values.")
    if found.slope is not None:
        letter = w.tex.notation.letter("b", "q", "c")
        yield paragraph(f"The bifurcation is backward if ${letter} < 0$ at ${R0} = 1$, where")
        yield from w.equations([(letter, found.slope)], "eq:backward")


def hurwitz(v: Voice, certificate: Hurwitz, found: Spectrum) -> Iterator[Block]:
    curve, z = certificate.curve, v.w.variable
    form = v.w.analysis.endemic
    if (
        len(curve.forces) == 1
        and _is_printed(v, curve)
        and isinstance(form, EndemicForm)
        and form.unknown in curve.forces
    ):
        yield paragraph(f"Every endemic equilibrium has the form @eq:rest for some ${v.tex(form.unknown)} > 0$.")
    else:
        yield from _point(v, curve, found.point)
    forces = v.names(curve.forces)
    yield paragraph(
        f"Write the Jacobian there in terms of {forces}, which removes the scale of transmission, and let "
        f"{forces} take "
        f"any positive {agree(len(curve.forces), 'value', 'values')}."
        + " Inside a nonlinear rate the compartments may be any positive numbers too."
        * certificate.loose
    )
    linear = [factor for factor in found.factors if len(factor.coefficients) == 2]
    roots = formulas((-f.coefficients[1] / f.coefficients[0] for f, _ in groupby(linear)), 20)
    if linear:
        listed = f" ({listing(v.math(root.xreplace(v.starred())) for root in roots)})" if roots else ""
        yield paragraph(
            f"The characteristic polynomial has {counted(len(linear), 'linear factor')} with a negative root{listed}."
        )
    for k, factor in enumerate(found.factors[len(linear) :]):
        yield from _factor(
            v, factor, z, "It also has the factor" if linear or k else "The characteristic polynomial has the factor"
        )
    if len(linear) < len(found.factors):
        yield paragraph(
            "By the Liénard–Chipart form of the Routh–Hurwitz criterion [@gantmacher1959], every eigenvalue has a "
            "negative real part."
        )


def _factor(v: Voice, factor: Factor, z: str, opening: str) -> Iterator[Block]:
    degree, lead = len(factor.coefficients) - 1, factor.coefficients[0]
    letter = v.w.tex.notation.letter("a", "h", "p")
    terms = [power(z, degree), *(f"{subscript(letter, k)} {power(z, degree - k)}" for k in range(1, degree + 1))]
    yield paragraph(opening)
    values = formulas((c / lead for c in factor.coefficients[1:]), 70)
    yield Equations(((" + ".join(terms) + ("," if values else "."), ""),))
    if values:
        yield paragraph("whose coefficients are positive:")
        yield from v.equations([(subscript(letter, k + 1), a.xreplace(v.starred())) for k, a in enumerate(values)])
    else:
        sizes = listing(f"{len(c.top):,}" for c in factor.coefficients[1:])
        yield paragraph(
            f"Over a common positive denominator its coefficients have {sizes} terms, and each is positive."
        )
    for order, minor in sorted(factor.minors.items()):
        name = subscript(r"\Delta", order) + f" = {letter}_1 {letter}_2 - {letter}_3" * (order == 2)
        value = formula(minor / lead**order, 70) if minor.size < 150 else None
        if value is None:
            yield paragraph(
                f"The Hurwitz determinant ${name}$, cleared of positive denominators, is a polynomial of "
                f"{len(minor.top):,} terms. After the substitutions above they are all positive."
            )
        else:
            yield paragraph(f"The Hurwitz determinant ${name}$ is positive too:")
            yield from v.equations([(subscript(r"\Delta", order), value.xreplace(v.starred()))])
