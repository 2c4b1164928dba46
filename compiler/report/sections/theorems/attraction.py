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
from epilang.compiler.report.typesetting.displays import pack
from epilang.compiler.report.typesetting.maths import bracket, differences, signed
from epilang.compiler.report.typesetting.measure import LINE, width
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
        self._letter, self._names = "", dict[Expr, str]()

    def __call__(self, weight: Expr) -> str:
        weight = settled(weight, self._curve)
        tex = "" if weight == 1 else self._v.tex(weight)
        if width(tex) <= _MAX_WEIGHT:
            return bracket(tex) if weight.is_Add else tex
        self._letter = self._letter or self._v.w.tex.notation.letter(*self._letters)
        return self._names.setdefault(weight, subscript(self._letter, len(self._names) + 1))

    def close(self, left: str, pieces: Sequence[str]) -> Iterator[Block]:
        yield long_sum(left, [pieces[0].removeprefix("+ "), *pieces[1:]], "," if self._names else ".")
        if self._names:
            yield paragraph("with")
            yield from self._v.equations([(name, weight) for weight, name in self._names.items()])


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
        terms[-1] += r"\Bigr)"
        pieces += pack(terms, LINE - 7)  # a bracket that fits on a line is not broken
    pieces += [f"- {weights(q)} {_square(v, g)}" for q, g in certificate.remainders]
    totals = " and the constant totals" * bool(certificate.limits or v.frame.totals)
    yield paragraph(f"With the equations at rest{totals}, its derivative along solutions is")
    yield from weights.close(f"{L}'", pieces)
    factors = [*certificate.volterra.values(), *certificate.squares.values(), *(q for q, _ in certificate.remainders)]
    factors += [found.weight for found in certificate.brackets]
    hidden = any(d.has(*v.starred().values()) for f in factors for d in differences(settled(f, certificate.curve)))
    text = f"The coefficients are positive{v.grounds('the equations at rest' * hidden)}. "
    if certificate.brackets:
        text += "In each bracket the product of the ratios is 1, so by the inequality of the arithmetic and geometric "
        text += "means the bracket is at most 0, and is 0 only if every ratio is 1. "
    text += rf"Hence ${L}' \le 0$. Along a solution on which ${L}' = 0$, every term vanishes. These equalities, and"
    text += f" the equations of the compartments that are constant, give in turn: {_lasalle(v, fixed)}."
    yield paragraph(
        f"{text}{_following(v, dict(fixed))} By LaSalle's invariance principle [@lasalle1976], every solution with "
        "infection tends to the endemic equilibrium."
    )


def _lasalle(v: Voice, fixed: Sequence[tuple[Symbol, Symbol | None]]) -> str:
    clauses: list[str] = []
    for origin, group in groupby(fixed, key=lambda pair: pair[1]):
        found = listing(f"${v.tex(state)} = {v.tex(star(state))}$" for state, _ in group)
        clauses.append(found if origin is None else f"{found}, from ${v.dot(origin)} = 0$")
    return "; ".join(clauses)


def _following(v: Voice, fixed: Collection[Symbol]) -> str:
    others = [state for state in v.frame.states if state not in fixed]
    verb = agree(len(others), "obeys a stable linear equation", "obey a stable linear system")
    return (
        f" With these at rest, {v.names(others)} {verb}, and so {agree(len(others), 'settles', 'settle')} too."
        * bool(others)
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
    limit = " Every limit set is a compact invariant set of positive states of this system, so it is that point."
    return limit * bool(core.limits) + _following(v, [*core.kept, *core.eliminated])


def dulac(v: Voice, certificate: Dulac, divergence: Ratio) -> Iterator[Block]:
    core, value = certificate.core, formula(divergence)
    yield from _core(v, core)
    opening = f"Multiplied by {v.math(1 / sympy.Mul(*certificate.divisors))}, its" if certificate.divisors else "Its"
    if value is None:
        yield paragraph(f"{opening} vector field has a negative divergence{v.grounds()}.")
    else:
        yield paragraph(f"{opening} vector field has the divergence")
        yield from v.equations([(r"\mathrm{div}", value)], end=",")
    yield paragraph(
        f"which is negative{v.grounds()}. "
        * (value is not None)
        + "By Dulac's criterion there is no periodic orbit and no homoclinic loop, and by the Poincaré–Bendixson "
        "theorem every positive solution of this system tends to its only positive equilibrium." + _conclusion(v, core)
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
        f"These are positive{v.grounds()}. "
        * (margins is not None)
        + rf"On the compact absorbing set the gap has a positive lower bound and $\ln {x}$ is bounded, so the time "
        "average of the measure is negative. By the criterion of @li1996 the positive equilibrium of this system is "
        "stable and attracts every positive solution." + _conclusion(v, core)
    )
