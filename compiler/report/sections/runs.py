"""Solutions for figures: which compartments to show, and the solver's warnings beside its numbers."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from sympy import Symbol
from sympy.utilities.iterables import connected_components

from epilang.compiler.analysis.reproduction.infection import find_infected
from epilang.compiler.analysis.results import Absent, Threshold
from epilang.compiler.ir.groups import family_of
from epilang.compiler.ir.values import Values
from epilang.compiler.report.document import Inline, Text
from epilang.compiler.report.families import by_family, columns, family, totals
from epilang.compiler.report.figures.plots import Array
from epilang.compiler.report.horizon import horizon, rounded
from epilang.compiler.report.writer import Simulate, Writer

_MAX_TERMS = 4
_POINTS = 1001
MARKED = " Dotted vertical lines mark timed events."


@dataclass(frozen=True)
class Run:
    y: Array  # a row for each time
    doubts: tuple[str, ...]  # the solver's warnings


@dataclass(frozen=True)
class Curve:
    """A sum of compartments."""

    columns: list[int]
    label: str  # maths, for an axis or a sentence
    families: list[Symbol]

    def __call__(self, y: Array) -> Array:
        return np.asarray(y[..., self.columns].sum(axis=-1))


def run(w: Writer, values: Values, times: Array, solve: Simulate | None = None) -> Run | Absent:
    """The reason for a failure is the solver's message, which is plain text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            y = np.asarray((solve or w.simulate)(values, times), float)
        except (RuntimeError, ValueError) as error:
            return Absent(f"{error}".rstrip("."))
    doubts = []
    for warning in caught:
        # Advice on speed is about the machine and the clock, on which the report's bytes must not depend.
        if warning.category is RuntimeWarning and not str(warning.message).startswith("solving on scipy"):
            doubts.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=2)
    return Run(y, tuple(doubts))


def course(w: Writer, values: Values, shown: Curve | None = None) -> tuple[Array, Run | Absent]:
    """The times and the solution for a plot. Without `until`, an outbreak that is soon over gets a shorter one."""
    times = np.linspace(0, horizon(w.model, values), _POINTS)
    found = run(w, values, times)
    if isinstance(found, Absent) or found.doubts or values.until is not None or not w.model.autonomous:
        return times, found
    y = np.column_stack([shown(found.y)] if shown else list(totals(w.model, found.y).values()))
    moving = (abs(y - y[-1]) > 0.02 * np.ptp(y, axis=0)).any(axis=1)
    outbreak = (y.max(axis=0) > 2 * y[0]).any()
    if not outbreak or not moving.any() or moving[_POINTS // 5 :].any():
        return times, found
    times = np.linspace(0, rounded(1.5 * times[np.flatnonzero(moving)[-1] + 1]), _POINTS)
    return times, run(w, values, times)


def cautions(doubts: Iterable[str]) -> list[str | Inline]:
    """Sentences to append to a caption."""
    return [part for doubt in doubts for part in (" The solver warns: ", Text(doubt.replace("`", "")), ".")]


def infected(w: Writer) -> list[Symbol]:
    """Families, if the model keeps its groups."""
    infection = w.analysis.infection
    if isinstance(infection, Absent) and w.model.groups:
        return []
    found = find_infected(w.model) if isinstance(infection, Absent) else infection.infected
    return [state for state in w.model.states if state in found]


def infectious(w: Writer) -> Curve | None:
    """Those who transmit, in the first population that has any: hosts and vectors are not added up.

    Without the matrix F, all of its infected are taken.
    """
    threshold, members = w.analysis.threshold, infected(w)
    if isinstance(threshold, Threshold):
        drivers = [s for k, s in enumerate(threshold.infection.infected) if any(f != 0 for f in threshold.F[:, k])]
        members = [state for state in members if state in drivers] or members
    if not members:
        return None
    ends = [(flow.source, flow.target) for flow in w.written.flows if None not in (flow.source, flow.target)]
    edges = [tuple(family(family_of(end)) for end in pair) for pair in ends]
    groups = connected_components((list(by_family(w.written.states)), edges))
    group = next(group for group in groups if family(members[0]) in group)
    return curve(w, [state for state in members if family(state) in group])


def curve(w: Writer, members: list[Symbol]) -> Curve:
    """The sum of the families to which these belong."""
    families = by_family(members)
    names = list(map(w.tex, families))
    terms = [names[0], r"\cdots", names[-1]] if names[_MAX_TERMS:] else names
    return Curve(
        [k for name, k in columns(w.model).items() if family(name) in families],
        f"${' + '.join(terms)}$",
        list(families),
    )
