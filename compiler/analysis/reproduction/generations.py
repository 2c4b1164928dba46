"""F and V to the next-generation matrix and its spectral radius, in factors that have a meaning.

Nothing is inverted or expanded. The expected time in each infected compartment is carried from the compartment of
entry along the transfers, and only a cycle of transfers (relapse) is solved as a linear system.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import flint
import sympy
from sympy import Expr, ImmutableMatrix, S, Symbol

from epilang.compiler.analysis.algebra import linear
from epilang.compiler.analysis.algebra.exact import Field, OverBudget
from epilang.compiler.analysis.algebra.shorten import gather, length, shorten, tidy
from epilang.compiler.analysis.results import Block, Route
from epilang.compiler.analysis.structure import components, reachable

_MAX_CYCLE = 12
_MAX_LENGTH = 20_000


class Generations:
    def __init__(self, infected: Sequence[Symbol], F: ImmutableMatrix, V: ImmutableMatrix) -> None:
        self._infected, self._F, self._V = infected, F.tolist(), V.tolist()
        self._all = range(len(infected))
        self._stages = components(self._all, lambda i, j: self._V[i][j] != 0)
        self._exits = [self._V[i][i] for i in self._all if self._V[i][i].is_Add]
        self.entries = [i for i in self._all if any(self._F[i])]

    def minors(self) -> list[Expr]:
        """V is a non-singular M-matrix if these are positive: the leading minors of its irreducible blocks."""
        return [
            self._determinant(stage[:size], stage[:size])
            for stage in self._stages
            if len(stage) <= _MAX_CYCLE
            for size in range(1, len(stage) + 1)
        ]

    def _determinant(self, rows: Sequence[int], columns: Sequence[int]) -> Expr:
        if len(rows) < 2:
            return self._V[rows[0]][columns[0]] if rows else S.One
        # One symbol for each entry, so that the exit rates come back whole.
        names = {(i, j): Symbol(f"v {i} {j}") for i in rows for j in columns if self._V[i][j] != 0}
        field = Field(names.values(), spare=0 if names else 1)
        value = linear.determinant([[field(names.get((i, j), S.Zero)) for j in columns] for i in rows])
        return tidy(shorten(value).xreplace({name: self._V[i][j] for (i, j), name in names.items()}), self._exits)

    def _times(self, entry: Mapping[int, Expr]) -> dict[int, Expr]:
        """V^-1 times the distribution of entry: the expected time in each compartment."""
        times: dict[int, Expr] = {}
        for stage in self._stages:
            inflow = {
                i: gather([entry.get(i, S.Zero), *(_negate(self._V[i][j]) * time for j, time in times.items())])
                for i in stage
            }
            if not any(inflow.values()):
                continue
            if len(stage) > _MAX_CYCLE or sum(map(length, inflow.values())) > _MAX_LENGTH:
                raise OverBudget
            whole = self._determinant(stage, stage)
            for a, i in enumerate(stage):
                cofactors = (
                    (-1) ** (a + b)
                    * self._determinant(stage[:b] + stage[b + 1 :], stage[:a] + stage[a + 1 :])
                    * inflow[j]
                    for b, j in enumerate(stage)
                    if inflow[j] != 0
                )
                times[i] = gather(list(cofactors)) / whole
        return times

    def matrix(self) -> ImmutableMatrix:
        times = [self._times({j: S.One}) for j in self.entries]
        rows = [
            [gather([self._F[i][k] * time for k, time in column.items()]) for column in times] for i in self.entries
        ]
        return ImmutableMatrix(len(rows), len(rows), [entry for row in rows for entry in row])

    def _ahead(self, entries: Sequence[int]) -> list[int]:
        return sorted(reachable(entries, lambda j: (i for i in self._all if self._V[i][j] != 0)))

    def blocks(self, K: ImmutableMatrix | None) -> list[Block]:
        ahead = {j: self._ahead([j]) for j in self.entries}

        def infects(i: int, j: int) -> bool:
            return any(self._F[i][k] != 0 for k in ahead[j])

        found = []
        for members in sorted(components(self.entries, infects)):
            names = tuple(self._infected[i] for i in members)
            if K is None:
                found.append(Block(names, "matrix", None, ()))
            elif len(members) > 1 or infects(members[0], members[0]):
                places = [self.entries.index(i) for i in members]
                found.append(self._rank_one(members) or _spectral_radius(names, K.extract(places, places)))
        return found

    def _rank_one(self, members: Sequence[int]) -> Block | None:
        """If all who are infected enter in the same proportions, whoever infected them, R0 is a sum of routes."""
        columns = [k for k in self._ahead(members) if any(self._F[i][k] != 0 for i in members)]
        if _rank([[self._F[i][k] for k in columns] for i in members]) > 1:
            return None
        transmission = {k: tidy(gather([self._F[i][k] for i in members])) for k in columns}
        times = self._times({i: tidy(self._F[i][columns[0]] / transmission[columns[0]]) for i in members})
        routes = tuple(
            Route(self._infected[k], rate, times[k] * self._V[k][k], 1 / self._V[k][k], rate * times[k])
            for k, rate in transmission.items()
        )
        return Block(tuple(self._infected[i] for i in members), "sum", gather([r.value for r in routes]), routes)


def _negate(entry: Expr) -> Expr:
    return entry.as_coeff_Mul()[1] if entry.as_coeff_Mul()[0] == -1 else -entry


def _rank(rows: Sequence[Sequence[Expr]]) -> int:
    """The rank for values in general position, from exact arithmetic at one point with 60-bit coordinates."""
    if len(rows) == 1:
        return 1
    field = Field(
        [], spare=len(sympy.Tuple(*(e for row in rows for e in row)).atoms(Symbol, sympy.Function, sympy.Pow)) + 1
    )
    point = field.sample(0)

    def value(expression: Expr) -> flint.fmpq:
        if expression.is_Add:
            return sum(map(value, expression.args), flint.fmpq(0))
        return math.prod(map(value, expression.args)) if expression.is_Mul else field(expression).at(point)

    return int(flint.fmpq_mat([[value(entry) for entry in row] for row in rows]).rank())


def _spectral_radius(entries: tuple[Symbol, ...], K: ImmutableMatrix) -> Block:
    size, filled = K.rows, [entry for entry in K if entry != 0]
    if len(filled) == size:
        # Unevaluated, since sympy would take the root of each factor on its own.
        root = sympy.Pow(sympy.Mul(*filled), sympy.Rational(1, size), evaluate=False)
        return Block(entries, "square_root" if size == 2 else "cycle", root, ())
    if size == 2:
        formula = (K[0, 0] + K[1, 1] + sympy.sqrt((K[0, 0] - K[1, 1]) ** 2 + 4 * K[0, 1] * K[1, 0])) * S.Half
        return Block(entries, "quadratic", formula, ())
    if size > 8 or _rank(K.tolist()) > 2:
        return Block(entries, "matrix", None, ())
    trace = K.trace()
    crossed = gather([K[i, j] * K[j, i] - K[i, i] * K[j, j] for i, j in combinations(range(size), 2)])
    formula = sympy.sqrt(crossed) if trace == 0 else (trace + sympy.sqrt(trace**2 + 4 * crossed)) * S.Half
    return Block(entries, "quadratic", formula, ())
