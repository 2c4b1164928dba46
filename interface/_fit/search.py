"""The best fit from many starts: rounds of seeded trial points, and a descent from the best of each round."""

import math
from dataclasses import replace
from itertools import combinations, islice

import numpy as np

from epilang._fit.likelihood import Likelihood, Point
from epilang.compiler.ir.arrays import Array
from epilang.compiler.ir.groups import family_of

_ROUNDS, _SWAPS = 12, 10
_ROUGH, _FINE = 1e-3, 1e-9
_WIDTHS = np.array([1, 2, 5, 5, 7])  # in coordinates, where 4.6 is a factor of 100


def search(likelihood: Likelihood) -> Point:
    _rounds(likelihood)
    if likelihood.best.cost == math.inf:
        raise ValueError(
            f"the model could not be compared with the data at any of the values tried: {likelihood.failure}"
        )
    # Data often show how long two stays take, but not which is which. That makes two optima.
    found, values = likelihood.best.x, likelihood.values(likelihood.best.x)
    for i, j in islice(combinations(likelihood.stays, 2), _SWAPS):
        x = found.copy()
        x[i], x[j] = (replace(likelihood.unknowns[a], guess=values[b]).centre for a, b in ((i, j), (j, i)))
        likelihood.descend(likelihood.at(x.clip(likelihood.lowest, likelihood.highest)), _ROUGH)
    # Of optima that are equally good, the user means the one nearest to the guess.
    best = likelihood.best
    limit = best.cost + 5 * _ROUGH * min(float(np.mean(best.terms[: likelihood.size] ** 2)), 1)
    equals = [best, *(point for point in likelihood.optima if point.cost <= limit)]
    return polish(likelihood, min(equals, key=lambda point: abs(point.x - likelihood.centre).sum()))


def _rounds(likelihood: Likelihood) -> None:
    """They end early once different starts agree on a point that describes the data well."""
    random, centre = np.random.default_rng(0), likelihood.centre
    shaping = [k for k in range(len(centre)) if k not in likelihood.scatter]
    needed = 2 if len(shaping) <= 2 else 3 if len(shaping) == 3 else 4
    nothing = not any(column.y.any() for column in likelihood.columns)  # all that is near 0 fits, and no starts agree
    ends = [likelihood.descend(likelihood.at(centre), _ROUGH)]
    for turn in range(_ROUNDS):
        if nothing and likelihood.best.cost < _ROUGH:
            return
        around = centre.copy()
        if turn % 3 == 2:
            around[shaping] = np.clip(likelihood.best.x, centre - 24, centre + 24)[shaping]
        points = np.clip(around + _offsets(likelihood, random, turn), likelihood.lowest, likelihood.highest)
        trials = sorted(points, key=lambda x: likelihood.at(x, 1e-4).cost)
        for trial in trials[: 3 if turn else 2]:
            ends.append(likelihood.descend(likelihood.at(trial), _ROUGH))
            if (turn or needed == 2) and _settled(likelihood, ends, shaping, needed):
                return


def polish(likelihood: Likelihood, start: Point) -> Point:
    return likelihood.descend(start, _FINE, steps=400)


def _offsets(likelihood: Likelihood, random: np.random.Generator, turn: int) -> Array:
    """The members of a family move together, and a scatter stays at its guess. The first round stays close."""
    families = [family_of(unknown.place) for unknown in likelihood.unknowns]
    leaders = [families.index(family) for family in families]
    count = min(len(set(leaders) - set(likelihood.scatter)), 8) * (40 if turn else 6) + 1
    widths = _WIDTHS[random.integers(len(_WIDTHS) if turn else 2, size=(count, 1))] * (1 + turn % 4 // 3)
    offsets: Array = widths * random.uniform(-1, 1, (count, len(leaders)))
    # Where there is no guess to go by, the value may also be a rate per pair of people, or a whole population.
    unguessed = np.array([not unknown.guess and unknown.high == math.inf for unknown in likelihood.unknowns])
    if turn and turn % 3 != 2 and unguessed.any():
        offsets += unguessed * math.log(likelihood.population) * random.choice([-1, 0, 0, 1], offsets.shape)
    offsets = offsets[:, leaders]
    offsets[:, likelihood.scatter] = 0
    return np.clip(offsets, -26, 26)


def _settled(likelihood: Likelihood, ends: list[Point], shaping: list[int], needed: int) -> bool:
    best = min(ends, key=lambda point: point.cost)
    if best.cost == math.inf:
        return False
    agreeing = sum(abs(end.x - best.x)[shaping].max(initial=0) < 0.02 for end in ends if end.cost < math.inf)
    if agreeing < needed:
        return False
    arguments = likelihood.prediction.arguments(likelihood.values(best.x))
    pairs = list(zip(likelihood.distributions, arguments, strict=True))
    missed = sum(float(np.sum((one.y - one.centre(*given)) ** 2)) for one, given in pairs)
    return bool(missed < 0.2 * sum(one.y.var() * len(one.y) for one, _ in pairs) or agreeing >= needed + 6)
