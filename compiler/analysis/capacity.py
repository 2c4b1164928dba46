"""Which models the analysis takes on: in symbols, in numbers, or not at all. Sizes decide, never a clock."""

from functools import lru_cache
from math import prod

import sympy
from sympy import Basic

from epilang.compiler.ir.expand import count, size
from epilang.compiler.ir.extent import extent
from epilang.compiler.ir.groups import Index, Member, Total
from epilang.compiler.ir.model import Model

_MAX_STATES = 100
_MAX_NAMES = 300
_MAX_FLOWS = 500
_MAX_RATE_SIZE = 800
_MAX_SIZE = 20_000
_MAX_PROVED_STATES = 64
_MAX_PROVED_DEGREE = 40

_MAX_MATRIX = 4_000
_MAX_WORK = 10**10
_CALL = 3_000  # what one call of numpy costs, in elements


@lru_cache(maxsize=8)
def fits_symbols(model: Model) -> bool:
    """For a model without groups."""
    if len(model.states) > _MAX_STATES or len(model.names) > _MAX_NAMES or len(model.flows) > _MAX_FLOWS:
        return False
    sizes = [_burden(model.inline(flow.rate)) for flow in model.flows]
    return max(sizes, default=0) <= _MAX_RATE_SIZE and sum(sizes) <= _MAX_SIZE


def _burden(rate: Basic) -> int:
    """The derivative of a `min` holds one for each of its values, and sympy compares every pair in each."""
    return extent(rate).size + sum(len(node.args) ** 3 for node in rate.atoms(sympy.Min, sympy.Max))


def fits_proofs(model: Model) -> bool:
    degree = max(extent(rate).degree for rate in model.odes.values())
    return len(model.states) <= _MAX_PROVED_STATES and degree <= _MAX_PROVED_DEGREE


def fits_numbers(model: Model, columns: int) -> bool:
    """Whether a dense matrix of derivatives with this many columns, one evaluation of the rates each, is in reach."""
    return columns <= _MAX_MATRIX and columns * (size(model) + work(model)) <= _MAX_WORK


@lru_cache(maxsize=8)
def work(model: Model) -> int:
    """What it takes to evaluate every rate once, in multiplications."""

    def cost(node: Basic) -> int:
        reach = prod(ranges.get(symbol, 1) for symbol in node.free_symbols) if model.groups else 1
        if isinstance(node, Total):
            # A sum of products is one contraction.
            ranges[node.index] = len(node.values)
            return reach * len(node.values) + sum(map(cost, sympy.Mul.make_args(node.body)))
        return 0 if isinstance(node, Member) else 10 * reach + sum(map(cost, node.args))

    total = 0
    for value, indices in _formulas(model):
        ranges = {index.symbol: len(index.values) for index in indices}
        total += cost(value) + 10 * count(indices) + extent(value).size * (_CALL if model.groups else _CALL // 30)
    return total


def terms(model: Model) -> int:
    """The size of the rates with their members and sums written out."""

    def written(node: Basic) -> int:
        if isinstance(node, Total):
            return len(node.values) * written(node.body)
        return 1 if isinstance(node, Member) else 1 + sum(map(written, node.args))

    return sum(count(indices) * written(value) for value, indices in _formulas(model))


def _formulas(model: Model) -> list[tuple[Basic, tuple[Index, ...]]]:
    return [(f.rate, f.indices) for f in model.flows] + [(d.value, d.indices) for d in model.definitions]
