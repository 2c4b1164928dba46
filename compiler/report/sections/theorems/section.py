"""The two sections on theorems: the table of verdicts, and each statement with its proof or its counter-example."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from epilang.compiler.analysis.algebra import numbers
from epilang.compiler.analysis.checker import certificates as c
from epilang.compiler.analysis.equilibria.cases import at_values
from epilang.compiler.analysis.proofs import records
from epilang.compiler.analysis.proofs.records import Name
from epilang.compiler.analysis.results import Absent, Case
from epilang.compiler.report.document import (
    Block,
    Equations,
    Items,
    Paragraph,
    Proof,
    Subheading,
    Text,
    Theorem,
    paragraph,
    prose,
)
from epilang.compiler.report.sections.theorems import attraction, disease_free, equilibria, region, verdicts
from epilang.compiler.report.sections.theorems.voice import Voice, inequality
from epilang.compiler.report.typesetting.displays import pack
from epilang.compiler.report.typesetting.measure import LINE
from epilang.compiler.report.typesetting.notation import R0, number
from epilang.compiler.report.wording import agree, capital, counted, listing
from epilang.compiler.report.writer import DISEASE_FREE, Writer, table

_PARAGRAPH = 520  # characters
_SET = "the disease-free state", "the set of disease-free states"
_STATEMENTS: dict[Name, str] = {
    "positivity": "every solution that starts non-negative stays non-negative",
    "boundedness": "every solution that starts non-negative is bounded",
    "dfe_local": f"infection near ${DISEASE_FREE}$ dies out if ${R0} < 1$ and grows if ${R0} > 1$",
    "dfe_global": f"if ${R0} < 1$, every solution that starts non-negative tends to the disease-free state",
    "endemic_unique": f"there is exactly one endemic equilibrium if ${R0} > 1$, and none if ${R0} < 1$",
    "endemic_local": "every endemic equilibrium is locally asymptotically stable",
    "endemic_global": "wherever an endemic equilibrium exists, it attracts every solution that starts non-negative "
    "and with infection",
}
_PROOFS: dict[type, Callable[[Voice, Any, Any], Iterator[Block]]] = {
    c.Positivity: region.positivity,
    c.Boundedness: region.boundedness,
    c.NextGeneration: disease_free.local,
    c.Extinction: disease_free.extinction,
    c.Counting: equilibria.counting,
    c.Hurwitz: equilibria.hurwitz,
    c.Lyapunov: attraction.lyapunov,
    c.Dulac: attraction.dulac,
    c.Compound: attraction.compound,
}


def summary(w: Writer) -> Iterator[Block]:
    theorems, proofs = verdicts.stated(w.analysis), w.analysis.proofs
    if proofs is None or not theorems:
        return
    rows = [
        (
            capital(verdicts.TITLES[name]),
            verdicts.verdict(theorem) + _method(name, theorem),
            verdicts.at_values(w.analysis, name, theorem) if w.analysis.cases else "",
        )
        for name, theorem in theorems.items()
    ]
    if proofs.bifurcation is not None:
        direction = proofs.bifurcation.direction.replace("either", "forward or backward")
        rows.append((f"Bifurcation at ${R0} = 1$", direction, ""))
    heads = ("Statement", "For all parameters", "At the given values")
    yield paragraph(
        "@tab:verdicts says what holds for all admissible parameter values. The proofs are in @sec:theorems."
    )
    yield table("tab:verdicts", "Verdicts.", [(head, "p", column) for head, *column in zip(heads, *rows, strict=True)])


def _method(name: Name, theorem: records.Theorem) -> str:
    link = " by" if theorem.status == "proved" else ";"
    return f"{link} {theorem.proofs[0].method} (@thm:{name})" if theorem.proofs else ""


def write(w: Writer) -> Iterator[Block]:
    theorems = verdicts.stated(w.analysis)
    if theorems:
        yield from _conventions(w)
    shifts = [proof.frame for theorem in theorems.values() for proof in theorem.proofs if proof.frame.shift]
    for name, theorem in theorems.items():
        yield Subheading(capital(verdicts.TITLES[name]))
        if theorem.proofs and theorem.proofs[0].frame.shift and shifts:
            yield from region.shift(Voice(w, shifts[0]))
            shifts = []
        yield from _theorem(w, name, theorem)
        if name == "endemic_unique" and w.analysis.proofs and w.analysis.proofs.bifurcation:
            yield from equilibria.bifurcation(w, w.analysis.proofs.bifurcation)


def _conventions(w: Writer) -> Iterator[Block]:
    text = (
        "Unless it states a condition, a theorem holds for all parameter values inside their ranges. Each proof was "
        "checked against @eq:model in exact arithmetic. "
        "An expression is called positive only if it is a quotient of polynomials whose coefficients are all "
        "positive, once each bounded quantity is written with a new $u > 0$: for example, a parameter between 0 and 1 "
        "as $u/(1 + u)$, and $a$ as $b + u$ under a condition $a > b$."
    )
    if w.analysis.conserved:
        text += " Statements about equilibria compare states with the same conserved totals, which are positive."
    if len(verdicts.stated(w.analysis)) > 2:
        frames = [proof.frame for theorem in verdicts.stated(w.analysis).values() for proof in theorem.proofs]
        if tallies := [state for state in w.model.states if frames and state not in frames[0].states]:
            text += f" No rate depends on {w.names(tallies)}; the statements about equilibria concern the rest."
    else:
        reason = w.analysis.threshold if w.model.autonomous else Absent("the rates change with time")
        assert isinstance(reason, Absent)
        text += f" No theorem about equilibria is sought, because {w.reason(reason)}."
    yield paragraph(text)


def _statement(name: Name, proofs: Sequence[records.Proof]) -> str:
    """It says more than the general statement only where every one of the proofs does."""
    text, certificates = _STATEMENTS[name], [proof.certificate for proof in proofs]
    if all(isinstance(found, c.Extinction) and found.always for found in certificates):
        text = text.removeprefix(f"if ${R0} < 1$, ")
    if name == "dfe_global" and not all(proof.trace.single for proof in proofs):
        return text.replace(*_SET)
    if all(isinstance(found, c.Counting) and not found.below for found in certificates):
        return "there is exactly one endemic equilibrium"
    return text


def _theorem(w: Writer, name: Name, theorem: records.Theorem) -> Iterator[Block]:
    if theorem.proofs:
        proof = theorem.proofs[0]
        alternatives = [listing(inequality(w, margin) for margin in p.conditions) for p in theorem.proofs]
        statement = _statement(name, theorem.proofs)
        if theorem.status == "proved":
            body: list[Block] = [paragraph(capital(statement) + ".")]
        elif len(alternatives) == 1:
            body = [paragraph(f"Suppose that {alternatives[0]}. Then {statement}.")]
        elif all(len(p.conditions) == 1 for p in theorem.proofs):
            body = [paragraph(f"Suppose that {', or that '.join(alternatives)}. Then {statement}.")]
        else:
            body = [
                paragraph(f"{capital(statement)}, provided that one of these holds:"),
                Items(tuple(map(prose, alternatives))),
            ]
        voice = Voice(w, proof.frame, bool(proof.conditions))
        if isinstance(proof.certificate, c.Boundedness):
            body += region.invariant(voice, proof.certificate)
        yield Theorem(f"thm:{name}", tuple(body))
        steps = list(_PROOFS[type(proof.certificate)](voice, proof.certificate, proof.trace))
        if len(alternatives) > 1:
            rest = agree(len(alternatives) - 1, "other was", "others were")
            alike = " by the same method" * (len({p.method for p in theorem.proofs}) == 1)
            steps.insert(0, paragraph(f"Take the case {alternatives[0]}; the {rest} checked{alike}."))
        yield Proof(_joined(steps))
    if theorem.counterexample is not None:
        yield from _counterexample(w, name, theorem)
    if theorem.status == "open":
        yield _open(w, name, theorem)
    if theorem.status != "proved" and w.analysis.cases:
        yield paragraph(" ".join(_at_values(w, name, theorem)))


def _open(w: Writer, name: Name, theorem: records.Theorem) -> Paragraph:
    statement, methods = _STATEMENTS[name], dict[str, list[str]]()
    if w.analysis.endemic == "none":  # a closed epidemic does not end in the state from which it began
        statement = statement.replace(*_SET)
    for failure in theorem.failures:
        methods.setdefault(failure.reason, []).append(failure.method)
    tried = (f" {capital(listing(ways))} gave no proof, because {w.reason(Absent(r))}." for r, ways in methods.items())
    return paragraph(f"It was not proved that {statement}, and no counter-example was found.", *tried)


def _at_values(w: Writer, name: Name, theorem: records.Theorem) -> Iterator[str]:
    for word, cases in verdicts.outcomes(w.analysis, name, theorem).items():
        groups: dict[bool, list[Case]] = {}
        for case in cases:
            groups.setdefault(any(_meets(w, proof, case) for proof in theorem.proofs), []).append(case)
        for met, alike in groups.items():
            subject = f"hypothesis is {'not ' * (not met)}met, and the conclusion" if theorem.proofs else "statement"
            yield f"{capital(verdicts.scenarios(w.analysis, alike))} the {subject} {word}."


def _meets(w: Writer, proof: records.Proof, case: Case) -> bool:
    try:
        here = at_values(w.analysis.threshold, case.values)
        here = here if isinstance(case.r0, Absent) else here.plus({w.analysis.r0_symbol: numbers.number(case.r0)})
        return all(here(margin) > 0 for margin in proof.conditions)
    except ZeroDivisionError:
        return False


def _joined(steps: Sequence[Block]) -> tuple[Block, ...]:
    """Runs short paragraphs together."""
    joined: list[Block] = []
    for step in steps:
        last = joined[-1] if joined else None
        if isinstance(step, Paragraph) and isinstance(last, Paragraph) and _size(last) + _size(step) < _PARAGRAPH:
            joined[-1] = paragraph(*last.content, " ", *step.content)
        else:
            joined.append(step)
    return tuple(joined)


def _size(block: Paragraph) -> int:
    return sum(len(part.text) if isinstance(part, Text) else 5 for part in block.content)


def _counterexample(w: Writer, name: Name, theorem: records.Theorem) -> Iterator[Block]:
    example = theorem.counterexample
    assert example is not None
    earlier = next(n for n, t in verdicts.stated(w.analysis).items() if t.counterexample == example)
    opening = "Some condition is needed." if theorem.proofs else f"It is not true in general that {_STATEMENTS[name]}."
    if earlier != name:
        yield paragraph(f"{opening} At the values @eq:counter-{earlier}, {_fault(w, name, example)}.")
        return
    values = [f"{w.tex(s)}{'(0)' * (s in w.model.states)} = {number(float(x), 10)}," for s, x in example.values.items()]
    yield paragraph(f"{opening} At the values")
    yield Equations(tuple(("", line) for line in pack(values, LINE - 4, r" \quad ")), f"eq:counter-{name}")
    yield paragraph(_fault(w, name, example) + ".")


def _fault(w: Writer, name: Name, example: records.Counterexample) -> str:
    if example.case is None:
        empty = [s for s in w.model.states if example.values[s] == 0]
        return (
            f"the derivative of {w.names(empty)} is negative at the start, so the solution leaves the orthant. This "
            "concerns all non-negative starts; a smaller region, such as that of proportions, may still be invariant"
        )
    endemic = [found for found in example.case.equilibria if found.kind == "endemic"]
    r0 = "" if isinstance(example.case.r0, Absent) else f"${R0} = {number(example.case.r0, 6)}$ and "
    count = counted(len(endemic), "endemic equilibrium", "endemic equilibria")
    text = f"{r0}there {'are' if len(endemic) > 1 else 'is'} {count}"
    unstable = next((found for found in endemic if found.stability == "unstable"), None)
    if unstable is None or name in ("dfe_global", "endemic_unique"):
        return text
    root = unstable.eigenvalues[0]
    which = "one of which is" if len(endemic) > 1 else "which is"
    return f"{text}, {which} unstable: it has the eigenvalue{'s' * bool(root.imag)} {w.math(root)}"
