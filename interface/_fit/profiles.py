"""Profile-likelihood intervals of any function of the coordinates, such as one of them or the logarithm of R0."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtri

from epilang._fit.likelihood import STEP, Likelihood, Point
from epilang.compiler.ir.arrays import Array

_LEVEL = 0.95
_FAR = 14.0  # in coordinates: a profile that is still low a factor of a million away is open
_SIDES = -1, 1

Ends = Sequence[float | None]  # of an interval, as coordinates


class Quantity(NamedTuple):
    value: Callable[[Array], float]  # NaN where there is none
    gradient: Callable[[Array], Array]
    usual: float


def coordinate(likelihood: Likelihood, k: int) -> Quantity:
    unit = np.eye(len(likelihood.centre))[k]
    return Quantity(lambda x: float(x[k]), lambda x: unit, float(likelihood.centre[k]))


def log_r0(likelihood: Likelihood) -> Quantity:
    def value(x: Array) -> float:
        try:
            return math.log(likelihood.prediction.r0(likelihood.values(x)))
        except ValueError:
            return math.nan

    def gradient(x: Array) -> Array:
        here, slopes = value(x), np.zeros(len(x))
        for k in set(range(len(x))) - set(likelihood.prediction.direct):
            near = x.copy()
            near[k] += 10 * STEP
            slope = (value(near) - here) / (10 * STEP)
            slopes[k] = slope if math.isfinite(slope) else 0
        return slopes

    return Quantity(value, gradient, 0.0)


def threshold(likelihood: Likelihood, best: Point) -> float:
    """The rise in cost at the end of an interval.

    Where the scatter is estimated too, chi-squared would give intervals that are too narrow on few rows. The cut is
    then that of the F test (Bates and Watts 1988), which is exact for a linear model with normal errors.
    """
    rows = sum(len(c.y) for c, estimated in zip(likelihood.columns, likelihood.estimated, strict=True) if estimated)
    if not rows:
        return float(chdtri(1, 1 - _LEVEL))
    # A row that only repeats a fixed start value tells nothing about the scatter.
    spent = len(likelihood.centre) - len(likelihood.scatter) + np.count_nonzero(best.terms[: likelihood.size] == 0)
    left = max(rows * (1 - spent / likelihood.size), 1)
    return rows * math.log1p(fdtri(1, left, _LEVEL) / left)


class Profiles:
    """Around the `best` point. `edges` is -1 or 1 for a coordinate that has run off to that end of its range."""

    def __init__(self, likelihood: Likelihood, best: Point) -> None:
        self._likelihood, self._best, self._rise = likelihood, best, threshold(likelihood, best)
        self.edges = np.zeros(len(best.x), int)
        self._floor, self._ceiling = likelihood.lowest.copy(), likelihood.highest.copy()
        self.slopes = likelihood.slopes(best)
        for k in np.flatnonzero(np.linalg.norm(self.slopes, axis=1) < 0.1).tolist():
            self._find_edge(k)
        self.inside, self._visited = best, list[Point]()
        if self.edges.any() and (inside := likelihood.at(self._inward(best.x))).cost < math.inf:
            self.inside, self.slopes = inside, likelihood.slopes(inside)

    def _find_edge(self, k: int) -> None:
        """Near a bound a coordinate has no effect, so that no descent could bring it back. Finds where it has one."""
        likelihood, best = self._likelihood, self._best

        def rise(at: float) -> float:
            x = best.x.copy()
            x[k] = at
            return likelihood.at(x).cost - best.cost

        flat = [rise(limit[k]) < 1e-3 for limit in (likelihood.lowest, likelihood.highest)]
        if flat[0] != flat[1]:
            side, at = -1 if flat[0] else 1, best.x[k]
            while likelihood.lowest[k] < at - side < likelihood.highest[k] and rise(at - side) < 0.1:
                at -= side
            self.edges[k] = side
            (self._floor if side < 0 else self._ceiling)[k] = at

    def _inward(self, x: Array) -> Array:
        return x.clip(self._floor, self._ceiling)

    def ends(self, quantity: Quantity) -> Ends:
        """The lower and the upper end of its interval. None where the profile never rises so far."""
        if not abs(quantity.gradient(self.inside.x)).max() > 1e-9:
            return [quantity.value(self._best.x)] * 2
        quick = (None if self.edges.any() else self._by_newton(quantity, side) for side in _SIDES)
        return [self._by_steps(quantity, s) if end is None else end for s, end in zip(_SIDES, quick, strict=True)]

    def outside(self, quantity: Quantity, ends: Ends, points: Iterable[Point]) -> dict[int, Point]:
        """For each side, the farthest of the points that fit well enough and yet lie beyond that end."""
        origin, found = quantity.value(self._best.x), dict[int, Point]()
        limits = {s: s * e + 0.02 * abs(e - origin) + 1e-6 for s, e in zip(_SIDES, ends, strict=True) if e is not None}
        for point in points:
            if limits and point.cost < self._best.cost + self._rise + 0.05:
                value = quantity.value(point.x)
                for side in [side for side, limit in limits.items() if side * value > limit]:
                    limits[side], found[side] = side * value, point
        return found

    def widened(self, quantity: Quantity, ends: Ends) -> Ends:
        """A profile stops at its first crossing. Other optima and the other profiles may show that there is more."""
        starts = self.outside(quantity, ends, [*self._likelihood.optima, *self._visited])
        pairs = zip(_SIDES, ends, strict=True)
        return [self._by_steps(quantity, side, starts[side]) if side in starts else end for side, end in pairs]

    def _by_newton(self, quantity: Quantity, side: int) -> float | None:
        """Venzon and Moolgavkar's (1988) method, which is quick where the cost is nearly quadratic. Otherwise None."""
        likelihood, point, slopes = self._likelihood, self._best, self.slopes
        for turn in range(10):
            normal, downhill = quantity.gradient(point.x), -slopes @ likelihood.weights(point)
            information = slopes @ slopes.T
            try:
                covariance = np.linalg.inv(information)
            except np.linalg.LinAlgError:
                return None
            back, along = covariance @ downhill, covariance @ normal
            room, variance = self._best.cost + self._rise - point.cost + downhill @ back, normal @ along
            if not (room > 0 and variance > 0 and 0 < covariance.trace() < 0.5):
                return None
            step = back + side * math.sqrt(room / variance) * along
            if turn and step @ information @ step < 3e-3:
                found = quantity.value(point.x) + float(normal @ step)
                self._visited.append(point._replace(x=point.x + step, cost=self._best.cost + self._rise))
                return found if math.isfinite(found) else None
            if (point := likelihood.at(point.x + step)).cost == math.inf:
                return None
            slopes = likelihood.slopes(point)
        return None

    def _by_steps(self, quantity: Quantity, side: int, start: Point | None = None) -> float | None:
        """Walks along the profile until it has risen enough, and then closes in on the crossing."""
        likelihood, goal = self._likelihood, math.sqrt(self._rise)
        low = likelihood.at(start.x) if start else self._best
        origin, slopes = side * quantity.value(low.x), likelihood.slopes(low) if start else self.slopes
        far = min(max(origin, side * quantity.usual) + _FAR, side * quantity.usual + 2 * _FAR)
        normal = quantity.gradient((start or self.inside).x)
        along = np.linalg.pinv(slopes @ slopes.T + 1e-6 * np.eye(len(normal)), 0, hermitian=True) @ normal
        step = min(max(goal * math.sqrt(abs(normal @ along)), 1e-7), 0.5)
        heading = side * along / (normal @ along or 1)
        # `here` and `there` are the quantity times `side` at the nearest points known within and beyond the interval.
        here, height, there, top = origin, min(self._height(low), goal), math.inf, math.inf
        for turn in range(60):
            if there == math.inf:
                aim = here + step
            else:
                share = 0.5 if turn % 3 == 2 or top > 10 * goal else (goal - height) / (top - height)
                aim = here + (there - here) * min(max(share, 0.05), 0.95)
            if aim - here < 1e-9:  # the profile jumps
                return side * here
            point = self._held(quantity, side * aim, 50 / (aim - here), low, heading * (aim - here))
            reached, rise = side * quantity.value(point.x), self._height(point)
            self._visited.append(point)
            if likelihood.best.cost < self._best.cost - 1:
                return None
            if abs(rise - goal) < 2e-3:
                return side * reached
            if rise > goal:
                if there < math.inf and aim - here < 1e-3 * min(step, 1):
                    # Along a narrow ridge a long step can go astray, which a short one shows up.
                    return side * reached
                there, top = max(reached, here + (aim - here) / 2), rise
            elif reached > far or not reached - here > 0.01 * (aim - here):
                return None if there == math.inf else side * here
            else:
                heading = (point.x - low.x) / (reached - here)
                if there == math.inf:
                    needed = (reached - here) * (goal - rise) / max(rise - height, 1e-9)
                    step = min(1.1 * needed, 2 * step, 3.0)
                elif there - reached < 0.02 * step and rise < goal - 0.2:
                    if there - reached < 1e-5:
                        return side * reached
                    there, top, step = math.inf, math.inf, 4 * max(there - reached, 0.005 * step)
                low, here, height = point, reached, rise
        return None if there == math.inf else side * here

    def _height(self, point: Point) -> float:
        return math.sqrt(max(point.cost - self._best.cost, 0))

    def _held(self, quantity: Quantity, aim: float, weight: float, last: Point, shift: Array) -> Point:
        """The best point with the quantity held near `aim` by a spring. Wherever it ends, it lies on the profile."""
        likelihood = self._likelihood
        pull = (lambda x: weight * (quantity.value(x) - aim), lambda x: weight * quantity.gradient(x))

        def strain(point: Point) -> float:
            total = point.cost + pull[0](point.x) ** 2
            return total if math.isfinite(total) else math.inf

        ahead = np.clip(last.x + np.clip(shift, -6, 6), likelihood.lowest, likelihood.highest)
        # A coordinate at an edge starts from where it has an effect, unless it is the one that is being held.
        ahead = np.where(abs(quantity.gradient(ahead)) == 1, ahead, self._inward(ahead))
        start = likelihood.at(ahead)
        found = likelihood.descend(start, 1e-4, pull) if strain(start) < math.inf else start
        if strain(found) <= self._best.cost + self._rise + 1:
            return found
        again = likelihood.descend(last, 1e-4, pull)
        if abs(gap := aim - quantity.value(again.x)) > 0.98 * abs(aim - quantity.value(last.x)):
            # Before a step in the cost the spring moves nothing, which must not pass for the end of the range.
            normal = quantity.gradient(again.x)
            straight = likelihood.at(again.x + np.clip(gap * normal / (normal @ normal or 1), -6, 6))
            across = [
                p for p in (found, straight) if strain(p) < math.inf and abs(pull[0](p.x)) < weight * abs(gap) / 2
            ]
            if across:
                return min(across, key=strain)
        return min(found, again, key=strain)
