"""Moderate values at which a polynomial in positive variables is negative.

Random sampling misses the thin regions where that happens. In logarithms the polynomial is a contest between two sums
of exponentials, so the search climbs the gap between them from far out, and then walks back toward one.
"""

import numpy as np
from numpy.typing import NDArray
from sympy import Expr

from epilang.compiler.analysis.algebra.exact import Ratio

Array = NDArray[np.float64]

_MAX_TERMS = 40_000
_MARGIN = 0.05


def find_negative(value: Ratio) -> dict[Expr, float] | None:
    """For the numerator of the value. The result is only a proposal."""
    coefficients, atoms = value.top.coeffs(), value.numerator.atoms
    if not coefficients or min(coefficients) > 0 or len(coefficients) > _MAX_TERMS:
        return None
    if max(coefficients) < 0:
        return dict.fromkeys(atoms, 1.0)
    places = [value.field.index(atom) for atom in atoms]
    powers = np.array([[int(monomial[i]) for i in places] for monomial in value.top.monoms()], dtype=float)
    sizes = np.array([np.log(float(min(abs(int(c)), 10**300))) for c in coefficients])
    negative = np.array([c < 0 for c in coefficients])
    sides = [(powers[chosen], sizes[chosen]) for chosen in (negative, ~negative)]

    def gap(points: Array) -> tuple[Array, Array]:
        """ln(negative part / positive part), and its gradient."""
        logs, slopes = [], []
        for exponents, offsets in sides:
            terms = points @ exponents.T + offsets
            top = terms.max(axis=1, keepdims=True)
            shares = np.exp(terms - top)
            total = shares.sum(axis=1, keepdims=True)
            logs.append((top + np.log(total))[:, 0])
            slopes.append(shares @ exponents / total)
        return logs[0] - logs[1], slopes[0] - slopes[1]

    count = max(8, min(48, 60_000 // len(coefficients)))
    points = np.random.default_rng(0).normal(0, 4, (count, len(atoms)))
    for _ in range(80):
        height, slope = gap(points)
        if height.max() > _MARGIN:
            break
        points = np.clip(points + 0.6 * slope / (np.linalg.norm(slope, axis=1, keepdims=True) + 1e-9), -16, 16)
    else:
        return None
    point = points[height.argmax()]
    for _ in range(60):
        nearer = 0.95 * point
        for _ in range(3):
            height, slope = gap(nearer[None])
            nearer = nearer + max(0.0, 1.2 * _MARGIN - height[0]) * slope[0] / (slope[0] @ slope[0] + 1e-9)
        if gap(nearer[None])[0][0] > _MARGIN and nearer @ nearer < point @ point:
            point = nearer
    return dict(zip(atoms, map(float, np.exp(point)), strict=True))
