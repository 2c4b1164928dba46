"""The groups of a file and of each name, and brackets to indices and subscripts. The methods raise `Fault`."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from math import prod
from types import MappingProxyType

import sympy
from sympy import Expr, Symbol

from epilang.compiler.ir.binding import fresh_index
from epilang.compiler.ir.groups import Group, Index, Member, quoted, shape
from epilang.compiler.syntax.diagnostics import Abandoned, Fault
from epilang.compiler.syntax.text import closest, listing
from epilang.compiler.syntax.tree import Node

MAX_MEMBERS = 10_000_000
MAX_COMPARTMENTS = 1_000_000
MAX_INDICES = 12

Bound = Mapping[str, Index]  # the indices in force, by the names under which they are written
UNBOUND: Bound = MappingProxyType({})


class Families:
    def __init__(self, kinds: Mapping[str, str], excused: set[str]) -> None:
        self.groups: dict[str, Group] = {}
        self.indices: dict[Symbol, tuple[Index, ...]] = {}  # of each name whose groups are free of faults
        self._kinds, self._excused = kinds, excused
        self._counts: Counter[str] = Counter()

    def of(self, name: str) -> tuple[Index, ...]:
        if name in self._kinds and Symbol(name) not in self.indices:
            raise Abandoned
        return self.indices.get(Symbol(name), ())

    def declare(self, place: Node, entry: Node) -> Bound:
        bound = self.bind(place.subscripts, entry)
        for node, index in zip(place.subscripts, bound.values(), strict=True):
            if index.values != index.group.values:
                hint = f"write `{index.symbol} in {index.group.name}`, and tell the members apart with `if`"
                raise Fault("E020", node.span, "a declaration covers the whole of a group", hint)
        self.count(entry.kind, prod(shape(list(bound.values()))), place)
        self.indices[Symbol(place.head.text)] = tuple(bound.values())
        return bound

    def count(self, kind: str, members: int, node: Node) -> None:
        """Keeps the model to a size whose values fit in memory."""
        total, limit = self._counts[kind] + members, MAX_COMPARTMENTS if kind == "compartment" else 2 * MAX_MEMBERS
        if total > limit:
            message = f"with this the model has {total:,} {kind}s, members counted, and at most {limit:,} are allowed"
            raise Fault("E006", node.span, message, "use fewer or coarser groups")
        self._counts[kind] = total

    def bind(self, nodes: Sequence[Node], entry: Node, outer: Bound = UNBOUND) -> Bound:
        """The indices of `a in age`, `k in 1..19` and `age`, in order."""
        if len(nodes) + len(outer) > MAX_INDICES:
            message = f"more than {MAX_INDICES} indices are in force here"
            raise Fault("E006", nodes[-1].span, message, "use fewer groups, or work a sum out in steps under `where:`")
        bound: dict[str, Index] = {}
        for node in nodes:
            if node.kind == "binder":
                name = node.children[0]
                self._check_index(name, {**outer, **bound})
                bound[name.text] = Index(Symbol(name.text), *self._extent(node, entry))
            else:
                group = self._group(node)
                taken = {*self._kinds, *self.groups, *group.labels, *(part.text for part in entry.walk())}
                taken = taken - {group.name} | {index.symbol.name for index in bound.values()}
                # The group's name is the index too, unless that would be ambiguous as in `C[age, age]`.
                name_ = group.name + "'" * (len(bound) + 1) * (sum(other.text == node.text for other in nodes) > 1)
                bound[name_] = Index(fresh_index(group.name, taken), group, group.values)
        if nodes:
            check_size(bound.values(), nodes[-1])
        return bound

    def pattern(self, place: Node, entry: Node, implicit: bool = False) -> tuple[Expr, Bound]:
        """A place that is being given a value. Its subscripts may bind indices; if `implicit`, any new name does."""
        own = self.checked(place)
        nodes = []
        for node, index in zip(place.subscripts, own, strict=True):
            is_name = node.kind == "NAME" and index.group.value_of(node.text) is None
            if is_name and implicit and node.text not in self.groups:
                node = Node("binder", node.text, node.span, (node, Node("NAME", index.group.name, node.span)))
            nodes.append(node if node.kind == "binder" or (is_name and node.text in self.groups) else None)
        bound = self.bind([node for node in nodes if node], entry)
        made, subscripts = iter(bound.values()), []
        for binder, node, index in zip(nodes, place.subscripts, own, strict=True):
            if binder:
                subscripts.append(_matching(next(made), index.group, node).symbol)
            else:
                subscripts.append(self.subscript(node, index.group, UNBOUND))
        return Member(Symbol(place.head.text), *subscripts) if own else Symbol(place.text), bound

    def member(self, place: Node, bound: Bound = UNBOUND, skips: Callable[[Symbol, int], bool] | None = None) -> Expr:
        """`skips` tells whether an `if` keeps this place from being read at a value of an index."""
        own = self.checked(place)
        pairs = zip(place.subscripts, own, strict=True)
        subscripts = [self.subscript(node, index.group, bound, skips) for node, index in pairs]
        return Member(Symbol(place.head.text), *subscripts) if own else Symbol(place.text)

    def checked(self, place: Node) -> tuple[Index, ...]:
        """The indices of a name, which must have a subscript for each."""
        name, given = place.head.text, len(place.subscripts)
        own = self.of(name)
        if given == len(own):
            return own
        if not own:
            hint = f"remove the subscript, or declare it with a group; to multiply, write `{name} * (...)`"
            raise Fault("E020", place.span, f"`{name}` has no groups", hint)
        declared = f"`{name}[{', '.join(index.group.name for index in own)}]`"
        if given:
            message = f"`{name}` takes {len(own)} subscript{'s' * (len(own) > 1)}, not {given}"
            raise Fault("E020", place.span, message, f"it is declared as {declared}")
        member = f"{name}[{', '.join(index.symbol.name for index in own)}]"
        loops = " ".join(f"for {index.symbol} in {index.group.name}" for index in own)
        hint = f"give it a label or an index, as in `{member}`; its total is `sum({member} {loops})`"
        raise Fault("E020", place.span, f"{declared} has groups, but one member is needed here", hint)

    def subscript(
        self, node: Node, group: Group, bound: Bound, skips: Callable[[Symbol, int], bool] | None = None
    ) -> Expr:
        if node.kind == "binder":
            hint = "a flow binds its indices after its label, as in `recovery[a in age]:`, and a sum after `for`"
            raise Fault("E020", node.span, "an index cannot be bound here", hint)
        if node.text in bound:
            return _matching(bound[node.text], group, node).symbol
        label = node.text[1:-1] if node.kind == "STRING" else node.text
        if (value := group.value_of(label)) is not None:
            return sympy.Integer(value)
        names = [part for part in node.walk() if part.kind == "NAME"]
        if not group.numbered and any(name.text in bound for name in names):
            message = f"`{group.name}` has labels, so its index cannot be computed with"
            raise Fault("E020", node.span, message, "declare the group as a range such as `1..20`, or name a label")
        if stray := next((name for name in names if name.text not in bound), None):
            raise _unknown(stray if group.numbered else node, group, bound)
        if node.kind == "STRING" or not group.numbered:
            raise _unknown(node, group, bound)
        found = _linear(node, {name.text: _matching(bound[name.text], group, name).symbol for name in names})
        shift, rest = found.as_coeff_Add()
        if rest != 0 and not rest.is_Symbol:
            raise Fault("E020", node.span, "this is no subscript", _SUBSCRIPT)
        values = next((index.values for index in bound.values() if index.symbol == rest), range(1))
        shift, allowed = int(shift), group.values
        for value in values:
            if value + shift not in allowed and not (skips and skips(rest, value)):
                reach = f"`{node.text}` {f'reaches {value + shift}, which ' if rest != 0 else ''}is outside"
                low, high = max(values[0], allowed[0] - shift), min(values[-1], allowed[-1] - shift)
                part = f"bind part of the group with `{rest} in {low}..{high}`, or guard it with `if`"
                hint = part if rest != 0 and low <= high else "use a number in this range"
                raise Fault("E021", node.span, f"{reach} `{group.name} = {allowed[0]}..{allowed[-1]}`", hint)
        return found

    def compared_labels(self, node: Node) -> list[Node]:
        """The names such as `child` in `a == child`."""
        sides = (side for part in node.walk() if part.kind == "comparison" for side in part.children[::2])
        unknown = (side for side in sides if side.kind == "NAME" and side.text not in self._kinds)
        return [side for side in unknown if any(g.value_of(side.text) is not None for g in self.groups.values())]

    def _check_index(self, name: Node, bound: Bound) -> None:
        if name.text in self._kinds or name.text == "t" or name.text in bound:
            what = "an index here" if name.text in bound else f"a {self._kinds.get(name.text, 'reserved word')}"
            raise Fault("E008", name.span, f"`{name.text}` is already {what}", "choose another name for this index")

    def _group(self, node: Node) -> Group:
        if node.text in self.groups:
            return self.groups[node.text]
        if node.text in self._excused:
            raise Abandoned
        self._excused.add(node.text)
        hint = "declare it under `groups:`, as in `age = child, adult`"
        if owner := next((g for g in self.groups.values() if g.value_of(node.text.strip('"')) is not None), None):
            hint = f"it is a label of `{owner.name}`; here a whole group is needed"
        elif len(node.text) == 1 and self.groups:
            hint = f"for an index, write `{node.text} in {next(iter(self.groups))}`"
        elif meant := closest(node.text, self.groups):
            hint = f"did you mean `{meant}`?"
        raise Fault("E007", node.span, f"there is no group `{node.text}`", hint)

    def _extent(self, binder: Node, entry: Node) -> tuple[Group, range]:
        name, *ends = binder.children
        if len(ends) == 1:
            return (group := self._group(ends[0])), group.values
        low, high = (int(_linear(end, {})) for end in ends)
        # A range does not name its group: it is the first that the index subscripts, or has the index's name.
        used = [
            index.group
            for place in entry.walk()
            if place.kind == "member"
            for node, index in zip(place.subscripts, self.indices.get(Symbol(place.head.text), ()), strict=False)
            if any(part.text == name.text for part in node.walk())
        ]
        named = [group for group in self.groups.values() if group.name == name.text]
        holding = [group for group in self.groups.values() if low in group.values and high in group.values]
        ranges = [group for group in (*used, *named, *holding, *self.groups.values()) if group.numbered]
        if not ranges:
            hint = f"declare one under `groups:`, as in `{name.text} = {low}..{high}`"
            raise Fault("E020", binder.span, "this range is part of no group", hint)
        values = ranges[0].values
        if not values[0] <= low <= high <= values[-1]:
            message = f"`{low}..{high}` is no part of `{ranges[0].name} = {values[0]}..{values[-1]}`"
            raise Fault("E021", binder.span, message, "keep both ends within the group, the lower one first")
        return ranges[0], range(low, high + 1)


_SUBSCRIPT = "write a whole number, an index, or an index plus or minus a whole number"


def check_size(indices: Iterable[Index], node: Node) -> None:
    if (size := prod(shape(list(indices)))) > MAX_MEMBERS:
        message = f"these indices have {size:,} combinations, and at most {MAX_MEMBERS:,} are allowed"
        raise Fault("E006", node.span, message, "use fewer groups, or work a sum out in steps under `where:`")


def _linear(node: Node, indices: Mapping[str, Symbol]) -> Expr:
    parts = node.children
    if node.kind == "NUMBER" and node.text.isdigit() and len(node.text) < 16:
        return sympy.Integer(int(node.text))
    if node.text in indices:
        return indices[node.text]
    if node.kind == "group":
        return _linear(parts[0], indices)
    if node.kind in ("sum", "signed"):
        signs = [1] * (node.kind == "sum") + [-1 if p.kind == "MINUS" else 1 for p in parts[node.kind == "sum" :: 2]]
        terms = parts[node.kind == "signed" :: 2]
        return sympy.Add(*(sign * _linear(term, indices) for sign, term in zip(signs, terms, strict=True)))
    raise Fault("E020", node.span, "this is no subscript", _SUBSCRIPT if indices else "write a whole number")


def _matching(index: Index, group: Group, node: Node) -> Index:
    if index.group is not group:
        message = f"`{node.text}` runs over `{index.group.name}`, but this subscript is one of `{group.name}`"
        raise Fault("E020", node.span, message, f"use an index of `{group.name}`, or check the order of the subscripts")
    return index


def _unknown(node: Node, group: Group, bound: Bound) -> Fault:
    label = node.text[1:-1] if node.kind == "STRING" else node.text
    indices = [name for name, index in bound.items() if index.group is group and name.isidentifier()]
    if node.kind == "NAME" and (len(label) == 1 or label == group.name or group.numbered):
        hint = f"bind it with `[{label} in {group.name}]` after the entry's name or label, or with `for` in a sum"
        hint = f"did you mean `{indices[-1]}`? If not, {hint}" if indices else hint
        return Fault("E021", node.span, f"`{label}` is neither an index here nor a label of `{group.name}`", hint)
    meant = closest(label, group.labels)
    hint = f"did you mean `{quoted(meant)}`?" if meant else f"its labels are {listing(map(quoted, group.labels))}"
    return Fault("E021", node.span, f"`{group.name}` has no label `{label}`", hint)
