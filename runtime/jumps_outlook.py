"""Tells a stochastic run that will never finish from one that is just long, by the equations of its mean."""

from time import perf_counter
from typing import Any

import numpy as np

from epilang.runtime.jumps_state import JumpCode, Replicates
from epilang.runtime.outcome import SolverError

_FIRST_LOOK = 2.0  # seconds; each later one waits twice as long


class Outlook:
    """An engine pauses at `due`, so that a quick run pays nothing."""

    def __init__(self, code: JumpCode, names: tuple[str, ...], limit: float) -> None:
        self._code, self._names, self._limit = code, names, limit
        self._wait, self.due = _FIRST_LOOK, perf_counter() + _FIRST_LOOK

    def check(self, state: Replicates) -> None:
        """Looks ahead from the busiest replicate that is under way."""
        if perf_counter() < self.due:
            return
        if len(who := np.flatnonzero(state.runs["t"] < state.runs["end"])[:1024]):
            self._follow(state, int(who[np.nansum(state.evaluate(self._code.flows, who), axis=0).argmax()]))
        self._wait *= 2
        self.due = perf_counter() + self._wait

    def _follow(self, state: Replicates, k: int) -> None:
        """By the midpoint rule, in steps over which no count changes by much. In doubt it lets the run go on."""
        code, (sources, targets), size = self._code, self._code.ends, state.y.shape[1]
        p, y = state.settings[state.setting[k]].p[:, None], state.y[k].copy()
        t, end = state.runs["t"][k], state.runs["end"][k]

        def traffic(t: float, y: Any) -> tuple[Any, Any, float]:
            rates = np.where((sources < 0) | (y[sources] > 0), code.flows(np.array([t]), y[:, None], p)[:, 0], 0)
            gains, losses = (np.bincount(ends + 1, rates, size + 1)[1:] for ends in (targets, sources))
            return gains, losses, rates.sum()

        jumps, first = 0.0, traffic(t, y)[2]
        for _ in range(1000):
            gains, losses, total = traffic(t, y)
            h = min(end - t, 0.3 * ((y + 10) / (gains + losses)).min())
            gains, losses, total = traffic(t + h / 2, np.maximum(y + h / 2 * (gains - losses), 0))
            t, y, jumps = t + h, np.maximum(y + h * (gains - losses), 0), jumps + h * total
            if code.conditions and (code.conditions(np.array([t]), y[:, None], p)[:, 0] != y[state.size :]).any():
                return
            # Where counts stay small, chance may end what the equations would go on with for ever.
            if jumps > self._limit and (total > 100 * first or y[gains + losses > 0].min(initial=np.inf) > 1e5):
                i = (gains + losses).argmax()
                raise SolverError(
                    f"replicate {k} stopped at t = {state.runs['t'][k]:.6g}: it would take over {self._limit:.0e} "
                    f"jumps by t = {t:.3g}, when `{self._names[i]}` would be about {y[i]:.2g}. If the population "
                    "should not be so large, check the signs of the flows; otherwise use `leap`"
                )
            if not t < end:
                return
