"""The warning for a contact matrix that looks transposed.

If C[a, b] is the number of contacts that one member of a has with all of b, then N[a] C[a, b] and N[b] C[b, a] count
the same contacts. A rate shows which subscript is b: that of the group by whose size it divides.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from epilang.compiler.ir.arrays import Array
from epilang.compiler.ir.groups import Group, Member, Total
from epilang.compiler.ir.model import Model
from epilang.compiler.syntax.diagnostics import Fault

# Survey matrices are reciprocal only roughly: the transpose has to be better by a margin, and plausible itself.
_BETTER = 0.85
_PLAUSIBLE = 0.25
_NEGLIGIBLE = 0.02


def transposed_matrices(model: Model, known: Mapping[Symbol, Any]) -> Iterator[Fault]:
    for parameter in model.parameters:
        groups = [index.group for index in parameter.indices]
        if len(groups) != 2 or groups[0] is not groups[1] or parameter.symbol not in known:
            continue
        rows = {row for flow in model.flows for row in _rows(model, model.inline(flow.rate), parameter.symbol)}
        sizes = _sizes(model, known, groups[0])
        if len(rows) == 1 and sizes is not None:
            matrix = known[parameter.symbol].T if rows == {1} else known[parameter.symbol]
            given, turned = _imbalance(matrix, sizes), _imbalance(matrix.T, sizes)
            if given > _NEGLIGIBLE and turned < min(_BETTER * given, _PLAUSIBLE):
                message = (
                    f"`{parameter.symbol}` looks transposed: the contacts between two groups differ by {given:.0%} "
                    f"when counted from either side, but by {turned:.0%} in its transpose"
                )
                line = "column" if rows == {1} else "row"
                hint = f"as the rates use it, a {line} holds the contacts of one person; swap its subscripts in them"
                yield Fault("W008", parameter.span, message, hint)


def _rows(model: Model, rate: Expr, matrix: Symbol) -> Iterator[int]:
    """For each use of the matrix in a force of infection, the axis of the one whose contacts are counted."""
    for total in rate.atoms(Total):
        if total.free_symbols.isdisjoint(model.states):
            continue
        for member in (member for member in total.atoms(Member) if member.family == matrix):
            if member.subscripts.count(total.index) == 1:
                summed = member.subscripts.index(total.index)
                inner, outer = _divides(total, total.index), _divides(rate, member.subscripts[1 - summed])
                if inner != outer:
                    yield 1 - summed if inner else summed


def _divides(rate: Expr, index: Expr) -> bool:
    return any(power.exp == -1 and index in power.base.free_symbols for power in rate.atoms(sympy.Pow))


def _sizes(model: Model, known: Mapping[Symbol, Any], group: Group) -> Array | None:
    sizes = np.zeros(len(group.labels))
    for compartment in model.compartments:
        for axis in [axis for axis, index in enumerate(compartment.indices) if index.group is group][:1]:
            if compartment.symbol not in known:
                return None
            sizes += np.moveaxis(known[compartment.symbol], axis, 0).reshape(len(sizes), -1).sum(axis=1)
    return sizes


def _imbalance(matrix: Array, sizes: Array) -> float:
    """The share of the contacts between groups that only one side counts."""
    with np.errstate(all="ignore"):
        contacts = sizes[:, None] * np.abs(matrix)
        np.fill_diagonal(contacts, 0)
        return float(np.abs(contacts - contacts.T).sum() / (2 * contacts.sum()))
