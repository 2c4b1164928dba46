"""Formulas that parse, but that most likely meant something else in the paper they were copied from.

A copy from a PDF loses the height of a power, and some journals print the decimal point as `·`.
"""

import re
from itertools import pairwise

from epilang.compiler.syntax.diagnostics import Fault, Span
from epilang.compiler.syntax.tree import DATE, Node

_DOTS = "·⋅∙"


def check_pasted(node: Node) -> None:
    """Raises `Fault`. A label such as `10–14` may stand in a subscript, or be compared with an index."""
    parts = node.children
    if node.kind in ("member", "subscripts") or (node.kind == "sum" and DATE.match(node.text)):
        return
    if node.kind in ("sum", "product"):
        for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
            (_check_difference if node.kind == "sum" else _check_product)(left, sign, right)
    for part in parts:
        if not (node.kind == "comparison" and re.fullmatch(r"\d+\W\d+", part.text)):
            check_pasted(part)


def _check_difference(left: Node, minus: Node, right: Node) -> None:
    """`2 × 10−3`, `0.3 day−1` and `(70 years)−1`."""
    if minus.kind != "MINUS" or not (power := re.match(r"\d+", right.text)):
        return
    last, typeset = _last(left), minus.text != "-"
    if last.kind == "group" and typeset and _last(last.children[0]).kind == "UNIT":
        last = _last(last.children[0])
    scientific = re.search(rf"\d\s*[×{_DOTS}]\s*10$", left.text)
    if scientific or (_touch(minus, right) and (last.kind == "UNIT" or (last.text == "10" and typeset))):
        base = " ".join((last if scientific else _last(left)).text.split())
        remedy = "write the product with `*`" if scientific else "put spaces around the minus sign"
        message = f"`{base}{minus.text}{power[0]}` may be a power or a difference"
        raise Fault("E002", minus.span, message, f"write `{base}^-{power[0]}` for a power, or {remedy}")


def _check_product(left: Node, sign: Node, right: Node) -> None:
    """`0·25`, and `2 × 105` for 2 × 10⁵."""
    if sign.text not in f"×{_DOTS}" or (last := list(left.walk())[-1]).kind != "NUMBER":
        return
    first = next(part for part in right.walk() if not part.children)
    place = Span(last.span.line, last.span.column, first.span.end_line, first.span.end_column)
    digits = last.text.isdigit() and first.kind == "NUMBER" and not (right.kind == "power" and first.text == "10")
    if sign.text in _DOTS and digits and _touch(last, sign, first):
        hint = f"write `{last.text}.{first.text}`, or `{last.text} * {first.text}`"
        raise Fault("E002", place, f"`{last.text}{sign.text}{first.text}` may be a decimal or a product", hint)
    if right.kind != "power" and (power := re.fullmatch(r"10([1-9]|1\d)", first.text)):
        hint = f"write `10^{power[1]}` for a power, or write the product with `*`"
        raise Fault("E002", place, f"`{first.text}` may be a power of ten that has lost its height", hint)


def _last(node: Node) -> Node:
    while node.kind in ("product", "signed", "quantity", "per"):
        node = node.children[-1]
    return node


def _touch(*nodes: Node) -> bool:
    return all((a.span.end_line, a.span.end_column) == (b.span.line, b.span.column) for a, b in pairwise(nodes))
