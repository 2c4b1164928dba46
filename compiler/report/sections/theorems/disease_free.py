"""The proofs about the disease-free state."""

from collections.abc import Iterator, Sequence

import sympy

from epilang.compiler.analysis.checker.certificates import Extinction, Limit, NextGeneration
from epilang.compiler.analysis.checker.disease_free import Emptying
from epilang.compiler.report.document import Block, paragraph
from epilang.compiler.report.sections.theorems.voice import Voice, formulas
from epilang.compiler.report.typesetting.maths import unsigned
from epilang.compiler.report.typesetting.notation import R0, F, V
from epilang.compiler.report.wording import agree, capital, listing
from epilang.compiler.report.writer import DISEASE_FREE

_MAX_ROWS = 8


def local(v: Voice, _: NextGeneration, strict: bool) -> Iterator[Block]:
    rest = (
        "The block of the uninfected compartments satisfies the Routh–Hurwitz conditions, so the first block decides: "
        f"${DISEASE_FREE}$ is locally asymptotically stable in the first case, and unstable in the second."
        if strict
        else "Without infection the other compartments obey a linear system that only moves members about or removes "
        f"them, so a solution that starts near ${DISEASE_FREE}$ stays near it while the infection decays."
    )
    yield paragraph(
        f"Without infection nobody becomes infected, so the Jacobian at ${DISEASE_FREE}$ is block triangular, with "
        f"${F} - {V}$ as the block of the infected. No entry of ${F}$ is negative. ${V}$ has no positive entry off its "
        "diagonal and its leading principal minors are positive, so it is a non-singular M-matrix. By theorem 2 of "
        f"@vandendriessche2002, all eigenvalues of ${F} - {V}$ have negative real parts if ${R0} < 1$, and one is "
        f"positive if ${R0} > 1$. {rest}"
    )


def limits(v: Voice, found: Sequence[Limit]) -> Iterator[Block]:
    if found:
        yield paragraph(f"On the limit set of any solution, {agree(len(found), 'a total is', 'totals are')} constant:")
        yield from v.equations([(v.total(v.w.tex.terms(limit.total)), limit.value) for limit in found], end=",")
        rates = listing(v.math(limit.rate) for limit in found)
        yield paragraph(
            f"since the difference between the two sides decays at the {agree(len(found), 'rate', 'rates')} {rates}."
        )


def extinction(v: Voice, certificate: Extinction, trace: Emptying) -> Iterator[Block]:
    yield paragraph("Solutions are bounded, so each has a compact and invariant limit set.")
    yield from limits(v, certificate.limits)
    if certificate.ceilings:
        ways = dict.fromkeys(
            "conservation" if ceiling.matrix is None else "comparison with the equations without infection"
            for ceiling in certificate.ceilings
        )
        yield paragraph(f"{capital(listing(ways))} {agree(len(ways), 'shows', 'show')} that, on this set,")
        pairs = (pair for ceiling in certificate.ceilings for pair in zip(ceiling.totals, ceiling.values, strict=True))
        yield from v.at_most([(v.total(v.w.tex.terms(total)), value) for total, value in pairs])
    there = "the relations above" * bool(certificate.ceilings or certificate.limits)
    slack = formulas(trace.slack, 60) if len(trace.slack) <= _MAX_ROWS else None
    slack = slack and list(map(unsigned, slack))
    if certificate.weights is None:
        yield from _comparison(v, slack, there)
    else:
        yield from _function(v, certificate, trace, slack and slack[0], there)
    if set(v.frame.states) <= set(trace.order):
        return
    target = f"is ${DISEASE_FREE}$" if trace.single else "are disease-free equilibria"
    yield paragraph(
        f"The other compartments then obey a linear system, whose only {'solution' if trace.single else 'solutions'} "
        f"bounded for all time, past and future, {target}."
    )


def _comparison(v: Voice, slack: list[sympy.Expr] | None, there: str) -> Iterator[Block]:
    x, letter = r"\mathbf{x}", v.w.tex.notation.letter("r", "g", "q")
    opening = rf"For the vector ${x}$ of the infected compartments, ${x}' = ({F} - {V}){x} - \mathbf{{{letter}}}$"
    if slack is None:
        yield paragraph(rf"{opening}, where no entry of $\mathbf{{{letter}}}$ is negative{v.grounds(there)}.")
    else:
        yield paragraph(f"{opening}, where")
        yield from v.equations([(f"{letter}_{k + 1}", value) for k, value in enumerate(slack)])
    yield paragraph(
        f"None of these is negative{v.grounds(there)}. "
        * (slack is not None)
        + f"The matrix ${F} - {V}$ has no negative entry off its diagonal, and for ${R0} < 1$ it is stable. So it "
        rf"has a positive row vector $\mathbf{{w}}$ with $\mathbf{{w}}({F} - {V}) < 0$, and $\mathbf{{w}}{x}$ is a "
        "Lyapunov function that decays exponentially [@shuai2013]. The limit set therefore holds no infection."
    )


def _function(
    v: Voice, certificate: Extinction, trace: Emptying, slack: sympy.Expr | None, there: str
) -> Iterator[Block]:
    L, rest = v.w.tex.notation.letter("L", "W", "U"), v.w.tex.notation.letter("r", "g", "q")
    yield paragraph("Take" if certificate.always else "Following @shuai2013, take")
    yield from v.equations([(L, sympy.Add(*(weight * x for x, weight in (certificate.weights or {}).items())))])
    excess, remainder = sympy.Symbol("excess over one"), sympy.Symbol("remainder of L'")
    v.named |= {excess: f"({R0} - 1)", remainder: rest}
    bound = -certificate.decay if certificate.always else excess * certificate.decay
    yield paragraph("Along solutions" + " in that set" * bool(there))
    if slack is None:
        yield from v.at_most([(f"{L}'", bound)])
    elif slack == 0:
        yield from v.equations([(f"{L}'", bound)])
    else:
        yield from v.equations([(f"{L}'", bound - remainder), (rest, slack)])
    drivers = [state for state in trace.order if certificate.decay.has(state)]
    others = [state for state in trace.order if state not in drivers]
    text = f"Here ${rest} \\ge 0${v.grounds(there)}. " * bool(slack)
    text += "So" if certificate.always else f"So for ${R0} < 1$,"
    text += f" ${L}' \\le 0$, and ${L}' = 0$ requires that {v.names(drivers)} {agree(len(drivers), 'is', 'are')} zero."
    if others:
        text += f" On a bounded invariant set where that holds, the equations make {v.names(others)} zero too."
    yield paragraph(text + " By LaSalle's invariance principle [@lasalle1976] the limit set holds no infection.")
