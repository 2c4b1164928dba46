"""One function for each `epi` command: parsed options in, exit status out. Each imports only the stages it needs."""

from __future__ import annotations

import dataclasses
import json
import re
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epilang import _files
from epilang.compiler.syntax.diagnostics import Diagnostic, ModelError

if TYPE_CHECKING:
    from sympy import Expr

    from epilang.compiler.analysis.results import Analysis
    from epilang.compiler.ir.model import Model
    from epilang.compiler.ir.values import Values


def build(options: Namespace) -> int:
    from epilang import _outputs, _text

    model, overrides = _read(options.model, options)
    named = [options.output / f"{model.name}.{suffix}" for suffix in ("py", "md", "tex")]
    if not options.force:
        _files.refuse_foreign(named)
    analysis, status = _analyze(model, options, overrides, all_scenarios=options.scenario is None)
    contents = _outputs.report(analysis, options.output, model.name, ["md", "tex"])
    if not options.force:
        _files.refuse_foreign(contents)
    _files.write({named[0]: _module(model, options, overrides, analysis).encode(), **contents}, keep=model.inputs)
    print(_text.summary(analysis))
    print(f"wrote {', '.join(map(str, named))} and their figures", file=sys.stderr)
    return status


def check(options: Namespace) -> int:
    results = [_check(name, options) for name in options.model]
    if options.json:
        print(_dumps({"schema": 1, "models": results}), end="")
    return int(not all(result["ok"] for result in results))


def _check(name: str, options: Namespace) -> dict[str, Any]:
    from epilang.compiler.analysis.analyze import analyze
    from epilang.compiler.analysis.lint import diagnose

    claims, error = [], None
    try:
        model, overrides = _read(name, options, quiet=True)
        analysis = analyze(model, options.scenario, overrides, all_scenarios=True, claims_only=True)
        found = sorted([*model.warnings, *diagnose(analysis)], key=lambda d: (d.line, d.column))
        claims = [
            {"claim": v.claim.text, "scenario": v.claim.scenario, "line": v.claim.span.line, "holds": v.holds}
            for v in analysis.verdicts
        ]
    except ModelError as failure:
        found, error = list(failure.diagnostics), None if failure.diagnostics else str(failure)
    errors = sum(d.severity == "error" for d in found) + (error is not None)
    if not options.json:
        _show([*found, *[f"error: {error}"] * (error is not None)])
        counts = {"error": errors, "warning": sum(d.severity == "warning" for d in found)}
        notes = [f"{n} {noun}{'s' * (n != 1)}" for noun, n in counts.items() if n]
        notes += [f"{sum(c['holds'] is True for c in claims)} of {len(claims)} claims hold"] * bool(claims)
        print(f"{name}: {', '.join(['ok'] * (not errors) + notes)}")
    diagnostics = [{k: v for k, v in dataclasses.asdict(d).items() if k != "source_line"} for d in found]
    return {"model": name, "ok": not errors, "error": error, "diagnostics": diagnostics, "claims": claims}


def compile(options: Namespace) -> int:
    model, overrides = _read(options.model, options)
    _emit(_module(model, options, overrides), options.output, model)
    return 0


def analyze(options: Namespace) -> int:
    model, overrides = _read(options.model, options)
    analysis, status = _analyze(model, options, overrides, all_scenarios=False)
    if options.json:
        from epilang import _json

        _emit(_dumps(_json.describe(analysis)), options.output, model)
    else:
        from epilang import _text

        _emit(_text.describe(analysis) + "\n", options.output, model)
    return status


def report(options: Namespace) -> int:
    from epilang import _outputs

    target, formats = options.output, [_outputs.report_format(options.output)]
    model, overrides = _read(options.model, options)
    analysis, status = _analyze(model, options, overrides, all_scenarios=options.scenario is None)
    contents = _outputs.report(analysis, target.parent, target.stem, formats)
    if not options.force:
        _files.refuse_foreign(contents.keys() - {target})
    _files.write(contents, keep=model.inputs)
    print(f"wrote {target}{' and its figures' * (len(contents) > 1)}", file=sys.stderr)
    return status


def run(options: Namespace) -> int:
    import numpy as np

    from epilang import _outputs
    from epilang.compiler.analysis.lint import missing_total
    from epilang.compiler.analysis.reproduction.threshold import find_threshold
    from epilang.compiler.codegen import module
    from epilang.compiler.report.horizon import horizon

    model, overrides = _read(options.model, options)
    values, threshold = _values(model, options, overrides), find_threshold(model)
    _show(missing_total(model, threshold, [values]))
    plot = _files.picture(options.output)
    times = np.linspace(0, horizon(model, values), options.points or (1001 if plot else 101))
    solver = module.load(module.generate(model, threshold), model.name)
    names = ("engine", "replicates", "seed", "leap") if options.stochastic else ("engine", "rtol", "incidence")
    given = {name: value for name in names if (value := getattr(options, name)) is not None}
    result = _outputs.call(solver.stochastic if options.stochastic else solver.solve, model, values, times, **given)
    if plot:
        _files.write({options.output: _outputs.picture(model, values, result, plot)}, keep=model.inputs)
    else:
        _emit(result.to_csv(), options.output, model)
    return 0


