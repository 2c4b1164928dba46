"""What the generated module's `stochastic` calls: checks the arguments, picks an engine, and words a failure."""

import math
import warnings
from time import perf_counter
from typing import Any

import numpy as np

from epilang.runtime.arguments import finite_number, in_brief, whole_number
from epilang.runtime.dates import Clock
from epilang.runtime.events import rounding_slack
from epilang.runtime.jumps_events import JumpCourse
from epilang.runtime.jumps_native import jump_natively
from epilang.runtime.jumps_numpy import JumpBatch
from epilang.runtime.jumps_outlook import Outlook
from epilang.runtime.jumps_state import JUMP_BAD_RATE, JUMP_OVERFLOW, JUMP_UNBOUNDED, JumpCode, JumpSetting, Replicates
from epilang.runtime.limits import MAX_JUMPS, MAX_LEAPS, check_output
from epilang.runtime.outcome import Array, SolverError, check_span
from epilang.runtime.runs import Runs
from epilang.runtime.system import System
from epilang.runtime.values import Defaults
from epilang.runtime.workers import team_size


class Jumps:
    """`refusal` says why the model cannot be simulated, if that is so."""

    def __init__(
        self, code: JumpCode, defaults: Defaults, clock: Clock, system: System, c_source: str, refusal: str | None
    ) -> None:
        self._code, self._defaults, self._clock, self._system = code, defaults, clock, system
        self._source, self._refusal = c_source, refusal

    def run(
        self, times: Any, parameters: Any, initial: Any, scenario: str | None, replicates: Any, seed: Any, engine: str,
        threads: Any, leap: Any,
    ) -> Runs:  # fmt: skip
        if self._refusal:
            raise ValueError(f"this model cannot be run stochastically: {self._refusal}")
        code, t = self._code, self._clock.times(times)
        check_span(t)
        layout, team, count = self._defaults.layout, team_size(threads), whole_number("replicates", replicates)
        check_output(count, len(t), len(layout.compartments))
        step = 0.0 if leap is None else finite_number("leap", leap)
        if leap is not None and not step > (least := max(1e-12 * abs(t).max(), (t[-1] - t[0]) / MAX_LEAPS)):
            raise ValueError(f"leap must be longer than {least:.2g} for these times, not {step!r}")
        whole = isinstance(seed, int | np.integer) and not isinstance(seed, np.timedelta64) and seed >= 0
        if not (whole or seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence)):
            raise ValueError(f"seed must be a whole number, 0 or more, or a numpy Generator, not {in_brief(seed)}")
        rng = np.random.default_rng(seed)
        start = self._defaults.start(parameters, initial, scenario)
        counts = self._counts(start.y)
        notes = [] if code.events else [*self._system.check_poles(start, t[0], t[-1]).values()]  # events may move one
        # Leaps have a library of their own, so that neither method waits for the other to compile.
        library = self._system.libraries.choose(engine, self._source, f"#define LEAPING {int(bool(step))}\n")
        name, began = "native" if library else "scipy", perf_counter()
        outlook = Outlook(code, layout.compartments, MAX_JUMPS[name])

        def advance(who: Any) -> None:
            pause = math.inf if step else outlook.due
            if library:
                jump_natively(library, team, state, who, step, pause)
                self._check(state)
            else:
                for part, p in state.batches(who):
                    JumpBatch(code, state, part, p).run(step, pause)
                    self._check(state)
            if not step:
                outlook.check(state)

        with np.errstate(all="ignore"):
            setting = JumpSetting(self._defaults.merged(parameters, initial, scenario), code.extended(start.p))
            # A row is taken a moment late, so that it shows what an event at its time has done.
            late = np.maximum.accumulate(t + rounding_slack(t, t[-1] - t[0]) * bool(code.events))
            whens = sum(event.condition is not None for event in code.events)
            state = Replicates(late, counts, whens, setting, count, rng)
            JumpCourse(code, self._defaults, state, t, bool(step)).run(advance)
        for note in notes if library else notes + self._system.libraries.slowness(engine, began):
            warnings.warn(note, RuntimeWarning, stacklevel=3)
        return Runs(t, state.out, name, layout, self._clock, {}, index_name="replicate")

    def _counts(self, y: Array) -> Array:
        counts: Array = np.rint(y) + 0.0
        for i in np.flatnonzero((abs(y - counts) > min(2e-15 * y.max(), 1e-3)) | (y > 2.0**53)):
            raise ValueError(
                f"`{self._defaults.layout.compartments[i]}` starts at {y[i]:.15g}, but a stochastic run counts "
                "individuals and moves one at a time. Give every compartment a whole number up to 2^53; if the model "
                "is written in fractions of a population, give it a population's size"
            )
        return counts

    def _check(self, state: Replicates) -> None:
        who = np.flatnonzero(state.runs["status"])[:1]
        if not len(who):
            return
        run, y, layout = state.runs[who[0]], state.y[who[0]], self._defaults.layout
        sources = layout.ends[0]
        rates = np.where((sources < 0) | (y[sources] > 0), state.evaluate(self._code.flows, who)[:, 0], 0)
        finite = np.isfinite(rates).all()
        j = int(
            rates.argmin() if finite and run["status"] == JUMP_BAD_RATE and rates.min() < 0 else abs(rates).argmax()
        )
        flow = f"{layout.flow(j)} has the rate {rates[j]:g}"
        if run["status"] == JUMP_UNBOUNDED:
            reason = (
                f"a rate or a `when` condition has no usable bounds in time there ({flow}). Look for a division by "
                "zero, or a comparison whose sides stay equal"
            )
        elif run["status"] == JUMP_OVERFLOW or (finite and rates[j] > 0):
            reason = f"a count grows beyond 2^53 ({flow}); check the signs of the flows"
        elif finite:
            reason = f"{flow}. A jump's rate cannot be negative: write each direction as a flow, or use `max(0, ...)`"
        else:
            reason = f"{flow}. Look for a division by an empty population, or a root or logarithm of a negative value"
        raise SolverError(f"replicate {who[0]} stopped at t = {run['t']:.6g}: {reason}")
