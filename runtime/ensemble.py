"""Many parameter sets to their curves: in lanes where that is safe, and otherwise one by one as `solve` does it."""

import warnings
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from epilang.runtime.arguments import tolerances
from epilang.runtime.dates import Clock
from epilang.runtime.lanes import LaneCode, LaneJob, in_native_lanes, in_numpy_lanes
from epilang.runtime.layout import abridged
from epilang.runtime.outcome import SolverError, check_span
from epilang.runtime.runs import Runs
from epilang.runtime.sets import Sets
from epilang.runtime.system import System
from epilang.runtime.values import Defaults
from epilang.runtime.workers import share_out, team_size


class Ensembles:
    """`lanes` is None for a model that does not suit them."""

    def __init__(self, system: System, defaults: Defaults, clock: Clock, grouped: bool, lanes: LaneCode | None) -> None:
        self._system, self._defaults, self._clock = system, defaults, clock
        self._grouped, self._lanes = grouped, lanes

    def run(
        self, times: Any, parameters: Any, initial: Any, scenario: str | None, rtol: float, atol: float, engine: str,
        threads: int | None,
    ) -> Runs:  # fmt: skip
        t, (rtol, atol), threads = self._clock.times(times), tolerances(rtol, atol), team_size(threads)
        check_span(t)
        system, layout = self._system, self._defaults.layout
        sets = Sets(self._defaults, self._grouped, parameters, initial, scenario, len(t))
        y, finished = np.empty((sets.count, len(t), len(layout.compartments))), np.zeros(sets.count, bool)
        # Should the lanes alone not compile, the native engine of `solve` still serves.
        wanted = "auto" if isinstance(engine, str) and engine == "native" else engine
        library = system.libraries.choose(wanted, self._lanes.c_source) if self._lanes else None
        name, began = "native" if library else system.engine(engine, False).name, perf_counter()
        if self._lanes and t[0] < t[-1]:
            job = LaneJob(sets.table(), t, rtol, atol * system.uninfected, system.leeway, y)
            if library:
                finished = in_native_lanes(library, job, threads)
            elif name == "scipy":
                finished = in_numpy_lanes(self._lanes, job)
        failed, noted = dict[int, str](), dict[int, dict[str, str]]()
        if rest := np.flatnonzero(~finished).tolist():
            solver = system.engine(engine, False)

            def solve(k: int) -> None:
                start, notes = sets.start(k), dict[str, str]()
                try:
                    y[k] = system.curve(solver, start, lambda: sets.entries(k), t, rtol, atol, notes)
                except (SolverError, ValueError) as error:  # the latter if an event leads to a value out of range
                    y[k], failed[k], notes = np.nan, str(error), {}
                if notes:
                    noted[k] = notes

            _one_by_one(solve, rest, threads if solver.name == "native" else 1)
        failed = dict(sorted(failed.items()))
        slow = system.libraries.slowness(engine, began) if name == "scipy" else []
        for message in (*_ensemble_warnings(failed, dict(sorted(noted.items())), sets.count), *slow):
            warnings.warn(message, RuntimeWarning, stacklevel=3)  # the caller of the module's `ensemble`
        return Runs(t, y, name, layout, self._clock, failed, "set")


def _one_by_one(solve: Callable[[int], None], sets: list[int], threads: int) -> None:
    """Short solves are mostly Python, in which threads only hold each other up. So the first few show the way."""
    costs = []
    for k in sets[:3]:
        began = perf_counter()
        solve(k)
        costs.append(perf_counter() - began)
    if threads > 1 and min(costs) > 1e-4:
        share_out(solve, sets[3:], threads)
    else:
        for k in sets[3:]:
            solve(k)


def _ensemble_warnings(failed: dict[int, str], noted: dict[int, dict[str, str]], count: int) -> list[str]:
    """One for the failures, and one for each subject of the notes."""

    def told(what: str, texts: dict[int, str]) -> str:
        first = next(iter(texts))
        return f"{len(texts)} of {count} sets {what}: {abridged(list(map(str, texts)))}. In set {first}, {texts[first]}"

    subjects: dict[str, dict[int, str]] = {}
    for k, notes in noted.items():
        for subject, note in notes.items():
            subjects.setdefault(subject, {})[k] = note
    messages = [told("failed and are NaN", failed)] if failed else []
    return messages + [told("are in doubt", texts) for texts in subjects.values()]
