"""Converted quantities, flows and events to the text of a `.epi` file."""

import html
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import libsbml

from epilang.compiler.sbml.events import Line
from epilang.compiler.sbml.reactions import Flow
from epilang.compiler.sbml.system import Quantity, System
from epilang.compiler.sbml.terms import ZERO, Term, Unsupported, add, name, neg
from epilang.compiler.syntax.parser import MAX_CHARACTERS
from epilang.compiler.syntax.tree import DAYS

_UNUSED = "# Nothing above depends on these:"


class Layout:
    """What no curve depends on is kept as a comment, where it draws no warning."""

    def __init__(self, system: System, flows: list[Flow], lines: list[Line]) -> None:
        self._system, self._flows, self._lines = system, flows, lines
        self._quantities = quantities = list(system.quantities.values())
        self._set = {target for line in lines if not line.idle for target, _ in line.actions}
        terms = [*(flow.rate for flow in flows), *(q.rate for q in quantities if q.rate)]
        terms += [term for line in lines if not line.idle for term in (line.trigger, *dict(line.actions).values())]
        if sum(term.size for term in (*terms, *(q.value for q in quantities if q.value))) > MAX_CHARACTERS // 4:
            raise Unsupported("or all of them together are too large for a model's file")
        roots = {q.name for q in quantities if q.kind == "state" or q.role in ("floating", "boundary")} | self._set
        everything = Term("+", names=frozenset(roots.union(*(term.names for term in terms))))
        self.used = system.reads(everything, ("rule", "parameter", "state"))

    def text(self, file: str, as_equations: bool = False) -> str:
        sections = {
            "compartments": [self._entry(q) for q in self._quantities if q.kind == "state"],
            "parameters": self._entries(varying=False),
            "where": self._entries(varying=True),
            "flows": [] if as_equations else [_flow(flow) for flow in self._flows],
            "equations": list(self._equations(as_equations)),
            "events": [_event(line) for line in self._lines],
        }
        blocks = ["\n".join(_header(self._system.model, file))]
        blocks += ["\n  ".join([f"{heading}:", *lines]) for heading, lines in sections.items() if lines]
        constraints = (one.getMath() for one in self._system.model.getListOfConstraints() if one.isSetMath())
        blocks += [f"# Constraint, not checked: {_plain(libsbml.formulaToL3String(one))}" for one in constraints]
        return "\n\n".join(blocks) + "\n"

    def _varies(self, quantity: Quantity) -> bool:
        """A rule over constants is a parameter, which stays a symbol in the analysis."""
        term = name(quantity.name)
        return quantity.kind == "rule" and (self._system.moves(term) or bool(self._set & self._system.reads(term)))

    def _entries(self, varying: bool) -> list[str]:
        shown = (q for q in self._quantities if q.kind != "state" and (q.name in self.used or q.role != "derived"))
        chosen = [q for q in shown if self._varies(q) == varying]
        unused = [f"# {self._entry(q)}" for q in chosen if q.name not in self.used]
        return [*(self._entry(q) for q in chosen if q.name in self.used), *[_UNUSED] * bool(unused), *unused]

    def _entry(self, quantity: Quantity) -> str:
        text = quantity.name if quantity.value is None else f"{quantity.name} = {quantity.value}"
        if quantity.limit:
            text += f" in 0..{quantity.limit}"
        elif quantity.signed and quantity.kind != "state" and not self._varies(quantity):
            text += " in -inf..inf"
        return f"{text}  {_quoted(quantity.description)}" if _adds(quantity.description, quantity.name) else text

    def _equations(self, for_all: bool) -> Iterator[str]:
        terms: dict[str | None, list[Term]] = {}
        for flow in self._flows:
            terms.setdefault(flow.source, []).extend(map(neg, flow.rate.parts("+")))
            terms.setdefault(flow.target, []).append(flow.rate)
        for state in (q for q in self._quantities if q.kind == "state" and (for_all or q.name not in terms)):
            gains_first = sorted(terms.get(state.name, [state.rate or ZERO]), key=lambda term: term.op == "neg")
            comment = f"  # the derivative of {state.mirrors}, which makes it a column" if state.mirrors else ""
            yield f"{state.name}' = {add(*gains_first)}{comment}"


def _flow(flow: Flow) -> str:
    arrow = " ".join(filter(None, [flow.source, "->", flow.target]))
    return f"{flow.label}: {arrow} at {flow.rate}" + f"  # {_plain(flow.comment)}" * _adds(flow.comment, flow.label)


def _event(line: Line) -> str:
    actions = "; ".join(f"{target} = {value}" for target, value in line.actions)
    text = f"{'when' if line.trigger.is_condition else 'on'} {line.trigger}: {actions}"
    return "# Never fires: " * line.idle + text + f"  # {_plain(line.comment)}" * bool(_plain(line.comment))


def _adds(description: str, key: str) -> bool:
    """Whether it says more than the name does."""
    return re.sub(r"[\W_]", "", description).lower() not in ("", key.replace("_", "").lower())


def _plain(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())[:500]


def _quoted(text: str) -> str:
    return '"{}"'.format(_plain(text).replace('"', "'"))


def _header(model: Any, file: str) -> Iterator[str]:
    yield f"# Generated by epilang from {_plain(PurePath(file).name)}. Remove this line to keep `epi convert` off it."
    if title := _plain(model.getName() or model.getId()):
        yield f"model {_quoted(title)}"
    if citation := _citation(model):
        yield f"cite {_quoted(citation)}"
    definition = model.getUnitDefinition(model.getTimeUnits() or "time")
    for unit in definition.getListOfUnits() if definition and definition.getNumUnits() == 1 else ():
        seconds = unit.getMultiplier() * 10.0 ** min(unit.getScale(), 99)
        for word in (word for word, days in DAYS.items() if unit.isSecond() and seconds == days * 86400):
            yield f"# time {word}  # as the file declares; check it, since such units are often left at a default"


def _citation(model: Any) -> str | None:
    """The paper as BioModels' notes give it, a short note with a year in it, or the paper's identifier."""

    def words(markup: str) -> str:
        return " ".join(html.unescape(re.sub(r"<[^<>]*>", " ", markup)).split())

    notes = model.getNotesString()[:100_000]
    fields = [
        re.search(f'class="bibo:{key}">(.{{1,2000}}?)</div>', notes, re.S) for key in ("authorList", "title", "Journal")
    ]
    if all(fields):
        return ". ".join(words(field[1]).rstrip(".") for field in fields if field)
    if len(text := words(notes)) < 300 and re.search(r"^Source: |\b(19|20)\d\d\b", text):
        return text.removeprefix("Source: ")
    terms = (term for term in model.getCVTerms() or () if term.getModelQualifierType() == libsbml.BQM_IS_DESCRIBED_BY
             or term.getBiologicalQualifierType() == libsbml.BQB_IS_DESCRIBED_BY)  # fmt: skip
    links = " ".join(term.getResourceURI(k) for term in terms for k in range(term.getNumResources()))
    found = re.search(r"(doi|pubmed)[/:](\S+)", links)
    return found and f"{'doi:' if found[1] == 'doi' else 'PubMed '}{found[2]}"
