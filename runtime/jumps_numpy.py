"""The jump process without a compiler: the methods of native/jumps.c, on all replicates at once."""

from time import perf_counter
from typing import Any

import numpy as np

from epilang.runtime.jumps_state import (
    JUMP_BAD_RATE,
    JUMP_OVERFLOW,
    JUMP_UNBOUNDED,
    JUST_FIRED,
    JumpCode,
    Replicates,
    draw_uniform,
)
from epilang.runtime.outcome import Array


class JumpBatch:
    """The replicates that are still under way, in the last axis of every array."""

    def __init__(self, code: JumpCode, state: Replicates, who: Any, p: Array) -> None:
        self._code, self._state, self._who, self._p = code, state, who, p
        self._t, self._end, self._row = (state.runs[field][who] for field in ("t", "end", "row"))
        self._stream, self._status = state.runs["stream"][who].T.copy(), np.zeros(len(who), int)
        # The last row takes the place of a source or target that is none, and never runs out.
        self._y = np.vstack([state.y[who].T, np.full(len(who), np.inf)]).copy()
        paused, state.runs["span"][who] = state.runs["span"][who], 0
        self._span, self._crawling = np.where(paused > 0, paused, self._end - self._t), np.zeros(len(who), int)

    def run(self, leap: float, pause: float) -> None:
        """It returns early once the clock has reached `pause`."""
        while len(self._who):
            if leap:
                self._leap(leap)
            else:
                self._jump()
            done = self._t >= self._end
            if self._code.conditions:
                held, holds = self._y[self._state.size : -1], self._code.conditions(self._t, self._y, self._p)
                held[:] = np.where(holds > held, JUST_FIRED, holds)
                done |= (held == JUST_FIRED).any(axis=0)
            if self._status.any() or perf_counter() >= pause:
                self._state.runs["span"][self._who] = np.where(done, 0, self._span)
                done[:] = True
            if done.any():
                self._retire(done)

    def _retire(self, done: Any) -> None:
        runs, who, rest = self._state.runs, self._who[done], np.flatnonzero(~done)
        self._state.y[who], runs["stream"][who] = self._y[:-1, done].T, self._stream[:, done].T
        runs["t"][who], runs["row"][who], runs["status"][who] = self._t[done], self._row[done], self._status[done]
        names = ["_who", "_t", "_end", "_row", "_stream", "_status", "_y", "_span", "_crawling"]
        for name in names + ["_p"] * (self._p.shape[1] > 1):
            setattr(self, name, getattr(self, name).take(rest, axis=-1))

    def _pass(self, t: Array) -> None:
        while (due := self._state.times[self._row] < t).any():
            self._state.out[self._who[due], self._row[due]] = self._y[: self._state.size, due].T
            self._row += due
        self._t = t

    def _rates(self, t: Array, checked: Any = True) -> Array:
        """There is none out of an empty compartment."""
        rates = np.where(self._y[self._code.ends[0]] > 0, self._code.flows(t, self._y, self._p), 0)
        if not 0 <= rates.min() <= rates.max() < np.inf:
            wrong = ~((rates >= -self._state.noise) & (rates < np.inf)).all(axis=0)
            self._status[wrong & checked] = JUMP_BAD_RATE
            rates = np.where(wrong, 0, np.maximum(rates, 0))
        return rates

    def _survey(self, until: Array) -> tuple[Any, Any]:
        """A ceiling on the total rate, and a load that is at most 1 where the stretch is short enough."""
        if self._code.bounds is None:
            return 0, 0
        is_open = self._y[self._code.ends[0]] > 0
        bounds = self._code.bounds(self._t, until[None], self._y, self._p)
        low, high, changes = np.split(bounds, [len(is_open), 2 * len(is_open)])
        least, most = np.minimum(low, 0).sum(axis=0, where=is_open), np.maximum(high, 0).sum(axis=0, where=is_open)
        return most, (most / 8 - 100 * least) * (until - self._t) + 2 * changes.sum(axis=0)

    def _window(self) -> tuple[Array, Array, Any, Any]:
        """How far the ceiling holds, the ceiling, where there is none, and where a shorter stretch is yet to try."""
        instant = 1e-15 * abs(self._t) + self._state.instant
        until = np.minimum(self._t + np.maximum(self._span, instant), self._end)
        width, (ceiling, load) = until - self._t, self._survey(until)
        blind = ~(load <= 1)
        long = blind & (self._span > instant)
        self._crawling = np.where(long, self._crawling, np.where(width < 1000 * instant, self._crawling + 1, 0))
        self._status[self._crawling > 2000] = JUMP_UNBOUNDED
        self._span = np.where(long, np.minimum(self._span, width) / 2, np.where(load < 0.5, 2 * width, self._span))
        return np.where(long, self._t, until), np.where(blind, 0, ceiling), blind, long

    def _jump(self) -> None:
        began, timed = self._t, self._code.bounds is not None
        if timed:
            until, ceiling, blind, long = self._window()
            unused = self._stream[:, long]
        else:
            sums = self._sums(self._rates(began))
            until, ceiling = self._end, sums[-1]
            if self._status.any():
                return
        # The absolute value turns a ceiling of -0 into an endless wait.
        following = began - np.log(draw_uniform(self._stream)) / abs(ceiling)
        pick, jumping = draw_uniform(self._stream) * ceiling, following < until
        self._pass(np.minimum(following, until))
        if timed:
            self._stream[:, long] = unused
            inside = (self._t < self._end) & ~long
            sums = self._sums(self._rates(self._t, inside))
            self._status[inside & (blind | jumping) & ((sums[-1] - ceiling) * (until - began) > 0.01)] = JUMP_UNBOUNDED
        columns = np.flatnonzero(jumping & (pick < sums[-1]))
        chosen, flat = (sums <= pick).sum(axis=0)[columns], self._y.reshape(-1)
        flat[self._code.ends[0][chosen] * len(pick) + columns] -= 1
        flat[self._code.ends[1][chosen] * len(pick) + columns] += 1

    @staticmethod
    def _sums(rates: Array) -> Array:
        """`cumsum` is several times slower down the columns of a wide array."""
        if rates.shape[1] < 100:
            return rates.cumsum(axis=0)
        for j in range(1, len(rates)):
            rates[j] += rates[j - 1]
        return rates

    def _leap(self, leap: float) -> None:
        began, y, rng, (sources, targets) = self._t, self._y, self._state.rng, self._code.ends
        self._pass(np.nextafter(began, np.inf))
        self._t, mark = began, np.minimum(self._state.times[self._row], self._end)
        following = np.where(began + 1.000001 * leap < mark, began + leap, mark)
        h = following - began
        rates = self._rates(began + h / 2)
        total = rates.sum(axis=0)
        self._status[total * h > 2.0**62] = JUMP_OVERFLOW
        if self._status.any():
            self._t = began + h / 2
            return
        if not total.all():
            resting = (total == 0) & (self._survey(self._end)[1] == 0)
            following = np.where(resting, self._end, following)
        self._pass(following)
        exits, shares = np.zeros_like(y), np.zeros_like(rates)
        for j in reversed(range(len(rates))):  # each flow's share of those whom the flows before it have not taken
            exits[sources[j]] += rates[j]
            np.divide(rates[j], exits[sources[j]], out=shares[j], where=rates[j] > 0)
        counts = y[: self._state.size]
        leaving = rng.binomial(counts.astype(np.int64), -np.expm1(-exits[: len(counts)] * h / np.maximum(counts, 1)))
        counts -= leaving
        for j, (source, target) in enumerate(zip(sources, targets, strict=True)):
            if source < 0:
                mean = rates[j] * h  # where it is huge, numpy's Poisson numbers spread too widely
                y[target] += rng.poisson(mean) if mean.max() < 1e12 else rng.binomial(2**62, mean / 2**62)
            else:
                moved = rng.binomial(leaving[source], shares[j])
                leaving[source] -= moved
                y[target] += moved
        self._status[(counts > 2.0**53).any(axis=0)] = JUMP_OVERFLOW
