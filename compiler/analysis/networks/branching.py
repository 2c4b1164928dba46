"""The chance that one case starts a major outbreak, from the branching process at the disease-free state.

While cases are few they act independently. The chances q that a line dies out are the least solution of
sum(rate * (product of q over what the event leaves) - q) = 0, which Newton's method approaches from zero.
"""

import numpy as np
from sympy import Symbol

from epilang.compiler.analysis.networks.numeric import network, numbers, start_of
from epilang.compiler.analysis.networks.wiring import wiring
from epilang.compiler.analysis.results import Absent
from epilang.compiler.ir.expand import members
from epilang.compiler.ir.model import Model
from epilang.compiler.ir.values import Values

_MAX_INFECTED = 400


def outbreak_chances(model: Model, values: Values) -> dict[Symbol, float]:
    """By the compartment that the new case enters. Empty where the rates are not constant or there is no R0."""
    wired = wiring(model)
    if isinstance(wired, Absent) or not model.autonomous or len(wired.infected) > _MAX_INFECTED:
        return {}
    known = numbers(values)
    net = network(model, wired, known)
    rest = net.disease_free(start_of(model, known))
    steps, base, infected, size = net.step(0.0, rest), net.flows(0.0, rest), net.infected, len(rest)
    try:
        entries, K, _ = net.generations(*net.linearise(0.0, rest, steps))
    except ValueError:
        return {}
    # Per member of each infected compartment: the rates at which it adds one elsewhere, moves there, and leaves.
    adds, moves, leaves = *np.zeros((2, len(infected), len(infected))), np.zeros(len(infected))
    for k, j in enumerate(infected):
        slopes = net.slope(0.0, rest, base, steps[j] * (np.arange(size) == j)) / steps[j]
        own = net.sources == j
        if slopes[~own & np.isin(net.sources, infected)].any():
            return {}
        adds[k], moves[k] = (
            np.bincount(net.targets + 1, slopes * mask, size + 1)[1:][infected] for mask in (~own, own)
        )
        leaves[k] = slopes[own & ~np.isin(net.targets, infected)].sum()
    q = np.zeros(len(infected)) if abs(np.linalg.eigvals(K)).max() > 1 else np.ones(len(infected))
    for _ in range(60):
        busy = adds @ (1 - q) + moves.sum(axis=1) + leaves
        residual = leaves + moves @ q - q * busy
        if (abs(residual) <= 1e-13 * busy).all():
            break
        q += np.linalg.solve(np.diag(busy) - moves - q[:, None] * adds, residual)
    names = [name for state in model.states for name in members(model, state)]
    return {names[infected[k]]: round(1 - float(q[k]), 9) + 0.0 for k in entries}
