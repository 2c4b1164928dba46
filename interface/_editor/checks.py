"""The compiler's part of the server. It runs as a process of its own, which answers each line of JSON with one."""

import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from epilang.compiler.ir.arrays import Arrays
from epilang.compiler.ir.build import build_model
from epilang.compiler.ir.model import TIME, Model
from epilang.compiler.ir.reading import settings
from epilang.compiler.ir.reading.declarations import declare
from epilang.compiler.ir.reading.given import read_groups
from epilang.compiler.ir.reading.scope import Scope
from epilang.compiler.ir.values import defaults, evaluate
from epilang.compiler.syntax.diagnostics import Diagnostic, Log, ModelError, Source
from epilang.compiler.syntax.parser import parse_file
from epilang.compiler.syntax.text import canonical_label

_MAX_MEMBERS = 1000


def faults(text: str, folder: Path) -> list[dict[str, Any]]:
    try:
        return _records(build_model(text, folder=folder).warnings)
    except ModelError as error:
        if not error.diagnostics:
            raise
        return _records(error.diagnostics)


def claims(text: str, folder: Path) -> list[dict[str, Any]]:
    """What `epi check` adds to the faults."""
    from epilang.compiler.analysis.analyze import analyze
    from epilang.compiler.analysis.lint import diagnose

    return _records(diagnose(analyze(build_model(text, folder=folder), all_scenarios=True, claims_only=True)))


def _records(diagnostics: Iterable[Diagnostic]) -> list[dict[str, Any]]:
    return [asdict(diagnostic) for diagnostic in diagnostics]


def facts(text: str, folder: Path) -> dict[str, Any]:
    """The labels of groups and the numbers at the start, as far as they do not rest on a fault."""
    log = Log(Source("", text))
    scope = Scope(parse_file(log), log, folder)
    settings.read_header(scope)
    groups = read_groups(scope)
    compartments, parameters, definitions = declare(scope)
    model = Model(
        name="", title=None, citation=None, time_unit=scope.time_unit, until=None, start=scope.start,
        compartments=compartments, parameters=parameters, definitions=definitions, flows=(), scenarios=(),
        overrides=settings.read_overrides(scope), claims=(), source=log.source, warnings=(), groups=groups,
    )  # fmt: skip
    return {
        "unit": model.time_unit,
        "labels": {group.name: group.labels[:_MAX_MEMBERS] for group in groups},
        "numbers": dict(_numbers(model)),
    }


def _numbers(model: Model) -> Iterator[tuple[str, dict[str, float]]]:
    """For each name, the number of each member by its subscripts; a name without groups has the one key ""."""
    exact = {TIME: 0, **evaluate(model, defaults(model))[0]}
    known = {symbol: np.array(value, dtype=float) for symbol, value in exact.items()}
    for definition in model.definitions:
        with suppress(KeyError), np.errstate(all="ignore"):  # it uses a name that has no value
            known[definition.symbol] = Arrays(model, known)(definition.value, definition.indices)
    for symbol in known.keys() - {TIME}:
        members = islice(product(*(index.group.labels for index in model.indices[symbol])), _MAX_MEMBERS)
        pairs = zip(members, known[symbol].flat, strict=False)
        yield symbol.name, {canonical_label(",".join(labels)): float(number) for labels, number in pairs}


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    jobs = {job.__name__: job for job in (faults, claims, facts)}
    for line in sys.stdin:
        job, text, folder = json.loads(line)
        try:
            answer: dict[str, Any] = {"result": jobs[job](text, Path(folder))}
        except ModelError as error:
            answer = {"failure": str(error)}
        except Exception as error:
            answer = {"failure": f"epilang failed ({type(error).__name__}: {error}). This is a bug."}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    with suppress(BrokenPipeError, KeyboardInterrupt):
        main()
