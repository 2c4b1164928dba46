"""The section that reports on each claim of `expect:`."""

import math
from collections.abc import Iterator

from sympy import Expr, Symbol

from epilang.compiler.analysis.results import Absent, Verdict
from epilang.compiler.report.document import Block, Text, paragraph
from epilang.compiler.report.typesetting.measure import width
from epilang.compiler.report.typesetting.notation import R0, number
from epilang.compiler.report.writer import DISEASE_FREE, Writer, table

_OUTCOMES = {True: "holds", False: "fails", None: "not decided"}
_MAX_CELL = 18.0  # ems


def write(w: Writer) -> Iterator[Block]:
    verdicts = w.analysis.verdicts
    if not verdicts:
        return
    yield paragraph(
        "@tab:claims checks the claims that the model file makes, against the values in that file. A number must "
        "agree to the digits written. A rational formula is compared exactly; one with roots or other functions is "
        "compared numerically, at many parameter values."
    )
    displayed: list[tuple[str, str, Expr]] = []

    def formula(k: int, verdict: Verdict, value: Expr, role: str) -> str:
        tex = w.tex(value, {Symbol("R0"): R0} if role == "states" else {}, flat=True)
        if width(tex) <= (_MAX_CELL if role == "states" else _MAX_CELL / 2) and r"\begin" not in tex:
            return tex
        displayed.append(
            (
                f"Claim {k} {role} that" if role == "states" else f"For claim {k} the analysis {role}",
                _subject(w, verdict),
                value,
            )
        )
        return ""

    claimed, computed = [], []
    for k, verdict in enumerate(verdicts, 1):
        claim, found = verdict.claim, verdict.computed
        tex = _digits(claim.value, claim.last_digit) if claim.last_digit else formula(k, verdict, claim.value, "states")
        where = f" at ${DISEASE_FREE}$" * (claim.subject == "disease_free")
        claimed.append(f"${_subject(w, verdict)} = {tex}${where}" if tex else f"${_subject(w, verdict)}${where}: below")
        if isinstance(found, Absent):
            computed.append(w.reason(found))
        elif not isinstance(found, Expr):
            written = abs(float(claim.value / claim.last_digit)) if claim.last_digit else 1
            computed.append(f"${number(found, max(4, math.ceil(math.log10(written + 1)) + 1))}$")
        elif verdict.holds:
            computed.append("the same")
        else:
            tex = formula(k, verdict, found, "gives")
            computed.append(f"${tex}$" if tex else "see below")
    yield table(
        "tab:claims",
        "The claims of the model file.",
        [
            ("", "r", [str(k + 1) for k in range(len(verdicts))]),
            ("Scenario", "l", [Text(verdict.claim.scenario or "") for verdict in verdicts]),
            ("Claim", "l", claimed),
            ("Computed", "p", computed),
            ("Verdict", "l", [_OUTCOMES[verdict.holds] for verdict in verdicts]),
        ],
    )
    for lead, subject, value in displayed:
        yield paragraph(lead)
        yield from w.equations([(subject, value)], named={Symbol("R0"): R0} if lead.startswith("Claim") else {})


def _subject(w: Writer, verdict: Verdict) -> str:
    claim = verdict.claim
    if claim.compartment is None:
        return R0
    return w.tex(claim.compartment) + "^*" * (claim.subject == "endemic")


def _digits(value: Expr, last_digit: Expr) -> str:
    """The number with the trailing zeros that it was written with."""
    places = max(0, round(-math.log10(last_digit)))
    return f"{float(value):.{places}f}" if places < 13 else number(float(value), 15)
