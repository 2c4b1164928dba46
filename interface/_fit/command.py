"""`epi fit`."""

import json
import sys
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from epilang import _files
from epilang._fit import driver
from epilang.compiler.analysis.reproduction.threshold import find_threshold
from epilang.compiler.codegen import module
from epilang.compiler.ir.build import parse_value
from epilang.compiler.ir.model import Model


def fit(model: Model, overrides: Mapping[str, Any], options: Namespace) -> int:
    target, data = options.output, options.data
    _files.refuse_inputs([target], [data])
    until = None if options.until is None else parse_value(model, options.until)
    if until is not None and not (getattr(until, "is_number", False) and until.is_positive):
        raise ValueError(f"--until needs a time after 0, not `{options.until}`")
    solver = module.load(module.generate(model, find_threshold(model)), model.name)
    choices = options.free, options.time, options.scenario, overrides, options.engine
    result = driver.fit(model, solver, data, *choices, until and float(until))
    as_json = json.dumps(result.to_dict(), indent=2, allow_nan=False) if options.json else None
    picture = _files.picture(target)
    if target is None or picture:
        print(as_json or result._results(), flush=True)
    if as_json:  # which does not say how the table was read
        print(*result._heading, sep="\n", file=sys.stderr)
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if target is not None:
        content = result._picture(picture) if picture else f"{as_json or result}\n".encode()
        _files.write({target: content}, keep=model.inputs)
    return 0
