"""R0 in numbers, from nothing but the rates of a model's flows: for models with groups, and for periodic ones.

The next-generation matrix is that of van den Driessche and Watmough (2002), with derivatives from difference quotients.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epilang.runtime.limits import MAX_GENERATIONS, check_dense
from epilang.runtime.seasons import periodic_r0, periodic_rest, season_edges

Floats = NDArray[np.float64]
Places = Sequence[int] | NDArray[np.intp]


class Network:
    """`flows(t, y)` gives every flow's rate. `sources` and `targets` are their ends, with -1 for none.

    `new` lists the flows that are new infections, and `emptied` the compartments that only infection fills.
    Where there is no R0, a ValueError has the reason.
    """

    def __init__(
        self, flows: Callable[[float, Floats], Any], sources: Places, targets: Places, new: Places, infected: Places,
        emptied: Places,
    ) -> None:  # fmt: skip
        self.sources, self.targets, self.new, self.infected, self.emptied = (
            np.array(places, np.intp) for places in (sources, targets, new, infected, emptied)
        )
        self._rates = flows

    def flows(self, t: float, y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self._rates(t, y), float)

    def net(self, rates: Floats, size: int) -> Floats:
        """What these rates add to each compartment."""
        gains, losses = (np.bincount(ends + 1, rates, size + 1)[1:] for ends in (self.targets, self.sources))
        return np.asarray(gains - losses, float)

    @cached_property
    def _roots(self) -> NDArray[np.intp]:
        inner = (self.sources >= 0) & (self.targets >= 0)
        a, b = self.sources[inner], self.targets[inner]
        roots = np.arange(max(self.sources.max(), self.targets.max()) + 1)
        while (roots[a] != roots[b]).any():
            least = np.minimum(roots[a], roots[b])
            np.minimum.at(roots, a, least)
            np.minimum.at(roots, b, least)
        return roots

    def populations(self, size: int) -> NDArray[np.intp]:
        """For each compartment, the first of those that flows join it to."""
        return np.concatenate([self._roots, np.arange(len(self._roots), size)])

    def scales(self, y: Floats) -> Floats:
        """The size of each compartment's population."""
        roots = self.populations(len(y))
        totals = np.bincount(roots, y, len(y))[roots]
        return np.where(totals > 0, totals, totals.max() or 1.0)

    def slope(self, t: float, y: Floats, base: Floats, direction: Floats) -> Floats:
        """The derivative of each rate along a small step, forward only and to second order."""
        return 4 * (self.flows(t, y + direction / 2) - base) - (self.flows(t, y + direction) - base)

    def step(self, t: float, y: Floats) -> Floats:
        """Steps for the infected that are too small to saturate a rate, and too large to be rounded away."""
        probe = np.zeros(len(y))
        probe[self.infected] = self.scales(y)[self.infected]
        base, sizes = self.flows(t, y), 10.0 ** -np.arange(3, 15)
        slopes = np.array([self.slope(t, y, base, size * probe)[base == 0] / size for size in sizes])
        changes = abs(np.diff(slopes, axis=0)) / (abs(slopes).max(axis=0) + 1e-300)
        return np.asarray(sizes[np.nan_to_num(changes, nan=np.inf).max(axis=1, initial=0).argmin()] * probe)

    def without_infection(self, start: Floats) -> Floats:
        """Those who start in an emptied compartment join the susceptibles of their population, in proportion."""
        y, roots = np.array(start, float), self.populations(len(start))
        moved = np.bincount(roots[self.emptied], y[self.emptied], len(y))
        y[self.emptied] = 0
        kept = np.setdiff1d(np.arange(len(y)), self.emptied)
        exposed = np.intersect1d(self.sources[self.new], kept)
        # A population without susceptibles, or with none in it, puts them into the first that it has.
        candidates = np.concatenate([exposed, kept])
        found, first = np.unique(roots[candidates], return_index=True)
        totals = np.bincount(roots[exposed], y[exposed], len(y))
        y[exposed] *= 1 + np.divide(moved, totals, out=np.zeros(len(y)), where=totals > 0)[roots[exposed]]
        y[candidates[first]] += np.where(totals[found] > 0, 0, moved[found])
        return y

    def settle(self, t: float, y: Floats, free: NDArray[np.intp]) -> Floats | None:
        """A rest state of the free compartments, by implicit Euler steps that grow into Newton's method."""
        y, size, roots = y.copy(), len(y), self.populations(len(y))[free]
        matrix, length, refreshes = None, 0.0, 24
        for _ in range(300):
            base, scale = self.flows(t, y), self.scales(y)
            change = self.net(base, size)[free]
            traffic = sum(np.bincount(ends + 1, abs(base), size + 1)[1:] for ends in (self.sources, self.targets))
            if not np.isfinite(change).all():
                return None
            if (abs(change) <= 1e-12 * np.asarray(traffic)[free] + 1e-300).all():
                return y
            if matrix is None:
                if (refreshes := refreshes - 1) < 0:
                    return None
                check_dense(len(free), "the search for a rest state", MAX_GENERATIONS)
                steps = 1e-6 * np.maximum(y, 1e-4 * scale)
                columns = (self.net(self.flows(t, y + steps[j] * (np.arange(size) == j)) - base, size) for j in free)
                matrix = np.array([column[free] for column in columns]).T / steps[free]
                fastest = abs(matrix).max() or 1.0
            length = length or 0.5 / fastest
            step = _euler_step(matrix, change, length, roots, fastest * y[free])
            if (y[free] + step < -1e-12 * scale[free]).any():
                length /= 4
                continue
            y[free] = np.where(y[free] + step < 1e-25 * scale[free], 0, y[free] + step)
            surprise = self.net(self.flows(t, y), size)[free] - change - matrix @ step
            matrix = matrix if abs(surprise).max() <= 0.1 * abs(change).max() else None
            if length * fastest >= 1e9 and (abs(step) <= 1e-12 * y[free]).all():
                return y
            length = min(length * (30 if matrix is not None else 3), 1e10 / fastest)
        return None

    def uninfected(self, y: Floats) -> NDArray[np.intp]:
        """The compartments that the flows without infection move, but for those that only ever gain."""
        used = np.setdiff1d(np.arange(len(y)), self.emptied)
        fed = np.isin(self.populations(len(y)), self.populations(len(y))[self.targets[self.sources < 0]])
        return np.asarray(used[np.isin(used, self.sources) | ~fed[used]], np.intp)

    def disease_free(self, start: Floats, t: float = 0.0) -> Floats:
        """The start without infection, once it has settled, unless that would empty the susceptibles."""
        y = self.without_infection(start)
        rest = self.settle(t, y, self.uninfected(y))
        exposed = np.setdiff1d(self.sources[self.new], [-1, *self.emptied])
        lost = rest is not None and len(exposed) and rest[exposed].sum() <= 1e-9 * y[exposed].sum() != 0
        return y if rest is None or lost else rest

    def linearise(self, t: float, y: Floats, steps: Floats, actual: Floats | None = None) -> tuple[Floats, Floats]:
        """F and V. With `actual`, each flow of new infections is scaled to its rate in that state."""
        check_dense(len(self.infected), "the next-generation matrix", MAX_GENERATIONS)
        size, base, infected = len(y), self.flows(t, y), self.infected
        if not np.isfinite(base).all():
            raise ValueError("a rate is undefined at the disease-free state")
        if base[np.isin(self.targets, infected)].any():
            raise ValueError("infection is imported, so there is no disease-free state")
        weights = np.zeros(len(base))
        weights[self.new] = 1
        if actual is not None and (load := (actual[infected] / steps[infected]).max()) > 0:
            direction = np.zeros(size)
            direction[infected] = actual[infected] / load
            expected = self.slope(t, y, base, direction) * load
            factors = np.divide(self.flows(t, actual), expected, out=np.ones(len(base)), where=expected > 1e-200)
        else:
            factors = np.ones(len(base))
        F, V = np.zeros((2, len(infected), len(infected)))
        for k, j in enumerate(infected):
            slopes = self.slope(t, y, base, steps[j] * (np.arange(size) == j)) / steps[j]
            gains = np.bincount(self.targets + 1, weights * slopes, size + 1)[1:]
            F[:, k] = np.bincount(self.targets + 1, weights * factors * slopes, size + 1)[1:][infected]
            V[:, k] = (gains - self.net(slopes, size))[infected]
        return F, V

    def generations(self, F: Floats, V: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
        """The positions among the infected that new infections enter, their matrix, and their columns of V^-1."""
        if (
            not np.isfinite([F, V]).all()
            or F.min() < -1e-9 * F.max()
            or (V - np.diag(np.diag(V))).max() > 1e-9 * abs(V).max()
        ):
            raise ValueError("a flow into an infected compartment is negative or undefined at these values")
        entries = np.flatnonzero(np.isin(self.infected, self.targets[self.new]))
        try:
            times = np.linalg.solve(V, np.column_stack([np.eye(len(V))[:, entries], np.ones(len(V))]))
        except np.linalg.LinAlgError:
            times = np.zeros((1, 1))
        if times[:, -1].min() <= 0 or times[:, -1].max() * abs(V).max() > 1e12:
            raise ValueError("the time spent infected is infinite at these values")
        return entries, F[entries] @ times[:, :-1], times[:, :-1]

    def _radius(self, F: Floats, V: Floats) -> float:
        return float(abs(np.linalg.eigvals(self.generations(F, V)[1])).max())

    def r0(self, start: Floats, period: float | None = None) -> float:
        """With a period, that of Wang and Zhao (2008); without, that of the rates at t = 0."""
        if period is not None:
            return self.seasonal(start, period)[0]
        check_dense(len(self.infected), "the next-generation matrix", MAX_GENERATIONS)
        y = self.disease_free(start)
        return self._radius(*self.linearise(0.0, y, self.step(0.0, y)))

    def seasonal(self, start: Floats, period: float, rough: bool = False) -> tuple[float, float]:
        """The periodic R0, and the R0 of F and V averaged over the period. A rough one has four digits or so."""
        if len(self.infected) > 64:
            raise ValueError("the periodic R0 is computed for at most 64 infected compartments")
        period = abs(period)
        if not 0 < period < np.inf:
            raise ValueError("the period is not a positive number")
        first = self.without_infection(start)
        edges = season_edges(lambda t: self.flows(t, first + self.scales(first) / 7), period)
        free = self.uninfected(first)
        exposed = np.isin(free, self.sources[self.new])

        def filled(values: Floats) -> Floats:
            y = first.copy()
            y[free] = values
            return y

        rest = self.disease_free(start)[free]
        orbit = periodic_rest(lambda t, x: self.net(self.flows(t, filled(x)), len(first))[free], rest, edges, exposed)
        steps = self.step(0.0, filled(orbit(0.0)))
        return periodic_r0(lambda t: self.linearise(t, filled(orbit(t)), steps), edges, self._radius, rough)

    def effective(self, t: float, y: Floats) -> float:
        """The reproduction number if the rates per infected member stayed as they are in this state."""
        clean = np.array(y, float)
        clean[self.infected] = 0
        return self._radius(*self.linearise(t, clean, self.step(t, clean), np.asarray(y, float)))


def _euler_step(matrix: Floats, change: Floats, length: float, roots: NDArray[np.intp], turnover: Floats) -> Floats:
    """A population whose inflows and outflows balance keeps its total exactly, in place of one of its equations."""
    system, right = np.eye(len(change)) / length - matrix, change.copy()
    for root in np.unique(roots):
        inside = roots == root
        noise = 1e-9 * abs(change[inside]).sum() + 1e-14 * turnover[inside].sum()
        if abs(change[inside].sum()) <= noise and abs(matrix[inside].sum(axis=0)).max() <= 1e-7 * abs(matrix).max():
            row = np.flatnonzero(inside)[turnover[inside].argmax()]
            system[row], right[row] = inside, 0
    return np.asarray(np.linalg.solve(system, right), float)
