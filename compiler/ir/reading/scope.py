"""The declared names, and what an expression may use in each place of a file."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from fractions import Fraction
from pathlib import Path

import sympy
from sympy import Expr, Symbol

from epilang.compiler.ir.binding import inline
from epilang.compiler.ir.extent import extent
from epilang.compiler.ir.groups import Index, Total
from epilang.compiler.ir.model import TIME
from epilang.compiler.ir.reading.expressions import FUNCTIONS, arithmetic_fault, written_date
from epilang.compiler.ir.reading.families import UNBOUND, Bound, Families
from epilang.compiler.ir.reading.members import MemberTranslator
from epilang.compiler.syntax.diagnostics import Abandoned, Fault, Log
from epilang.compiler.syntax.text import closest, listing
from epilang.compiler.syntax.tree import File, Node, unit_of


@dataclass(frozen=True)
class Place:
    """Where an expression stands, and the kinds of name that it may depend on."""

    noun: str
    kinds: tuple[str, ...]
    hint: str


RATE = Place("a rate", ("parameter", "compartment", "time"), "")
OBSERVED = Place("an observation", (*RATE.kinds, "incidence"), "")
CONSTANT = Place("this value", (), "write a number")
START = Place("a start value", ("parameter", "compartment"), "it is the value at `t` = 0; write it without the time")
DEFAULT = Place(
    "a parameter",
    ("parameter",),
    "a parameter is constant; put what varies under `where:`, and make a fixed total a parameter of its own",
)
ASSUMPTION = Place("an assumption", ("parameter",), "compare parameters only")
FORMULA = Place(
    "this formula", ("parameter",), "use parameters, `N0` for the starting total or a start value such as `S0`"
)

_ALIASES = {"ln": "log", "Exp": "exp", "ifelse": "if", "pow": "^", "power": "^"}


class Scope:
    def __init__(self, file: File, log: Log, folder: Path = Path()) -> None:
        self.file, self.log, self.folder = file, log, folder
        self.inputs: list[Path] = []  # the data files that have been read
        self._spent: Counter[str] = Counter()
        self.time_unit: str | None = None
        self.start: date | None = None
        self.kinds: dict[str, str] = {}  # "compartment", "parameter" or "definition"
        self.written_out: dict[Symbol, Expr] = {}  # the definitions that are free of faults
        self.stages: dict[Symbol, tuple[Symbol, ...]] = {}
        self.labels: dict[str, list[tuple[Index, ...]]] = {}  # the indices of the sound flows with each label
        self.used = set(file.maybe_used)
        self._excused = set(file.maybe_declared)
        self.families = Families(self.kinds, self._excused)

    @contextmanager
    def entry(self) -> Iterator[None]:
        """Logs a fault in the block, and carries on after it."""
        try:
            yield
        except Fault as fault:
            # One missing `time` line is one fault, however many units it leaves without a meaning.
            timeless = fault.message.endswith("no unit of time")
            if not (timeless and "time" in self._excused):
                self.log.add(fault)
            if timeless:
                self._excused.add("time")
        except Abandoned:
            pass

    def spend(self, noun: str, amount: int, limit: int, node: Node, hint: str) -> None:
        """Adds to a total that has a limit. The entry that passes it is reported, and later ones are given up."""
        before = self._spent[noun]
        self._spent[noun] += amount
        if before > limit:
            raise Abandoned
        if before + amount > limit:
            raise Fault("E006", node.span, f"with this the model has more than {limit:,} {noun}", hint)

    def value(self, node: Node, place: Place, constants: Iterable[str] = (), bound: Bound = UNBOUND) -> Expr:
        """The expression with its definitions written out, for places where the IR holds none."""
        value = self.write_out(self.translator(node, place, constants, bound).number(node), node, place, constants)
        if place is CONSTANT and value.has(Total):
            raise Fault("E010", node.span, f"{place.noun} cannot use a sum", place.hint)
        return value

    def write_out(self, value: Expr, node: Node, place: Place, constants: Iterable[str] = ()) -> Expr:
        definitions = {}
        for name in _names(node):
            if self.kinds.get(name.text) == "definition" and name.text not in constants:
                symbol = Symbol(name.text)
                if symbol not in self.written_out:
                    raise Abandoned
                definitions[symbol] = self.written_out[symbol]
                for used in sorted(definitions[symbol].free_symbols, key=str):
                    if self._kind(used.name) not in (*place.kinds, None):
                        message = f"{place.noun} cannot use `{name.text}`, which depends on {self._show(used.name)}"
                        raise Fault("E010", name.span, message, place.hint)
        return self.replace(value, node, definitions) if definitions else value

    def replace(self, value: Expr, node: Node, meanings: Mapping[Symbol, Expr]) -> Expr:
        try:
            return inline(value, meanings, self.families.indices)
        except ArithmeticError as error:
            raise arithmetic_fault(node, error) from None

    def translator(
        self, node: Node, place: Place, constants: Iterable[str] = (), bound: Bound = UNBOUND
    ) -> MemberTranslator:
        """Checks every name in the expression first, so that all its wrong names are reported together."""
        binders = (part.children[0].text for part in node.walk() if part.kind == "binder")
        free = {*constants, *(name for name in (*bound, *binders) if name not in self.kinds)}
        labels = self.families.compared_labels(node)
        checks = [name in labels or self._check_name(name, place, free) for name in _names(node)]
        checks += [self._check_function(call, place) for call in node.walk() if call.kind == "call"]
        if not all(checks):
            raise Abandoned
        return MemberTranslator(self._meaning, self.time_unit, self.families, bound, set(constants), self.labels)

    def _meaning(self, name: str) -> Expr:
        return sympy.pi if self._kind(name) == "pi" else Symbol(name)

    def horizon(self, node: Node, place: Place = CONSTANT) -> Expr:
        """A time, which may be given as a date."""
        if (day := written_date(node)) is None:
            return self.value(node, place)
        return self.translator(node, place).days(Fraction((day - self.start_date(node, "a date has")).days), node)

    def start_date(self, node: Node, subject: str) -> date:
        if self.start is None:
            if "start" in self._excused:
                raise Abandoned
            hint = "give the date of `t` = 0 with a line such as `start 2020-01-01`"
            raise Fault("E014", node.span, f"{subject} no meaning in a model without a start date", hint)
        return self.start

    def check_definitions(self, rate: Expr, node: Node) -> None:
        """Raises if a definition in the rate has a fault, or gives the rate one, as a divisor that is zero does."""
        definitions = [s for s in rate.free_symbols if self.kinds.get(s.name) == "definition"]
        # Totals are safe, and writing one out in each of n flows would take a time of order n squared.
        if any(s not in self.written_out or not _is_total(self.written_out[s]) for s in definitions):
            self.write_out(rate, node, RATE)

    def member(self, place: Node, bound: Bound, *kinds: str) -> Expr:
        """A name of one of these kinds, with a subscript for each of its groups."""
        self.symbol(place.head, *kinds)
        return self.families.member(place, bound)

    def symbol(self, name: Node, *kinds: str) -> Symbol:
        """The symbol of a name that must be of one of these kinds."""
        wanted = " or ".join(kinds)
        if name.text not in self.kinds:
            known = [other for other, kind in self.kinds.items() if kind in kinds]
            self.unknown(name, wanted, known, f"declare it under {listing((f'{kind}s:' for kind in kinds), 'or')}")
            raise Abandoned
        if self.kinds[name.text] not in kinds:
            self.used.add(name.text)
            message = f"`{name.text}` is a {self.kinds[name.text]}, not a {wanted}"
            raise Fault("E010", name.span, message, f"name a {wanted} here, or move `{name.text}` to that section")
        return Symbol(name.text)

    def symbols(self, names: Iterable[Node], find: Callable[[Node], Symbol]) -> list[Symbol]:
        """Those that can be found; the others are reported."""
        found = []
        for name in names:
            with self.entry():
                found.append(find(name))
        return found

    def unknown(self, name: Node, noun: str, known: Iterable[str], advice: str) -> None:
        """Reports a name at its first use only. The name that was probably meant counts as used."""
        if name.text not in self._excused:
            meant = closest(name.text, known)
            self.used.add(meant or "")
            hint = f"did you mean `{meant}`?" if meant else advice
            self.log.add(Fault("E007", name.span, f"there is no {noun} `{name.text}`", hint))
            self._excused.add(name.text)

    def excuse(self, name: str) -> None:
        """No more is to be said about the lack of this name or header line."""
        self._excused.add(name)

    def _kind(self, name: str) -> str | None:
        return self.kinds.get(name) or {TIME.name: "time", "pi": "pi"}.get(name)

    def _show(self, name: str) -> str:
        return f"the {self._kind(name)} `{name}`"

    def _check_name(self, name: Node, place: Place, constants: set[str]) -> bool:
        self.used.add(name.text)
        kind = self._kind(name.text)
        if name.text in constants or kind in ("pi", "definition", *place.kinds):
            return True
        if kind is not None:
            self.log.add(Fault("E010", name.span, f"{place.noun} cannot use {self._show(name.text)}", place.hint))
        elif advice := self._advice(name.text):
            self.unknown(name, "name", (), advice)
        else:
            advice = "declare it under `parameters:`, `compartments:` or `where:`"
            self.unknown(name, "name", [*self.kinds, *sorted(constants)], advice)
        return False

    def _advice(self, name: str) -> str | None:
        """For unknown names that are no slip of the keyboard."""
        if name in FUNCTIONS:
            return f"it is a function: write `{FUNCTIONS[name][3]}`"
        if name in self.families.groups:
            return f"it is a group: give it an index, as in `[i in {name}]` or `sum(... for i in {name})`"
        if name == "N" and not self.families.groups:
            states = [other for other, kind in self.kinds.items() if kind == "compartment"]
            return f"for the total, add `N = {' + '.join(states[:8] + ['...'] * (len(states) > 8))}` under `where:`"
        if unit_of(name):
            return f"a unit follows a number or `per`: `1 {unit_of(name)}`, `0.3 per {unit_of(name)}`"
        if (factors := self._factors(name)) and not any(name.lower() == other.lower() for other in self.kinds):
            self.used.update(factors)
            return f"did you mean `{' * '.join(factors)}`?"
        return {"e": "write `exp(x)` for a power of e", "time": "the time is `t`"}.get(name)

    def _factors(self, name: str) -> list[str]:
        """`betaSI` as a product of different declared names, if it is one."""
        factors: list[str] = []
        while name:
            factor = max((other for other in self.kinds if name.startswith(other)), key=len, default=None)
            if factor is None or factor in factors:
                return []
            factors.append(factor)
            name = name.removeprefix(factor)
        return factors

    def _check_function(self, call: Node, place: Place) -> bool:
        name, *arguments = call.children
        if name.text in FUNCTIONS:
            return True
        if name.text == "incidence" and "incidence" in place.kinds:
            return self._check_label(call)
        self.used.add(name.text)
        if name.text in self.kinds:
            message = f"{self._show(name.text)} is not a function"
            of_time = [argument.text for argument in arguments] == ["t"]
            hint = f"write `{name.text}` without `(t)`" if of_time else f"to multiply, write `{name.text} * (...)`"
            if self.families.indices.get(Symbol(name.text)):
                hint = f"a subscript takes square brackets: `{name.text}[...]`"
        elif name.text == "incidence":
            message, hint = "`incidence` has a meaning only under `observe:`", "write it there, or use the flow's rate"
        elif name.text == "sum":
            message, hint = "this sum has no index", "write it like `sum(I[a] for a in age)`"
        elif name.text in self._excused:
            return False
        else:
            meant = _ALIASES.get(name.text) or closest(name.text, FUNCTIONS)
            message = f"there is no function `{name.text}`"
            hint = f"did you mean `{meant}`?" if meant else f"the functions are {listing(FUNCTIONS)}"
            if factors := self._factors(name.text):
                self.used.update(factors)
                hint = f"to multiply, write `{' * '.join(factors)} * (...)`"
        self.log.add(Fault("E011", name.span, message, hint))
        return False

    def _check_label(self, call: Node) -> bool:
        if len(call.children) != 2 or (label := call.children[1].head).kind != "NAME":
            hint = "write it like `incidence(infection)`"
            self.log.add(Fault("E011", call.span, "`incidence` takes the label of a flow", hint))
            return False
        if label.text not in self.labels:
            advice = f"write `{label.text}:` before a line of `flows:`"
            advice = f"the labels are {listing(self.labels)}" if self.labels else advice
            self.unknown(label, "flow with the label", self.labels, advice)
        return bool(self.labels.get(label.text))


def _is_total(value: Expr) -> bool:
    return bool(value.is_Add) and (found := extent(value)).degree <= 1 and not found.nesting


def _names(node: Node) -> Iterator[Node]:
    """The names that stand for values, which those of functions, labels and groups do not."""
    if node.head.kind == "NAME":
        yield node.head
    elif node.kind != "loops" and not (node.kind == "call" and node.children[0].text == "incidence"):
        for child in node.children[node.kind in ("call", "total") :]:
            yield from _names(child)
