"""R0 as a number, or a ValueError that says why it has none."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from epilang.runtime.network import Network
from epilang.runtime.outcome import Array, Equations
from epilang.runtime.solution import Solution
from epilang.runtime.values import Defaults, Formula


def spectral_radius(F: Any, V: Any) -> float:
    """Of F V^-1. NaN unless F is non-negative and V a non-singular M-matrix, without which it is no threshold."""
    F, V = np.array(F, float), np.array(V, float)
    if not (np.isfinite([F, V]).all() and (F >= 0).all() and (np.linalg.eigvals(V).real > 0).all()):
        return np.nan
    return float(abs(np.linalg.eigvals(np.linalg.solve(V, F))).max())


@np.errstate(all="ignore")
def reproduction_number(
    formula: Formula | str, requires: Sequence[tuple[str, Formula]], values: Mapping[str, float]
) -> float:
    """`formula` is text where the model has no R0: the reason."""
    if isinstance(formula, str):
        raise ValueError(f"the model has no R0, because {formula}")
    for text, required in requires:
        if not required(values) > 0:
            raise ValueError(f"R0 has no meaning at these values, because {text} is not positive")
    value = float(formula(values))
    if not 0 <= value < np.inf:
        raise ValueError(f"R0 has no meaning at these values, where it comes to {value:g}; is a rate zero or negative?")
    return value


def computed_r0(flows: Equations, wiring: Any, period: Formula | None, defaults: Defaults, parameters: Any) -> float:
    """For a model that has no formula: it has groups or a period, or is very large."""
    start = defaults.start(parameters)
    network = _network(flows, defaults.layout.ends, wiring, start.p)
    with _with_reason("R0"):
        return network.r0(start.y, period and float(period(defaults.known(parameters))))


def effective_numbers(flows: Equations, wiring: Any, solution: Solution) -> Array:
    found = np.empty(len(solution.t))
    ends = [*(first for first, _ in solution._epochs[1:]), len(found)]
    for (first, start), end in zip(solution._epochs, ends, strict=True):
        network = _network(flows, solution._layout.ends, wiring, start.p)
        with _with_reason("effective reproduction number"):
            found[first:end] = [network.effective(solution.t[row], solution.y[row]) for row in range(first, end)]
    return found


def _network(flows: Equations, ends: Any, wiring: Any, p: Array) -> Network:
    if isinstance(wiring, str):
        raise ValueError(f"the model has no R0, because {wiring}")
    return Network(lambda t, y: flows(np.float64(t), y, p), ends[0], ends[1], *wiring)


@contextlib.contextmanager
def _with_reason(subject: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except ValueError as error:
        raise ValueError(f"there is no {subject}, because {error}") from None
