"""The native stochastic engine: calls `simulate` in jumps.c on threads."""

import ctypes
from time import perf_counter
from typing import Any

import numpy as np

from epilang.runtime.jumps_state import Replicates
from epilang.runtime.workers import share_out


class _JumpJob(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("replicates", "y", "out", "times", "queue")),
        *((name, ctypes.c_longlong) for name in ("n_times", "n_queued", "taken", "cancelled")),
        *((name, ctypes.c_double) for name in ("leap", "noise", "instant")),
    )


def jump_natively(library: ctypes.CDLL, threads: int, state: Replicates, who: Any, leap: float, pause: float) -> None:
    """It returns early once the clock has reached `pause`."""
    state.runs["p"] = np.array([setting.p.ctypes.data for setting in state.settings], np.uint64)[state.setting]
    arrays = state.runs, state.y, state.out, state.times, np.ascontiguousarray(who, np.int64)
    addresses = (array.ctypes.data for array in arrays)
    job = _JumpJob(*addresses, len(state.times), len(who), 0, 0, leap, state.noise, state.instant)

    library.simulate.argtypes, library.simulate.restype = [ctypes.c_void_p], None

    def heed_clock() -> None:
        if perf_counter() >= pause:
            job.cancelled = 1

    try:
        # The threads share the queue in C. Each holds on to the arrays, since it outlives this call after Ctrl-C.
        pieces = [(state, arrays)] * min(threads, len(who))
        share_out(lambda _: library.simulate(ctypes.byref(job)), pieces, threads, heed_clock)
    finally:
        job.cancelled = 1
