"""The table of verdicts, and the sentences about the theorems that open the report."""

from collections.abc import Iterator

from epilang.compiler.analysis.checker.certificates import Extinction
from epilang.compiler.analysis.proofs.records import Name, Theorem
from epilang.compiler.analysis.results import Absent, Analysis, Case
from epilang.compiler.report.wording import capital, listing, settings

TITLES: dict[Name, str] = {
    "positivity": "positivity",
    "boundedness": "boundedness",
    "dfe_local": "the local threshold at the disease-free state",
    "dfe_global": "global stability of the disease-free state",
    "endemic_unique": "existence and uniqueness of the endemic state",
    "endemic_local": "local stability of the endemic state",
    "endemic_global": "global stability of the endemic state",
}


def stated(analysis: Analysis) -> dict[Name, Theorem]:
    """The theorems that have a meaning for this model. The proofs know nothing of events, which can undo them."""
    threshold = analysis.model.autonomous and not isinstance(analysis.threshold, Absent)
    theorems = analysis.proofs.theorems if analysis.proofs and not analysis.model.events else {}
    return {n: t for n, t in theorems.items() if t is not None and (threshold or n in ("positivity", "boundedness"))}


def verdict(theorem: Theorem) -> str:
    if theorem.status == "conditional":
        return "proved under a condition" + ", and false without one" * bool(theorem.counterexample)
    return {"proved": "proved", "refuted": "false in general", "open": "not proved"}[theorem.status]


def is_vacuous(name: Name, theorem: Theorem, case: Case) -> bool:
    if name == "dfe_global":
        always = any(isinstance(p.certificate, Extinction) and p.certificate.always for p in theorem.proofs)
        return not always and not isinstance(case.r0, Absent) and case.r0 >= 1
    none = case.search == "exact" and all(found.kind != "endemic" for found in case.equilibria)
    return none and name in ("endemic_local", "endemic_global")


def outcomes(analysis: Analysis, name: Name, theorem: Theorem) -> dict[str, list[Case]]:
    """The cases, by what is known of the statement at their values."""
    found: dict[str, list[Case]] = {}
    for case, holds in zip(analysis.cases, theorem.here, strict=True):
        word = {True: "holds", False: "fails", None: "is undecided"}[holds]
        found.setdefault("does not apply" if is_vacuous(name, theorem, case) else word, []).append(case)
    return found


def sentences(analysis: Analysis) -> Iterator[str]:
    theorems = stated(analysis)
    groups: dict[str, list[str]] = {}
    for name, theorem in theorems.items():
        groups.setdefault(verdict(theorem), []).append(TITLES[name])
    proved = groups.pop("proved", [])
    if len(proved) == len(TITLES):
        yield (
            "For all admissible parameters it is proved that the disease-free equilibrium is globally stable below the "
            "threshold, and that above it a unique endemic equilibrium exists and is globally stable."
        )
    elif proved:
        yield f"Proved for all admissible parameters: {'; '.join(proved)}."
    for outcome, titles in groups.items():
        yield f"{capital(outcome)}: {'; '.join(titles)}."
    bifurcation = analysis.proofs.bifurcation if analysis.proofs else None
    if bifurcation is not None and bifurcation.direction != "forward":
        when = "backward for some parameter values" if bifurcation.direction == "either" else "backward"
        yield f"The bifurcation at the threshold is {when}, so infection can persist below it."


def at_values(analysis: Analysis, name: Name, theorem: Theorem) -> str:
    """A cell of the table."""
    found = outcomes(analysis, name, theorem)
    if len(found) == 1:
        return next(iter(found)).removeprefix("is ")
    names = {word: [f"`{case.values.scenario or 'baseline'}`" for case in cases] for word, cases in found.items()}
    applicable = {word: cases for word, cases in names.items() if word != "does not apply"}
    if len(applicable) == 1:
        return f"{next(iter(applicable)).removeprefix('is ')} where it applies"
    return "; ".join(f"{word.removeprefix('is ')} in {listing(cases)}" for word, cases in applicable.items())


def scenarios(analysis: Analysis, cases: list[Case]) -> str:
    if len(cases) == len(analysis.cases) > 1:
        return "in every scenario"
    return settings(cases)
