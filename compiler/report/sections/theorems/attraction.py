"""The proofs of the global stability of the endemic state."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

import sympy
from sympy import Expr, ImmutableMatrix, Symbol

from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.checker.attraction import Measure
from epilang.compiler.analysis.checker.certificates import Compound, Core, Dulac, Lyapunov, star
from epilang.compiler.report.document import Block, paragraph
from epilang.compiler.report.sections.theorems.disease_free import limits
from epilang.compiler.report.sections.theorems.voice import Voice, formula, formulas, long_sum, settled
from epilang.compiler.report.typesetting.maths import bracket, signed
from epilang.compiler.report.typesetting.measure import width
from epilang.compiler.report.typesetting.notation import R0, F, V, subscript
from epilang.compiler.report.wording import agree, listing
from epilang.compiler.report.writer import DISEASE_FREE

_MAX_WEIGHT = 9.0  # ems
_FILLING = "A solution that starts with infection is bounded, and at once positive in every compartment."
_PERSISTENCE = (
    f"By Descartes' rule, an endemic equilibrium exists only if ${R0} > 1$, and is then unique. In that case "
    f"${DISEASE_FREE}$, which attracts every solution without infection, repels all others, since the irreducible "
    f"matrix ${F} - {V}$ has a positive eigenvalue. The system is therefore uniformly persistent: a compact set of "
    "positive states absorbs every solution with infection [@smith2011]."
)


class _Weights:
    """Writes a short weight in place, and gives a long one a name."""

    def __init__(self, v: Voice, certificate: Lyapunov, *letters: str) -> None:
        self._v, self._curve, self._letters = v, certificate.curve, letters
        self._letter, self.rows = "", list[tuple[str, Expr]]()

    def __call__(self, weight: Expr) -> str:
        weight = settled(weight, self._curve)
        tex = "" if weight == 1 else self._v.tex(weight)
        if width(tex) <= _MAX_WEIGHT:
            return bracket(tex) if weight.is_Add else tex
        self._letter = self._letter or self._v.w.tex.notation.letter(*self._letters)
        self.rows.append((subscript(self._letter, len(self.rows) + 1), weight))
        return self.rows[-1][0]

    def close(self, left: str, pieces: Sequence[str]) -> Iterator[Block]:
        yield long_sum(left, [pieces[0].removeprefix("+ "), *pieces[1:]], "," if self.rows else ".")
        if self.rows:
            yield paragraph("with")
            yield from self._v.equations(self.rows)


def _square(v: Voice, form: Expr) -> str:
    """(h - h*)^2, for a form h or for h - h* itself."""
    total = form.xreplace({star(state): 0 for state in v.frame.states})
    here, there = v.tex(total), v.tex(total.xreplace(v.starred()))
    return f"({here} - {f'({there})' if ' + ' in there else there})^2"


def lyapunov(v: Voice, certificate: Lyapunov, fixed: Sequence[tuple[Symbol, Symbol | None]]) -> Iterator[Block]:
    yield paragraph(_FILLING + f" {_PERSISTENCE}" * bool(certificate.limits))
    yield from limits(v, certificate.limits)
    L, weights, pieces = v.w.tex.notation.letter("W", "U", "L"), _Weights(v, certificate, "c", "w", "m"), []
    for state, weight in certificate.volterra.items():
        x, rest = v.tex(state), v.tex(star(state))
        pieces.append(rf"+ {weights(weight)} \Bigl({x} - {rest} - {rest} \ln \frac{{{x}}}{{{rest}}}\Bigr)")
    pieces += [f"+ {weights(weight / 2)} {_square(v, form)}" for form, weight in certificate.squares.items()]
    yield paragraph("Mark the values at the endemic equilibrium with a star, and take")
    yield from weights.close(L, pieces)
    weights, pieces = _Weights(v, certificate, "k", "n", "m"), []
    for found in certificate.brackets:
        terms = signed(
            [rf"+ {weights(found.weight)} \Bigl({len(found.ratios)}", *("-" + v.tex(r) for r in found.ratios)]
        )
        pieces += [*terms[:-1], terms[-1] + r"\Bigr)"]
    pieces += [f"- {weights(q)} {_square(v, g)}" for q, g in certificate.remainders]
    totals = " and the constant totals" * bool(certificate.limits or v.frame.totals)
    yield paragraph(f"With the equations at rest{totals}, its derivative along solutions is")
    yield from weights.close(f"{L}'", pieces)
    text = "The coefficients are positive. "
    if certificate.brackets:
        text += "In each bracket the product of the ratios is 1, so by the inequality of the arithmetic and geometric "
        text += "means the bracket is at most 0, and is 0 only if every ratio is 1. "
    text += rf"Hence ${L}' \le 0$. Along a solution on which ${L}' = 0$, {_lasalle(v, fixed)}."
    yield paragraph(
        f"{text}{_following(v, dict(fixed))} By LaSalle's invariance principle [@lasalle1976], every solution with "
        "infection tends to the endemic equilibrium."
    )


def _lasalle(v: Voice, fixed: Sequence[tuple[Symbol, Symbol | None]]) -> str:
    clauses: list[str] = []
    for origin, group in groupby(fixed, key=lambda pair: pair[1]):
        found = listing(f"${v.tex(state)} = {v.tex(star(state))}$" for state, _ in group)
        clauses.append("then " * bool(clauses) + (found if origin is None else f"${v.dot(origin)} = 0$ gives {found}"))
    return "; ".join(clauses)


def _following(v: Voice, fixed: Collection[Symbol]) -> str:
    others = [state for state in v.frame.states if state not in fixed]
    return f" Then {v.names(others)} {agree(len(others), 'follows', 'follow')}, by a stable linear system." * bool(
        others
    )


def _core(v: Voice, core: Core) -> Iterator[Block]:
    yield paragraph(f"{_FILLING} {_PERSISTENCE}")
    yield from limits(v, core.limits)
    count = len(core.eliminated)
    opening = (
        f"Write {v.names(core.eliminated)} in terms of {agree(count, 'the total', 'the totals')}. Then the"
        if count
        else "The"
    )
    yield paragraph(f"{opening} equations for {v.names(core.kept)} form a closed system, on a convex set.")


def _conclusion(v: Voice, core: Core) -> str:
    limit = " Every limit set is a compact invariant set of positive states of this system, so it is the equilibrium."
    return limit * bool(core.limits) + _following(v, [*core.kept, *core.eliminated])


def dulac(v: Voice, certificate: Dulac, divergence: Ratio) -> Iterator[Block]:
    core, value = certificate.core, formula(divergence)
    yield from _core(v, core)
    opening = f"Multiplied by {v.math(1 / sympy.Mul(*certificate.divisors))}, its" if certificate.divisors else "Its"
    if value is None:
        yield paragraph(f"{opening} vector field has a negative divergence.")
    else:
        yield paragraph(f"{opening} vector field has the divergence")
        yield from v.equations([(r"\mathrm{div}", value)], end=",")
    yield paragraph(
        "which is negative. "
        * (value is not None)
        + "By Dulac's criterion there is no periodic orbit and no homoclinic loop, and by the Poincaré–Bendixson "
        "theorem every positive solution of this system tends to its only equilibrium." + _conclusion(v, core)
    )


def compound(v: Voice, certificate: Compound, found: Measure) -> Iterator[Block]:
    core, ratio = certificate.core, v.tex(certificate.above / certificate.below, flat=True)
    yield from _core(v, core)
    B, P, J = r"\mathbf{B}", r"\mathbf{P}", r"\mathbf{J}"
    opening = (
        f"Let ${J}^{{[2]}}$ be the second additive compound of its Jacobian, in this order of the compartments, "
        "and let "
        rf"${P} = \mathrm{{diag}}(1, {ratio}, {ratio})$. Put ${B} = {P}'{P}^{{-1}} + {P}{J}^{{[2]}}{P}^{{-1}}$"
    )
    entries = formulas((entry for row in found.matrix for entry in row), 60)
    if entries is None:
        yield paragraph(opening + ".")
    else:
        yield paragraph(opening + ", so that")
        yield from v.w.matrix(B, ImmutableMatrix(3, 3, entries), named=v.named)

    def size(*places: int) -> str:
        return "".join(rf" + \lvert {B}_{{{place}}} \rvert" for place in places)

    yield paragraph(
        r"In the norm $\max(\lvert u \rvert, \lvert v \rvert + \lvert w \rvert)$ its Lozinskii measure is at most "
        r"the largest of"
    )
    sums = [
        f"{B}_{{11}}{size(12)},",
        f"{B}_{{11}}{size(13)},",
        f"{B}_{{22}}{size(21, 31, 32)},",
        f"{B}_{{33}}{size(21, 31, 23)}.",
    ]
    yield long_sum("", [rf"{total} \quad" for total in sums], "", relation="")
    x, margins = v.tex(certificate.above), formulas(found.margins, 40)
    growth, letter = f"{v.dot(certificate.above)}/{x}", v.w.tex.notation.letter("m", "g", "q")
    if margins is None:
        yield paragraph(f"Each is less than ${growth}$, for either sign of an entry whose sign can change.")
    else:
        yield paragraph(
            f"Taking both signs for an entry whose sign can change, each falls short of ${growth}$ by one of"
        )
        yield from v.equations([(subscript(letter, k + 1), m) for k, m in enumerate(dict.fromkeys(margins))])
    yield paragraph(
        "These are positive. "
        * (margins is not None)
        + rf"On the compact absorbing set the gap has a positive lower bound and $\ln {x}$ is bounded, so the time "
        "average of the measure is negative. By the criterion of @li1996 the equilibrium of this system is globally "
        "asymptotically stable." + _conclusion(v, core)
    )
