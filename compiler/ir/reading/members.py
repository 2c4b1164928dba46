"""The translator for expressions that may hold members, indices and sums."""

from collections.abc import Callable, Collection, Mapping, Sequence

import sympy
from sympy import Expr, Symbol
from sympy.core.symbol import Str

from epilang.compiler.ir.groups import Incidence, Index, Total
from epilang.compiler.ir.reading.expressions import Translator
from epilang.compiler.ir.reading.families import Bound, Families, check_size
from epilang.compiler.syntax.diagnostics import Fault
from epilang.compiler.syntax.tree import Node


class MemberTranslator(Translator):
    """`constants` are names that have a meaning of their own here, whatever the model declares."""

    def __init__(
        self,
        lookup: Callable[[str], Expr],
        time_unit: str | None,
        families: Families,
        bound: Bound,
        constants: Collection[str],
        labels: Mapping[str, Sequence[Sequence[Index]]],
    ) -> None:
        super().__init__(lookup, time_unit)
        self._families, self._bound, self._constants, self._labels = families, bound, constants, labels
        self.aliases: dict[str, Expr] = {}  # families whose bare name stands for a member

    def _number(self, node: Node) -> Expr:
        if node.kind == "total":
            return self._total(node)
        if node.kind == "NAME":
            return self._name(node)
        if node.kind == "STRING":
            raise Fault("E020", node.span, "this is a label, but a number is needed", "compare a label with an index")
        if node.kind == "member":
            return self._families.member(node, self._bound, self._skips)
        if node.kind == "call" and node.children[0].text == "incidence":
            return self._incidence(node.children[1])
        return super()._number(node)

    def _incidence(self, place: Node) -> Expr:
        label, subscripts = place.head.text, place.subscripts
        if not subscripts:
            return Incidence(Str(label))
        kinds = {tuple(index.group for index in own) for own in self._labels[label] if len(own) == len(subscripts)}
        if len(kinds) != 1:
            message = f"the subscripts do not fit the flow `{label}`"
            raise Fault("E020", place.span, message, f"give one for each of its indices; `{label}` alone is the total")
        pairs = zip(subscripts, kinds.pop(), strict=True)
        return Incidence(Str(label), *(self._families.subscript(*pair, self._bound, self._skips) for pair in pairs))

    def _name(self, node: Node) -> Expr:
        if index := self._bound.get(node.text):
            if not index.group.numbered:
                hint = f"compare it with `==`, or declare a parameter with a value for each of `{index.group.name}`"
                raise Fault("E020", node.span, f"`{node.text}` stands for a label, not for a number", hint)
            return index.symbol
        if node.text in self.aliases:
            return self.aliases[node.text]
        if node.text not in self._constants:
            self._families.checked(node)
            if Symbol(node.text) not in self._families.indices and node.text not in ("t", "pi"):
                hint = "an index holds only inside its own sum, and a label is compared with an index"
                raise Fault("E007", node.span, f"`{node.text}` has no value here", hint)
        return self._lookup(node.text)

    def _skips(self, index: Symbol, value: int) -> bool:
        return any(guard.xreplace({index: sympy.Integer(value)}) == sympy.false for guard in self._guards)

    def _total(self, node: Node) -> Expr:
        name, body, loops = node.children
        if name.text != "sum":
            raise Fault("E011", name.span, f"`{name.text}` cannot run over a group", "only `sum` takes `for`")
        outer = self._bound
        inner = self._families.bind(loops.children, node, outer)
        self._bound = everything = {**outer, **inner}
        try:
            value = self.number(body)
        finally:
            self._bound = outer
        check_size((index for index in everything.values() if index.symbol in value.free_symbols), node)
        for index in reversed(list(inner.values())):
            value = Total.over(value, index) if index.symbol in value.free_symbols else len(index.values) * value
        return value

    def _sides(self, nodes: Sequence[Node]) -> list[Expr]:
        """An index over labels is compared with a label or with another such index."""
        groups = [self._bound[node.text].group for node in nodes if node.text in self._bound]
        if labelled := next((group for group in groups if not group.numbered), None):
            return [self._families.subscript(node, labelled, self._bound) for node in nodes]
        return super()._sides(nodes)
