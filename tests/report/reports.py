"""The analyses and documents that several test files read, each made once."""

from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

from epilang.compiler.analysis.analyze import analyze
from epilang.compiler.ir.build import build_model
from epilang.compiler.report.render import compose

PAPERS = ("seirc", "seir_treatment", "sir_vertical", "seie", "seir_demography")
OWN = {path.stem: path for path in (Path(__file__).parent / "models").glob("*.epi")}


def chain(stages):
    names = [f"I{k}" for k in range(1, stages + 1)]
    parameters = "".join(f"beta{k} = 0.001\ngamma{k} = {k}\n" for k in range(1, stages + 1))
    force = " + ".join(f"beta{k} * I{k}" for k in range(1, stages + 1))
    steps = "".join(f"{a} -> {b} at gamma{a[1:]} each\n" for a, b in zip(names, [*names[1:], "S"], strict=True))
    return (
        f"compartments:\nS = 100\n{', '.join(names)} = 1\nparameters:\n{parameters}mu = 0.1\n"
        f"flows:\n-> S at 100 * mu\nS -> I1 at ({force}) * S\n{steps}S, {', '.join(names)} -> at mu each\n"
    )


@cache
def analysis(name):
    text = chain(18) if name == "chain" else OWN.get(name, files("epilang.models") / f"{name}.epi").read_text("utf-8")
    return analyze(build_model(text), all_scenarios=True)


def decays(values, times):
    """Curves of several sizes; the report does not care where they come from."""
    return np.exp(-np.outer(times / times[-1], np.ones(len(values.initial)))) / 10 ** np.arange(len(values.initial))


@cache
def composed(name):
    return compose(analysis(name), decays)
