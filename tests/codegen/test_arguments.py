"""Whatever Python passes to a module gives a result or a clear error."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and a cap on memory")
def test_nothing_crashes_the_process(source, sir_text, tmp_path):
    (tmp_path / "sir.py").write_text(source(sir_text), encoding="utf-8")
    command = [sys.executable, Path(__file__).with_name("misuse.py")]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "survived\n"), done.stderr


@pytest.mark.parametrize("function", ["solve", "ensemble", "stochastic"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [0, 2, 1]}, "increasing order"),
        ({"times": np.ma.array([0, 1], mask=[0, 1])}, "a list of numbers"),
        ({"times": range(10**12)}, "too many times; the limit is 100,000,000"),
        ({"parameters": {"beta": np.inf}}, "`beta` needs .*finite number"),
        ({"parameters": {"D": 0}}, "`gamma` is not a finite real number"),
        ({"initial": {"R": -1}}, "`R` starts at -1"),
        ({"initial": np.ones((2, 2))}, "list those of S, I, R"),
    ],
)
def test_every_function_names_the_cause(sir, engine, function, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(sir, function)(**{"times": [0, 1], "parameters": {}, "engine": engine} | arguments)


def test_results_beyond_the_limits_are_refused(sir):
    with pytest.raises(ValueError, match="too many for one call; the limit is 20,000,000"):
        sir.stochastic([0, 1], replicates=10**9)
    with pytest.raises(ValueError, match="1,000,000 runs x 1,000 times x 3 columns"):
        sir.ensemble(range(1000), {"beta": np.ones(10**6)})
    with pytest.raises(ValueError, match="leap must be longer than 1e-09"):
        sir.stochastic([0, 1], leap=1e-10)


def test_the_public_names(sir):
    def public(thing):
        return " ".join(name for name in dir(thing) if name[0] != "_")

    tables, functions = "COMPARTMENTS INITIAL PARAMETERS Runs SCENARIOS", "ensemble jacobian r0 rhs solve stochastic"
    assert public(sir) == f"{tables} Solution SolverError {functions}"
    assert public(sir.Solution) == "compartments dates engine incidence plot t to_csv to_pandas y"
    assert public(sir.Runs) == "compartments dates engine failed plot t to_csv to_pandas y"
