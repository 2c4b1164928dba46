"""Minus twice the log-likelihood as a function of the coordinates, and its local minimum by Fisher scoring.

It is the sum of the squared deviance residuals and of the saturated terms. Near a point, half of it has the gradient
`J.T @ f` and about the Hessian `J.T @ J`, where `f` holds the residuals and then a 1 for each saturated term, and `J`
the slopes of the residuals and of half those terms. MINPACK's Levenberg-Marquardt method needs no more than that.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import leastsq
from sympy import Symbol

from epilang._fit.columns import Column, families
from epilang._fit.data import Rows
from epilang._fit.distributions import DISTRIBUTIONS
from epilang._fit.prediction import RTOL, Prediction, Setting
from epilang._fit.unknowns import REACH, Unknown
from epilang.compiler.ir.arrays import Array
from epilang.compiler.ir.groups import Incidence, family_of
from epilang.compiler.ir.model import Flow, Model

STEP = 2e-6  # of finite differences
_HUGE = 1e140

# Of the coordinates: a further residual, and its gradient.
Pull = tuple[Callable[[Array], float], Callable[[Array], Array]]


class Point(NamedTuple):
    x: Array
    cost: float  # but for a constant; infinite where the model has no solution
    terms: Array  # the residuals, and then half of each saturated term that can change


def _pace(model: Model, flow: Flow) -> set[Symbol]:
    """The parameters of a rate that depends on no compartment but its source."""
    used = model.inline(flow.rate).free_symbols
    states = used.intersection(model.states)
    return used - states if flow.source is not None and states == {family_of(flow.source)} else set()


class Likelihood:
    def __init__(self, setting: Setting, unknowns: Sequence[Unknown], columns: Sequence[Column], rows: Rows) -> None:
        self.unknowns, self.columns = unknowns, columns
        last = max(column.rows[-1] for column in columns)
        times = np.concatenate([[0], rows.begins[:1], rows.times[: last + 1]])
        times = np.unique(times[times >= 0])
        picks = [times.searchsorted(rows.times[column.rows]) for column in columns]
        self.prediction = Prediction(setting, unknowns, columns, times, picks)
        self.centre = np.array([unknown.centre for unknown in unknowns])
        self.lowest, self.highest = self.centre - REACH, self.centre + REACH
        self._limits = list(zip([u.value for u in unknowns], self.lowest.tolist(), self.highest.tolist(), strict=True))
        self.population = max(1, *filter(None, setting.solver.INITIAL.values()), *(c.y.max() for c in columns))
        self._classify(setting)
        self.size = sum(len(column.y) for column in columns)
        self._ones = np.ones(sum(len(c.y) for c, varies in zip(columns, self._varying, strict=True) if varies))
        self._order = sorted(range(len(unknowns)), key=lambda k: k not in self.prediction.direct)
        self._errors = ValueError, setting.solver.SolverError
        self._failed = np.full(self.size + len(self._ones), math.nan)
        self.failure = ""  # why the first point without a cost had none
        self.best = Point(self.centre, math.inf, self._failed)  # of all that have been tried
        self.optima: list[Point] = []  # where the descents without a pull have ended

    def _classify(self, setting: Setting) -> None:
        """Finds the columns whose scatter can change, and the unknowns that set nothing but a scatter."""
        model, kinds = setting.model, [DISTRIBUTIONS[column.distribution] for column in self.columns]
        scatters: list[set[Symbol]] = []
        centres: set[Symbol] = set()
        for column, kind in zip(self.columns, kinds, strict=True):
            names = list(map(families, column.arguments))
            for k, part in enumerate(column.arguments):
                names[k] |= {model.states[0]} if part.has(Incidence) else set()
            scatters.append(set() if kind.scatter is None else names[kind.scatter])
            centres = centres.union(*(own for k, own in enumerate(names) if k == 0 or kind.scatter == 0))
        reach = [setting.followers({family_of(unknown.place)}) for unknown in self.unknowns]
        moving = setting.followers({*model.states, *model.stages}).union(*reach)
        moving |= {name for name, _ in setting.formulas} if model.events else set()
        self._varying = [not moving.isdisjoint(names) for names in scatters]
        self.scatter = [
            k
            for k, names in enumerate(reach)
            if (k in self.prediction.direct or names <= model.observed_only) and names.isdisjoint(centres)
        ]
        # Whether each column has an unknown of its own for its scatter.
        self.estimated = [any(reach[k] & names for k in self.scatter) for names in scatters]
        # The unknowns that set how long a stay in a compartment takes.
        paces = set().union(*(_pace(model, flow) for flow in model.flows))
        self.stays = [k for k, u in enumerate(self.unknowns) if u.place.is_Symbol and reach[k] & paces]
        triples = zip(kinds, self.columns, self._varying, strict=True)
        self.distributions = [kind(column.y, varies) for kind, column, varies in triples]

    def values(self, x: Array) -> list[float]:
        return [
            value(at if low < at < high else min(max(at, low), high))
            for at, (value, low, high) in zip(x.tolist(), self._limits, strict=True)
        ]

    def at(self, x: Array, rtol: float = RTOL) -> Point:
        try:
            arguments = self.prediction.arguments(self.values(x), rtol)
        except self._errors as error:
            self.failure = self.failure or str(error)
            return Point(x, math.inf, self._failed)
        parts = [one.residuals(*given) for one, given in zip(self.distributions, arguments, strict=True)]
        for one, given, varies in zip(self.distributions, arguments, self._varying, strict=True):
            if varies:
                parts.append(one.saturated(given[one.scatter or 0]) / 2)
        terms = np.concatenate(parts) if len(parts) > 1 else parts[0]
        residuals = terms[: self.size]
        cost = float(residuals @ residuals) + (2 * float(terms[self.size :] @ self._ones) if len(self._ones) else 0)
        if not cost < _HUGE:
            self.failure = self.failure or "a distribution has an sd of 0, or a number that is far too large"
            return Point(x, math.inf, self._failed)
        point = Point(x, cost, terms)
        if cost < self.best.cost and rtol == RTOL:
            self.best = point
        return point

    def log_likelihood(self, arguments: Sequence[Sequence[Any]]) -> float:
        pairs = zip(self.distributions, arguments, strict=True)
        return -sum(float(np.sum(d.residuals(*a) ** 2 + d.saturated(a[d.scatter or 0]))) for d, a in pairs) / 2

    def slopes(self, point: Point) -> Array:
        """The transpose of `J`. Where a step forward has no solution, it takes one back."""
        slopes = np.zeros((len(point.x), len(point.terms)))
        for k in self._order:
            for step in (STEP, -STEP):
                x = point.x.copy()
                x[k] += step
                if (near := self.at(x)).cost < math.inf:
                    slopes[k] = (near.terms - point.terms) / step
                    break
        return slopes

    def weights(self, point: Point) -> Array:
        """`f`."""
        return np.concatenate([point.terms[: self.size], self._ones])

    def descend(self, start: Point, tolerance: float, pull: Pull | None = None, steps: int = 100) -> Point:
        """Until a step gains less than about `tolerance` times the mean squared residual."""
        if start.cost == math.inf:
            return start
        # The last entry of the vector makes its squared length the cost, plus this to keep it positive.
        lift = max(0.0, -2 * float(start.terms[self.size :].sum())) + 60 * len(self._ones)
        origin, length = np.zeros(len(start.x)), len(start.terms) + 2
        points, jacobians = {origin.tobytes(): start}, dict[bytes, Array]()

        def point_at(shift: Array) -> Point:
            if (known := shift.tobytes()) not in points:
                x = np.minimum(np.maximum(start.x + shift, self.lowest), self.highest)
                points[known] = self.at(x) if math.isfinite(x.sum()) else Point(x, math.inf, self._failed)
            return points[known]

        def vector(shift: Array) -> Array:
            point = point_at(shift)
            extra = pull[0](point.x) if pull and point.cost < math.inf else 0.0
            if not math.isfinite(point.cost + extra):
                return np.full(length, _HUGE)
            rest = math.sqrt(max(lift + 2 * float(point.terms[self.size :] @ self._ones), 0)) if lift else 0.0
            return np.concatenate([point.terms[: self.size], self._ones, (extra, rest)])

        def jacobian(shift: Array) -> Array:
            if (known := shift.tobytes()) not in jacobians:
                point, rows = point_at(shift), np.zeros((len(origin), length))
                rows[:, :-2] = self.slopes(point)
                if pull:
                    rows[:, -2] = pull[1](point.x)
                jacobians[known] = rows
            return jacobians[known]

        relative = tolerance / (self.size + lift)
        found = leastsq(
            vector, origin, Dfun=jacobian, col_deriv=True, ftol=relative, xtol=1e-10, maxfev=steps, factor=1.0,
            diag=origin + 1,
        )  # fmt: skip
        # Why it stopped does not matter: a point short of the optimum is found out by the profiles around it.
        end = point_at(found[0])
        self.optima += [end] * (pull is None)
        return end
