"""What both engines are given and what they hand back."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray[Any, np.dtype[np.float64]]
Equations = Callable[[float, Array, Array], Any]  # of time, state and parameters

TINY = 1e-290  # the absolute tolerance that keeps clear of underflow
FADED = 1e-280  # below this a compartment counts as emptied

UNDEFINED, STALLED, TOO_MANY_STEPS, TOO_LARGE = 4, 5, 6, 8  # as in solve.c


class SolverError(RuntimeError):
    """The equations could not be solved. The message gives the time and a remedy."""


class Failure(NamedTuple):
    status: int
    t: float
    y: Array


class Code(NamedTuple):
    """The generated functions."""

    rates: Equations
    jacobian: Equations
    flows: Equations  # the rate of every flow
    comparisons: Equations | None  # the left sides of those in `when` conditions, and then the right sides
    switches: Callable[[Array], tuple[Any, ...]] | None  # see stops.py
    poles: Callable[[Array], tuple[Any, ...]] | None  # the switches at which a divisor is zero


class Start(NamedTuple):
    """Checked values, ready for an engine."""

    packed: Any  # the start values and then the parameters, as C doubles
    size: int  # the number of compartments
    # A compartment that starts empty has no relative error. Its error is measured against this until it is larger.
    seed: float

    @staticmethod
    def at(y: Array, *p: Array) -> "Start":
        """`p` may come in pieces."""
        sizes, length = abs(y[y != 0]), len(y) + sum(map(len, p))
        # Products with a matrix are quicker where `p` begins on a cache line.
        room = np.empty(length + 7)
        skip = -(room.__array_interface__["data"][0] // 8 + len(y)) % 8
        values = np.concatenate([y, *p], out=room[skip : skip + length])
        return Start(
            (ctypes.c_char * values.nbytes).from_buffer(values.data),
            len(y),
            1e-12 * (sizes.min() if len(sizes) else 1e-6) + 1e-270,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Start, (bytes(self.packed), self.size, self.seed)

    @property
    def y(self) -> Array:
        return np.frombuffer(self.packed, count=self.size)

    @property
    def p(self) -> Array:
        return np.frombuffer(self.packed, offset=8 * self.size)


class Lows(NamedTuple):
    """Each compartment's lowest value and its time, where that value is below `FADED`."""

    value: Array
    t: Array


Outcome = tuple[Array, Lows | None] | Failure


def check_times(t: Array) -> None:
    if not np.isfinite(t).all() or not float(t[-1]) - float(t[0]) < 1e308:
        raise ValueError("times must be finite numbers")
    if (t[1:] < t[:-1]).any():
        raise ValueError("times must be in increasing order; the first is the start")


def check_span(t: Array) -> None:
    """Events and jumps, unlike steps, have no error control that would notice times lost to rounding."""
    check_times(t)
    if 1e-15 * abs(t[0]) < t[-1] - t[0] < 1e-9 * abs(t[0]) + 1e-200:
        raise ValueError(
            f"times from {t[0]:g} that span {t[-1] - t[0]:g} are lost to rounding; count from a nearer zero"
        )
