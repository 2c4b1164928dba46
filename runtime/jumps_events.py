"""Events in stochastic runs, for both engines: takes all replicates from one occasion to the next, and acts."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epilang.runtime.events import Move, Set, rounding_slack, timings
from epilang.runtime.jumps_state import JUST_FIRED, Batched, JumpCode, JumpSetting, Replicates, draw_uniform
from epilang.runtime.limits import MAX_OCCASIONS
from epilang.runtime.outcome import Array, SolverError
from epilang.runtime.stops import find_stops
from epilang.runtime.values import Defaults, Known

_MAX_CASCADE = 200


class JumpCourse:
    """`advance` takes replicates to their `end`, or as far as a `when` that fires."""

    def __init__(self, code: JumpCode, defaults: Defaults, state: Replicates, t: Array, leaping: bool) -> None:
        self._code, self._defaults, self._state, self._t, self._leaping = code, defaults, state, t, leaping
        self._all, self._span = np.arange(len(state.y)), float(t[-1] - t[0])
        self._occasions = np.zeros(len(state.y), int)  # on which a `when` has fired
        self._whens = [k for k, event in enumerate(code.events) if event.condition]
        self._stops: dict[Any, Array] = {}

    def run(self, advance: Callable[[Any], None]) -> None:
        state, start, calendar = self._state, self._t[0], list(self._calendar())
        for time, due in calendar:  # before the start only parameters are set: the start values stand for the rest
            if time < start - rounding_slack(start, self._span):
                state.runs["t"] = time
                for k in due:
                    self._act(k, self._all, parameters_only=True)
                self._tidy()
        state.runs["t"] = start
        self._judge(self._all)
        for time, due in [*calendar, (state.times[-1], [])]:
            if time >= start - rounding_slack(start, self._span):
                while len(who := np.flatnonzero(state.runs["t"] < time)):
                    state.runs["end"][who] = np.minimum(self._next_stops(who), time)
                    advance(who)
                    # The step forward keeps numpy and C from disagreeing on a comparison that has just changed.
                    fired = who[(state.y[who, state.size :] == JUST_FIRED).any(axis=1)]
                    now = state.runs["t"][fired]
                    state.runs["t"][fired] = np.minimum(now + rounding_slack(now, self._span) / 8, time)
                    self._settle(fired[state.runs["t"][fired] < time], [])
                self._settle(self._all, due)
        state.out[:, state.times == state.times[-1]] = state.y[:, None, : state.size]

    def _calendar(self) -> Iterator[tuple[float, list[int]]]:
        """The times of `on` events, each with the events that are due."""
        known, end = Known(self._state.settings[0].entries.copy(), self._defaults.layout), self._state.times[-1]
        entries = []
        for k, first, period in timings(self._code.events, known, end):
            times = [first, *(first + n * period for n in range(1, int(max((end - first) / period, 0)) + 2))]
            entries += [(time, k) for time in times if time <= end]
        entries.sort(reverse=True)
        while entries:
            time, due = entries[-1][0], []
            while entries and entries[-1][0] <= time + rounding_slack(time, self._span):
                due.append(entries.pop()[1])
            yield time, sorted(due)

    def _next_stops(self, who: Any) -> Any:
        """A leap ends where a rate jumps or bends in time. The exact method has its bounds for that."""
        state, ends = self._state, np.full(len(who), np.inf)
        if self._leaping and self._code.switches:
            for k in np.unique(state.setting[who]):
                if (switches := self._code.switches(state.settings[k].p)) not in self._stops:
                    stops = find_stops(switches, float(self._t[0]), float(state.times[-1]))[0]
                    after = stops + rounding_slack(stops, self._span) / 2 if self._whens else []  # where `t > 10` holds
                    self._stops[switches] = np.sort(np.concatenate([stops, after, [np.inf]]))
                stops, some = self._stops[switches], state.setting[who] == k
                ends[some] = stops[stops.searchsorted(state.runs["t"][who[some]], "right")]
        return ends

    def _settle(self, who: Any, timed: list[int]) -> None:
        """What is due happens in the order of the file, and then whatever that has triggered."""
        state = self._state
        pending = np.zeros((len(self._code.events), len(who)), bool)
        pending[timed] = True
        pending[self._whens] = state.y[who, state.size :].T == JUST_FIRED
        state.y[who, state.size :] = state.y[who, state.size :] > 0
        self._occasions[who] += pending[self._whens].any(axis=0)
        for _ in range(_MAX_CASCADE):
            if not pending.any():
                return
            due, pending = pending, np.zeros_like(pending)
            for k in np.flatnonzero(due.any(axis=1)).tolist():
                self._act(k, who[due[k]])
                pending[np.ix_(self._whens, due[k])] |= self._judge(who[due[k]])
            self._tidy()
            if self._occasions[who].max() > MAX_OCCASIONS:
                break
        raise SolverError(
            f"the run stopped at t = {state.runs['t'][who[due[k]][0]]:.6g}: the event `{self._code.events[k].text}` is "
            "triggered again and again without end. Leave a gap between conditions that undo each other"
        )

    def _judge(self, who: Any) -> Any:
        """Which conditions have become true."""
        state = self._state
        if self._code.conditions is None:
            return False
        held, holds = state.y[who, state.size :].T, state.evaluate(self._code.conditions, who)
        state.y[who, state.size :] = holds.T
        return holds > held

    def _act(self, k: int, who: Any, parameters_only: bool = False) -> None:
        event = self._code.events[k]
        try:
            for action, function in zip(event.actions, self._code.actions[k], strict=True):
                if isinstance(action, Set) and action.family not in self._defaults.layout.spans:
                    self._set_parameter(action, self._values(function, who), who)
                elif not parameters_only:
                    self._set_counts(action, self._values(function, who), who)
        except ValueError as error:
            time = self._state.runs["t"][who].min()
            raise SolverError(f"the event `{event.text}` failed at t = {time:.6g} or later: {error}") from None

    def _values(self, function: Batched, who: Any) -> Array:
        values = self._state.evaluate(function, who)
        if not np.isfinite(values).all():
            raise ValueError("its value is not a finite number")
        return values

    def _set_counts(self, action: Set | Move, values: Array, who: Any) -> None:
        y, places = self._state.y, self._defaults.layout.places
        if isinstance(action, Move):
            [source], [target] = places(*action.source), places(*action.target)
            [amount] = self._rounded(np.clip(values, 0, y[who, source]), who)
            y[who, source] -= amount
            y[who, target] += amount
        elif (wrong := (values < -1e-12 * y[who].max(axis=1)) | (values > 2.0**53)).any():
            raise ValueError(f"it would set `{action.family}` to {values[wrong][0]:g}")
        else:
            y[np.ix_(who, places(action.family, action.position))] = self._rounded(np.maximum(values, 0), who).T

    def _rounded(self, values: Array, who: Any) -> Any:
        """2.3 becomes 3 with probability 0.3 and otherwise 2, which keeps the mean."""
        streams = self._state.runs["stream"][who].T.copy()
        draws = np.array([draw_uniform(streams) for _ in values])
        self._state.runs["stream"][who] = streams.T
        return np.floor(values) + (draws < values % 1)

    def _set_parameter(self, action: Set, values: Array, who: Any) -> None:
        state, defaults = self._state, self._defaults
        shape = () if action.position else defaults.layout.shapes.get(action.family, ())
        cases = np.vstack([state.setting[who], values]).T
        if (cases == cases[0]).all():
            cases, inverse = cases[:1], np.zeros(len(who), int)
        else:
            cases, inverse = np.unique(cases, axis=0, return_inverse=True)
        state.setting[who] = len(state.settings) + inverse.ravel()
        for case in cases:
            entries = state.settings[int(case[0])].entries.copy()
            defaults.put(entries, action.family, action.position, case[1:].reshape(shape) if shape else float(case[1]))
            state.settings.append(JumpSetting(entries, self._code.extended(defaults.parameters(entries))))

    def _tidy(self) -> None:
        """Forgets the settings that no replicate has any more."""
        state = self._state
        kept, state.setting = np.unique(state.setting, return_inverse=True)
        state.settings = [state.settings[k] for k in kept]
