"""An equilibrium to its eigenvalues, characteristic polynomial, Routh table and stability.

Stability is judged within the conserved totals, and without the tallies. The characteristic polynomial is exact and
its roots are isolated in ball arithmetic, so that a slow mode beside a fast one keeps its sign.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import flint
import numpy as np
from sympy import Symbol

from epilang.compiler.analysis.algebra.numbers import Number, Point, number, real
from epilang.compiler.analysis.results import Equilibrium, Stability
from epilang.compiler.analysis.structure import active, components, laws, leaders
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.model import Model

_MAX_EXACT = 24


def examine(model: Model, kind: Literal["disease-free", "endemic"], state: Mapping[Symbol, Number]) -> Equilibrium:
    """For a model without parameters. Raises `ZeroDivisionError` where a rate has no derivative, or `OverflowError`."""
    matrix = _reduced_jacobian(model, Point(state))
    size = range(len(matrix))
    blocks = [[[matrix[i][j] for j in part] for i in part] for part in components(size, lambda i, j: matrix[i][j] != 0)]
    exact = all(len(block) <= _MAX_EXACT for block in blocks)
    if exact:
        factors = [flint.fmpq_mat(block).charpoly() for block in blocks]
        roots = [root for factor in factors for root in _roots(factor)]
    else:
        roots = [complex(root) for block in blocks for root in np.linalg.eigvals([list(map(real, r)) for r in block])]
    if not np.isfinite([*roots, *map(real, state.values())]).all():
        raise OverflowError
    neutral = len(model.states) - len(matrix)
    eigenvalues, stability = classify(roots, neutral, 1e-24 if exact else 1e-12)
    coefficients = []
    if len(matrix) <= _MAX_EXACT:
        coefficients = math.prod(factors, start=flint.fmpq_poly([1])).coeffs()[::-1]
        # A state that is known only to many digits leaves noise where a coefficient is zero.
        zeros = eigenvalues.count(0) - neutral
        coefficients[len(coefficients) - zeros :] = [flint.fmpq(0)] * zeros
    return Equilibrium(
        kind,
        {name: real(state[name]) for name in model.states if name in state},
        eigenvalues,
        neutral,
        tuple(map(real, coefficients)),
        tuple(tuple(map(real, row)) for row in routh_table(coefficients)),
        stability,
    )


def classify(roots: Sequence[complex], neutral: int, precision: float) -> tuple[tuple[complex, ...], Stability]:
    """All eigenvalues in order, the neutral zeros among them, and the stability that the roots give.

    A part below `precision` times the largest root counts as zero.
    """
    noise = max(map(abs, roots), default=0.0) * precision
    clean = [complex(*(part * (abs(part) > noise) + 0.0 for part in (root.real, root.imag))) for root in roots]
    growth = max((root.real for root in clean), default=-1.0)
    stability: Stability = "stable" if growth < 0 else "unstable" if growth > 0 else "marginal"
    return tuple(sorted([*clean, *[0j] * neutral], key=lambda root: (-root.real, -root.imag))), stability


def _reduced_jacobian(model: Model, here: Point) -> list[list[Number]]:
    states = active(model)
    dropped = leaders(laws(model), states)
    kept = [state for state in states if state not in dropped]
    matrix = []
    for row in kept:
        rate = model.odes[row]
        slopes = {state: here(derivative(rate, state)) for state in rate.free_symbols}
        through = [(slopes[state], law) for state, law in dropped.items() if state in slopes]
        matrix.append(
            [slopes.get(s, flint.fmpq(0)) - sum(slope * number(law.coeff(s)) for slope, law in through) for s in kept]
        )
    return matrix


def _roots(polynomial: flint.fmpq_poly) -> list[complex]:
    with flint.ctx.workprec(128):
        return [complex(root) for root, count in polynomial.numer().complex_roots() for _ in range(count)]


def routh_table(coefficients: Sequence[Number]) -> list[list[Number]]:
    """It stops after a row that starts with zero."""
    rows = [list(part) for part in (coefficients[0::2], coefficients[1::2]) if part]
    while 1 < len(rows) < len(coefficients) and rows[-1][0] != 0:
        upper, lower = rows[-2], [*rows[-1], 0]
        rows.append([upper[i] - upper[0] * lower[i] / lower[0] for i in range(1, len(upper))])
    return rows
