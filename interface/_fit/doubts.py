"""Warnings about a finished fit: what the data leave open, and signs that its intervals are too narrow."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtrc

from epilang._fit.columns import SD, Column, families
from epilang._fit.likelihood import Likelihood, Point
from epilang._fit.profiles import Ends, Profiles
from epilang.compiler.ir.groups import family_of
from epilang.compiler.ir.model import Model
from epilang.compiler.syntax.text import listing


def undetermined(likelihood: Likelihood, profiles: Profiles, intervals: Sequence[Ends]) -> Iterator[str]:
    """`intervals` has an entry for each unknown that the user named."""
    unknowns, slopes = likelihood.unknowns[: len(intervals)], profiles.slopes[: len(intervals)]
    sizes = np.linalg.norm(slopes, axis=1)
    units = slopes / np.where(sizes > 0, sizes, 1)[:, None]
    # On the diagonal is the factor by which not knowing the others inflates each variance.
    inverse = np.linalg.inv(units @ units.T + np.diag(np.where(sizes > 0, 1e-10, 1)))
    inflation = abs(inverse.diagonal())
    wide = np.array([low is None or high is None or high - low > math.log(1000) for low, high in intervals])
    loose = (inflation > 1e7) | (wide & (inflation > 50))
    tied = abs(inverse) > 0.5 * np.sqrt(np.outer(inflation, inflation))
    tied &= loose[:, None] & ((inflation > 50) & (inflation > 1e-4 * inflation[:, None]))
    count, labels = connected_components(tied, directed=False) if tied.any() else (0, np.arange(len(unknowns)))
    groups = [group for label in range(count) if len(group := np.flatnonzero(labels == label).tolist()) > 1]
    for group in groups:
        yield (
            f"the data cannot tell {listing(unknowns[k].name for k in group)} apart: a change in one is made up for "
            "by the rest, so their estimates mean little alone; fix one of them, or observe more"
        )
    for k, (unknown, ends, edge) in enumerate(zip(unknowns, intervals, profiles.edges, strict=False)):
        name, bound = f"`{unknown.name}`", unknown.low if edge < 0 else unknown.high
        if edge and math.isfinite(bound):
            yield f"the estimate of {name} is on the {'lower' if edge < 0 else 'upper'} bound of its range, {bound:g}"
        elif edge:
            yield f"the fit improves as {name} goes to {'minus ' * int(edge < 0)}infinity, so only its interval counts"
        elif None in ends and not any(k in group for group in groups):
            sides = [word for word, end in zip(("lower", "upper"), ends, strict=True) if end is None]
            yield f"the data set no {' or '.join(sides)} limit on {name} within its range"


def rival(likelihood: Likelihood, best: Point, rivals: Sequence[Point]) -> Iterator[str]:
    """`rivals` are optima that lie outside the intervals around the best."""
    if rivals:
        other = min(rivals, key=lambda point: point.cost)
        pairs = zip(likelihood.unknowns, likelihood.values(other.x), strict=True)
        values = ", ".join(f"{unknown.name} = {value:.4g}" for unknown, value in pairs if unknown.place != SD)
        yield (
            f"other values fit about as well, with a log-likelihood lower by {max(other.cost - best.cost, 0) / 2:.2f}: "
            f"{values}; the intervals span both, and a range for a parameter would choose between them"
        )


def misfits(model: Model, likelihood: Likelihood, best: Point) -> Iterator[str]:
    exact = _exact(likelihood, best)
    share = 1 - (len(likelihood.unknowns) - len(likelihood.scatter)) / likelihood.size
    parts = np.split(best.terms[: likelihood.size], np.cumsum([len(column.y) for column in likelihood.columns])[:-1])
    for column, residuals, estimated in zip(likelihood.columns, parts, likelihood.estimated, strict=True):
        deviance, left = float(residuals @ residuals), len(residuals) * share
        wide = not estimated and left >= 1 and deviance > 2 * left and chdtrc(left, deviance) < 1e-3
        steps = np.diff(column.y)
        rising, falling = (len(steps) >= 7 and s.sum() > 0 and np.mean(s < 0) < 0.02 for s in (steps, -steps))
        # New cases rise steadily too, but not once they have levelled off.
        if rising and column.counted and (wide or (steps[-3:].max() < steps.max() / 3 and not exact)):
            yield f"`{column.heading}` keeps rising; if it is a running total, give `incidence` its increments"
        if (rising or falling) and _is_total(model, column) and not exact:
            yield (
                f"`{column.heading}` looks like a running total, whose errors add up, so the intervals are too narrow; "
                "fit its changes with `incidence`"
            )
        elif wide:
            remedy = {"poisson": "use `negbin` with a free size", "negbin": "free its size", "binomial": "use `negbin`"}
            yield (
                f"`{column.heading}` scatters {math.sqrt(deviance / left):.3g} times as widely around the fit as "
                f"`{column.distribution}` allows here, so the intervals are too narrow; "
                f"{remedy.get(column.distribution, 'make its sd a free parameter')}, or improve the model"
            )
        elif deviance > 0.3 * len(residuals) and not exact:
            likeness = float(residuals[1:] @ residuals[:-1]) / deviance
            if likeness > max(0.6, 3.5 / math.sqrt(len(residuals))):
                yield (
                    f"`{column.heading}` stays on one side of the fit for long stretches (neighbouring residuals "
                    f"correlate by {likeness:.2f}), so the intervals are too narrow; the model misses something, or "
                    "the column is a running total, whose increments are better fitted with `incidence`"
                )


def _is_total(model: Model, column: Column) -> bool:
    """Whether it counts compartments that only fill or only empty. A `binomial` is a fresh sample each time."""
    used = families(column.arguments[0]).intersection(model.states)
    sources = {family_of(flow.source) for flow in model.flows if flow.source is not None}
    targets = {family_of(flow.target) for flow in model.flows if flow.target is not None}
    return (
        bool(used) and used.isdisjoint(sources & targets) and not column.counted and column.distribution != "binomial"
    )


def _exact(likelihood: Likelihood, best: Point) -> bool:
    """Whether the data are the model's own curve, but for rounding."""
    pairs = zip(likelihood.distributions, likelihood.prediction.arguments(likelihood.values(best.x)), strict=True)
    return all(abs(one.y - one.centre(*given)).max() <= 1e-4 * abs(one.y).max() for one, given in pairs)
