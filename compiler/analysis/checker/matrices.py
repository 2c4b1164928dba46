"""When a matrix of rational functions is stable."""

from collections.abc import Sequence
from dataclasses import dataclass

from sympy import Symbol
from sympy.utilities.iterables import strongly_connected_components

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import OverBudget, Ratio
from epilang.compiler.analysis.checker.signs import Signs, ensure

Matrix = Sequence[Sequence[Ratio]]

EIGENVALUE = Symbol("an eigenvalue")
_MAX_BLOCK = 8


@dataclass(frozen=True)
class Factor:
    """A factor of a characteristic polynomial, and the minors that the Lienard-Chipart criterion asks for."""

    coefficients: tuple[Ratio, ...]  # highest power first
    minors: dict[int, Ratio]  # by their order


def blocks(matrix: Matrix) -> list[list[int]]:
    size = list(range(len(matrix)))
    parts = strongly_connected_components((size, [(i, j) for i in size for j in size if i != j and matrix[i][j]]))
    return [sorted(part) for part in parts]


def require_metzler(signs: Signs, matrix: Matrix) -> None:
    entries = (entry for i, row in enumerate(matrix) for j, entry in enumerate(row) if i != j and entry)
    signs.require(entries, "a transfer rate may be negative")


def require_decay(signs: Signs, matrix: Matrix) -> None:
    """A Metzler matrix is stable if and only if elimination without exchanges meets only negative pivots."""
    require_metzler(signs, matrix)
    for part in blocks(matrix):
        rows = [[matrix[i][j] for j in part] for i in part]
        while rows:
            (pivot, *top), *rest = rows
            signs.require([-pivot], "a compartment may not drain", strict=True)
            rows = [
                [x - first * y / pivot if first else x for x, y in zip(row, top, strict=True)] for first, *row in rest
            ]


def is_compartmental(signs: Signs, matrix: Matrix) -> bool:
    """Such a matrix has bounded solutions, and its only eigenvalue on the imaginary axis is zero."""
    off = (entry for i, row in enumerate(matrix) for j, entry in enumerate(row) if i != j)
    losses = (-sum(column[1:], column[0]) for column in zip(*matrix, strict=True))
    return all(signs.sign(value) in (0, 1) for value in (*off, *losses))


def factors(matrix: Matrix) -> list[Factor]:
    found = []
    for part in blocks(matrix):
        if len(part) > _MAX_BLOCK:
            raise OverBudget
        polynomial = linear.characteristic([[matrix[i][j] for j in part] for i in part], EIGENVALUE).numerator
        for factor, power in polynomial.factors()[1]:
            if factor.has(EIGENVALUE):
                coefficients = factor.coefficients(EIGENVALUE)[::-1]
                if coefficients[0].top.leading_coefficient() < 0:
                    coefficients = [-coefficient for coefficient in coefficients]
                orders = range(len(coefficients) - 2, 1, -2)
                found += [Factor(tuple(coefficients), {n: _minor(coefficients, n) for n in orders})] * power
    return sorted(found, key=lambda factor: len(factor.coefficients))


def _minor(a: Sequence[Ratio], order: int) -> Ratio:
    places = [[2 * j - i + 1 for j in range(order)] for i in range(order)]
    return linear.determinant([[a[k] if 0 <= k < len(a) else a[0] * 0 for k in row] for row in places])


def require_stable(signs: Signs, found: Sequence[Factor]) -> None:
    """Lienard and Chipart: the coefficients and every second Hurwitz minor, from the last but one, are positive."""
    needed = []
    for factor in found:
        side = signs.sign(factor.coefficients[0]) or 0
        ensure(side, "a leading coefficient has no fixed sign")
        needed += [c * side for c in factor.coefficients[1:]] + [m * side**n for n, m in factor.minors.items()]
    signs.require(needed, "a Routh-Hurwitz determinant has terms of both signs", strict=True)
