"""An analysis to the few sentences that open the report and that the terminal prints."""

from collections.abc import Callable, Iterator

from sympy import Symbol

from epilang.compiler.analysis.results import Absent, Analysis, Case
from epilang.compiler.report.document import quoted
from epilang.compiler.report.families import by_family, columns, summed
from epilang.compiler.report.formats.escape import single_line
from epilang.compiler.report.sections.theorems import verdicts
from epilang.compiler.report.typesetting.notation import plain_number
from epilang.compiler.report.wording import STABILITY, agree, capital, changing, counted, listing, setting, spelled

Show = Callable[[Symbol | float], str]
Because = Callable[[Absent], str]
_LISTED = 6


def findings(analysis: Analysis) -> list[str]:
    def show(item: Symbol | float) -> str:
        return "R0" if item == analysis.r0_symbol else item.name if isinstance(item, Symbol) else plain_number(item)

    return [single_line(text.replace("`", "")) for text in sentences(analysis, show, lambda absent: absent.reason)]


def sentences(analysis: Analysis, show: Show, because: Because) -> Iterator[str]:
    """`show` writes a name or a number, and `because` a reason. Scenarios stand in backticks."""
    yield _structure(analysis, show)
    r0 = show(analysis.r0_symbol)
    if isinstance(analysis.threshold, Absent) and all(isinstance(case.r0, Absent) for case in analysis.cases):
        yield f"No basic reproduction number {r0} is given, because {because(analysis.threshold)}."
    elif analysis.cases:
        yield _threshold(analysis, analysis.cases[0], show, because)
    if analysis.cases:
        yield from _equilibria(analysis, analysis.cases[0], show)
        yield from _shares(analysis.cases[0], show)
        yield from _scenarios(analysis, show)
        yield from _sensitivity(analysis.cases[0], r0, show)
    else:
        yield "Some parameters have no value, so the results are formulas only."
    if not analysis.model.autonomous:
        sought = "equilibria or theorems" if analysis.model.events else "equilibria"
        yield f"{capital(changing(analysis.model))}, so no {sought} are sought."
    elif analysis.endemic == "none":
        yield "The model can have no endemic equilibrium."
    yield from verdicts.sentences(analysis)
    yield from _claims(analysis)


def _structure(analysis: Analysis, show: Show) -> str:
    written, members = analysis.grouped or analysis.model, len(columns(analysis.model))
    families = by_family(written.states)
    text = f"The model has {counted(len(families), 'compartment')}"
    if not isinstance(analysis.infection, Absent):
        infected = by_family(analysis.infection.infected)
        which = listing(map(show, infected)) if len(infected) <= _LISTED else spelled(len(infected))
        text += f", of which {which} {agree(len(infected), 'is', 'are')} infected"
    parts = [f"by `{group.name}` ({counted(len(group.labels), 'group')})" for group in written.groups]
    parts += ["into stages"] * bool(written.stages)
    return (
        text + "." + f" Divided {listing(parts)}, they make {spelled(members)} equations." * (members > len(families))
    )


def _side(r0: float) -> str:
    return "at" if plain_number(r0) == "1" else "above" if r0 > 1 else "below"


def _threshold(analysis: Analysis, case: Case, show: Show, because: Because) -> str:
    r0, where = show(analysis.r0_symbol), capital(setting(case))
    if isinstance(case.r0, Absent):
        return f"{where} the basic reproduction number {r0} is not defined, because {because(case.r0)}."
    number = f"basic reproduction number {r0} is {show(case.r0)}, {_side(case.r0)} the threshold 1"
    if case.period:
        averaged = "" if case.averaged is None else f"; averaging the rates would give {show(case.averaged)}"
        return f"{where} the periodic {number}{averaged}."
    moment = f"on {analysis.model.start}" if analysis.model.start else "at time 0"
    moment += ", before any event" * bool(analysis.model.events)
    return f"{where}{f', with the rates as they are {moment},' * (not analysis.model.autonomous)} the {number}."


