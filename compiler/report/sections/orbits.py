"""A case to the orbits of its phase portrait: where they start, how long they run and where they are sampled."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import sympy

from epilang.compiler.analysis.results import Absent, Case, Threshold
from epilang.compiler.analysis.structure import active, laws, populations
from epilang.compiler.report.figures.plots import Array
from epilang.compiler.report.horizon import horizon
from epilang.compiler.report.sections.runs import Curve, curve, infected, run
from epilang.compiler.report.writer import Writer

_MAX_TURNS = 30
_MAX_ANCHORS = 3
_MAX_POINTS = 20_000
_JUMP = 0.02  # the longest straight piece of an orbit, as a share of its extent


@dataclass(frozen=True)
class Portrait:
    across: Curve
    up: Curve
    orbits: list[Array]  # each has a row for each time
    given: bool  # whether the first is the one from the model's own start values
    dropped: int  # how many the solver failed on or warned about
    duration: float


def find_portrait(w: Writer, case: Case, up: Curve) -> Portrait | None:
    """None if no compartment can go on the other axis."""
    states, ill = w.model.states, infected(w)
    ends = [(f.source, f.target) for f in w.model.flows if f.source not in (None, *ill) and f.target in ill]
    home = next(group for group in populations(w.model) if states[up.columns[0]] in group)
    ends.sort(key=lambda pair: (pair[0] not in home, states.index(pair[0])))
    others = [source for source, _ in ends] + [s for s in active(w.model) if states.index(s) not in up.columns]
    if not others:
        return None
    across = curve(w, others[:1])
    susceptible, threshold = across, w.analysis.threshold
    if isinstance(threshold, Threshold) and len(threshold.blocks) == 2 and w.analysis.endemic != "none":
        # What matters with two strains is which of them stays.
        first, second = (curve(w, list(block.entries)) for block in threshold.blocks)
        across, up = (across, up) if set(first.columns) & set(second.columns) else (first, second)
    duration, turns = _duration(case, horizon(w.model, case.values))
    given = np.array([float(case.values.initial[state]) for state in states])
    endemic = any(e.kind == "endemic" for e in case.equilibria)
    extra = _around(w, case, given, susceptible, turns) if endemic else _outbreaks(w, given, ends)
    weights = np.array([[float(law.coeff(s)) for s in states] for law in laws(w.model)]).reshape(-1, len(states))
    starts = [given]
    for start in extra:
        if np.allclose(weights @ start, weights @ given, 1e-9, 0) and not any((start == x).all() for x in starts):
            starts.append(start)
    for longer in (1, 4, 16):
        runs = []
        for start in starts:
            runs.append(_orbit(w, case, start, longer * duration, across, up))
            if isinstance(runs[-1], Absent):
                break  # the solver takes seconds to give up, and would on the others too
        orbits = [orbit for orbit in runs if isinstance(orbit, np.ndarray)]
        # Without an endemic state the eigenvalues may not say how long an outbreak lasts.
        if endemic or all(up(orbit)[-1] <= 1e-3 * up(orbit).max() for orbit in orbits):
            break
    return Portrait(across, up, orbits, isinstance(runs[0], np.ndarray), len(runs) - len(orbits), longer * duration)


def _duration(case: Case, least: float) -> tuple[float, float]:
    """Long enough to leave each unstable state and to near each stable one; and the turns of a spiral in that time."""
    leading = [next((root for root in e.eigenvalues if root.real), 0j) for e in case.equilibria]
    duration = sum(7 / abs(root.real) for root in leading if root) or least
    # Turns that die out at once do not count.
    spirals = [root for e in case.equilibria for root in e.eigenvalues if root.imag > 0]
    turns = 0.0
    for root in spirals:
        period, life = 2 * math.pi / root.imag, -5 / root.real if root.real < 0 else math.inf
        if life > _MAX_TURNS * period:
            duration = min(duration, _MAX_TURNS * period)
        turns = max(turns, min(life, duration) / period)
    return float(f"{duration:.2g}"), turns


def _around(w: Writer, case: Case, given: Array, across: Curve, turns: float) -> Iterator[Array]:
    """Starts on both sides of each endemic state, with the same size of each population."""
    states, moving = w.model.states, active(w.model)
    ill = np.array([state in infected(w) for state in states])
    groups = [[states.index(s) for s in group if s in moving] for group in populations(w.model)]
    anchors = [e for e in case.equilibria if e.kind == "endemic"][-_MAX_ANCHORS:]
    for anchor in anchors:
        rest = np.array([anchor.point.get(state, x) for state, x in zip(states, given, strict=True)])
        home = next(group for group in groups if across.columns[0] in group)
        # Where few are infected, a small excess of susceptibles makes a large wave.
        push = min(1.0, 3 * math.sqrt((rest * ill)[home].sum() / (rest[home].sum() or 1)))
        moves = [(0.1, 1 + push), (5, 1 / (1 + push)), (0.1, 1 / (1 + push)), (3, 1 + push)]
        if anchors[1:] and anchor.stability != "stable":
            moves = [(0.4, 1), (2, 1)]
        for more, shift in moves[: 1 if turns > 8 else 2 if anchors[1:] or turns > 3 else 4]:
            # A trace of each absent strain, or the orbit could not leave an unstable state without it.
            start = np.where(ill, more * np.where(rest > 0, rest, rest[ill].max() / 100), rest)
            start[across.columns] *= shift
            for group in groups:
                if group[1:] and not ill[group].all() and start[group].any():
                    start[group] *= rest[group].sum() / start[group].sum()
            yield start


def _outbreaks(w: Writer, given: Array, ends: list[tuple[sympy.Symbol, sympy.Symbol]]) -> Iterator[Array]:
    """The given start, with a share of the susceptibles infected or else out of reach."""
    if not ends:
        return
    states, (source, target) = w.model.states, ends[0]
    taken = {*infected(w), *(source for source, _ in ends)}
    spared = [s for group in populations(w.model) if source in group for s in group if s not in taken]
    moves = [(target, 0.15), (target, 0.4), (target, 0.7)] + [(s, share) for s in spared[:1] for share in (0.15, 0.3)]
    for state, share in moves:
        start = given.copy()
        start[[states.index(source), states.index(state)]] += np.array([-share, share]) * given[states.index(source)]
        yield start


def _orbit(w: Writer, case: Case, start: Array, duration: float, across: Curve, up: Curve) -> Array | Absent | None:
    """Samples are added until no chord cuts a corner, on a linear or a log scale. None if the orbit is in doubt."""
    values = replace(case.values, initial=dict(zip(w.model.states, map(sympy.Float, start), strict=True)))
    times = duration * np.concatenate([[0], np.geomspace(1e-8, 0.02, 300, endpoint=False), np.linspace(0.02, 1, 1000)])
    for _ in range(4):
        found = run(w, values, times)
        if isinstance(found, Absent):
            return found
        if found.doubts:
            return None
        height = up(found.y)
        lines = np.array([across(found.y), height, np.log(np.maximum(height, 1e-8 * height.max() or 1))])
        extent = np.maximum(np.ptp(lines, axis=1), 1e-4 * np.abs(lines).max(axis=1) + 1e-300)
        jumps = (np.abs(np.diff(lines)) / extent[:, None]).max(axis=0) / _JUMP
        if jumps.max() <= 2:
            return found.y
        pieces = np.concatenate([[0], np.cumsum(np.maximum(np.ceil(jumps), 1))])
        if not pieces[-1] <= _MAX_POINTS:
            break
        times = np.interp(np.arange(pieces[-1] + 1), pieces, times)
    return None
