"""Endemic states by Newton's method from many starts, where no exact method applies. It may miss one."""

from collections.abc import Callable, Collection, Mapping

import flint
import numpy as np
from numpy.typing import NDArray
from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.floats import float_function
from epilang.compiler.analysis.algebra.numbers import Number, Point, number, real
from epilang.compiler.analysis.structure import active, leaders
from epilang.compiler.ir.calculus import derivative
from epilang.compiler.ir.model import Model

Array = NDArray[np.float64]

_STEPS = 120
_WORK = 6_000  # starts times compartments


def search(
    model: Model, totals: Mapping[Expr, Expr], infected: Collection[Symbol], sizes: Mapping[Symbol, float]
) -> list[dict[Symbol, Number]]:
    """The non-singular rest states of a model without parameters. `sizes` are typical values of the compartments."""
    states = active(model)
    replaced = {state: law - totals[law] for state, law in leaders(totals, states).items()}
    equations = [replaced.get(state, model.odes[state]) for state in states]
    slopes = [[derivative(equation, state) for state in states] for equation in equations]
    flat = vectorised(states, [*equations, *(slope for row in slopes for slope in row)])
    size, scale = len(states), np.array([sizes[state] for state in states])
    generator = np.random.default_rng(0)
    count = min(400, max(20, _WORK // size))
    x = scale * 10.0 ** (generator.uniform(-1, 0.1, (count, size)) * generator.choice([1, 3, 7], (count, 1)))
    x[: count // 4] *= 10.0 ** generator.uniform(-3, 3, (count // 4, 1))
    # The start values may say nothing of how many are infected: a virus starts as a trace, and hosts can multiply.
    ill = np.array([state in infected for state in states])
    wider = scale.max() / scale * 10.0 ** generator.uniform(-1, 4, (count // 2, 1))
    x = np.vstack([x, x[-(count // 2) :] * np.where(ill, wider, 1)])
    done = []
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            values = flat(x)
            matrix = values[:, size:].reshape(-1, size, size)
            usable = np.isfinite(values).all(axis=1) & (np.linalg.slogdet(np.nan_to_num(matrix))[0] != 0)
            x = x[usable]
            step = np.linalg.solve(matrix[usable], -values[usable, :size, None])[..., 0]
            settled = (np.abs(step) <= 1e-9 * x + 1e-22 * scale).all(axis=1)
            x = np.maximum(x + step, x / 10)
            done += list(np.where(x[settled] < 1e-18 * scale, 0.0, x[settled]))
            x = x[~settled]
            if not len(x):
                break
    tried: list[Array] = []
    found: list[dict[Symbol, Number]] = []
    for root in done:
        # A zero that follows only from a difference of large terms comes out as rounding noise.
        cleared = np.where(root < 1e-14 * scale, 0.0, root)
        if not root[ill].any() or len(tried) >= 30 or any(np.allclose(cleared, old, 1e-6, 0) for old in tried):
            continue
        tried.append(cleared)
        for near in (root, cleared) if cleared[ill].any() else (root,):
            if polished := _polish(dict(zip(states, map(number, near), strict=True)), equations, slopes):
                found.append(polished)
                break
    return found


def vectorised(states: tuple[Symbol, ...], expressions: list[Expr]) -> Callable[[Array], Array]:
    filled = [i for i, expression in enumerate(expressions) if expression != 0]
    function = float_function(states, [expressions[i] for i in filled])

    def evaluate(x: Array) -> Array:
        values = np.zeros((len(x), len(expressions)))
        for i, column in zip(filled, function(*x.T), strict=True):
            values[:, i] = column
        return values

    return evaluate


def _polish(
    state: dict[Symbol, Number], equations: list[Expr], slopes: list[list[Expr]]
) -> dict[Symbol, Number] | None:
    """Two more steps in high precision. They converge only at a true and simple root."""
    try:
        for limit in (10**7, 10**14):
            here = Point(state)
            matrix = flint.fmpq_mat([[here(slope) for slope in row] for row in slopes])
            step = matrix.solve(flint.fmpq_mat([[-here(equation)] for equation in equations])).entries()
            largest = max(state.values())
            if any(abs(s) * limit > (x or largest) for s, x in zip(step, state.values(), strict=True)):
                return None
            state = {name: x and _rounded(x + s) for (name, x), s in zip(state.items(), step, strict=True)}
    except ZeroDivisionError:
        return None
    return state


def _rounded(value: Number) -> Number:
    total = flint.fmpq(0)
    for _ in range(4):
        total += number(real(value - total))
    return total
