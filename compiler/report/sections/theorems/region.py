"""The proofs of positivity and boundedness."""

from collections.abc import Iterator, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.algebra.shorten import tidy
from epilang.compiler.analysis.checker.certificates import Bound, Boundedness, Positivity
from epilang.compiler.report.document import Block, paragraph
from epilang.compiler.report.sections.theorems.voice import Voice, formula, formulas
from epilang.compiler.report.typesetting.measure import LINE, width
from epilang.compiler.report.wording import agree

_MAX_ROWS = 12


def shift(v: Voice) -> Iterator[Block]:
    yield paragraph("The orthant is not invariant, but a larger region is. From here on, the global results use")
    yield from v.w.equations([(v.tex(state), state + amount) for state, amount in v.frame.shift.items()], end=",")
    yield paragraph(
        "whose derivative is not negative where it is zero. They hold for every start at which it and the other "
        "compartments are non-negative, and so for every non-negative start."
    )


def positivity(v: Voice, _: Positivity, edges: Mapping[Symbol, Ratio]) -> Iterator[Block]:
    opening = "Where they are defined the rates are locally Lipschitz, so solutions are unique."
    values = formulas(edges.values(), 40) if len(edges) <= _MAX_ROWS else None
    if values is None:
        yield paragraph(
            f"{opening} Where a compartment is empty, only terms that are not negative remain in its derivative."
        )
    else:
        yield paragraph(f"{opening} Where a compartment is empty and the others are not negative,")
        rows = [(rf"{v.dot(x)}\big|_{{{v.tex(x)} = 0}}", value) for x, value in zip(edges, values, strict=True)]
        yield from v.equations(rows)
    yield paragraph("No derivative points out of the non-negative orthant, and so no solution leaves it.")


def _rate(bound: Bound) -> Expr:
    """The least of the rates at which the members leave."""
    rates = list(dict.fromkeys(bound.decay.values()))

    def exceeds(rate: Expr, other: Expr) -> bool:
        gap = sympy.expand(rate - other)
        plain = all(term.as_coeff_Mul()[0] > 0 and not term.has(sympy.Add) for term in sympy.Add.make_args(gap))
        return plain and rate != other

    least = [rate for rate in rates if not any(exceeds(rate, other) for other in rates)]
    return least[0] if len(least) == 1 else sympy.Min(*least, evaluate=False)


def _ceilings(v: Voice, bounds: Sequence[Bound]) -> list[Expr]:
    known: dict[Symbol, Expr] = {}
    for bound in bounds:
        start = Symbol(f"start of {bound.members[0]}")
        total = v.total(bound.members)
        v.named[start] = f"({total})(0)" if " + " in total else f"{total}(0)"
        known |= dict.fromkeys(
            bound.members, tidy(bound.source.xreplace(known) / _rate(bound)) if bound.decay else start
        )
    return [known[bound.members[0]] for bound in bounds]


def invariant(v: Voice, certificate: Boundedness) -> Iterator[Block]:
    attracts = ", which attracts every solution" * any(bound.decay for bound in certificate.bounds)
    yield paragraph(f"The non-negative states within these bounds form a positively invariant region{attracts}:")
    ceilings = _ceilings(v, certificate.bounds)
    rows = [(v.total(bound.members), ceiling) for bound, ceiling in zip(certificate.bounds, ceilings, strict=True)]
    yield from v.at_most(rows)


def boundedness(v: Voice, certificate: Boundedness, changes: Sequence[Ratio]) -> Iterator[Block]:
    for k, (bound, change) in enumerate(zip(certificate.bounds, changes, strict=True)):
        total, exact = sympy.Add(*bound.members), formula(change, 40)
        opening = "Adding the equations" if total.is_Add else "The equation"
        opening += f" for {v.names(bound.members)}" * (len(certificate.bounds) > 1 and len(bound.members) < 7)
        if change and total.is_Add and total not in v.named and width(v.total(bound.members)) > LINE / 4:
            spelled, v.named[total] = v.total(bound.members), v.w.tex.notation.letter("N", "M", "P", "T")
            opening = (
                f"Let ${v.named[total]} = {spelled}$. Adding {agree(len(certificate.bounds), 'the', 'their')} equations"
            )
        if not change:
            yield paragraph(f"{opening} gives ${v.dot(total)} = 0$.")
            continue
        name = Symbol(f"total {k}")
        v.named[name] = f"({v.total(bound.members)})" if " + " in v.total(bound.members) else v.total(bound.members)
        ceiling = bound.source - _rate(bound) * name if bound.decay else sympy.S.Zero
        if exact is not None:
            yield paragraph(f"{opening} gives")
            if sympy.expand(exact - ceiling.xreplace({name: total})) == 0:
                yield from v.equations([(v.dot(total), ceiling)])
                continue
            sign, rest = exact.as_coeff_Mul()
            exact = sympy.Add(*(sign * term for term in sympy.Add.make_args(rest)))
            yield from v.equations([(v.dot(total), sympy.expand_mul(exact) if change.size < 6 else exact)], end=",")
        opening = "and so" if exact is not None else f"{opening} shows that"
        if not bound.decay:
            yield paragraph(f"{opening} ${v.dot(total)} \\le 0$.")
            continue
        yield paragraph(opening + ", by completing the square," * bool(bound.square))
        yield from v.at_most([(v.dot(total), ceiling)])
    if any(bound.decay for bound in certificate.bounds):
        fed = any(bound.source.has(*v.w.model.states) for bound in certificate.bounds)
        yield paragraph(
            "An inflow that depends on compartments is at most its value at their bounds. "
            * fed
            + f"So {agree(len(certificate.bounds), 'the', 'a')} total cannot rise through its bound, and its upper "
            "limit is at most that bound. No compartment is negative, so each is bounded by its total."
        )
    else:
        yield paragraph("No compartment is negative, so each is at most the starting value of its total.")
