"""A solution in which compartments reached zero, to warnings and a solution that is free of noise."""

from typing import Any

import numpy as np

from epilang.runtime.layout import Layout, abridged
from epilang.runtime.limits import MAX_GENERATIONS
from epilang.runtime.outcome import FADED, Array, Code, Lows


def review(code: Code, layout: Layout, t: Array, y: Array, p: Array, lows: Lows, noise: Array) -> dict[str, str]:
    """Warnings by subject, for compartments that went negative or underflowed. It clears noise around zero."""
    negative, names, notes = lows.value < -noise, layout.compartments, {}
    for family, i in {names[i].partition("[")[0]: i for i in np.flatnonzero(negative).tolist()}.items():
        row = min(int(t.searchsorted(lows.t[i])), len(y) - 1)
        notes[f"{family} negative"] = (
            f"`{names[i]}` goes negative, to {lows.value[i]:.6g} at t = {lows.t[i]:.6g}: "
            + _drain(code, layout, i, lows.t[i], y[row], p)
        )
    y[(y < FADED) & (y > -noise) & ~negative] = 0
    faded = np.flatnonzero(abs(lows.value) < FADED)
    if len(faded) and _could_return(code, t, y, faded, lows.t[faded], p):
        notes["faded"] = (
            f"{abridged([f'`{names[i]}`' for i in faded])} fell below {FADED:g} by t = "
            f"{lows.t[faded].max():.6g}, too small to follow; a later wave may be missing or mistimed"
        )
    return notes


@np.errstate(all="ignore")
def _drain(code: Code, layout: Layout, i: int, t: float, y: Array, p: Array) -> str:
    """What takes from the compartment when it is empty, just before this time."""
    flows = code.flows(t - 1e-9 * abs(t), np.where(np.arange(len(y)) == i, 0, y), p)
    losses = np.nan_to_num(flows) * np.subtract(*(layout.ends == i).astype(int))
    if losses[j := int(losses.argmax())] <= 0:
        return "a flow out of it goes on when it is empty, or a rate is negative"
    return f"{layout.flow(j)} " + ("goes on when it is empty" if flows[j] > 0 else "has a negative rate")


def with_earlier(lows: Lows | None, earlier: Lows | None, y: Array) -> Lows | None:
    """What underflowed before an event is still in doubt after it, unless the event has refilled it."""
    if earlier is None or not (still := (abs(earlier.value) < FADED) & (y == 0)).any():
        return lows
    value, t = lows or (np.ones(len(y)), earlier.t)
    still &= value > -FADED
    return Lows(np.where(still, earlier.value, value), np.where(still, earlier.t, t))


@np.errstate(all="ignore")
def _could_return(code: Code, t: Array, y: Array, faded: Any, when: Array, p: Array) -> bool:
    """Whether compartments that underflowed could multiply again at a later output, or have done so."""
    if y.shape[1] > MAX_GENERATIONS:
        return True
    later = np.flatnonzero(t >= when.min())
    for row in later[:: -(1 + len(later) // 32)]:
        gone = faded[when <= t[row]]
        state = y[row].copy()
        state[gone] = 0
        slopes = np.nan_to_num(code.jacobian(t[row], state, p)[np.ix_(gone, gone)], posinf=0, neginf=0)
        if np.linalg.eigvals(slopes).real.max() > 1e-12 * abs(slopes).max():
            return True
        if code.switches is None and y[row, gone].any() and not code.rates(t[row], state, p)[gone].any():
            return True
    return False
