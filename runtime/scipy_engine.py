"""The engine that needs no compiler: scipy's LSODA, held to the same rules as solve.c.

LSODA works on each compartment divided by its own size, and is restarted when a size has changed by a factor of
`_RANGE`. That keeps the error relative through a deep trough, also in LSODA's linear algebra, where rounding errors
from a compartment of 1e6 would swamp one of 1e-100.
"""

import os
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from epilang.runtime.failures import Pace
from epilang.runtime.limits import MAX_STEPS, check_dense
from epilang.runtime.outcome import (
    FADED,
    STALLED,
    TINY,
    TOO_MANY_STEPS,
    UNDEFINED,
    Array,
    Code,
    Failure,
    Lows,
    Outcome,
    Start,
    check_times,
)
from epilang.runtime.tracking import Tracking, count, first_change, sides_of

_SCIPY_SHARE = 0.005  # the tolerance of one step, as a share of rtol
_RANGE = 1e6
_RESTART = 1000  # steps; after a jump in a rate LSODA can keep to tiny steps for good


def lsoda_lock() -> Any:
    """Before scipy 1.17 LSODA has one state for the whole process, so all modules share a lock. A fork gets its own."""
    return vars(sys).setdefault("_epilang_lsoda", {}).setdefault(os.getpid(), threading.RLock())


class ScipyEngine:
    name = "scipy"

    def __init__(self, code: Code, leeway: Array) -> None:
        self.code, self.leeway = code, leeway

    def solve(
        self, start: Start, t: Array, stops: Array, rtol: float, atol: Array, tracking: Tracking | None
    ) -> Outcome:
        check_times(t)
        check_dense(start.size, "the scipy engine")
        run = _Run(self, start, t, rtol, atol, tracking)
        with lsoda_lock(), np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")
            for end in (*stops, t[-1]):
                if status := run.cross(end):
                    return Failure(status, run.t, run.y)
                if run.halt is not None:
                    break
        if tracking is not None:
            tracking.sides, tracking.amounts, tracking.halt = run.sides, run.amounts, run.halt
        return run.out, run.lows if (run.lows.value < FADED).any() else None


