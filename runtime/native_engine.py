"""The native engine: calls `advance` in solve.c. A small solve takes microseconds, so every line here shows."""

import ctypes
from typing import Any

import numpy as np

from epilang.runtime.failures import Pace
from epilang.runtime.limits import MAX_DENSE, MAX_STEPS
from epilang.runtime.outcome import TOO_LARGE, TOO_MANY_STEPS, Array, Code, Failure, Lows, Outcome, Start, check_times
from epilang.runtime.tracking import Tracking
from epilang.runtime.workers import heed_stop

_DONE, _DONE_AND_EMPTIED, _PAUSED, _BAD_TIMES = range(4)
_CROSSED, _NEEDS_MATRICES = 7, TOO_LARGE
# The tolerance of one step, as a share of rtol, that keeps the error of a whole epidemic near rtol.
NATIVE_SHARE = 0.25
_Buffer: Any = ctypes.c_char * 0


class NativeEngine:
    name = "native"

    def __init__(self, library: ctypes.CDLL, code: Code, leeway: Array) -> None:
        size = len(leeway)
        real, count, address, vector = ctypes.c_double, ctypes.c_longlong, ctypes.c_void_p, ctypes.c_double * size

        class Run(ctypes.Structure):
            _fields_ = (
                *(("rtol", real), ("seed", real), ("n_times", count), ("n_stops", count), ("t", real), ("h", real)),
                *(("linear", address), ("sides", address), ("tallies", address), ("amounts", address)),
                *((name, count) for name in ("n_tallies", "n_amounts", "row", "emptied", "stop", "steps")),
                *(("y", vector), ("unfilled", vector), ("lowest", vector), ("when", vector)),
                ("rest", ctypes.c_char * ctypes.c_longlong.in_dll(library, "private_size").value),
            )

        # Every argument is a pointer and the result an int, which ctypes gets right without the cost of `argtypes`.
        self._code = code
        self._run, self._advance, self._size, self._leeway = Run, library.advance, size, leeway.tobytes()

    def solve(
        self, start: Start, t: Array, stops: Array, rtol: float, atol: Array, tracking: Tracking | None
    ) -> Outcome:
        y = np.empty((len(t), self._size))
        run = self._run(rtol * NATIVE_SHARE, start.seed, len(t), len(stops))
        if tracking is not None:
            sides, amounts = tracking.sides.copy(), np.zeros((len(t), tracking.amounts.shape[1]))
            run.sides, run.tallies, run.amounts = (array.ctypes.data for array in (sides, tracking.tallies, amounts))
            run.n_tallies, run.n_amounts = len(tracking.tallies), amounts.shape[1]
        # Bytes are the quickest way to a pointer; `array.ctypes` takes a microsecond.
        inputs = start.packed, atol.tobytes(), self._leeway, t.tobytes(), stops.tobytes(), _Buffer.from_buffer(y)
        pace = None
        while (status := self._advance(ctypes.byref(run), *inputs)) in (_PAUSED, _NEEDS_MATRICES):
            heed_stop()
            if status == _NEEDS_MATRICES:
                if self._size > MAX_DENSE:
                    break
                linear = np.zeros(self._size * (2 * self._size + 1))
                run.linear = linear.ctypes.data
            pace = pace or Pace(self._code, start.p, MAX_STEPS[self.name])
            if pace.is_hopeless(run.t, run.y, run.steps, stops[run.stop : run.stop + 1].min(initial=t[run.row])):
                status = TOO_MANY_STEPS
                break
        if tracking is not None and status in (_DONE, _DONE_AND_EMPTIED, _CROSSED):
            tracking.sides, tracking.amounts, tracking.halt = sides, amounts, run.t if status == _CROSSED else None
            y, status = y[: run.row + 1], _DONE_AND_EMPTIED if run.emptied else _DONE
        if status == _DONE:
            return y, None
        if status == _DONE_AND_EMPTIED:
            return y, Lows(np.array(run.lowest), np.array(run.when))
        if status == _BAD_TIMES:
            check_times(t)
        return Failure(status, run.t, np.array(run.y))
