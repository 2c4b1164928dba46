"""An analysis and one case to the branches of equilibria against R0, with their folds and Hopf points.

The branches start from the disease-free state, from each other and from the equilibria of the case. One that meets none
of these is missed. Where they disagree with the equilibria of the case, there is no diagram.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Literal

import numpy as np
import sympy
from sympy import Symbol

from epilang.compiler.analysis.algebra.numbers import Point
from epilang.compiler.analysis.equilibria.cases import population_sizes, with_numbers
from epilang.compiler.analysis.equilibria.continuation import SEED, Family, LostError, Rest, distance, noise
from epilang.compiler.analysis.equilibria.search import Array
from epilang.compiler.analysis.results import Absent, Analysis, Case, Threshold

_REACH = 3  # how far the branches are followed, as a multiple of the given R0 or of 1
_MAX_STATES = 60


@dataclass(frozen=True)
class Arc:
    """A stretch of a branch on which the stability does not change."""

    endemic: bool
    stable: bool
    r0: Array
    points: Mapping[Symbol, Array]  # every compartment but the tallies


@dataclass(frozen=True)
class Event:
    kind: Literal["fold", "hopf", "junction"]  # at a junction another branch starts
    r0: float
    point: Mapping[Symbol, float]


@dataclass(frozen=True)
class Diagram:
    scaled: Mapping[Symbol, int]  # the parameters that vary; if none, the new infections are multiplied
    arcs: tuple[Arc, ...]
    events: tuple[Event, ...]  # by R0
    span: tuple[float, float]  # the values of R0 that were covered


def find_branches(analysis: Analysis, case: Case) -> Diagram | Absent:
    model, threshold, r0 = analysis.model, analysis.threshold, case.r0
    if isinstance(r0, Absent):
        return r0
    if not r0:
        return Absent("the basic reproduction number is zero, and scaling leaves it so")
    if isinstance(threshold, Absent) or not case.blocks:
        return Absent("these values remove a part of the model on which the threshold depends")
    if not any(e.kind == "disease-free" for e in case.equilibria):
        return case.search if isinstance(case.search, Absent) else Absent("the disease-free state is not at rest")
    if len(model.states) > _MAX_STATES:
        return Absent(f"the model has more than {_MAX_STATES} compartments")
    span = min(r0, 1) / 100, _REACH * max(r0, 1)
    scaled, power = _scaling(analysis, threshold, case, span[1] / r0)
    s = sympy.Dummy()
    moved = {name: name * s**exponent for name, exponent in scaled.items()}
    flows = [replace(flow, rate=model.inline(flow.rate).xreplace(moved)) for flow in model.flows]
    if not scaled:
        if any(flow.source in threshold.infection.infected for flow in threshold.infection.new_infections):
            return Absent("new infections come out of an infected compartment")
        flows += [replace(f, rate=(s - 1) * model.inline(f.rate)) for f in threshold.infection.new_infections]
    fixed = with_numbers(replace(model, flows=tuple(flows)), Point.of(case.values.parameters))
    try:
        with np.errstate(all="ignore"):
            family = Family(
                fixed, s, case.values.initial, population_sizes(fixed, case.values.initial, list(case.equilibria))
            )
            paths = _paths(family, case, (span[0] / r0) ** power, (span[1] / r0) ** power)
    except LostError as error:
        return Absent(str(error))
    arcs, events = [], []
    for path in paths:
        levels = r0 * np.array([rest.z[-1] for rest in path]) ** (1 / power)
        for stable, run in groupby(range(len(path)), [rest.unstable == 0 for rest in path].__getitem__):
            places = list(run)
            points = dict(zip(family.states, np.array([path[k].z[:-1] for k in places]).T, strict=True))
            arcs.append(Arc(path is not paths[0], stable, levels[places], points))
        for level, (a, b) in zip(levels[1:].tolist(), pairwise(path), strict=True):
            point = dict(zip(family.states, b.z[:-1].tolist(), strict=True))
            events += [Event(kind, level, point) for kind in _changes(a, b) if span[0] <= level <= span[1]]
    if not any(event.kind == "junction" and abs(event.r0 - 1) < 1e-5 for event in events):
        return Absent("no endemic branch starts at the threshold")
    return Diagram(scaled, tuple(arcs), tuple(sorted(events, key=lambda event: event.r0)), span)


def _scaling(analysis: Analysis, threshold: Threshold, case: Case, most: float) -> tuple[Mapping[Symbol, int], int]:
    """The parameters to vary, and the power of R0 that is proportional to s. R0 must be able to grow `most` times."""
    scaled, formula = analysis.proofs.scaled if analysis.proofs else {}, threshold.formula
    if not scaled or formula is None:
        return {}, 1
    power = int(formula.exp.q) if formula.is_Pow and formula.exp.is_Rational else 1
    ties = [*threshold.disease_free.point.values(), threshold.V]
    ties += [a.greater - a.lesser for a in analysis.model.overrides.assumptions]
    for p in analysis.model.parameters:
        if p.symbol in scaled and (
            any(tie.has(p.symbol) for tie in ties) or float(case.values.parameters[p.symbol]) * most**power > p.high
        ):
            return {}, 1
    return scaled, power


def _paths(family: Family, case: Case, low: float, high: float) -> list[list[Rest]]:
    """The disease-free branch first."""
    known = [np.array([*(e.point.get(state, np.nan) for state in family.states), 1]) for e in case.equilibria]
    paths: list[list[Rest]] = []
    for z in known:
        if any(distance(rest.z, z) < 1e-4 for path in paths for rest in path):
            continue
        onward = np.eye(len(z))[-1]
        up, down = (family.settle(z, side * onward) for side in (1, -1))
        if up is None or down is None:
            raise LostError("an equilibrium at the given values lies on no single branch")
        path = family.follow(up, low, high)
        if path[-1] is not up:
            path = [replace(rest, tangent=-rest.tangent) for rest in family.follow(down, low, high)[:0:-1]] + path
        paths.append(path)
        pending = family.offshoots(path)
        while pending:
            first = pending.pop(0)
            if not any(_meet(family, first, end) for path in paths for end in (path[0], path[-1])):
                paths.append(family.follow(first, low, high))
                pending += family.offshoots(paths[-1])
    for path in paths:
        if sum(abs(rest.spectrum.real.max()) <= noise(rest.spectrum) for rest in path) > len(path) / 2:
            raise LostError("linearisation does not decide the stability along a branch")
    _compare(case, known, paths)
    return paths


def _meet(family: Family, first: Rest, end: Rest) -> bool:
    """Whether a branch that was followed before ends where this one starts."""
    same = ((first.z > 0) == (end.z > 0)).all() and abs(np.log(first.z[-1] / end.z[-1])) < 1e-3
    return bool(same and (np.abs(first.z - end.z) < 1000 * SEED * family.sizes)[:-1].all())


def _compare(case: Case, known: list[Array], paths: list[list[Rest]]) -> None:
    """Floats must say at the given values what exact arithmetic has said."""
    for a, b in (pair for path in paths for pair in pairwise(path)):
        if (a.z[-1] > 1) != (b.z[-1] > 1):
            rest = min(a, b, key=lambda rest: abs(rest.z[-1] - 1))
            found = [e.stability for e, z in zip(case.equilibria, known, strict=True) if distance(rest.z, z) < 1e-4]
            wrong = "stable" if rest.unstable else "unstable"
            if wrong in found or (not found and case.search == "exact"):
                raise LostError("the computed branches disagree with the equilibria at the given values")


def _changes(a: Rest, b: Rest) -> Iterator[Literal["fold", "hopf", "junction"]]:
    if (a.tangent[-1] > 0) != (b.tangent[-1] > 0):
        yield "fold"
    if a.invaders != b.invaders:
        yield "junction"
    elif abs(a.unstable - b.unstable) == 2 and (np.abs(b.spectrum.real) < 1e-5 * np.abs(b.spectrum.imag)).any():
        yield "hopf"
