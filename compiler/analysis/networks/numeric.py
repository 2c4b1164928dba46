"""A large model with groups, or a periodic one, and one set of values to R0, its sensitivity and the groups' shares."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from sympy import Symbol

from epilang.compiler.analysis.algebra.floats import float_function
from epilang.compiler.analysis.capacity import fits_numbers
from epilang.compiler.analysis.networks.wiring import Wiring
from epilang.compiler.analysis.results import Absent, Case
from epilang.compiler.ir.arrays import Array, Arrays
from epilang.compiler.ir.expand import count
from epilang.compiler.ir.groups import Series
from epilang.compiler.ir.model import TIME, Model
from epilang.compiler.ir.values import Values
from epilang.runtime.network import Network

Known = Mapping[Symbol, Any]
_MAX_SEASONAL_INDICES = 8  # infected compartments
TOO_LARGE = Absent("the model is too large to analyse")


def numbers(values: Values) -> dict[Symbol, Any]:
    return {name: float(value) for name, value in {**values.parameters, **values.initial}.items()} | dict(values.arrays)


def start_of(model: Model, known: Known) -> Array:
    return np.concatenate([np.ravel(known[state]) for state in model.states]).astype(float)


def network(model: Model, wired: Wiring, known: Known) -> Network:
    return Network(_flows(model, known), wired.sources, wired.targets, wired.new, wired.infected, wired.emptied)


@lru_cache(maxsize=4)
def _scalar_rates(model: Model) -> Callable[..., Any] | None:
    """Over time, the compartments and the parameters. It is far quicker than `Arrays`, where it can be had."""
    if model.groups or any(definition.value.has(Series) for definition in model.definitions):
        return None
    arguments = [TIME, *model.states, *(parameter.symbol for parameter in model.parameters)]
    return float_function(arguments, [model.inline(flow.rate) for flow in model.flows])


def _flows(model: Model, known: Known) -> Callable[[float, Array], Any]:
    if function := _scalar_rates(model):
        fixed = [np.float64(known.get(parameter.symbol, np.nan)) for parameter in model.parameters]
        return lambda t, y: function(np.float64(t), *y, *fixed)
    shapes = [[len(index.values) for index in compartment.indices] for compartment in model.compartments]
    cuts = np.cumsum([count(compartment.indices) for compartment in model.compartments])[:-1]

    def flows(t: float, y: Array) -> Array:
        states = (part.reshape(shape) for part, shape in zip(np.split(y, cuts), shapes, strict=True))
        at = Arrays(model, {**known, TIME: t, **dict(zip(model.states, states, strict=True))})
        return np.concatenate([at(flow.rate, flow.indices).ravel() for flow in model.flows])

    return flows


def _indices(model: Model, known: Known, r0: float, at: Callable[[Known], float]) -> dict[Symbol, float]:
    """A family is scaled as a whole."""
    found = {}
    for name in (parameter.symbol for parameter in model.parameters if parameter.symbol in known):
        up, down = (at({**known, name: known[name] * (1 + h)}) for h in (1e-4, -1e-4))
        found[name] = round((up - down) / (2e-4 * r0), 6) + 0.0
    return found


def seasonal(model: Model, wired: Wiring, case: Case) -> Case:
    """The case with the periodic R0 in place of that of t = 0."""
    known = numbers(case.values)
    start = start_of(model, known)

    def period(given: Known) -> float:
        return abs(float(Arrays(model, given)(wired.period)))

    def r0(given: Known) -> float:
        return network(model, wired, given).seasonal(start, period(given), rough=True)[0]

    blank = replace(case, blocks=(), routes={}, with_vertical=None, sensitivity={}, shares={})
    try:
        with np.errstate(all="ignore"):
            value, averaged = network(model, wired, known).seasonal(start, period(known))
            quick = value > 0 and not model.groups and len(wired.infected) <= _MAX_SEASONAL_INDICES
            indices = _indices(model, known, r0(known), r0) if quick else {}
    except ValueError as error:
        return replace(blank, r0=Absent(str(error)))
    return replace(blank, r0=value, sensitivity=indices, period=period(known), averaged=averaged)


def with_r0(model: Model, wired: Wiring, case: Case, indices: bool) -> Case:
    """The case with R0 for the rates at t = 0, the groups' shares, and if asked for the sensitivity indices."""
    known = numbers(case.values)
    if not fits_numbers(model, len(wired.infected)):
        return replace(case, r0=TOO_LARGE)
    net, start = network(model, wired, known), start_of(model, known)
    try:
        rest = net.disease_free(start)
        steps = net.step(0.0, rest)
        F, V = net.linearise(0.0, rest, steps)
        entries, K, times = net.generations(F, V)
    except ValueError as error:
        return replace(case, r0=Absent(str(error)))
    r0 = float(abs(np.linalg.eigvals(K)).max())
    case = replace(case, r0=r0)
    if r0 == 0:
        return case
    # Two steps of inverse iteration give the Perron vectors.
    inverse = np.linalg.inv(np.eye(len(K)) * (1 + 1e-9) - K / r0)
    right, left = inverse @ inverse.sum(axis=1), inverse.sum(axis=0) @ inverse
    case = replace(case, shares=_shares(model, net.infected[entries], right))
    if not indices or not fits_numbers(model, 10 * len(model.parameters)):
        return case
    direction, weights = np.zeros((2, len(start)))
    direction[net.infected] = times @ right
    direction /= (direction[net.infected] / steps[net.infected]).max()

    def quotient(given: Known) -> float:
        """w F x / w V x, for the Perron vectors w of F V^-1 and V x, is R0 to second order in a change."""
        changed = network(model, wired, given)
        y = changed.disease_free(rest)
        slopes = changed.slope(0.0, y, changed.flows(0.0, y), direction)
        gains = np.bincount(net.targets[net.new], slopes[net.new], len(y))
        return float(weights @ gains / (weights @ (gains - net.net(slopes, len(y)))))

    weights[net.infected] = np.linalg.solve(V.T, F[entries].T @ left)
    return replace(case, sensitivity=_indices(model, known, r0, quotient))


def _shares(model: Model, entries: Any, amounts: Array) -> dict[str, float]:
    """Where new infections enter families with different groups, as for hosts and vectors, each keeps its labels."""
    labels = [
        ", ".join(choice) or compartment.symbol.name
        for compartment in model.compartments
        for choice in product(*(index.group.labels for index in compartment.indices))
    ]
    found: dict[str, float] = {}
    for place, amount in zip(entries, amounts / amounts.sum(), strict=True):
        found[labels[place]] = found.get(labels[place], 0.0) + float(amount)
    return found if len(found) > 1 else {}
