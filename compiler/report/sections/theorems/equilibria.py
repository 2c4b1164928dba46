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
from epilang.compiler.report.document import Block, Equations, Proof, Subheading, Theorem, paragraph
from epilang.compiler.report.sections.theorems.voice import Voice, formula, formulas, inequality
from epilang.compiler.report.typesetting.maths import unsigned
from epilang.compiler.report.typesetting.notation import R0, power, subscript
from epilang.compiler.report.wording import agree, capital, counted, listing
from epilang.compiler.report.writer import DISEASE_FREE, Writer

_SIGNS = {1: "+", -1: "-", 0: "0", None: r"\pm"}


def _is_printed(v: Voice, curve: Curve, point: Mapping[Expr, Ratio]) -> bool:
    """Whether the section on equilibria has the same unknown and formulas.

    Other formulas may agree with these only at a root, and be negative elsewhere.
    """
    form, (force, value) = v.w.analysis.endemic, next(iter(curve.forces.items()))
    if not isinstance(form, EndemicForm) or (v.w.model.inline(form.force) - value).expand() != 0:
        return False
    renamed = {form.unknown: force}
    return all(
        state in point and sympy.cancel(x.xreplace(renamed) - point[state].expression()) == 0
        for state, x in form.point.items()
    )


def _forces(v: Voice, curve: Curve) -> Iterator[Block]:
    for force in curve.forces:
        v.w.tex.notation.introduce(force, r"\ell", "u", "y")
    yield from v.equations([(v.tex(f), value.xreplace(v.starred())) for f, value in curve.forces.items()])


def _point(v: Voice, curve: Curve, point: Mapping[Expr, Ratio], tied: Collection[Expr] = ()) -> Iterator[Block]:
    """The `tied` forces have been written in terms of the first."""
    yield paragraph("At an endemic equilibrium, write")
    yield from _forces(v, curve)
    if any(value.is_Symbol for value in curve.forces.values()):  # the force stands for a compartment in places only
        terms = (term.as_coeff_Mul()[1] for rate in curve.rates.values() for term in sympy.Add.make_args(rate))
        used = [term.xreplace(v.starred()) for term in dict.fromkeys(terms) if term.has(*curve.forces)]
        yield paragraph(f"The nonlinear {agree(len(used), 'term becomes', 'terms become')} {v.names(used)}.")
    text = f"With {v.names(curve.forces)} held fixed, the equations at rest are linear and non-singular."
    if tied:
        function = agree(len(tied), "a positive function", "positive functions")
        text += f" They make {v.names(tied)} {function} of {v.math(next(iter(curve.forces)))}."
    values = formulas(point.values(), 70) if len(point) < 10 else None
    if values is None:
        yield paragraph(f"{text} Their solution is positive, and too long to print.")
    else:
        yield paragraph(f"{text} Their solution is positive:")
        yield from v.equations([(v.tex(x) + "^*", unsigned(value)) for x, value in zip(point, values, strict=True)])


def _scaling(v: Voice) -> str:
    names, threshold = v.names(v.frame.scaled), v.w.analysis.threshold
    rooted = isinstance(threshold, Threshold) and threshold.blocks[0].form != "sum"
    level = power(R0, len(threshold.blocks[0].entries)) if isinstance(threshold, Threshold) and rooted else R0
    return f"{names} {agree(len(v.frame.scaled), 'is', 'are')} rescaled to make ${level}$"


def counting(v: Voice, certificate: Counting, found: Equation) -> Iterator[Block]:
    curve, form, degree = certificate.curve, v.w.analysis.endemic, len(found.coefficients) - 1
    if isinstance(form, EndemicForm) and len(form.coefficients) == degree + 1 and _is_printed(v, curve, found.point):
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
    text = f"The constant term is a positive multiple of $1 - {R0}$. "
    if degree == 1 and found.above[1] == 1:
        yield paragraph(text + f"The other coefficient is positive, so the root is positive exactly when ${R0} > 1$.")
        return
    text += f"For ${R0} > 1$ the coefficients, from the highest power down, have the signs $({pattern})$. "
    text += "Whichever sign the undecided one has, there" if None in found.above else "There"
    text += " is one change of sign, and by Descartes' rule there is exactly one positive root."
    if certificate.below:
        text += rf" For ${R0} \le 1$ no coefficient is negative, so there is none."
    scaling = f"{_scaling(v)} equal to $1 + u${' or $1/(1 + u)$' * certificate.below}"
    yield paragraph(f"{text} (These signs are evident once {scaling}.)")


