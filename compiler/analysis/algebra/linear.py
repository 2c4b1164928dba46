"""Linear algebra over exact rational functions."""

from collections.abc import Sequence

from sympy import Expr

from epilang.compiler.analysis.algebra.exact import Ratio

Matrix = Sequence[Sequence[Ratio]]


def solve(equations: Sequence[Ratio], unknowns: Sequence[Expr]) -> dict[Expr, Ratio] | None:
    """Solves `equations = 0`, which are linear in the unknowns, for values in general position.

    Gives None if there is no solution. An unknown that stays free is no key of the result, and appears in its values.
    """
    pending = [equation for equation in equations if equation]
    wanted = set(unknowns)
    solved: list[tuple[Expr, Ratio]] = []
    while pending:
        # The shortest equation first, which keeps a chain of stages from filling in.
        equation = min(pending, key=lambda e: (len(wanted.intersection(e.atoms)), e.size))
        present = [atom for atom in equation.atoms if atom in wanted]
        if not present:
            return None
        unknown = min(present, key=lambda u: sum(other.degree(u) > 0 for other in pending))
        rest, slope = equation.numerator.coefficients(unknown)
        solved.append((unknown, -rest / slope))
        pending = [new for e in pending if e is not equation and (new := e.substitute(dict(solved[-1:])))]
    values: dict[Expr, Ratio] = {}
    for unknown, value in reversed(solved):
        values[unknown] = value.substitute(values)
    return {unknown: values[unknown] for unknown in unknowns if unknown in values}


def is_linear(value: Ratio, unknowns: Sequence[Expr]) -> bool:
    """Whether it has degree at most one in all the unknowns together."""
    present = [atom for atom in value.atoms if atom in unknowns]
    if any(not atom.is_Symbol and atom.has(*unknowns) for atom in value.atoms) or value.denominator.has(*present):
        return False
    return not any(value.derivative(unknown).has(*present) for unknown in present)


def determinant(matrix: Matrix) -> Ratio:
    """By expansion in minors, which never divides and so suits small sparse matrices of many symbols."""
    field = matrix[0][0].field
    minors = {0: field.one}  # by the set of columns used, as bits
    for row in matrix:
        grown: dict[int, Ratio] = {}
        for used, minor in minors.items():
            for j, entry in enumerate(row):
                if entry and not used >> j & 1:
                    term = entry * minor if (used >> j).bit_count() % 2 == 0 else -entry * minor
                    grown[used | 1 << j] = grown.get(used | 1 << j, field.zero) + term
        minors = grown
    return next(iter(minors.values()), field.zero)


def characteristic(matrix: Matrix, variable: Expr) -> Ratio:
    """det(variable * identity - matrix)."""
    z = matrix[0][0].field(variable)
    return determinant([[z - e if i == j else -e for j, e in enumerate(row)] for i, row in enumerate(matrix)])


def monic(polynomial: Ratio, variable: Expr) -> list[Ratio]:
    """Its coefficients over the leading one, highest power first."""
    coefficients = polynomial.numerator.coefficients(variable)[::-1]
    return [coefficient / coefficients[0] for coefficient in coefficients]
