"""Events, for both engines: solves from one occasion to the next and carries out the actions in between."""

import collections
import heapq
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from epilang.runtime.limits import MAX_OCCASIONS
from epilang.runtime.outcome import Array, Code, Equations, SolverError, Start
from epilang.runtime.tracking import UNDECIDED, Tracking, sides_of
from epilang.runtime.values import Defaults, Entries, Formula, Known

_BURST = 200  # so many in a millionth of the run cannot be meant


class Set(NamedTuple):
    family: str
    position: tuple[int, ...]  # empty for the whole family
    value: Equations


class Move(NamedTuple):
    source: tuple[str, tuple[int, ...]]
    target: tuple[str, tuple[int, ...]]
    amount: Equations


class Event(NamedTuple):
    text: str
    actions: Sequence[Set | Move]
    time: Formula | None = None
    period: Formula | None = None
    condition: Callable[[Array], bool] | None = None  # of the sides of the comparisons


def rounding_slack(time: Any, span: float) -> Any:
    """Times that are closer than this differ only by rounding, as 3 * 0.1 and 0.3 do."""
    return 2e-13 * (abs(time) + min(span, 1))


@np.errstate(all="ignore")
def timings(events: Sequence[Event], known: Known, end: float) -> list[tuple[int, float, float]]:
    """The position, the first time and the period of each `on` event."""
    found, occasions = [], 0.0
    for k, event in enumerate(events):
        if event.time:
            first, period = (float(formula(known)) if formula else math.inf for formula in (event.time, event.period))
            if not (math.isfinite(first) and period > 0):
                raise ValueError(f"the event `{event.text}` needs a finite time and a positive period at these values")
            if (occasions := occasions + max((end - first) / period, 0)) > MAX_OCCASIONS:
                raise SolverError(
                    f"events would happen over {MAX_OCCASIONS:,} times; check the period of `{event.text}`"
                )
            found.append((k, first, period))
    return found


