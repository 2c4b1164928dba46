"""An analysis to the text that `epi analyze` prints."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping

from sympy import Expr, Symbol

from epilang._json import conditions
from epilang.compiler.analysis.results import Absent, Analysis, Case, EndemicForm, Threshold
from epilang.compiler.ir.printing import to_epi
from epilang.compiler.report.findings import findings
from epilang.compiler.report.sections.theorems.verdicts import is_vacuous

_MAX_FORMULA = 400
_MAX_LISTED = 16


def summary(analysis: Analysis) -> str:
    wrapped = (textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ") for line in findings(analysis))
    return "\n".join([analysis.model.title or analysis.model.name, *wrapped])


def describe(analysis: Analysis) -> str:
    sections = [summary(analysis)]
    for heading, lines in _sections(analysis):
        if lines:
            sections.append("\n  ".join([heading, *lines]))
    return "\n\n".join(sections)


def _sections(analysis: Analysis) -> Iterator[tuple[str, list[str]]]:
    model, threshold, endemic = analysis.model, analysis.threshold, analysis.endemic

    def listed(formulas: Mapping[Symbol, Expr], mark: str = "") -> list[str]:
        texts = {name: to_epi(value, model.names) for name, value in formulas.items()}
        return [
            f"{n}{mark} = {t if len(t) <= _MAX_FORMULA else '(a long formula; see --json)'}" for n, t in texts.items()
        ]

    if not model.groups and analysis.grouped is None:
        yield "Equations", listed(model.equations, "'") + listed({d.symbol: d.value for d in model.definitions})
    yield "Conserved", [to_epi(total, model.names) for total in analysis.conserved]
    if isinstance(threshold, Threshold):
        constants = [f"{line} at the start" for line in listed(threshold.disease_free.constants)]
        yield (
            "Disease-free state",
            listed({s: x for s, x in threshold.disease_free.point.items() if x != 0}) + constants,
        )
        formula = [] if threshold.formula is None else listed({analysis.r0_symbol: threshold.formula})
        formula = [line + ", if the rates stayed as they are at t = 0" * (not model.autonomous) for line in formula]
        yield "Reproduction number", ["infected: " + ", ".join(map(str, threshold.infection.infected)), *formula]
    if isinstance(endemic, EndemicForm) and endemic.root is not None:
        lines = listed(endemic.in_r0 or endemic.formula or {})
        if endemic.in_r0 is None:
            lines = listed({**endemic.point, endemic.unknown: endemic.root})
        yield "Endemic state", lines
    if analysis.chosen is not None:
        yield from _numbers(analysis.chosen)
    yield "Theorems, for all admissible parameters", list(_theorems(analysis))
    marks = {True: "holds", False: "FALSE", None: "not checked"}
    yield (
        "Claims",
        [
            f"{marks[v.holds]}: {v.claim.text}" + f" ({v.claim.scenario})" * bool(v.claim.scenario)
            for v in analysis.verdicts
        ],
    )


def _theorems(analysis: Analysis) -> Iterator[str]:
    proofs = analysis.proofs
    for name, theorem in proofs.theorems.items() if proofs else ():
        if theorem is None:
            continue
        here = theorem.here[0] if analysis.chosen is not None and theorem.status != "proved" else None
        here = None if analysis.chosen is not None and is_vacuous(name, theorem, analysis.chosen) else here
        method = f" by {theorem.proofs[0].method}" if theorem.proofs else ""
        yield f"{name:<15} {theorem.status}{method}" + {True: "; holds here", False: "; fails here", None: ""}[here]
        details = [f"{'or ' * bool(i)}if {text}" for i, text in enumerate(conditions(analysis, theorem))]
        if theorem.counterexample:
            values = theorem.counterexample.values.items()
            details.append("false at " + ", ".join(f"{symbol} = {float(value):.10g}" for symbol, value in values))
        if theorem.status == "open":
            details += [f"{failure.method}: {failure.reason}" for failure in theorem.failures]
        yield from (" " * 18 + line for line in details)
    if proofs and proofs.bifurcation:
        yield f"{'bifurcation':<15} {proofs.bifurcation.direction}"


def _some(items: Iterable[str]) -> str:
    listed = list(items)
    return ", ".join(listed[:_MAX_LISTED]) + f" and {len(listed) - _MAX_LISTED} more" * (len(listed) > _MAX_LISTED)


def _numbers(case: Case) -> Iterator[tuple[str, list[str]]]:
    ranked = sorted((item for item in case.sensitivity.items() if item[1]), key=lambda item: -abs(item[1]))
    width = max((len(name.name) for name, _ in ranked), default=0)
    yield "Sensitivity of R0", [f"{name.name:<{width}}  {index:+.4g}" for name, index in ranked]
    shares = sorted(case.shares.items(), key=lambda item: -item[1])
    yield "Shares of new infections", [_some(f"{label} {share:.1%}" for label, share in shares)] * bool(shares)
    for found in case.equilibria:
        roots = (f"{z.real:.6g}" + f" ± {z.imag:.6g}i" * bool(z.imag) for z in found.eigenvalues if z.imag >= 0)
        lines = [
            _some(f"{name} = {value:.6g}" for name, value in found.point.items()),
            "eigenvalues: " + _some(roots),
        ]
        yield f"{found.kind.capitalize()} equilibrium at these values: {found.stability}", lines
    if case.search == "numeric":
        yield "Note", ["The endemic states come from a numeric search, which may miss one."]
    elif isinstance(case.search, Absent):
        yield "Note", [f"No endemic states were sought, because {case.search.reason}."]