def _shares(case: Case, show: Show) -> Iterator[str]:
    largest = max(case.shares.values(), default=0.0)
    leading = [label for label, share in case.shares.items() if share > largest * (1 - 1e-6)]
    if len(leading) == 1 < len(case.shares):
        group, share = quoted(leading[0]), show(float(f"{100 * largest:.3g}"))
        yield f"Early in an outbreak the group {group} has the largest share of new infections, {share}%."


def _equilibria(analysis: Analysis, case: Case, show: Show) -> Iterator[str]:
    endemic = [e for e in case.equilibria if e.kind == "endemic"]
    within = " within the conserved totals" if analysis.conserved else ""
    for equilibrium in case.equilibria:
        if equilibrium.kind == "disease-free":
            stable = equilibrium.stability == "stable"
            yield f"The disease-free equilibrium is then {STABILITY[equilibrium.stability]}{within * stable}."
    if isinstance(case.search, Absent) or analysis.endemic == "none":
        return
    verb = "A numerical search found" if case.search == "numeric" else f"There {agree(len(endemic), 'is', 'are')}"
    verb = "An exact search found" if case.search == "exact" and not endemic else verb
    found = f"{verb} {counted(len(endemic), 'endemic equilibrium', 'endemic equilibria')}"
    if len(endemic) == 1:
        (state,) = endemic
        infected = () if isinstance(analysis.infection, Absent) else analysis.infection.infected
        point = summed(state.point)
        levels = [f"{show(name)} = {show(point[name])}" for name in by_family(infected) if name in point]
        found += f", with {listing(levels)}" if 0 < len(levels) <= 3 else ""
        found += f"; it is {STABILITY[state.stability]}{within * (state.stability == 'stable')}"
    elif endemic:
        counts = {word: sum(e.stability == kind for e in endemic) for kind, word in STABILITY.items()}
        found += ": " + listing(f"{spelled(count)} {word}" for word, count in counts.items() if count)
    yield found + "."


def _scenarios(analysis: Analysis, show: Show) -> Iterator[str]:
    sides: dict[str, list[str]] = {}
    for case in analysis.cases[1:]:
        if not isinstance(case.r0, Absent):
            sides.setdefault(_side(case.r0), []).append(f"`{case.values.scenario}` ({show(case.r0)})")
    clauses = [
        f"{side.replace('at', 'equal to')} 1 in {agree(len(names), 'scenario', 'scenarios')} {listing(names)}"
        for side, names in sorted(sides.items())
    ]
    if clauses:
        yield f"{show(analysis.r0_symbol)} is {', and '.join(clauses)}."


def _sensitivity(case: Case, r0: str, show: Show) -> Iterator[str]:
    indices = {name: round(index, 7) for name, index in summed(case.sensitivity).items()}
    largest = max(map(abs, indices.values()), default=0.0)
    leading = {name: index for name, index in indices.items() if abs(index) > largest * (1 - 1e-6)}
    if 0 < len(leading) <= _LISTED:
        signs = {index > 0: index for index in leading.values()}
        groups = (
            f"{listing(show(name) for name in leading if (leading[name] > 0) == sign)} (index {show(index)})"
            for sign, index in signs.items()
        )
        yield f"{capital(setting(case))} {r0} is most sensitive to {' and to '.join(groups)}."


def _claims(analysis: Analysis) -> Iterator[str]:
    outcomes = [verdict.holds for verdict in analysis.verdicts]
    verbs = {True: ("holds", "hold"), False: ("fails", "fail"), None: ("could not be checked",) * 2}
    if len(outcomes) == 1:
        yield f"The claim in the model file {verbs[outcomes[0]][0]}."
    elif len(set(outcomes)) == 1:
        every = "Both" if len(outcomes) == 2 else f"All {spelled(len(outcomes))}"
        yield f"{every} claims in the model file {verbs[outcomes[0]][1]}."
    elif outcomes:
        counts = {outcome: outcomes.count(outcome) for outcome in verbs if outcome in outcomes}
        tally = listing(f"{spelled(count)} {agree(count, *verbs[outcome])}" for outcome, count in counts.items())
        yield f"Of the {spelled(len(outcomes))} claims in the model file, {tally}."
