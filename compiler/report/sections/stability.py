"""The section on local stability: the Jacobian, and at each equilibrium its spectrum and Routh table."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from sympy import Expr

from epilang.compiler.analysis.results import Case, Equilibrium, Linearisation
from epilang.compiler.report.document import Block, Equations, Subheading, paragraph
from epilang.compiler.report.typesetting.displays import chain, pack
from epilang.compiler.report.typesetting.maths import bracket, signed
from epilang.compiler.report.typesetting.measure import LINE, width
from epilang.compiler.report.typesetting.notation import number, power, subscript
from epilang.compiler.report.wording import agree, capital, counted, settings
from epilang.compiler.report.writer import DISEASE_FREE, Column, Writer, table

J = r"\mathbf{J}"
_MAX_EIGENVALUES = 10
_MAX_DEGREE = 12
_MAX_MEMBERS = 8
_MAX_INLINE = 7.0  # ems of a coefficient


def write(w: Writer) -> Iterator[Block]:
    # Member by member, the Jacobian of more groups fills pages and says no more than the equations do.
    if not w.written.groups or (not w.model.groups and len(w.model.states) <= _MAX_MEMBERS):
        yield from _jacobian(w)
    if any(case.equilibria for case in w.analysis.cases):
        yield from _eigenvalues(w)
        yield from _routh(w)


def _jacobian(w: Writer) -> Iterator[Block]:
    model, linearisation = w.model, w.analysis.linearisation
    order = ", and the members of each in turn" * bool(w.written.groups or model.stages)
    yield paragraph(f"With the compartments in the order of @tab:compartments{order}, the Jacobian of @eq:model is")
    totals = {model.inline(d.symbol): w.tex(d.symbol) for d in model.definitions if model.inline(d.symbol).args}
    yield from w.matrix(J, model.jacobian, named=totals)
    if linearisation is not None:
        yield paragraph(f"At the disease-free state ${DISEASE_FREE}$ it becomes")
        yield from w.matrix(rf"{J}^0", linearisation.jacobian)
        yield from _factors(w, linearisation)


def _factors(w: Writer, linearisation: Linearisation) -> Iterator[Block]:
    if linearisation.factors is None:
        yield paragraph("Its characteristic polynomial is too long to give in symbols.")
        return
    z, letter = w.variable, w.tex.notation.letter("a", "p", "h")
    named: list[tuple[str, Expr]] = []

    def term(coefficient: Expr, degree: int, linear: bool) -> str:
        tex = w.tex(coefficient)
        if width(tex) > _MAX_INLINE * (2 if linear else 1):
            named.append((tex := subscript(letter, len(named) + 1), coefficient))
        elif degree and coefficient.is_Add:
            tex = bracket(tex)
        return f"{'' if tex == '1' and degree else tex} {power(z, degree)}".strip()

    pieces = []
    for factor, repeats in groupby(sorted(linearisation.factors, key=lambda f: (len(f), f[-1] != 0, str(f)))):
        terms = [term(c, len(factor) - 1 - k, len(factor) == 2) for k, c in enumerate(factor) if c != 0]
        pieces.append(power(bracket(" ".join(signed(terms))) if terms[1:] else terms[0], len(list(repeats))))
    left = rf"\det({z}\mathbf{{I}} - {J}^0)"
    first, *rest = pack(pieces, LINE - width(left) - 5)
    yield paragraph("Its characteristic polynomial is")
    lines = [first, *(rf"\times {line}" for line in rest)]
    yield Equations(tuple(chain(left, lines, "," if named else ".")), "eq:characteristic")
    if named:
        yield paragraph("with")
        yield from w.equations(named)


def _eigenvalues(w: Writer) -> Iterator[Block]:
    found = [e for case in w.analysis.cases for _, e in w.equilibria(case)]
    text = (
        "@tab:eigenvalues gives the eigenvalues at each equilibrium. It is locally asymptotically stable if they all "
        "have negative real parts, and unstable if one has a positive real part."
    )
    if any(e.stability == "marginal" for e in found):
        text += " It is called marginal if the largest real part is zero; linearisation then does not decide."
    if neutral := {e.neutral for e in found} - {0}:
        zeros = counted(min(neutral), "zero eigenvalue") if len({e.neutral for e in found}) == 1 else "zero eigenvalues"
        routh = any(_tabled(w, case) for case in w.analysis.cases)
        tabled = "table and the polynomials below leave" if routh else "table leaves"
        text += (
            f" The {tabled} out {zeros} due to a conserved total, or to a compartment on "
            "which no rate depends: stability is judged among states with the same totals, and without such "
            "compartments."
        )
    yield paragraph(text)
    columns: list[Column] = [
        ("Eigenvalues", "p", [_spectrum(w, e) for e in found]),
        ("Verdict", "l", [e.stability for e in found]),
    ]
    yield table("tab:eigenvalues", "Eigenvalues of the Jacobian, largest real part first.", [*w.identify(), *columns])


def _spectrum(w: Writer, equilibrium: Equilibrium) -> str:
    roots = [root for root in equilibrium.eigenvalues if root.imag >= 0]
    for _ in range(equilibrium.neutral):
        roots.remove(min(roots, key=abs))
    more = sum(2 if root.imag else 1 for root in roots[_MAX_EIGENVALUES:])
    return ", ".join(map(w.math, roots[:_MAX_EIGENVALUES])) + f" and {more} more" * bool(more)


def _routh(w: Writer) -> Iterator[Block]:
    alike: dict[tuple[Equations, ...], list[Case]] = {}
    for case in w.analysis.cases:
        if states := _tabled(w, case):
            alike.setdefault(tuple(_tables(w, states)), []).append(case)
    if not alike:
        return
    yield Subheading("The Routh–Hurwitz criterion")
    stops = any(e.routh[-1][0] == 0 for case in w.analysis.cases for _, e in _tabled(w, case))
    yield paragraph(
        r"Stability can also be read from the characteristic polynomials $\chi$, without their roots. All roots have "
        "negative real parts if and only if the first column of the Routh table is positive. If no entry of that "
        "column is zero, its changes of sign count the roots with positive real part [@gantmacher1959].",
        " A table ends at the first zero in that column." * stops,
    )
    for displays, cases in alike.items():
        subject = agree(
            len(_tabled(w, cases[0])), "polynomial and its Routh table", "polynomials and their Routh tables"
        )
        yield paragraph(f"{capital(settings(cases))} the {subject} are")
        yield from displays


def _tabled(w: Writer, case: Case) -> list[tuple[str, Equilibrium]]:
    return [(name, e) for name, e in w.equilibria(case) if e.routh and 1 < len(e.characteristic) <= _MAX_DEGREE + 1]


def _tables(w: Writer, states: Sequence[tuple[str, Equilibrium]]) -> Iterator[Equations]:
    rows = []
    for name, equilibrium in states:
        degree = len(equilibrium.characteristic) - 1
        terms = [
            rf"{number(c)}\,{power(w.variable, degree - k)}".removeprefix(r"1\,") if k < degree else number(c)
            for k, c in enumerate(equilibrium.characteristic)
            if c
        ]
        rows += chain(rf"\chi_{{{name}}}({w.variable})", pack(signed(terms), LINE - 6), ",")
    yield Equations(tuple(rows))
    for line in pack([_array(w, name, e) for name, e in states], LINE + 2, r" \qquad "):
        yield Equations(((line, ""),))


def _array(w: Writer, name: str, equilibrium: Equilibrium) -> str:
    """As many columns as fit; the first is the one that matters."""
    routh, degree = equilibrium.routh, len(equilibrium.characteristic) - 1
    for kept in range(len(routh[0]), 0, -1):
        lines = [
            " & ".join([f"{w.variable}^{{{degree - k}}}", *map(number, row[:kept]), *[r"\cdots"] * (len(row) > kept)])
            for k, row in enumerate(routh)
        ]
        columns = "r" * min(kept + 1, len(routh[0]))
        tex = rf"\begin{{array}}{{c|{columns}}} {name} \\ \hline " + r" \\ ".join(lines) + r" \end{array}"
        if width(tex) <= LINE:
            break
    return tex
