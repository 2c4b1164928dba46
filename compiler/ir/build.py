"""The front end's driver: text to a checked `Model`, or to a `ModelError` that holds all the faults of the text."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Symbol

from epilang.compiler.ir.groups import family_of
from epilang.compiler.ir.model import Model, Scenario
from epilang.compiler.ir.reading import limits, lint, settings
from epilang.compiler.ir.reading.declarations import declare
from epilang.compiler.ir.reading.equations import Equation, equation_flows, read_equations
from epilang.compiler.ir.reading.events import read_events
from epilang.compiler.ir.reading.flows import read_flows
from epilang.compiler.ir.reading.given import LISTS, needless_list, read_groups, read_numbers
from epilang.compiler.ir.reading.observations import read_observations
from epilang.compiler.ir.reading.reciprocity import transposed_matrices
from epilang.compiler.ir.reading.scope import Place, Scope
from epilang.compiler.ir.reading.stages import read_stages, staged
from epilang.compiler.ir.values import Problem, defaults, evaluate
from epilang.compiler.syntax.diagnostics import Fault, Log, ModelError, Source, Span
from epilang.compiler.syntax.parser import MAX_CHARACTERS, parse_expression, parse_file
from epilang.compiler.syntax.text import canonical_name, decode_surely, tidy
from epilang.compiler.syntax.tree import File, Node

__all__ = ["build_model", "canonical_name", "parse_value", "read_model"]

_GIVEN = Place("this value", ("parameter",), "use numbers and the model's parameters")


def read_model(path: Path) -> Model:
    try:
        with path.open("rb") as stream:
            # Enough to exceed the limit in any encoding, without reading a huge file to its end.
            data = stream.read(4 * MAX_CHARACTERS + 8)
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    text = decode_surely(data, names=True)
    if "\0" in text:
        raise ModelError(f"cannot read {path}: it is not a text file; save the model as plain text")
    model = build_model(text, str(path), path.stem, path.parent)
    return replace(model, inputs=(path.absolute(), *model.inputs))


def build_model(text: str, file: str = "<text>", name: str = "model", folder: Path | None = None) -> Model:
    """The files that the model names are looked for in `folder`, by default the current one."""
    log = Log(Source(file, tidy(text)))
    scope = Scope(parse_file(log), log, folder or Path())
    _stop_at(log, limits.long_sections(scope.file))
    header = settings.read_header(scope)
    groups = read_groups(scope)
    compartments, parameters, definitions = declare(scope)
    scope.stages = read_stages(scope)
    equations = read_equations(scope)
    with_equation = {family_of(equation.subject): equation.entry for equation in equations}
    model = Model(
        name=name,
        title=header["model"].text[1:-1] if "model" in header else None,
        citation=header["cite"].text[1:-1] if "cite" in header else None,
        time_unit=scope.time_unit,
        until=settings.read_until(scope, header.get("until")),
        start=scope.start,
        compartments=compartments,
        parameters=parameters,
        definitions=definitions,
        flows=tuple(read_flows(scope, with_equation)),
        scenarios=(),
        overrides=settings.read_overrides(scope),
        claims=tuple(settings.read_claims(scope)),
        source=log.source,
        warnings=(),
        groups=groups,
        events=tuple(read_events(scope)),
    )
    model = replace(model, observations=tuple(read_observations(scope, model.flows)))
    _stop_at(log, limits.excess(model))
    scenarios = list(settings.read_scenarios(scope, defaults(model)))
    known, problems = evaluate(model, defaults(model))
    log.add(*_value_faults(model, problems, scenarios))
    model = _with_equations(model, scope, equations, known)
    log.add(*lint.unused_names(model, scope.used), *lint.unused_groups(model, scope.file))
    if not compartments and not log.errors:
        hint = "start with a section `compartments:` that has a line like `S = 990` for each"
        log.add(Fault("E018", Span(1, 1, 1, 2), "the model has no compartments", hint))
    if log.errors:
        raise log.error()
    log.add(*lint.idle_compartments(model, with_equation), *transposed_matrices(model, known))
    model = staged(replace(model, scenarios=tuple(scenario for scenario, _ in scenarios)), scope.stages, scope)
    log.add(*limits.excess(model))
    if log.errors:
        raise log.error()
    return replace(model, warnings=log.diagnostics(), inputs=tuple(path.absolute() for path in scope.inputs))


def _stop_at(log: Log, faults: Iterable[Fault]) -> None:
    if found := list(faults):
        log.add(*found)
        raise log.error()


def parse_value(model: Model, text: str) -> Any:
    """A value given outside the model's file, such as `1/7`, `2 years` or a date. It may use the parameters.

    It is an expression, except that `1, 2` and `[1, 2], [3, 4]` are lists of floats.
    """
    log = Log(Source("<value>", tidy(text)))
    scope = Scope(File(), log)
    scope.time_unit, scope.start = model.time_unit, model.start
    scope.kinds |= {parameter.symbol.name: "parameter" for parameter in model.parameters}
    scope.kinds |= {state.name: "compartment" for state in model.states}
    scope.kinds |= {definition.symbol.name: "definition" for definition in model.definitions}
    scope.written_out |= {definition.symbol: model.inline(definition.value) for definition in model.definitions}
    scope.families.groups |= {group.name: group for group in model.groups}
    scope.families.indices |= model.indices
    with scope.entry():
        node = parse_expression(log.source.text)
        if node.kind in LISTS and not model.groups:
            raise needless_list(node)
        return read_numbers(scope, node) if node.kind in LISTS else scope.horizon(node, _GIVEN)
    raise log.error()


def _value_faults(
    model: Model, problems: Sequence[Problem], scenarios: Sequence[tuple[Scenario, Mapping[str, Node]]]
) -> Iterator[Fault]:
    """The problems of the defaults, and those that each scenario adds, at the line that sets the value if one does."""
    yield from (Fault(problem.code, problem.place, problem.message, problem.hint) for problem in problems)
    for scenario, places in scenarios:
        for problem in evaluate(model, {**defaults(model), **scenario.values})[1]:
            if problem not in problems:
                lines = (node.span for s in problem.symbols for node in places.values() if node.head.text == s.name)
                place = next(lines, scenario.span)
                yield Fault(problem.code, place, f"in scenario `{scenario.name}`, {problem.message}", problem.hint)


def _with_equations(model: Model, scope: Scope, equations: Sequence[Equation], known: Mapping[Symbol, Any]) -> Model:
    """The model with the flows that its equations describe. Warns of doubtful flows of both kinds."""
    fractions = {p.symbol for p in model.parameters if p.low >= 0 and p.high <= 1}
    values = {p.symbol: np.array(known.get(p.symbol, 0), dtype=float) for p in model.parameters if equations}
    fractions |= {symbol for symbol, value in values.items() if np.all((value > 0) & (value < 1))}
    recovered, unpaired = equation_flows(scope, model, equations, fractions)
    typed, model = set(model.flows), replace(model, flows=(*model.flows, *recovered))
    # With an equation missing, terms lack their partners through no fault of their own.
    slips = [] if scope.log.errors else list(lint.sign_slips(unpaired, model))
    explained = {slip.span for slip in slips}
    doubts = lint.doubtful_flows(model, scope.written_out, typed)
    scope.log.add(*slips, *(doubt for doubt in doubts if doubt.span not in explained))
    return model