def _polynomial(v: Voice, curve: Curve, found: Equation) -> Iterator[Block]:
    x, degree = v.tex(next(iter(curve.forces))), len(found.coefficients) - 1
    values = formulas(found.coefficients)
    opening = f"Cleared of positive factors, the definition of ${x}$ then becomes"
    if values is None:
        sizes = listing(str(len(c.top)) for c in found.coefficients[::-1])
        yield paragraph(
            f"{opening} a polynomial equation of degree {degree}, whose coefficients have {sizes} terms. Its "
            "positive roots are the endemic equilibria."
        )
        return
    letter = v.w.tex.notation.letter("b", "q", "c")
    terms = " + ".join(f"{subscript(letter, k)} {power(x, k)}".strip() for k in range(degree, -1, -1))
    yield paragraph(f"{opening} ${terms} = 0$, whose positive roots are the endemic equilibria. Here")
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
        yield Theorem("thm:bifurcation", (paragraph(f"If {given}, {statement}" if given else capital(statement)),))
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
    if isinstance(form, EndemicForm) and [*curve.forces] == [form.unknown] and _is_printed(v, curve, found.point):
        yield paragraph(f"Every endemic equilibrium has the form @eq:rest for some ${v.tex(form.unknown)} > 0$.")
    else:
        yield from _point(v, curve, found.point)
    first, X = v.tex(next(iter(curve.forces))), v.w.tex.notation.letter("X", "Y", "Z")
    alike = f", and likewise for {v.names([*curve.forces][1:])}" * (len(curve.forces) > 1)
    yield paragraph(
        rf"In the Jacobian there, write the derivative of ${first}$ by each compartment ${X}$ as "
        rf"$({first}/{X}^*)\,\partial \ln {first}/\partial \ln {X}${alike}. This removes the scale of transmission, "
        f"and what follows holds for all positive values of {v.names(curve.forces)}"
        + ", and of the compartments inside the logarithmic derivatives" * certificate.loose
        + "."
    )
    subject = "The characteristic polynomial" + ", within the conserved totals," * bool(v.frame.totals)
    linear = [factor for factor in found.factors if len(factor.coefficients) == 2]
    roots = formulas((-f.coefficients[1] / f.coefficients[0] for f, _ in groupby(linear)), 20)
    if linear:
        listed = f" ({listing(v.math(root.xreplace(v.starred())) for root in roots)})" if roots else ""
        yield paragraph(f"{subject} has {counted(len(linear), 'linear factor')} with a negative root{listed}.")
    for k, factor in enumerate(found.factors[len(linear) :], len(linear) + 1):
        if k == 1:
            opening = f"{subject} {agree(len(found.factors), 'is', 'has the factor')}"
        else:
            opening = "The remaining factor is" if k == len(found.factors) else "Another factor is"
        yield from _factor(v, factor, z, opening)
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
        yield paragraph(f"Its coefficients are positive; over a common denominator they have {sizes} terms.")
    unprinted = {}
    for order, minor in sorted(factor.minors.items()):
        name = subscript(r"\Delta", order) + f" = {letter}_1 {letter}_2 - {letter}_3" * (order == 2)
        value = formula(minor / lead**order, 70) if minor.size < 150 else None
        if value is None:
            unprinted[f"${name}$"] = f"{len(minor.top):,}"
        else:
            yield paragraph(f"The Hurwitz determinant ${name}$ is positive too:")
            yield from v.equations([(subscript(r"\Delta", order), value.xreplace(v.starred()))])
    if unprinted:
        count = len(unprinted)
        yield paragraph(
            f"The Hurwitz {agree(count, 'determinant', 'determinants')} {listing(unprinted)} "
            f"{agree(count, 'is', 'are')} positive too, with {listing(unprinted.values())} terms."
        )