class Course:
    """One solve. `y` and `amounts` have a row for each time, and `epochs` says which parameters hold in which."""

    def __init__(
        self, events: Sequence[Event], code: Code, defaults: Defaults, entries: Entries, start: Start, t: Array,
        tracking: Tracking,
    ) -> None:  # fmt: skip
        self._events, self._code, self._defaults, self._entries = events, code, defaults, entries
        self._t, self._tracking, self._span = t, tracking, float(t[-1] - t[0])
        self._now, self._state, self._p = float(t[0]), start.y.copy(), start.p
        self.y, self.amounts = np.empty((len(t), start.size)), np.zeros((len(t), tracking.amounts.shape[1]))
        self.epochs: list[tuple[int, Start]] = []
        self._holds: set[int] = set()  # the events whose condition is true
        self._pending: list[int] = []
        self._recent: collections.deque[float] = collections.deque(maxlen=_BURST + len(events))
        self._occasions, self._latest = 0, "a `when` condition changes"
        self._places = defaults.layout.places
        # For each `on`: the next time, the event, how often it has been, its first time and its period.
        timed = timings(events, Known(entries.copy(), defaults.layout), t[-1])
        self._calendar = [(first, k, 0, first, period) for k, first, period in timed]
        heapq.heapify(self._calendar)

    @np.errstate(all="ignore")
    def run(self, advance: Callable[[Start, Array], Array]) -> None:
        t, tracking, row, held = self._t, self._tracking, 0, None
        self._catch_up()
        if self._code.comparisons:
            values = self._code.comparisons(np.float64(self._now), self._state, self._p)
            tracking.sides = sides_of(values, np.zeros(len(values) // 2))
            self._judge(tracking.sides)
            self._pending.clear()
        while True:
            slack = self._slack(self._now)
            # The engine halts just after a change. A time from the calendar is the very moment of one.
            self._settle(self._now + slack, self._now + (slack / 4 if tracking.halt is None else 0))
            start = Start.at(self._state, self._p)
            first, row = (
                int(t.searchsorted(self._now - slack)),
                max(row, int(t.searchsorted(self._now + slack, "right"))),
            )
            self.y[first:row] = self._state
            if held is not self._p:
                if self.epochs and self.epochs[-1][0] == first:
                    self.epochs.pop()
                self.epochs.append((first, start))
                held = self._p
            if row == len(t):
                return
            end = min(t[-1], self._calendar[0][0]) if self._calendar else t[-1]
            sides = tracking.sides
            y = advance(start, np.concatenate([[self._now], t[row : t.searchsorted(end)], [end]]))
            self.y[row : row + len(y) - 2] = y[1:-1]
            self.amounts[row : row + len(y) - 1] += tracking.amounts[1 : len(y)]
            row, self._state = row + len(y) - 2, y[-1].copy()
            self._now = float(end if tracking.halt is None else max(tracking.halt, self._now))
            if tracking.halt is not None:
                self._cross(sides, tracking.sides, self._now)
                if not self._pending:
                    self._count()

    def _slack(self, time: float) -> float:
        return float(rounding_slack(time, self._span))

    def _due(self, until: float) -> list[int]:
        due = []
        while self._calendar and self._calendar[0][0] <= until:
            _, k, done, first, period = self._calendar[0]
            heapq.heapreplace(self._calendar, (first + (done + 1) * period, k, done + 1, first, period))
            due.append(k)
        return sorted(due)

    def _catch_up(self) -> None:
        """Before the start only parameters are set: the start values are taken to show what else has happened."""
        while self._calendar and (time := self._calendar[0][0]) < self._now - self._slack(self._now):
            for k in self._due(time + self._slack(time) / 2):
                for action in self._events[k].actions:
                    if isinstance(action, Set) and not self._places(action.family, action.position):
                        self._act(self._events[k], action, time)

    def _settle(self, until: float, time: float) -> None:
        """What is due happens in the order of the file, and then whatever that has triggered."""
        self._compare(time, smoothly=True)
        timed = self._due(until)
        while timed or self._pending:
            due, self._pending = sorted([*timed, *self._pending]), []
            for k in due:
                event = self._events[k]
                if k not in timed:
                    self._latest = f"the event `{event.text}` is triggered"
                    self._count()
                for action in event.actions:
                    self._act(event, action, self._now)
                self._compare(time, smoothly=False)
            timed = []

    def _compare(self, time: float, smoothly: bool) -> None:
        if self._code.comparisons:
            before = self._tracking.sides
            self._tracking.sides = sides_of(self._code.comparisons(np.float64(time), self._state, self._p), before)
            if smoothly:
                self._cross(before, self._tracking.sides, time)
            else:
                self._judge(self._tracking.sides)

    def _cross(self, before: Array, after: Array, time: float) -> None:
        """What moves smoothly from one side to the other is equal on the way, which `==` must see."""
        if self._code.comparisons and (before != after).any():
            left, right = self._code.comparisons(np.float64(time), self._state, self._p).reshape(2, -1)
            passing = (before * after == -1) & (abs(left - right) < 1e-9 * (1 + abs(left) + abs(right)))
            self._judge(np.where(passing, 0, after))
            self._judge(after)

    def _judge(self, sides: Array) -> None:
        signs = np.where(sides == UNDECIDED, np.nan, sides)
        holds = {k for k, event in enumerate(self._events) if event.condition and event.condition(signs)}
        self._pending += holds - self._holds
        self._holds = holds

    def _count(self) -> None:
        self._recent.append(self._now)
        self._occasions += 1
        burst = len(self._recent) == self._recent.maxlen and self._now - self._recent[0] <= 1e-6 * self._span
        if burst or self._occasions > MAX_OCCASIONS:
            raise SolverError(
                f"the solver stopped at t = {self._now:.6g}: {self._latest} again and again without end. Leave a gap "
                "between the conditions that switch something on and off, or let the action move clear of its condition"
            )

    def _act(self, event: Event, action: Set | Move, time: float) -> None:
        value, y = action[2](np.float64(time), self._state, self._p), self._state
        try:
            if not np.isfinite(value).all():
                raise ValueError("its value is not a finite number")
            if isinstance(action, Move):
                [source], [target] = self._places(*action.source), self._places(*action.target)
                amount = max(min(value[0], y[source]), 0)
                y[source] -= amount
                y[target] += amount
            elif span := self._places(action.family, action.position):
                if (value < -1e-12 * abs(y).max()).any():
                    raise ValueError(f"it would set `{action.family}` to {value.min():g}")
                y[span] = np.maximum(value, 0)
            else:
                shape = () if action.position else self._defaults.layout.shapes.get(action.family, ())
                new = value.reshape(shape) if shape else float(value[0])
                self._defaults.put(self._entries, action.family, action.position, new)
                self._p = self._defaults.parameters(self._entries)
        except ValueError as error:
            raise SolverError(f"the event `{event.text}` failed at t = {time:.6g}: {error}") from None
