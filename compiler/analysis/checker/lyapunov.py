"""A Lyapunov function for the endemic state, and LaSalle's invariance principle."""

from collections.abc import Collection, Sequence

from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.checker.attraction import require_following, require_persistence
from epilang.compiler.analysis.checker.certificates import Curve, Lyapunov, star, unit
from epilang.compiler.analysis.checker.equilibria import along
from epilang.compiler.analysis.checker.region import require_compact, require_filling
from epilang.compiler.analysis.checker.signs import Unproved, ensure
from epilang.compiler.analysis.checker.system import System


def lyapunov(system: System, certificate: Lyapunov) -> list[tuple[Symbol, Symbol | None]]:
    """Gives the compartments as they are found to be at rest, each with the one whose equation shows it."""
    field, signs, curve, positive = system.field, system.signs, certificate.curve, set(certificate.volterra)
    limited = system.limited(certificate.limits)
    endemic = at_endemic(limited, curve)

    ratios = [field(ratio) for bracket in certificate.brackets for ratio in bracket.ratios]
    remainders = [(field(q), field(g)) for q, g in certificate.remainders]
    constants = [
        *certificate.volterra.values(),
        *certificate.squares.values(),
        *(b.weight for b in certificate.brackets),
    ]
    ensure(system.is_constant(*constants), "a weight is not constant")
    varying = [*ratios, *(q for q, _ in remainders), *(g.denominator for _, g in remainders)]
    ensure(all(system.is_rational(v) and set(system.present(v)) <= positive for v in varying), "V' has the wrong form")
    for bracket in certificate.brackets:
        ensure(field.product(map(field, bracket.ratios)) == field.one, "a product of ratios is not one")
    doubtful = (value for value in [*map(field, constants), *varying] if signs.sign(value) != 1)
    signs.require((value.substitute(endemic) for value in doubtful), "a weight may be negative", strict=True)

    difference = _derivative(limited, certificate) + sum((q * g**2 for q, g in remainders), field.zero)
    for bracket in certificate.brackets:
        difference -= field(bracket.weight * (len(bracket.ratios) - sum(bracket.ratios)))
    totals = [field(total - value) for total, value in limited.totals.items()]
    for total in totals:
        difference = difference.substitute(_solved(system, total, ()))
    parts = difference.numerator.monomials(system.present(difference.numerator)).values()
    ensure(difference.denominator.substitute(endemic), "V' has the wrong form")
    ensure(not any(part.substitute(endemic) for part in parts), "V' is not what the certificate says")

    require_compact(system, certificate.bounds)
    require_filling(system)
    if certificate.limits:
        if certificate.counting is None:
            raise Unproved("persistence was not shown")
        require_persistence(system, certificate.bounds, certificate.counting)
    equalities = [*(g for _, g in remainders), *(ratio - 1 for ratio in ratios), *totals]
    fixed = _invariant(limited, equalities, positive)
    require_following(limited, dict(fixed))
    return fixed


def at_endemic(system: System, curve: Curve) -> dict[Expr, Ratio]:
    """What each `unit` and each `star` is, in terms of the forces."""
    field, point = system.field, along(system, curve)
    units = {unit(force): field(force) / field(value).substitute(point) for force, value in curve.forces.items()}
    return units | {star(state): value for state, value in point.items()}


def _derivative(system: System, certificate: Lyapunov) -> Ratio:
    field, curve = system.field, certificate.curve
    forces: dict[Expr, Ratio] = {force: field(unit(force) * value) for force, value in curve.forces.items()}
    rates = {state: field(rate).substitute(forces) for state, rate in curve.rates.items()}
    stars = {state: star(state) for state in system.states}
    total = sum((field(c * (1 - star(x) / x)) * rates[x] for x, c in certificate.volterra.items()), field.zero)
    for h, d in certificate.squares.items():
        total += field(d * (h - h.xreplace(stars))) * system.combine(system.weights(h), rates.__getitem__)
    return total


def _solved(system: System, equation: Ratio, positive: Collection[Symbol]) -> dict[Expr, Ratio]:
    """The equation solved for a compartment whose coefficient cannot vanish, if there is one."""
    for state in system.present(equation.numerator):
        if equation.degree(state) == 1:
            rest, slope = equation.numerator.coefficients(state)
            if set(system.present(slope)) <= set(positive) and system.signs.sign(slope):
                return {state: -rest / slope}
    return {}


def _invariant(
    system: System, equalities: Sequence[Ratio], positive: Collection[Symbol]
) -> list[tuple[Symbol, Symbol | None]]:
    """The compartments that are constant along a solution on which V' = 0.

    The endemic state is such a solution, so a constant one has its endemic value, and its derivative is zero.
    """
    pending: list[tuple[Ratio, Symbol | None]] = [(equality, None) for equality in equalities]
    known: dict[Expr, Ratio] = {}
    fixed: dict[Symbol, Symbol | None] = {}
    while True:
        pending = [(equation.substitute(known), origin) for equation, origin in pending]
        pending = sorted(
            (item for item in pending if system.present(item[0])), key=lambda item: len(system.present(item[0]))
        )
        steps = ((_solved(system, equation, positive), origin) for equation, origin in pending)
        step, origin = next((item for item in steps if item[0]), ({}, None))
        if not step:
            return list(fixed.items())
        known = {state: value.substitute(step) for state, value in known.items()} | step
        for state in [state for state in system.states if state in known and state not in fixed]:
            if not system.present(known[state]):
                known[state], fixed[state] = system.field(star(state)), origin
                pending.append((system.rate(state), state))
