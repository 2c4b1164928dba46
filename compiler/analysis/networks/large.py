"""The equilibria of a large model with groups and their eigenvalues, in floating point."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from epilang.compiler.analysis.capacity import fits_numbers, fits_symbols
from epilang.compiler.analysis.equilibria.extinction import never_endemic
from epilang.compiler.analysis.equilibria.spectrum import classify
from epilang.compiler.analysis.networks.numeric import TOO_LARGE, network, numbers, start_of
from epilang.compiler.analysis.networks.wiring import Wiring, collapse, places
from epilang.compiler.analysis.results import Absent, Case, Equilibrium
from epilang.compiler.analysis.structure import active
from epilang.compiler.ir.arrays import Array
from epilang.compiler.ir.expand import members
from epilang.compiler.ir.groups import Member
from epilang.compiler.ir.model import Model
from epilang.runtime.network import Network


def is_outbreak(model: Model, wired: Wiring) -> bool:
    """Whether the families alone show that there is no endemic state; every flow must treat all members alike."""
    whole = all(
        all(len(index.values) == len(index.group.labels) for index in flow.indices)
        and all(s.is_Symbol for end in (flow.source, flow.target) if isinstance(end, Member) for s in end.subscripts)
        for flow in model.flows
    )
    return whole and fits_symbols(collapse(model)) and never_endemic(collapse(model), wired.infection.infected)


def with_equilibria(model: Model, wired: Wiring, case: Case) -> Case:
    known, moving = numbers(case.values), np.array(places(model, active(collapse(model))), np.intp)
    if not fits_numbers(model, len(moving)):
        return replace(case, search=TOO_LARGE)
    net, start = network(model, wired, known), start_of(model, known)
    rest = net.disease_free(start)
    # A parameter of zero can take away an exit that the families rely on.
    drains = all(np.all(known[p.symbol] > 0) or len(p.indices) > 1 for p in model.parameters if p.symbol in known)
    ends = drains and is_outbreak(model, wired)
    try:
        with np.errstate(all="ignore"):
            found = [_examine(model, net, "disease-free", rest, moving)] if _is_at_rest(net, rest, moving) else []
            found += [] if ends else [_examine(model, net, "endemic", y, moving) for y in _endemic(net, start, moving)]
    except (ZeroDivisionError, np.linalg.LinAlgError):
        return replace(case, search=Absent("a rate has no derivative at an equilibrium"))
    return replace(case, equilibria=tuple(found), search="exact" if ends else "numeric")


def _is_at_rest(net: Network, y: Array, moving: NDArray[np.intp]) -> bool:
    rates = net.flows(0.0, y)
    return bool((abs(net.net(rates, len(y))[moving]) <= 1e-9 * abs(rates).max()).all())


def _endemic(net: Network, start: Array, moving: NDArray[np.intp]) -> Iterator[Array]:
    """From the start values mixed with an even spread over each population, and from that spread itself."""
    roots, seen = net.populations(len(start)), list[Array]()
    inside = np.isin(np.arange(len(start)), moving)
    totals, sizes = (np.bincount(roots, weights)[roots] for weights in (start * inside, inside))
    even = np.where(inside, np.where(totals > 0, totals, start.max()) / np.maximum(sizes, 1), start)
    for share in (1.0, 0.01):
        y = net.settle(0.0, share * even + (1 - share) * start, moving)
        if y is None or not _is_at_rest(net, y, moving) or (y / net.scales(y))[net.infected].max() < 1e-12:
            continue
        if not any(np.allclose(y[moving], other[moving], rtol=1e-5, atol=1e-12 * y.max()) for other in seen):
            seen.append(y)
            yield y


def _jacobian(net: Network, y: Array, moving: NDArray[np.intp]) -> Array:
    """A flow that is zero here takes the fine steps that saturation needs; the others would lose them to rounding."""
    base, size, scales, fine = net.flows(0.0, y), len(y), net.scales(y), net.step(0.0, y)
    uninfected = ~np.isin(np.arange(size), net.infected)
    coarse = 1e-5 * np.where(y > 0, np.maximum(y, 1e-3 * scales * uninfected), scales)
    columns = []
    for j in moving:
        unit = np.arange(size) == j
        slopes = net.slope(0.0, y, base, coarse[j] * unit) / coarse[j]
        if y[j] == 0 and fine[j]:
            slopes = np.where(base == 0, net.slope(0.0, y, base, fine[j] * unit) / fine[j], slopes)
        columns.append(net.net(slopes, size)[moving])
    return np.array(columns).T


def _examine(
    model: Model, net: Network, kind: Literal["disease-free", "endemic"], y: Array, moving: NDArray[np.intp]
) -> Equilibrium:
    from scipy.sparse.csgraph import connected_components

    matrix, roots = _jacobian(net, y, moving), net.populations(len(y))[moving]
    if not np.isfinite(matrix).all():
        raise ZeroDivisionError
    # A population is conserved if its total stands still in a state that has nothing special about it.
    rates = net.flows(0.0, net.scales(y) * np.random.default_rng(0).uniform(0.1, 0.4, len(y)))
    change = net.net(rates, len(y))[moving]
    kept = np.ones(len(moving), bool)
    for root in np.flatnonzero(abs(np.bincount(roots, change)) < 1e-12 * np.bincount(roots, abs(change))):
        *others, last = np.flatnonzero(roots == root)
        matrix[:, others] -= matrix[:, [last]]
        kept[last] = False
    matrix = matrix[np.ix_(kept, kept)]
    count, labels = connected_components(matrix != 0, connection="strong")
    blocks = (np.flatnonzero(labels == label) for label in range(count))
    found = np.concatenate([np.linalg.eigvals(matrix[np.ix_(block, block)]) for block in blocks]).astype(complex)
    neutral = len(y) - len(found)
    eigenvalues, stability = classify(found.tolist(), neutral, 1e-8)
    names = [name for state in model.states for name in members(model, state)]
    still = net.net(net.flows(0.0, y), len(y)) == 0
    shown = moving if kind == "endemic" else np.union1d(moving, np.flatnonzero(still))
    return Equilibrium(kind, {names[k]: float(y[k]) for k in shown}, eigenvalues, neutral, (), (), stability)
