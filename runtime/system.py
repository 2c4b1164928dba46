"""A model's equations and defaults, joined to an engine: what the generated module's functions call."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from epilang.runtime.arguments import finite_number, listed_texts, real_array, tolerances
from epilang.runtime.dates import Clock
from epilang.runtime.events import Course, Event
from epilang.runtime.failures import check_poles, explained
from epilang.runtime.layout import abridged
from epilang.runtime.libraries import Libraries
from epilang.runtime.limits import MAX_OUTPUT, check_dense, check_output
from epilang.runtime.native_engine import NativeEngine
from epilang.runtime.outcome import TOO_MANY_STEPS, Array, Code, Equations, Failure, Start, check_span, check_times
from epilang.runtime.review import review, with_earlier
from epilang.runtime.scipy_engine import ScipyEngine
from epilang.runtime.solution import Solution
from epilang.runtime.stops import find_stops
from epilang.runtime.tracking import Tracking
from epilang.runtime.values import Defaults, Entries
from epilang.runtime.workers import heed_stop

_NO_STOPS = np.empty(0)


class System:
    """`infected` holds the positions of the compartments whose error stays relative whatever `atol` is."""

    def __init__(
        self, defaults: Defaults, code: Code, events: Sequence[Event], infected: Any, clock: Clock, c_source: str
    ) -> None:
        self._defaults, self._code, self._events, self._clock, self._c_source = defaults, code, events, clock, c_source
        self._layout, self._names = defaults.layout, defaults.layout.compartments
        self.uninfected = 1.0 - np.isin(range(len(self._names)), infected)
        self._no_atol = np.zeros(len(self._names))
        # Times the seed. An uninfected compartment does not multiply, so its first traces matter less.
        self.leeway = 1e8**self.uninfected
        self._scipy = ScipyEngine(code, self.leeway)
        self.libraries = Libraries()
        self._natives: dict[bool, NativeEngine] = {}  # without incidence and with
        self._most_rows = MAX_OUTPUT // len(self._names)

    def evaluate(self, equations: Equations, t: Any, y: Any, parameters: Any) -> Any:
        """A state that is not finite is let through: a solver may try one, and shortens its step on seeing NaN."""
        if equations is self._code.jacobian:
            check_dense(len(self._names), "the Jacobian")
        state = y if type(y) is np.ndarray and y.dtype == float else real_array("y", y, [self._names])
        if state.shape != (len(self._names),):
            raise ValueError(f"y must hold one number for each of {abridged(self._names)}, not shape {state.shape}")
        with np.errstate(all="ignore"):  # a definition may be undefined where an `if` does not use it
            return equations(np.float64(finite_number("t", t)), state, self._defaults.start(parameters).p)

    def solve(
        self, times: Any, parameters: Any, initial: Any, scenario: str | None, rtol: float, atol: float, engine: str,
        incidence: Iterable[str] | None,
    ) -> Solution:  # fmt: skip
        t, (rtol, atol), began = self._clock.times(times), tolerances(rtol, atol), perf_counter()
        if len(t) > self._most_rows:
            check_output(1, len(t), len(self._names))
        start = self._defaults.start(parameters, initial, scenario)
        notes: dict[str, str] = {}  # warnings by subject, so that each is given once
        if incidence is None and not self._events:
            solver = self.engine(engine, False)
            y = self._advance(solver, start, t, rtol, atol, None, notes)
            solution = Solution(t, y, {}, solver.name, self._layout, self._clock, ((0, start),))
        else:
            check_span(t)
            labels = {label: self._layout.flows(label) for label in listed_texts("incidence", incidence)}
            check_output(1, len(t), len(self._names) + len(labels))
            tracking = Tracking(list(labels.values()))
            solver, entries = self.engine(engine, bool(labels)), self._defaults.merged(parameters, initial, scenario)
            course = Course(self._events, self._code, self._defaults, entries, start, t, tracking)
            course.run(lambda state, grid: self._advance(solver, state, grid, rtol, atol, tracking, notes))
            course.amounts[(course.amounts < 0) & (course.amounts > -start.seed)] = 0  # noise in an empty compartment
            amounts = dict(zip(labels, course.amounts.T, strict=True))
            solution = Solution(t, course.y, amounts, solver.name, self._layout, self._clock, course.epochs)
        if solver is self._scipy:
            notes.update(("slow", note) for note in self.libraries.slowness(engine, began))
        if notes:
            for note in notes.values():
                warnings.warn(note, RuntimeWarning, stacklevel=3)  # the caller of the module's `solve`
        return solution

    def curve(
        self, solver: NativeEngine | ScipyEngine, start: Start, entries: Callable[[], Entries], t: Array, rtol: float,
        atol: float, notes: dict[str, str],
    ) -> Array:  # fmt: skip
        """The `y` of a solve whose arguments are checked. It adds to `notes` rather than warn."""
        if not self._events:
            return self._advance(solver, start, t, rtol, atol, None, notes)

        def advance(state: Start, grid: Array) -> Array:
            heed_stop()
            return self._advance(solver, state, grid, rtol, atol, tracking, notes)

        tracking = Tracking([])
        course = Course(self._events, self._code, self._defaults, entries(), start, t, tracking)
        course.run(advance)
        return course.y

    def _advance(
        self, solver: NativeEngine | ScipyEngine, start: Start, t: Array, rtol: float, atol: float,
        tracking: Tracking | None, notes: dict[str, str],
    ) -> Array:  # fmt: skip
        """The states at these times, or as far as the first change in a `when` condition."""
        switches = self._code.switches
        stops = _NO_STOPS if switches is None else self._stops(switches, start, t, tracking, notes)
        outcome = solver.solve(start, t, stops, rtol, atol * self.uninfected if atol else self._no_atol, tracking)
        if isinstance(outcome, Failure):
            # Rounding noise, as in N - S - R near zero, can put relative accuracy out of reach.
            failure, atol = outcome, max(atol, max(1e-4 * rtol, 1e-13) * (start.y.max() or 1))
            outcome = solver.solve(start, t, stops, rtol, self._no_atol + atol, tracking)
            if isinstance(outcome, Failure):
                # With an absolute tolerance a solver may crawl on well past the trouble.
                failure = failure if outcome.status == TOO_MANY_STEPS else outcome
                if self._code.poles:  # the steps stall just short of one
                    self.check_poles(start, t[0], min(t[-1], failure.t + 1e-6 * (t[-1] - t[0])))
                raise explained(failure, self._code, self._layout, start.p)
            notes.setdefault(
                "noise",
                f"the relative error could not be kept at t = {failure.t:.6g}; values below {atol:.1g} are unreliable",
            )
        y, lows = outcome
        if tracking is not None:
            lows = tracking.faded = with_earlier(lows, tracking.faded, start.y)
            if tracking.halt is not None:
                t = np.append(t[: len(y) - 1], tracking.halt)
        if self._code.poles:
            notes |= self.check_poles(start, t[0], t[-1])
        if lows is not None:
            noise = min(rtol, 1e-9) * abs(y).max(axis=0) + atol + start.seed * (1 + rtol * self.leeway)
            notes |= review(self._code, self._layout, t, y, start.p, lows, noise)
        return y

    def check_poles(self, start: Start, first: float, last: float) -> dict[str, str]:
        return check_poles(self._code, self._layout, start, float(first), float(last))

    def engine(self, wanted: Any, counting: bool) -> NativeEngine | ScipyEngine:
        """Incidence has a library of its own, so that a plain solve pays nothing for it."""
        if counting in self._natives and type(wanted) is str and (wanted == "auto" or wanted == "native"):
            return self._natives[counting]
        library = self.libraries.choose(wanted, self._c_source, "#define COUNTING 1\n" * counting)
        if library is None:
            return self._scipy
        return self._natives.setdefault(counting, NativeEngine(library, self._code, self.leeway))

    def _stops(self, switches: Any, start: Start, t: Array, tracking: Tracking | None, notes: dict[str, str]) -> Array:
        check_times(t)
        with np.errstate(all="ignore"):
            key = switches(start.p), float(t[-1])
            if tracking is not None and tracking.searched == key:
                return tracking.stops[tracking.stops.searchsorted(t[0] + 4e-15 * abs(t[0]), "right") :]
            stops, doubt = find_stops(key[0], float(t[0]), key[1])
        if tracking is not None:
            tracking.searched, tracking.stops = key, stops
        if doubt:
            notes["doubt"] = f"a condition on t could not be settled; a pulse shorter than {doubt:.2g} may be missed"
        return stops
