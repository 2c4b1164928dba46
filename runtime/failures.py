"""How a failure is worded, and two that no single step shows: a pole in time, and a crawl."""

from typing import Any

import numpy as np

from epilang.runtime.layout import Layout
from epilang.runtime.limits import MAX_DENSE
from epilang.runtime.outcome import (
    STALLED,
    TOO_LARGE,
    TOO_MANY_STEPS,
    UNDEFINED,
    Array,
    Code,
    Failure,
    SolverError,
    Start,
)
from epilang.runtime.stops import switch_times

_FAILURES = {
    UNDEFINED: "a rate is not a finite number ({}). Look for a division by an empty population, a root or logarithm of "
    "a negative value, or growth without bound",
    STALLED: "no step is short enough ({}). The solution probably grows without bound there; check the signs of the "
    "flows, and look for a division by zero",
    TOO_MANY_STEPS: "it took too many steps ({}). If an `if` on a compartment switches back and forth there, use a "
    "continuous rate such as `min(rate, k * S)`; otherwise ask for more output times or a larger rtol",
    TOO_LARGE: f"the model is stiff ({{}}), and the method for that takes at most {MAX_DENSE:,} compartments",
}


@np.errstate(all="ignore")
def explained(failure: Failure, code: Code, layout: Layout, p: Array) -> SolverError:
    """It names the flow that is undefined just ahead, or that changes most abruptly, or else the largest."""
    status, t, y = failure
    rates, lengths = np.nan_to_num(code.rates(np.float64(t), y, p)), (abs(t) + 1) * 10.0 ** np.arange(-20, -5)
    flows, overflows = code.flows(np.float64(t), y, p), []
    with np.errstate(over="call", call=lambda *_: overflows.append(True)):
        ahead = [code.flows(t + h, y + h * rates, p) for h in lengths]
    undefined = [found for found in (flows, *ahead) if not np.isfinite(found).all()]
    if status != STALLED and undefined:
        status, flows = UNDEFINED, undefined[0]
    sizes = abs(flows)
    status = UNDEFINED if sizes.max() > 1e300 else status
    if status == TOO_MANY_STEPS:
        sizes = np.fmax.reduce(abs(np.array(ahead[6:]) - flows) / lengths[6:, None])
    j = int(sizes.argmax())  # a NaN counts as the largest
    detail = "changes most abruptly" if status == TOO_MANY_STEPS else f"has the rate {flows[j]:.6g}"
    detail += ", and part of a rate overflows" * bool(overflows)
    return SolverError(f"the solver stopped at t = {t:.6g}: " + _FAILURES[status].format(f"{layout.flow(j)} {detail}"))


@np.errstate(all="ignore")
def check_poles(code: Code, layout: Layout, start: Start, first: float, last: float) -> dict[str, str]:
    """No engine evaluates a rate at a stop itself, so each would find a finite integral for 1 / t from t = 0.

    A pole steeper than t^-0.9 is an error. One steeper than t^-0.55 loses more than a millionth, and gives a warning.
    """
    notes = {}
    times = switch_times(code.poles(start.p), first, last)[0] if code.poles else []
    for pole in sorted({time for time in times if first - 1e-14 * abs(time) <= time <= last + 1e-14 * abs(time)}):
        for gap in 1e-9 * max(abs(pole), min(last - first, 1)) * np.array([-1, 1]):
            if first < pole + gap < last:
                near, far = (abs(k * code.flows(pole + k * gap, abs(start.y) + 1, start.p)) for k in (1, 1000))
                for j in np.flatnonzero((near > far / 22) & (far > 0)).tolist():
                    time = pole if abs(pole) > 1e-6 * abs(gap) else 0  # the search finds a zero only nearly
                    fact = f"{layout.flow(j)} divides by zero at t = {time:.6g}, where its rate is infinite"
                    if near[j] > far[j] / 2:
                        raise SolverError(fact)
                    notes["pole"] = f"{fact}; the amount that flows there may come out too small"
    return notes


class Pace:
    """Tells early that the limit on steps will be met, as it is where an `if` holds a compartment at its threshold.

    That is so if the steps do not lengthen, are far too short to get there, and are far shorter than any time scale
    of the equations: a fast oscillation that will die down is no reason to give up.
    """

    def __init__(self, code: Code, p: Array, limit: int) -> None:
        self._code, self._p, self._limit = code, p, limit
        self._goal, self._t, self._steps, self._length = np.nan, 0.0, 0, 0.0

    def is_hopeless(self, t: float, y: Any, steps: int, goal: float) -> bool:
        """`steps` have been taken toward the output or stop at `goal`."""
        if goal != self._goal:
            self._goal, self._t, self._steps, self._length = goal, t, steps, 0.0
        if steps < self._steps + 1000:
            return False
        before, length = self._length, (t - self._t) / (steps - self._steps)
        self._t, self._steps, self._length = t, steps, length
        if not length < 1.5 * before or goal - t < 10 * self._limit * length or len(y) > 2000:
            return False
        with np.errstate(all="ignore"):
            slopes = self._code.jacobian(np.float64(t), np.array(y), self._p)
        return bool(length * abs(slopes[np.isfinite(slopes)]).max(initial=0) < 1e-4)
