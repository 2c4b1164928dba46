"""One rest state to the curve of rest states through it, as a factor s in the rates varies.

The method is pseudo-arclength continuation in the logarithms of s and of the compartments that are not empty, on their
rates per head. There 1e-9 beside 1 is no harder than 1 beside 1, and a branch cannot jump to one with emptier states.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from sympy import Expr, Symbol

from epilang.compiler.analysis.equilibria.search import Array, vectorised
from epilang.compiler.analysis.structure import active, laws, leaders
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.model import Model

SEED = 1e-6  # the share of its population at which a compartment counts as all but empty
_STEP = 0.1
_WORK = 40_000  # evaluations of a small model; a large one gets fewer


class LostError(Exception):
    """The message is a clause that can follow "because"."""


@dataclass(frozen=True, eq=False)
class Rest:
    z: Array  # the compartments, then s
    tangent: Array  # in logarithms; zero for an empty compartment
    spectrum: Array  # within the conserved totals
    invasion: Array  # the Jacobian of the empty compartments
    unstable: int  # how many eigenvalues have a positive real part
    invaders: int  # how many real ones of `invasion` are positive

    @property
    def signs(self) -> tuple[int, int, bool, bool]:
        """All that can change along a branch."""
        return self.unstable, self.invaders, bool(self.tangent[-1] > 0), bool(self.z[-1] > 1)


def noise(spectrum: Array) -> float:
    return 1e-13 * float(np.abs(spectrum).max(initial=0))


def _growing(spectrum: Array) -> int:
    return int((spectrum.real > noise(spectrum)).sum())


class Family:
    """A model whose only parameter is s. `start` fixes its conserved totals, and `sizes` are typical values."""

    def __init__(self, model: Model, s: Symbol, start: Mapping[Symbol, Expr], sizes: Mapping[Symbol, float]) -> None:
        self.states = states = active(model)
        rates = [model.odes[state] for state in states]
        slopes = [derivative(rate, name) for rate in rates for name in (*states, s)]
        self._flat = vectorised((*states, s), [*rates, *slopes])
        totals = leaders(laws(model), states)
        self._leaders = [states.index(state) for state in totals]
        self._kept = [i for i in range(len(states)) if i not in self._leaders]
        weights = [[float(law.coeff(name)) for name in (*states, s)] for law in totals.values()]
        self._weights = np.array(weights).reshape(-1, len(states) + 1)
        self._totals = np.array([float(law.xreplace(start)) for law in totals.values()])
        self.sizes = np.array([*(sizes[state] for state in states), 0.0])
        self._work = _WORK / max(1, len(states) / 10)

    def _evaluate(self, z: Array) -> tuple[Array, Array]:
        self._work -= 1
        if self._work < 0:
            raise LostError("following the branches takes too much work")
        values, size = self._flat(z[None])[0], len(self.states)
        return values[:size], values[size:].reshape(size, size + 1)

    def settle(self, z: Array, normal: Array, steps: int = 8) -> Rest | None:
        """Newton's method in the plane through z with this normal, to the side of which the tangent then points."""
        z, full = z.copy(), np.flatnonzero(z)
        rows = full[:-1]
        for _ in range(steps):
            rates, jacobian = self._evaluate(z)
            slopes = jacobian.copy()
            rates[self._leaders], slopes[self._leaders] = self._weights @ z - self._totals, self._weights
            matrix = slopes[rows][:, full] * z[full]
            own = np.flatnonzero(~np.isin(rows, self._leaders)) if self._leaders else np.arange(len(rows))
            matrix[own, own] -= rates[rows[own]]
            scale = np.abs(matrix).max(axis=1)
            sides = np.zeros((len(full), 2))
            sides[:-1, 0], sides[-1, 1] = -rates[rows] / scale, 1
            try:
                step, way = np.linalg.solve(np.vstack([matrix / scale[:, None], normal[full]]), sides).T
            except np.linalg.LinAlgError:
                return None
            size = np.abs(step).max()
            if not np.isfinite(size) or not np.isfinite(jacobian).all():
                return None
            if size < 1e-9:
                if (np.abs(rates[z[:-1] == 0]) > 0).any():
                    raise LostError("a compartment that is empty at one equilibrium does not stay so along its branch")
                tangent = np.zeros(len(z))
                tangent[full] = way / np.linalg.norm(way)
                return self._rest(z, tangent, jacobian)
            z[full] *= np.exp(step / max(1, size))
        return None

    def _rest(self, z: Array, tangent: Array, jacobian: Array) -> Rest:
        reduced = jacobian - jacobian[:, self._leaders] @ self._weights
        spectrum = np.linalg.eigvals(reduced[self._kept][:, self._kept])
        invasion = jacobian[z[:-1] == 0][:, z == 0]
        # An infection invades through a real eigenvalue; a long chain of stages has growing complex ones too.
        growth = np.linalg.eigvals(invasion) if invasion.size else np.zeros(1)
        invaders = int(((growth.real > noise(growth)) & (abs(growth.imag) <= 1e3 * noise(growth))).sum())
        return Rest(z, tangent, spectrum, invasion, _growing(spectrum), invaders)

    def follow(self, first: Rest, low: float, high: float) -> list[Rest]:
        """Until s leaves the range, a compartment empties or the branch closes.

        Wherever `Rest.signs` changes there is a point just before and one just after.
        """
        path, step = [first], _STEP / 4
        while low < (last := path[-1]).z[-1] < high and not self._empties(last):
            guess = last.z * np.exp(step * last.tangent)
            new = self.settle(guess, last.tangent)
            # A short step may turn sharply, as at the corner of a `min`.
            if new is None or distance(new.z, guess) > (step / 20 if step > 1e-4 else 5 * step):
                step /= 2
                if step < 1e-7:
                    raise LostError("a branch of equilibria could not be followed to its end")
                continue
            path += self._between(last, new)
            if distance(new.z, first.z) < 3 * step and new.tangent @ first.tangent > 0.9:
                across = np.log(first.z[first.z > 0] / new.z[first.z > 0]) @ first.tangent[first.z > 0]
                back = self.settle(new.z * np.exp(across * first.tangent), first.tangent)
                if across > 0 and back is not None and distance(back.z, first.z) < 1e-6:
                    return path + self._between(new, first)
            # Where s hardly moves, the branch is close to its foot and straight.
            step = min(2 * step, _STEP if abs(new.tangent[-1]) > 1e-3 else 5 * _STEP)
        return path

    def _empties(self, rest: Rest) -> bool:
        moving = np.abs(rest.tangent) > 1e-4
        return bool(((rest.tangent < 0) & (rest.z < SEED * self.sizes))[moving].all())

    def _between(self, a: Rest, b: Rest) -> list[Rest]:
        """The points after a, up to b, by bisection."""
        if a.signs == b.signs or distance(a.z, b.z) < 1e-7:
            return [b]
        middle = self.settle(np.sqrt(a.z) * np.sqrt(b.z), a.tangent + b.tangent)
        if middle is None or max(distance(middle.z, end.z) for end in (a, b)) > 0.9 * distance(a.z, b.z):
            if distance(a.z, b.z) > 1e-3:
                raise LostError("a change of stability could not be located")
            return [b]
        return self._between(a, middle) + self._between(middle, b)

    def offshoots(self, path: list[Rest]) -> list[Rest]:
        """The first point of each branch that leaves this one where empty compartments start to grow."""
        found = []
        for a, b in pairwise(path):
            if a.invaders == b.invaders:
                continue
            if abs(a.invaders - b.invaders) > 1:
                raise LostError("several infections cross their thresholds together")
            values, vectors = np.linalg.eig(b.invasion)
            share = np.zeros(len(b.z))
            share[b.z == 0] = vectors[:, np.abs(values).argmin()].real / self.sizes[b.z == 0]
            share /= share[np.abs(share).argmax()]
            if share.min() < -1e-9:
                continue  # it has negative compartments
            z = b.z + SEED * self.sizes * share * (share > 1e-9)
            for _ in self.states:  # some compartments fill only at second order
                rates, jacobian = self._evaluate(z)
                filling = np.flatnonzero((z[:-1] == 0) & (rates > 0))
                z[filling] = rates[filling] / np.abs(jacobian[filling, filling])
            first = self.settle(z, (share == 1).astype(float), steps=40)
            if first is None:
                raise LostError("no single branch of equilibria starts at the threshold")
            found.append(first)
        return found


def distance(a: Array, b: Array) -> float:
    """In logarithms; infinite unless the same compartments are empty."""
    full = a > 0
    return float(np.linalg.norm(np.log(a[full] / b[full]))) if (full == (b > 0)).all() else np.inf
