"""Candidates for the global stability of the endemic state, the simplest method first."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import permutations, product

from sympy import Expr, Symbol

from epilang.compiler.analysis.algebra.exact import OverBudget
from epilang.compiler.analysis.checker.certificates import Bound, Compound, Core, Counting, Dulac, Limit, Lyapunov
from epilang.compiler.analysis.checker.signs import Unproved
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.proofs.bounds import find_bounds
from epilang.compiler.analysis.proofs.conditions import Candidate, budget
from epilang.compiler.analysis.proofs.curves import best_counting, find_curve
from epilang.compiler.analysis.proofs.frames import find_limits
from epilang.compiler.analysis.proofs.records import Failure
from epilang.compiler.analysis.proofs.squares import find_squares
from epilang.compiler.analysis.proofs.volterra import Volterra
from epilang.compiler.analysis.structure import reachable

_VOLTERRA, _SQUARES = "a Volterra Lyapunov function", "a Volterra function with added squares"
_DULAC, _COMPOUND = "Dulac's criterion", "the Li-Muldowney criterion"


def candidates(system: System) -> Iterator[Candidate | Failure]:
    bounds, limits = find_bounds(system, system.states), find_limits(system)
    counting = cache(lambda: best_counting(system))
    for method in (_VOLTERRA, _SQUARES):
        for fixed in dict.fromkeys([(), limits]):
            try:
                yield Candidate(method, _lyapunov(method, system, bounds, fixed, counting))
            except Unproved as refusal:
                yield Failure(method, refusal.reason)
            except (OverBudget, ZeroDivisionError):
                system.field.budget = budget(system.model)
                yield Failure(method, "no weights were found within the work budget")
    limited = system.limited(limits)
    driving = _driving(limited)
    totals = [total for total in limited.totals if total.free_symbols <= set(driving)]
    size = len(driving) - len(totals)
    if size not in (2, 3):
        yield Failure(f"{_DULAC} and {_COMPOUND}", f"they need two or three dimensions, and the system has {size}")
        return
    used = tuple(
        limit for limit in limits if limit.total in totals or any(r.has(limit.total) for r in system.odes.values())
    )
    members = [[state for state in driving[::-1] if total.has(state)] for total in totals]
    for dropped in product(*members):
        eliminated: Mapping[Symbol, Expr] = dict(zip(dropped, totals, strict=True))
        kept = [state for state in driving if state not in dropped]
        if size == 2:
            core = Core(bounds, used, counting(), tuple(kept), eliminated)
            for divisors in ((kept[1],), (kept[0],), tuple(kept), ()):
                yield Candidate(_DULAC, Dulac(core, divisors))
            continue
        # Exchanging the first two compartments changes neither the norm nor the result.
        for order in (order for order in permutations(kept) if kept.index(order[0]) < kept.index(order[1])):
            core = Core(bounds, used, counting(), order, eliminated)
            for above, below in ((1, 2), (0, 2), (2, 1), (2, 0), (0, 1), (1, 0)):
                yield Candidate(_COMPOUND, Compound(core, order[above], order[below]))


def _driving(system: System) -> list[Symbol]:
    """The infected compartments and all that they depend on."""
    found = reachable(system.frame.infected, lambda state: system.present(system.rate(state)))
    return [state for state in system.states if state in found]


def _lyapunov(
    method: str, system: System, bounds: Sequence[Bound], limits: Sequence[Limit], counting: Callable[[], Counting]
) -> Lyapunov:
    limited, curve = system.limited(limits), find_curve(system, limits)
    if method == _VOLTERRA:
        found = Volterra(limited, curve, _driving(limited))
        parts = found.weights, dict[Expr, Expr](), tuple(found.brackets), tuple(found.remainders)
    else:
        weights, squares, remainders = find_squares(limited, curve)
        parts = weights, squares, (), tuple(remainders)
    return Lyapunov(tuple(bounds), tuple(limits), counting() if limits else None, curve, *parts)
