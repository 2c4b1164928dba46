"""What both stochastic engines work on: the generated functions, and the replicates as they stand."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from epilang.runtime.events import Event
from epilang.runtime.outcome import Array
from epilang.runtime.values import Entries

Batched = Callable[[Array, Array, Array], Array]  # of times, states and parameters, with a column for each replicate

JUMP_BAD_RATE, JUMP_UNBOUNDED, JUMP_OVERFLOW = 1, 2, 3  # as in jumps.c
JUST_FIRED = 2.0
_REPLICATE = np.dtype(
    [("t", "f8"), ("end", "f8"), ("span", "f8"), ("p", "u8"), ("row", "i8"), ("status", "i8"), ("stream", "u8", 4)]
)


class JumpCode(NamedTuple):
    flows: Batched
    # Up to a later time: the lowest rates, the highest, and whether each condition may change. None without time.
    bounds: Callable[[Array, Array, Array, Array], Array] | None
    conditions: Batched | None  # whether each `when` holds
    constants: Callable[[Array], Array] | None  # what follows the parameters in `p`
    switches: Callable[[Array], tuple[Any, ...]] | None  # see stops.py
    events: Sequence[Event]
    actions: Sequence[Sequence[Batched]]  # the value of each action of each event
    ends: Any  # the positions of the flows' sources and of their targets, with -1 for none
    n_parameters: int

    def extended(self, p: Array) -> Array:
        p = p[: self.n_parameters].copy()
        return p if self.constants is None else np.concatenate([p, self.constants(p)])


class JumpSetting(NamedTuple):
    """The parameters of all replicates in which events have set the same."""

    entries: Entries
    p: Array


class Replicates:
    """A row of `y` holds the counts, and then for each `when` whether it holds. `out` is filled as time passes."""

    def __init__(self, times: Array, y: Array, whens: int, setting: JumpSetting, count: int, rng: Any) -> None:
        self.times, self.size, self.rng = times, len(y), rng
        self.y = np.tile(np.append(y, np.zeros(whens)), (count, 1))
        self.out = np.empty((count, len(times), len(y)))
        self.runs: Any = np.zeros(count, _REPLICATE)
        self.runs["stream"] = rng.integers(2**64, size=(count, 4), dtype=np.uint64)
        self.settings, self.setting = [setting], np.zeros(count, int)
        self.noise = 1e-14 * (1 + y.sum())  # a rate this far below zero is rounding, as in (1 - 0.7 - 0.3) * S
        self.instant = max(1e-18 * min(times[-1] - times[0], 1), 1e-300)

    def batches(self, who: Any) -> Iterator[tuple[Any, Array]]:
        """These replicates in parts that fit in memory, with one column of parameters or a column each."""
        shared = (self.setting[who] == self.setting[who[:1]]).all()
        length = max(1, 2**21 // (64 + self.y.shape[1] + (0 if shared else len(self.settings[0].p))))
        for first in range(0, len(who), length):
            part = who[first : first + length]
            yield part, np.column_stack([self.settings[k].p for k in self.setting[part[: 1 if shared else None]]])

    def evaluate(self, function: Batched, who: Any) -> Array:
        return np.hstack([function(self.runs["t"][part], self.y[part].T, p) for part, p in self.batches(who)])


def draw_uniform(s: Any) -> Any:
    """Steps streams of xoshiro256+, which are the columns of `s`, as jumps_random.h does."""
    a, b, c, d = s
    bits, shifted = (a + d) >> np.uint64(12), b << np.uint64(17)
    c ^= a
    d ^= b
    b ^= c
    a ^= d
    c ^= shifted
    np.bitwise_or(d << np.uint64(45), d >> np.uint64(19), out=d)
    return (bits | np.uint64(0x3FF0000000000001)).view(float) - 1
