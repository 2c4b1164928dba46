"""The reproduction number of a model with periodic rates (Wang and Zhao, 2008).

It is the number by which F(t) must be divided for x' = (F(t) - V(t)) x to neither grow nor decay over one period.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from epilang.runtime.scipy_engine import lsoda_lock

Grid = NDArray[np.float64]

_SEASON_SAMPLES = 1500


def season_edges(rates: Callable[[float], Grid], period: float) -> Grid:
    """0, the period, and the times between at which a rate jumps. A pulse between two samples is missed."""
    times = np.linspace(0, period, _SEASON_SAMPLES + 1)
    values = np.array([rates(t) for t in times])
    rises = abs(np.diff(values, axis=0))
    quiet = np.minimum(np.roll(rises, 1, axis=0), np.roll(rises, -1, axis=0))
    sudden = rises - 5 * quiet - 1e-9 * abs(values).max(axis=0)
    edges = [0.0, period]
    for k in np.flatnonzero(sudden.max(axis=1) > 0):
        j, low, high = sudden[k].argmax(), times[k], times[k + 1]
        for _ in range(36):
            middle = (low + high) / 2
            level = rates(middle)[j]
            low, high = (middle, high) if abs(level - values[k, j]) < abs(level - values[k + 1, j]) else (low, middle)
        if abs(rates(high)[j] - rates(low)[j]) > rises[k, j] / 4 and min(high, period - high) > 1e-9 * period:
            edges.append(high)
    return np.unique(edges)


def periodic_rest(
    change: Callable[[float, Grid], Grid], y: Grid, edges: Grid, exposed: NDArray[np.bool_]
) -> Callable[[float], Grid]:
    """The periodic solution without infection that has the conserved totals of `y`, by Newton's method."""
    period, scale = edges[-1], y.max(initial=0) or 1.0
    probes = [*np.linspace(0, period, 101), *(edges[1:] + edges[:-1]) / 2]
    if all(abs(change(t, y)).max(initial=0) * period <= 1e-10 * scale for t in probes):
        return lambda t: y
    from scipy.integrate import solve_ivp

    def run(x: Grid) -> tuple[Grid, list[Callable[[float], Grid]]]:
        pieces = []
        for a, b in pairwise(edges):
            inside = lambda t, x, a=a, b=b: change(min(max(t, a + 1e-9 * (b - a)), b - 1e-9 * (b - a)), x)  # noqa: E731
            with lsoda_lock():
                found = solve_ivp(inside, (a, b), x, "LSODA", rtol=1e-11, atol=1e-14 * scale, dense_output=True)
            if not found.success:
                raise ValueError("no periodic disease-free solution was found")
            x = found.y[:, -1]
            pieces.append(found.sol)
        return x, pieces

    x = run(y)[0]
    for _ in range(25):
        end, pieces = run(x)
        scale = end.max()
        if exposed.any() and end[exposed].sum() <= 1e-6 * y[exposed].sum():
            break
        if abs(end - x).max() <= 1e-9 * scale:
            return lambda t: pieces[min(int(np.searchsorted(edges, t, "right")), len(pieces)) - 1](t)
        slopes = np.array([run(x + 1e-4 * scale * unit)[0] - end for unit in np.eye(len(x))]).T / (1e-4 * scale)
        left, sizes, _ = np.linalg.svd(np.eye(len(x)) - slopes)
        totals = left.T[sizes < 1e-6]
        step = np.linalg.lstsq(
            np.vstack([np.eye(len(x)) - slopes, totals]), [*(end - x), *0 * totals[:, 0]], rcond=None
        )
        x = x + step[0] if (x + step[0] >= x / 10).all() else end
    raise ValueError("no periodic disease-free solution with susceptibles was found")


def periodic_r0(
    linearise: Callable[[float], tuple[Grid, Grid]], edges: Grid, radius: Callable[[Grid, Grid], float], rough: bool
) -> tuple[float, float]:
    """Also gives the R0 of the averaged matrices. The rates are held constant on ever finer grids, and extrapolated."""
    estimates: list[float] = []
    counts = np.ceil(np.diff(edges) / edges[-1] * 64).astype(int)
    for level in range(7):
        grid = np.unique(
            np.concatenate(
                [np.linspace(a, b, (n << level) + 1) for (a, b), n in zip(pairwise(edges), counts, strict=True)]
            )
        )
        pairs = np.array([linearise(t) for t in (grid[1:] + grid[:-1]) / 2]) * np.diff(grid)[:, None, None, None]
        averaged = radius(*pairs.sum(axis=0))
        if averaged == 0:
            return 0.0, 0.0
        estimates.append(_balance(pairs[:, 0], pairs[:, 1], estimates[-1] if estimates else averaged))
        better = [(4 * fine - coarse) / 3 for coarse, fine in pairwise(estimates)]
        if rough:
            return estimates[0], averaged
        if len(better) > 1 and abs(better[-1] - better[-2]) <= (1e-7 if level < 6 else 1e-4) * better[-1]:
            return better[-1], averaged
    raise ValueError("the rates change too quickly within the period for the periodic R0 to converge")


def _balance(F: Grid, V: Grid, guess: float) -> float:
    """The growth over a period rises with the factor on F, so its zero can be bracketed."""

    def growth(level: float) -> float:
        return _log_radius(F * np.exp(-level) - V)

    a = b = float(np.log(guess))
    at_a = at_b = growth(a)
    for width in 1e-3 * 4.0 ** np.arange(9):
        if at_a * at_b <= 0:
            break
        a, at_a, b = b, at_b, b + np.sign(at_b) * width
        at_b = growth(b)
    else:
        raise ValueError("no division of transmission brings the infection to a standstill")
    for _ in range(60):  # the Illinois method
        if at_b == 0 or abs(a - b) < 1e-13:
            break
        c = b - at_b * (b - a) / (at_b - at_a)
        at_c = growth(c)
        a, at_a = (b, at_b) if at_c * at_b < 0 else (a, at_a / 2)
        b, at_b = c, at_c * (abs(c - b) > 1e-14)
    return float(np.exp(b))


def _log_radius(steps: Grid) -> float:
    """Of the product of the exponentials of Metzler matrices. No term is negative, so nothing cancels."""
    eye = np.eye(steps.shape[1])
    shifts = np.einsum("kii->ki", steps).min(axis=1)
    halvings = max(0, int(np.log2((steps - shifts[:, None, None] * eye).sum(axis=1).max() + 1e-300)) + 3)
    small, factors = (steps - shifts[:, None, None] * eye) / 2**halvings, eye
    for order in range(12, 0, -1):
        factors = eye + small @ factors / order
    logs = np.zeros(len(steps))
    for k in range(halvings + (len(steps) - 1).bit_length()):
        if k < halvings:
            factors, logs = factors @ factors, 2 * logs
        else:
            odd = len(factors) % 2
            factors, logs = np.concatenate([factors, [eye] * odd or factors[:0]]), np.append(logs, [0] * odd)
            factors, logs = factors[1::2] @ factors[0::2], logs[1::2] + logs[0::2]
        largest = factors.max(axis=(1, 2))
        factors, logs = factors / largest[:, None, None], logs + np.log(largest)
    return float(logs[0] + shifts.sum() + np.log(abs(np.linalg.eigvals(factors[0])).max()))
