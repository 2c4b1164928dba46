"""Global stability of the endemic state without a Lyapunov function, and the persistence that it needs.

Dulac's criterion with the Poincare-Bendixson theorem in the plane; Li and Muldowney (1996), theorem 3.5, in three
dimensions. Both need a compact absorbing set in the interior and exactly one equilibrium in it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product

from sympy import Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import Ratio
from epilang.compiler.analysis.checker import matrices
from epilang.compiler.analysis.checker.certificates import Bound, Compound, Core, Counting, Dulac, star
from epilang.compiler.analysis.checker.disease_free import require_single_rest
from epilang.compiler.analysis.checker.equilibria import counting
from epilang.compiler.analysis.checker.region import require_compact, require_filling
from epilang.compiler.analysis.checker.signs import ensure
from epilang.compiler.analysis.checker.system import System, restrict


@dataclass(frozen=True)
class Measure:
    matrix: matrices.Matrix  # B
    margins: tuple[Ratio, ...]  # by how much each bound on its Lozinskii measure is below above' / above


def require_persistence(system: System, bounds: Sequence[Bound], unique: Counting) -> None:
    """Where an endemic state exists, it is the only one, and a compact set in the interior absorbs all infection.

    Then R0 > 1, so the irreducible Metzler block of the infected has a positive eigenvalue with a positive left vector.
    The disease-free state, which attracts the whole boundary, therefore repels; Thieme (1993) makes this uniform.
    """
    changes = require_compact(system, bounds)
    ensure(all(b.decay or not change for b, change in zip(bounds, changes, strict=True)), "the population may die out")
    require_filling(system)
    require_single_rest(system)
    ensure(unique.below, "there may be endemic states for R0 < 1")
    counting(system, unique)
    block = system.at_rest(system.frame.infected, system.frame.infected)
    matrices.require_metzler(system.signs, block)
    ensure(len(matrices.blocks(block)) == 1, "the infected compartments do not all feed each other")


def require_following(system: System, fixed: Collection[Symbol]) -> None:
    """With these compartments at the endemic state, the others obey a stable linear system."""
    others = [state for state in system.states if state not in fixed]
    rates = [system.rate(state, {x: star(x) for x in fixed}) for state in others]
    ensure(all(linear.is_linear(rate, others) for rate in rates), "the remaining compartments may not settle")
    matrices.require_decay(system.signs, [[rate.derivative(state) for state in others] for rate in rates])


def _require_core(system: System, core: Core) -> None:
    require_persistence(system, core.bounds, core.counting)
    require_following(system.limited(core.limits), [*core.kept, *core.eliminated])


def _reduce(system: System, core: Core, size: int) -> tuple[list[Ratio], matrices.Matrix]:
    """The growth per head and the Jacobian of the kept compartments."""
    limited, states = system.limited(core.limits), [*core.kept, *core.eliminated]
    ensure(len(core.kept) == size and len(set(states)) == len(states), "the system has the wrong dimension")
    ensure(all(total in limited.totals for total in core.eliminated.values()), "a total is not fixed")
    totals = {state: system.weights(total) for state, total in core.eliminated.items()}
    ensure(all(z in w and w.keys() <= {z, *core.kept} for z, w in totals.items()), "a total has other members")
    rates = [limited.rate(state) for state in core.kept]
    ensure(all(map(system.is_rational, rates)), "a rate is not a rational function")
    ensure(all(set(system.present(rate)) <= set(states) for rate in rates), "the kept compartments depend on others")
    matrix = restrict([[rate.derivative(state) for state in states] for rate in rates], states, core.kept, totals)
    return [rate / system.field(state) for state, rate in zip(core.kept, rates, strict=True)], matrix


def dulac(system: System, certificate: Dulac) -> Ratio:
    """Gives the divergence of the weighted field."""
    core, field = certificate.core, system.field
    growth, matrix = _reduce(system, core, 2)
    ensure(set(certificate.divisors) <= set(core.kept), "the multiplier has the wrong form")
    divergence = (
        matrix[0][0] + matrix[1][1] - sum((growth[core.kept.index(x)] for x in certificate.divisors), field.zero)
    )
    system.signs.require([-divergence], "the divergence has terms of both signs", strict=True)
    _require_core(system, core)
    return divergence / field.product(map(field, certificate.divisors))


def compound(system: System, certificate: Compound) -> Measure:
    """With the norm max(|u|, |v| + |w|), the Lozinskii measure of B is strictly below above' / above."""
    core, signs = certificate.core, system.signs
    growth, J = _reduce(system, core, 3)
    ensure({certificate.above, certificate.below} <= set(core.kept), "P has the wrong form")
    top, bottom = (growth[core.kept.index(state)] for state in (certificate.above, certificate.below))
    h, drift = system.field(certificate.above / certificate.below), top - bottom
    B = [
        [J[0][0] + J[1][1], J[1][2] / h, -J[0][2] / h],
        [J[2][1] * h, J[0][0] + J[2][2] + drift, J[0][1]],
        [-J[2][0] * h, J[1][0], J[1][1] + J[2][2] + drift],
    ]

    def sizes(entry: Ratio) -> list[Ratio]:
        side = signs.sign(entry)
        return [entry, -entry] if side is None else [entry * side]

    rows = [(B[0][0], [B[0][1]]), (B[0][0], [B[0][2]])]
    rows += [(B[1][1], [B[1][0], B[2][0], B[2][1]]), (B[2][2], [B[1][0], B[2][0], B[1][2]])]
    margins = [top - sum(choice, diagonal) for diagonal, entries in rows for choice in product(*map(sizes, entries))]
    signs.require(margins, "the Lozinskii measure has terms of both signs", strict=True)
    _require_core(system, core)
    return Measure(B, tuple(margins))
