"""Joins the solver to the report, which needs trajectories but may not import the code generator."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from epilang import _files, _pdf
from epilang.compiler.analysis.networks.numeric import numbers
from epilang.compiler.analysis.results import Analysis
from epilang.compiler.codegen import module
from epilang.compiler.ir.arrays import Arrays
from epilang.compiler.ir.model import Model
from epilang.compiler.ir.values import Values


def report_format(path: Path) -> str:
    """Raises ValueError if there is no such format, or no program to make it."""
    if path.suffix not in _files.REPORTS:
        raise ValueError(f"cannot tell the format of `{path}`: its name must end in {' or '.join(_files.REPORTS)}")
    if path.suffix == ".pdf":
        _pdf.engines()
    return path.suffix[1:]


def call(function: Callable[..., Any], model: Model, values: Values, times: Any, **options: Any) -> Any:
    """A parameter that has the value of its formula is left to the module, so that it follows what an event sets."""
    known = numbers(values)
    at, given = Arrays(model, known), {}
    for p in (parameter for parameter in model.parameters if parameter.symbol in known):
        uses = set() if p.default is None else p.default.free_symbols - {index.symbol for index in p.indices}
        with np.errstate(all="ignore"):
            follows = model.events and uses and uses <= known.keys()
            if not (follows and np.allclose(at(p.default, p.indices), known[p.symbol], rtol=1e-12, atol=0)):
                given[p.symbol.name] = known[p.symbol]
    return function(times, given, {state.name: known[state] for state in model.states if state in known}, **options)


def picture(model: Model, values: Values, result: Any, format: str) -> bytes:
    """Of a solution, or the median and bands of stochastic runs."""
    from matplotlib.figure import Figure

    from epilang.compiler.report.figures import plots

    if result.y.ndim == 2:
        return plots.trajectory(model, result.t, result.y, format, values)
    with plots.style():
        figure = Figure((plots.PAGE, 3.2), layout="constrained")
        result.plot(figure.add_subplot())
        return plots.save(figure, format)


def report(analysis: Analysis, folder: Path, stem: str, formats: Sequence[str]) -> dict[Path, bytes]:
    from epilang.compiler.report.render import compose, publish

    model = analysis.model
    solver = module.load(module.generate(model, analysis.threshold), model.name)
    run = partial(call, solver.solve, model)
    document = compose(analysis, lambda *given: run(*given).y, lambda *given: solver._effective(run(*given)))
    direct = [name for name in formats if name != "pdf"]
    written = publish(document, stem, direct) if direct else {}
    if "pdf" in formats:
        written[f"{stem}.pdf"] = _pdf.typeset(publish(document, _pdf.STEM, ["tex"]))
    return {folder / name: content for name, content in written.items()}
