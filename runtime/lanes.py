"""Engines that take many sets at once, each with its own step size: lanes.c, and the same plan in numpy.

Both fill in the rows of the sets that are plain, and return which those are. They give up on a set that is stiff,
stalls, underflows or goes negative, since only the engines of `solve` know what to do then.
"""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from epilang.runtime.native_engine import NATIVE_SHARE
from epilang.runtime.outcome import FADED, TINY, Array
from epilang.runtime.workers import share_out, this_worker

_NUMPY_SHARE = 0.02  # the tolerance of one step, as a share of rtol
_NUMPY_BLOCK = 14_000  # compartments of all sets, so that the stages stay in the cache
_NUMPY_PATIENCE = 20_000  # steps from one output to the next


class LaneCode(NamedTuple):
    """What is generated for a model that suits lanes."""

    c_source: str
    rates: Callable[[Array, Array, Array, Array], None]  # of times, states and parameters, into a row per compartment
    smooth: bool  # no rate jumps or bends with a compartment


class LaneJob(NamedTuple):
    table: Array  # see `Sets.table`
    t: Array
    rtol: float
    atol: Array
    leeway: Array
    y: Array


class _CJob(ctypes.Structure):
    _fields_ = (
        *(("rtol", ctypes.c_double), ("n_times", ctypes.c_longlong), ("n_sets", ctypes.c_longlong)),
        *((name, ctypes.c_void_p) for name in ("times", "atol", "leeway", "table", "out", "finished")),
    )


def in_native_lanes(library: ctypes.CDLL, job: LaneJob, threads: int) -> Any:
    count = len(job.y)
    finished = np.zeros(count, bool)
    arrays = job.t, job.atol, job.leeway, np.asfortranarray(job.table), job.y, finished
    shared = _CJob(job.rtol * NATIVE_SHARE, len(job.t), count, *(array.ctypes.data for array in arrays))
    shared.arrays = arrays  # after Ctrl-C a worker outlives this call
    # Lanes stand idle at the end of a batch, and threads at the end of the last.
    size = count if threads == 1 else max(64, -(-count // (8 * threads)))

    library.advance_lanes.argtypes = ctypes.c_void_p, ctypes.c_longlong, ctypes.c_longlong, ctypes.c_void_p
    library.advance_lanes.restype = None

    def advance(first: int) -> None:
        library.advance_lanes(ctypes.byref(shared), first, min(first + size, count), ctypes.byref(this_worker.stop))

    share_out(advance, range(0, count, size), threads)
    return finished


@np.errstate(all="ignore")
def in_numpy_lanes(code: LaneCode, job: LaneJob) -> Any:
    size = 1 + _NUMPY_BLOCK // len(job.atol)
    blocks = (slice(first, first + size) for first in range(0, len(job.y), size))
    return np.concatenate([_march(code, job._replace(table=job.table[part], y=job.y[part])) for part in blocks])


def _march(code: LaneCode, job: LaneJob) -> Any:
    """The last axis of every array here is that of the sets still under way."""
    times, count, span = job.t, len(job.y), job.t[-1] - job.t[0]
    rtol = max(job.rtol * _NUMPY_SHARE / (1 if code.smooth else 20), 1e-15)
    y, p, (seed,) = np.split(job.table.T.copy(), [len(job.atol), -1])
    unfilled, floor = np.where(y == 0, rtol * seed * job.leeway[:, None], 0), job.atol[:, None] * _NUMPY_SHARE + TINY
    first, last = times[[0, -1]] + [1e-14, -1e-14] * (abs(times[[0, -1]]) + min(span, 1))

    def rates(t: Array, y: Array, out: Array) -> None:
        code.rates(np.minimum(np.maximum(t, first), last), y, p, out)

    which, row, finished, f = np.arange(count), np.ones(count, int), np.zeros(count, bool), np.empty_like(y)
    t, deadline = np.full(count, times[0]), np.full(count, _NUMPY_PATIENCE)
    job.y[:, 0], steps = y.T, 0
    rates(t, y, f)
    h = np.fmin.reduce(abs(y / f), where=y != 0, initial=span).clip(1e-9 * span) * rtol**0.125
    while len(which):
        target, steps = times[row], steps + 1
        end = np.where(t + 1.01 * h < target, t + h, target)
        before, after, k, errors = _dop853_step(rates, t, end - t, y, f)
        weight = 1 / (rtol * np.maximum(y, abs(after)) + unfilled + floor)
        fifth, third = ((errors * weight) ** 2).sum(axis=1)
        # Hairer's blend of the two estimates presumes smoothness.
        size = (fifth * (fifth / (fifth + 0.01 * third + TINY)) if code.smooth else fifth) + 0 * after.sum(axis=0)
        good = size <= 1
        arrived = good & (end == target)
        wanted = (end - t) * np.fmax(np.minimum(0.85 * size**-0.0625, 6), 0.2)
        h = np.where(arrived & (end - t < h / 2), np.maximum(h, wanted), wanted)
        t, y, f = np.where(good, end, t), np.where(good, np.maximum(after, 0), y), np.where(good, k[12], f)
        plain = ~good | ((after + unfilled).min(axis=0) >= FADED)
        unfilled[rtol * y > unfilled] = 0
        job.y[which[arrived], row[arrived]] = y.T[arrived]
        row, deadline[arrived] = row + arrived, steps + _NUMPY_PATIENCE
        finished[which[plain & (row == len(times))]] = True
        going = plain & (row < len(times)) & (h > 2e-15 * abs(t) + 1e-20 * min(span, 1))
        if steps % 32 == 0 and steps > 30 * len(y):  # while a chain of empty stages fills, it looks stiff
            # The test is that of tsit5.h. Stiffness is put up with for about as long as LSODA would take for all.
            rise, run = ((change * weight) ** 2 for change in (h * (k[12] - k[11]), after - before))
            slow = times[-1] - t > h * (min(100 * len(which), 10_000) + len(times))
            going &= ~(slow & (rise.sum(axis=0) > run.sum(axis=0))) & (steps < deadline)
        if not going.all():
            which, row, t, deadline, h, y, f, p, unfilled = (
                array.compress(going, axis=-1) for array in (which, row, t, deadline, h, y, f, p, unfilled)
            )
    return finished


def _dop853_step(rates: Callable[[Array, Array, Array], None], t: Array, h: Array, y: Array, f: Array) -> Any:
    """The last two states, both at the step's end; the rates of all stages; the error estimates of orders 5 and 3."""
    from scipy.integrate import DOP853

    k = np.empty((13, *y.shape))
    k[0], flat, after = f, k.reshape(13, -1), y
    for s, (node, weights) in enumerate(zip([*DOP853.C[1:], 1], [*DOP853.A[1:], DOP853.B], strict=True), 1):
        before, after = after, (weights[:s] @ flat[:s]).reshape(y.shape)
        after *= h
        after += y
        rates(t + node * h, after, k[s])
    return before, after, k, h * (np.array([DOP853.E5, DOP853.E3]) @ flat).reshape(2, *y.shape) + 0 * k[12]
