"""The driver of a sweep: solves chunk by chunk, streams the table, and then works out the indices."""

import csv
import io
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from epilang import _files
from epilang._sweep import cluster, design, indices
from epilang._sweep.task import Array, summarise
from epilang.compiler.analysis.networks.wiring import collapse
from epilang.compiler.analysis.reproduction.infection import find_infected
from epilang.compiler.analysis.reproduction.threshold import find_threshold
from epilang.compiler.analysis.results import Absent
from epilang.compiler.codegen.module import generate
from epilang.compiler.ir.expand import size
from epilang.compiler.ir.model import Model
from epilang.compiler.ir.values import Values, resolve
from epilang.compiler.report.horizon import horizon
from epilang.compiler.syntax.diagnostics import ModelError
from epilang.runtime.solution import unused_name

OUTCOMES = ("r0", "peak", "peak_time")
_CHUNK = 3_000_000  # numbers in the solutions of one chunk
_MAX_CHUNK_SETS = 2_000
Indices = dict[tuple[str, str], Array]  # by outcome and kind


def sweep(model: Model, values: Values, overrides: Mapping[str, Any], options: Namespace) -> None:
    axes = [design.read_axis(model, name, text) for name, text in options.vary]
    names = [axis.name for axis in axes]
    if twice := [name for name in names if names.count(name) > 1 or name in overrides]:
        raise ModelError(f"`{twice[0]}` is given twice")
    for end in ("low", "high"):
        resolve(model, options.scenario, {**overrides, **{axis.name: getattr(axis, end) for axis in axes}})
    method = options.method or ("lhs" if options.samples else "grid")
    if method == "grid" and options.samples:
        raise ModelError("a grid takes no --samples; give each range its steps, as in beta=0.1..0.5:21")
    sets, count = design.rows(axes, method, options.samples or 1024, options.seed)
    job = _job(model, values, names, options)
    outcomes = np.empty((len(sets), len(OUTCOMES)))
    table = _table(job, sets, count, _solved(job, sets, size(model), options.scheduler), outcomes)
    plot = _files.picture(options.output)
    if options.output is None:
        sys.stdout.writelines(table)
    elif plot:
        sum(1 for _ in table)
    else:
        _files.write({options.output: (text.encode() for text in table)}, keep=model.inputs)
    found = _indices(sets[:count], outcomes, method)
    print(_summary(names, found), file=sys.stderr if options.output is None else sys.stdout)
    files = {options.indices: _csv(_index_rows(names, found)).encode()} if options.indices else {}
    if plot:
        from epilang.compiler.report.figures import plots_sweep

        shape = [axis.steps for axis in axes] if method == "grid" else []
        columns = dict(zip(OUTCOMES, outcomes[:count].T, strict=True))
        files[options.output] = plots_sweep.picture(names, shape, sets[:count], columns, found, plot)
    _files.write(files, keep=model.inputs)


def _job(model: Model, values: Values, names: Sequence[str], options: Namespace) -> dict[str, Any]:
    threshold, infected = find_threshold(model), find_infected(collapse(model))
    stages = {stage: total for total, parts in model.stages.items() for stage in parts}
    shown = list(dict.fromkeys(stages.get(state, state).name for state in model.states))
    peak = options.peak or list(dict.fromkeys(stages.get(s, s).name for s in model.states if s in infected))
    if not peak:
        raise ModelError("the model has no infected compartments; say which to follow with --peak NAME")
    return {
        "source": generate(model, threshold, values),
        "names": list(names),
        "times": np.linspace(0, horizon(model, values), options.points or 401),
        "options": {name: value for name in ("engine", "rtol") if (value := getattr(options, name))},
        "r0": bool(model.groups) or not isinstance(threshold, Absent),
        "peak": peak,
        "final": shown,
        "smooth": model.autonomous,
    }


def _solved(job: dict[str, Any], sets: Array, states: int, scheduler: str | None) -> Iterator[Array]:
    step = max(1, min(_MAX_CHUNK_SETS, _CHUNK // (states * len(job["times"]))))
    chunks = (sets[start : start + step] for start in range(0, len(sets), step))
    results = cluster.remotely(scheduler, job, chunks) if scheduler else (summarise(job, chunk) for chunk in chunks)
    done, failures, first = 0, 0, ""
    for rows, failed in results:
        first = first or next((f"set {done + k + 1}: {reason}" for k, reason in failed.items()), "")
        done, failures = done + len(rows), failures + len(failed)
        if sys.stderr.isatty():
            bar = "#" * (30 * done // len(sets))
            print(f"\r[{bar:<30}] {done:,} of {len(sets):,}", end="\n" * (done == len(sets)), file=sys.stderr)
        yield rows
    if failures:
        warnings.warn(f"{failures} of {len(sets)} sets failed and have empty cells. The first is {first}", stacklevel=1)


def _table(job: dict[str, Any], sets: Array, count: int, chunks: Iterable[Array], outcomes: Array) -> Iterator[str]:
    """Also fills `outcomes`, the only part of the results that is kept."""
    header = list(job["names"])
    for name in (*OUTCOMES, *(f"final_{state}" for state in job["final"])):
        header.append(unused_name(name, header))
    done = 0
    for rows in chunks:
        outcomes[done : done + len(rows)] = rows[:, : len(OUTCOMES)]
        shown = np.hstack([sets[done : done + len(rows)], rows])[: max(0, count - done)]
        lines = (",".join(map(repr, row)).replace("nan", "") + "\n" for row in shown.tolist())
        yield _csv([header] * (done == 0)) + "".join(lines)
        done += len(rows)


def _csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _indices(sets: Array, outcomes: Array, method: str) -> Indices:
    found: Indices = {}
    for name, outcome in zip(OUTCOMES, outcomes.T, strict=True):
        if (partial := indices.prcc(sets, outcome[: len(sets)])) is not None:
            found[name, "prcc"] = partial
        if method == "sobol" and (shares := indices.sobol(outcome, sets.shape[1])) is not None:
            found[name, "sobol_first"], found[name, "sobol_total"] = shares
    return found


def _index_rows(names: Sequence[str], found: Indices) -> Iterator[Sequence[object]]:
    yield "outcome", "index", "parameter", "estimate", "low", "high"
    for key, rows in found.items():
        yield from ((*key, name, *row) for name, row in zip(names, rows.tolist(), strict=True))


def _summary(names: Sequence[str], found: Indices) -> str:
    lines = ["Global sensitivity, with 95% intervals" if found else "Too few sets, or nothing changes: no indices."]
    for (outcome, kind), rows in found.items():
        lines.append(f"  {outcome}, {kind}")
        lines += (
            f"    {name:<{max(map(len, names))}}  {estimate:+.3f}  ({low:+.3f} to {high:+.3f})"
            for name, (estimate, low, high) in zip(names, rows, strict=True)
        )
    return "\n".join(lines)