class _Run:
    def __init__(
        self, engine: ScipyEngine, start: Start, times: Array, rtol: float, atol: Array, tracking: Tracking | None
    ) -> None:
        self._code, self._p, self._times, self._tracking = engine.code, start.p, times, tracking
        self.halt: float | None = None
        if tracking is not None:
            self.sides, self.amounts = tracking.sides, np.zeros((len(times), tracking.amounts.shape[1]))
        self._rtol, self._floor = max(rtol * _SCIPY_SHARE, 3e-14), TINY + atol / rtol
        self.t, self.y = times[0], start.y
        self.out = np.tile(start.y, (len(times), 1))
        self.lows = Lows(np.full(start.size, 2 * FADED), np.zeros(start.size))
        self._unfilled = np.where(start.y == 0, start.seed * engine.leeway, 0)  # 0 once it has grown past this
        self._row, self._steps = int(times.searchsorted(self.t, "right")), 0
        self._first = self._last = self.t
        self._longest = np.inf  # for the steps of the next stretch
        self._pace = Pace(engine.code, start.p, MAX_STEPS["scipy"])

    def cross(self, end: float) -> int:
        """Goes on to the next stop. Returns 0, or the kind of failure."""
        unit = min(end - self.t, 1)
        self._first, self._last = self.t + 1e-14 * (abs(self.t) + unit), end - 1e-14 * (abs(end) + unit)
        self._steps = 0
        if self._tracking is not None and self._code.comparisons and self.t > self._times[0]:
            sides = sides_of(self._code.comparisons(self._inside(self.t), self.y, self._p), self.sides)
            if (sides != self.sides).any():
                self._stop(sides)
        while self.t < end and self.halt is None:
            goal = min(end, self._times[self._row])
            if self._steps > MAX_STEPS["scipy"] or self._pace.is_hopeless(self.t, self.y, self._steps, goal):
                return TOO_MANY_STEPS
            self.y = np.where(abs(self.y) < TINY, 0, self.y)
            self._unfilled[abs(self.y) > self._unfilled] = 0
            if not self._stretch(end, 1e-20 * unit) and (status := self._force(end, 1e-20 * unit)):
                return status
        return 0

    def _inside(self, t: float) -> float:
        return np.float64(min(max(t, self._first), self._last))

    def _rates(self, t: float, y: Array) -> Any:
        return self._code.rates(self._inside(t), y, self._p)

    def _jacobian(self, t: float, y: Array, scale: Array) -> Array:
        slopes = self._code.jacobian(self._inside(t), y, self._p) * scale / scale[:, None]
        return np.where(np.isfinite(slopes), slopes, 0)

    def _stretch(self, end: float, least: float) -> bool:
        """Steps until the end or the need for a restart. Returns False if LSODA cannot go on."""
        from scipy.integrate import LSODA

        origin, floor = self.t, self._floor + self._unfilled
        longest, self._longest = self._longest, np.inf
        scale = np.maximum(abs(self.y), floor)
        smallest = np.where(scale > floor, 1 / _RANGE, 0)
        largest = np.where(self._unfilled > abs(self.y), 1, _RANGE)
        speeds = [self._rates(origin, self.y) / scale]
        if len(scale) <= 200:  # a large Jacobian would cost more than all the steps
            speeds.append(self._jacobian(origin, self.y, scale).diagonal())
        fastest = np.abs(speeds).max()
        if not fastest < 1e100:
            return False
        # Its clock starts at zero, where the short steps of a restart are not lost to rounding.
        solver = LSODA(
            lambda t, z: self._rates(origin + t, z * scale) / scale,
            0,
            self.y / scale,
            end - origin,
            first_step=min(1e-6 * min(end - origin, 1 / fastest), longest),
            max_step=longest,
            rtol=self._rtol,
            atol=self._rtol * np.maximum(floor / scale, 1 / _RANGE),
            jac=lambda t, z: self._jacobian(origin + t, z * scale, scale),
        )
        idle = 0
        for _ in range(_RESTART):
            self._steps += 1
            solver.step()
            y, size = solver.y * scale, abs(solver.y)
            t = end if solver.status == "finished" else min(origin + solver.t, end)
            if solver.status == "failed":
                return False
            taken, shortest = t - self.t, 2e-15 * abs(t) + least
            if not np.isfinite(y).all():  # LSODA takes that for a good step
                if shorter := taken > 4 * shortest:
                    self._longest = taken / 4
                return bool(shorter)
            idle = idle + 1 if taken < shortest else 0
            self._accept(t, y, lambda times: solver.dense_output()(times - origin).T * scale)
            if self.halt is not None:
                return True
            if t == end or idle > 20 or not ((smallest <= size) & (size <= largest)).all():
                break
        return self.t == end or not idle

    def _force(self, end: float, least: float) -> int:
        """One of Heun's steps, as short as can be. It passes if its error is negligible beside the whole state."""
        t = min(self.t + 2e-15 * abs(self.t) + least, end)
        h, before = t - self.t, self._rates(self.t, self.y)
        error = h / 2 * (self._rates(t, self.y + h * before) - before)
        y = self.y + h * before + error
        if not np.isfinite(2 * y).all():
            return UNDEFINED
        if abs(error).sum() > 1e-9 * abs(y).sum():
            return STALLED
        self._steps += 10
        self._accept(t, y, lambda _: y)
        return 0

    def _accept(self, t: float, y: Array, curve: Callable[[Any], Array]) -> None:
        sides = None
        if self._tracking is not None:
            t, y, sides = self._track(self._tracking, t, y, curve)
        self.t, self.y = t, y
        self._watch(t, y)
        if self._row < len(self._times) and (
            self._times[self._row] < t or (self._times[self._row] == t and sides is None)
        ):
            rows = slice(self._row, int(self._times.searchsorted(t, "right" if sides is None else "left")))
            self.out[rows] = curve(self._times[rows])
            if self.out[rows].min() < 0:
                for time, row in zip(self._times[rows], self.out[rows], strict=True):
                    self._watch(time, row)
            self._row, self._steps = rows.stop, 0
        if sides is not None:
            self._stop(sides)

    def _track(self, tracking: Tracking, t: float, y: Array, curve: Callable[[Any], Array]) -> tuple[float, Array, Any]:
        """Where the step must end, and the new sides if a comparison changes there. It counts the flows that far."""

        def along(equations: Any) -> Callable[[float], Array]:
            return lambda time: equations(self._inside(time), curve(time), self._p)

        sides, compare = None, along(self._code.comparisons)
        if len(self.sides) and (change := first_change(compare, self.sides, self.t, t)) is not None:
            t, y, sides = change, curve(change), sides_of(compare(change), self.sides)
        start, row = self.t, self._row
        while len(tracking.tallies) and start < t:
            end = min(self._times[row], t)
            count(along(self._code.flows), tracking.tallies, start, end, self._rtol / _SCIPY_SHARE, self.amounts[row])
            start, row = end, row + 1
        return t, y, sides

    def _stop(self, sides: Array) -> None:
        self.out = np.vstack([self.out[: self._row], self.y])
        self.sides, self.halt = sides, self._inside(self.t)

    def _watch(self, t: float, y: Array) -> None:
        if y.min() < FADED:
            lower = (y < self.lows.value - FADED) & ((y < 0) | (self._unfilled == 0))
            self.lows.value[lower], self.lows.t[lower] = y[lower], t