def sweep(options: Namespace) -> int:
    from epilang._sweep import command

    model, overrides = _read(options.model, options)
    command.sweep(model, _values(model, options, overrides), overrides, options)
    return 0


def fit(options: Namespace) -> int:
    from epilang._fit import command

    model, overrides = _read(options.model, options)
    return command.fit(model, overrides, options)


def convert(options: Namespace) -> int:
    from epilang import _convert

    kind = Path(options.model).suffix.lower().replace("sbml", "xml")
    if kind == options.output.suffix.replace("sbml", "xml"):
        raise ValueError(f"{options.model} and {options.output} have the same format; one must be .epi and one SBML")
    if options.output.suffix == ".epi":
        return _convert.from_sbml(options)
    model, overrides = _read(options.model, options)
    return _convert.to_sbml(model, overrides, options)


def fmt(options: Namespace) -> int:
    from epilang._editor import command

    return command.fmt(options)


def lsp(options: Namespace) -> int:
    from epilang._editor import command

    return command.lsp()


def new(options: Namespace) -> int:
    models = _files.bundled()
    if options.name is None:
        for name, path in models.items():
            title = re.search(r'^model "(.*)"', path.read_text("utf-8"), re.MULTILINE)
            print(f"{name:<{max(map(len, models))}}  {title[1] if title else ''}")
        return 0
    name = options.name.removesuffix(".epi")
    if name not in models:
        raise ModelError(f"there is no bundled model `{name}`; there are {', '.join(models)}")
    target = options.output or Path(f"{name}.epi")
    if target.is_file() and not options.force:
        raise FileExistsError(f"{target} exists; choose another name with -o, or replace it with --force")
    _files.write({target: models[name].read_bytes()}, keep=[models[name]])
    print(f"wrote {target}", file=sys.stderr)
    return 0


def explain(options: Namespace) -> int:
    from epilang.compiler.syntax import explain as catalogue

    if options.code is None:
        print("\n".join(f"{code}  {title}" for code, title in catalogue.codes().items()))
        return 0
    text = catalogue.explain(options.code)
    if text is None:
        print(f"error: there is no diagnostic `{options.code}`; `epi explain` lists them", file=sys.stderr)
        return 2
    print(text.rstrip())
    return 0


def _read(name: str, options: Namespace, quiet: bool = False) -> tuple[Model, dict[str, Expr]]:
    from epilang.compiler.ir.build import canonical_name, parse_value, read_model

    model = read_model(_files.locate(name))
    _files.refuse_inputs([getattr(options, key, None) for key in ("output", "indices")], model.inputs)
    if not quiet:
        _show(model.warnings)
    return model, {canonical_name(key): parse_value(model, value) for key, value in options.set}


def _values(model: Model, options: Namespace, overrides: dict[str, Expr]) -> Values:
    from epilang.compiler.ir.build import parse_value
    from epilang.compiler.ir.values import resolve

    values = resolve(model, options.scenario, overrides)
    if options.until is None:
        return values
    until = parse_value(model, options.until)
    until = None if isinstance(until, list) else until.xreplace(values.parameters)
    if not (until is not None and until.is_positive and until.is_number):
        raise ModelError(f"--until needs a time after 0, not `{options.until}`")
    return dataclasses.replace(values, until=until)


def _analyze(model: Model, options: Namespace, overrides: dict[str, Expr], all_scenarios: bool) -> tuple[Analysis, int]:
    from epilang.compiler.analysis.analyze import analyze
    from epilang.compiler.analysis.lint import diagnose

    analysis = analyze(model, options.scenario, overrides, all_scenarios)
    found = diagnose(analysis)
    _show(found)
    return analysis, int(any(diagnostic.severity == "error" for diagnostic in found))


def _module(model: Model, options: Namespace, overrides: dict[str, Expr], analysis: Analysis | None = None) -> str:
    from epilang.compiler.analysis.reproduction.threshold import find_threshold
    from epilang.compiler.codegen.module import generate
    from epilang.compiler.ir.values import resolve

    defaults = resolve(model, options.scenario, overrides) if options.scenario or overrides else None
    return generate(model, find_threshold(model) if analysis is None or model.groups else analysis.threshold, defaults)


def _show(messages: Iterable[Diagnostic | str]) -> None:
    for message in messages:
        print(message, end="\n\n", file=sys.stderr)


def _dumps(data: dict[str, Any]) -> str:
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def _emit(text: str, target: Path | None, model: Model) -> None:
    if target is None:
        sys.stdout.write(text)
    else:
        _files.write({target: text.encode()}, keep=model.inputs)
