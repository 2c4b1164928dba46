"""What a user of the generated module calls."""

import copy
import dataclasses
import json
import math
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epilang.compiler.analysis.reproduction.threshold import find_threshold
from epilang.compiler.codegen.module import generate, load
from epilang.compiler.ir.build import build_model
from epilang.compiler.ir.values import resolve

pytestmark = pytest.mark.filterwarnings("error")


def test_tables(sir):
    assert sir.COMPARTMENTS == ("S", "I", "R")
    assert sir.PARAMETERS == {"beta": 0.3, "gamma": 0.1, "D": 10, "N": 1000}
    assert json.dumps(sir.INITIAL) == '{"S": 999.0, "I": 1.0, "R": 0.0}'
    assert {"slow": {"D": 20, "I": 5}, "fast": {"beta": pytest.approx(0.6)}} == sir.SCENARIOS
    with pytest.raises(TypeError, match="pass new values"):
        sir.PARAMETERS["beta"] = 1
    assert type(copy.deepcopy(sir.PARAMETERS)) is dict


def test_formulas_follow_overrides(sir):
    assert sir.r0({"D": 20}) == pytest.approx(6)
    assert sir.r0({"D": 20, "gamma": 0.3}) == pytest.approx(1)
    assert sir.r0(sir.SCENARIOS["slow"]) == pytest.approx(6)
    assert list(sir.solve([0], {"N": 50}, {"I": 8}).y[0]) == [42, 8, 0]
    assert list(sir.solve([0], scenario="slow").y[0]) == [995, 5, 0]
    assert list(sir.solve([0], initial=np.array([3, 2, 1]), scenario="slow").y[0]) == [3, 2, 1]
    followed = sir.solve([0, 9], {"D": 5}, scenario="fast").y
    assert followed == pytest.approx(sir.solve([0, 9], {"beta": 1.2, "gamma": 0.2}).y)


def test_rounding_neither_seeds_an_epidemic_nor_makes_a_start_negative(compiled):
    module = compiled(
        "compartments:\n S = a\n R = b\n I = 1 - S - R\nparameters:\n a, b = 0.5\nflows:\n S -> I at S * I"
    )
    for a, b in ((0.7, 0.3), (0.9, 0.1)):
        assert not module.solve([0, 100], {"a": a, "b": b}, engine="scipy")["I"].any()


def test_rhs_and_jacobian_fit_solve_ivp(sir):
    result = solve_ivp(sir.rhs, (0, 500), [999, 1, 0], "Radau", jac=sir.jacobian, args=({"D": 10},), rtol=1e-7)
    assert result.y[0, -1] == pytest.approx(59.448, abs=5e-4)
    with pytest.raises(ValueError, match="one number for each of S, I, R"):
        sir.rhs(0, [1, 2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"gama": 1}}, "did you mean `gamma`"),
        ({"initial": {"Inf": 3}}, "did you mean `I`"),
        ({"initial": {"beta": 3}}, "`beta` is no compartment"),
        ({"scenario": "slo"}, "did you mean `slow`"),
        ({"parameters": {"beta": math.nan}}, "`beta` needs a finite number"),
        ({"parameters": {"beta": [1, 2]}}, "`beta` needs a finite number"),
        ({"parameters": {"beta": np.complex128(1j)}}, "`beta` needs a finite number"),
        ({"parameters": {"beta": -1}}, r"outside its range 0\.\.inf"),
        ({"parameters": [0.3, 0.1]}, "must map names to numbers"),
        ({"initial": {"I": 2000}}, "`S` starts at -1000"),
        ({"initial": [1, 2]}, "list those of S, I, R"),
        ({"times": [0, math.nan, 1]}, "finite"),
        ({"times": [0, math.inf]}, "finite"),
        *(({"times": times}, "a list of numbers") for times in (100, [], [[0, 1]], [0, [1]], ["0", "1"], None)),
        ({"rtol": 0}, "rtol must"),
        ({"atol": math.nan}, "atol must"),
        ({"engine": "fast"}, "engine must"),
    ],
)
def test_bad_arguments(sir, engine, arguments, message):
    with pytest.raises(ValueError, match=message):
        sir.solve(**{"times": [0, 1], "engine": engine} | arguments)


def test_times_of_any_layout(sir, engine):
    expected = sir.solve([0.0, 2.0, 4.0], engine=engine).y
    for times in (range(0, 5, 2), np.arange(5.0)[::2], np.array([0, 2, 4], ">f8"), np.float32([0, 2, 4])):
        assert (sir.solve(times, engine=engine).y == expected).all()
    assert sir.solve([-7, -7, -3], engine=engine).y == pytest.approx(expected[[0, 0, 2]])


def test_missing_values_are_named(compiled):
    module = compiled(
        "compartments:\n S = N\n I = 1\nparameters:\n beta\n gamma\n N\n"
        "flows:\n S -> I at beta * S * I / (S + I)\n I -> S at gamma * I"
    )
    assert module.PARAMETERS["beta"] is module.INITIAL["S"] is None
    with pytest.raises(ValueError, match="no value for `gamma`, `N`"):
        module.solve([0, 1], {"beta": 1})
    with pytest.raises(ValueError, match="no value for `gamma`"):
        module.r0({"beta": 1, "N": 5})
    assert module.r0({"beta": 1, "gamma": 0.5, "N": 5}) == 2


def test_a_parameter_that_is_only_observed_needs_no_value(compiled):
    module = compiled(
        "compartments:\n I = 1\nparameters:\n rho\n half = rho / 2\nflows:\n I -> at I\n"
        "observe:\n cases ~ poisson(half * I)"
    )
    assert module.PARAMETERS == {"rho": None, "half": None}
    for values in (None, module.PARAMETERS, {"rho": 3}):
        assert module.solve([0, 1], values, engine="scipy")["I"][-1] == pytest.approx(1 / math.e)
        assert module.ensemble([0, 1], values, engine="scipy")["I"][0, -1] == pytest.approx(1 / math.e)


VERTICAL = """
compartments:
  S = 90
  I = 10
parameters:
  beta = 0.01
  gamma = 0.3
  p = 0.1 in 0..1
flows:
  S -> I at beta * S * I
  -> I at p * I
  I -> at gamma * I
"""


def test_r0_is_never_a_wrong_number(compiled, sir):
    assert compiled(VERTICAL).r0() == pytest.approx(5)
    assert compiled(VERTICAL).r0({"S": 190}) == pytest.approx(10)
    for parameters in ({"p": 0.5}, {"p": 0.3, "gamma": 0.1 + 0.2}):
        with pytest.raises(ValueError, match="`gamma - p` is not positive"):
            compiled(VERTICAL).r0(parameters)
    with pytest.raises(ValueError, match="no meaning"):
        sir.r0({"gamma": 0})
    with pytest.raises(ValueError, match="no R0, because no flow looks like an infection"):
        compiled("compartments:\n A = 1\nflows:\n A -> at A").r0()


def test_assumptions_are_checked(compiled):
    with pytest.raises(ValueError, match="assumption `gamma > p`"):
        compiled(VERTICAL + "analysis:\n assume gamma > p").solve([0, 1], {"p": 0.5})


def test_r0_without_a_formula():
    model = build_model(VERTICAL)
    module = load(generate(model, dataclasses.replace(find_threshold(model), formula=None, requires=())), "model")
    assert module.r0() == pytest.approx(5)
    with pytest.raises(ValueError, match="no meaning"):
        module.r0({"p": 0.5})


def test_r0_of_a_model_that_is_too_large_for_formulas(compiled):
    terms = " + ".join(f"1 / (beta + {k})" for k in range(200))
    module = compiled(VERTICAL.replace("beta * S * I", f"({terms}) * S * I"))
    assert module.r0() == pytest.approx(100 * sum(1 / (0.01 + k) for k in range(200)) / 0.2)


def test_chosen_values_become_the_defaults(sir_text):
    model = build_model(sir_text)
    module = load(generate(model, find_threshold(model), resolve(model, "slow", {"N": 500})), "model")
    assert module.PARAMETERS == {"beta": 0.3, "gamma": 0.05, "D": 20, "N": 500}
    assert module.INITIAL == {"S": 495, "I": 5, "R": 0}
    assert module.r0({"D": 30}) == pytest.approx(9)
    assert list(module.solve([0], scenario="fast").y[0]) == [499, 1, 0]


def test_table_and_plot(compiled):
    from matplotlib.figure import Figure

    module = compiled("time week\ncompartments:\n time = 1\n _x = 0\nflows:\n time -> _x at 0.5")
    solution = module.solve([0, 1], engine="scipy")
    assert solution.to_csv().splitlines()[:2] == ["time_,time,_x", "0.0,1.0,0.0"]
    assert solution.to_pandas().loc[1.0, "_x"] == pytest.approx(0.5)
    axes = solution.plot(Figure().add_subplot())
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["time", "_x"]
    assert axes.get_xlabel() == "time (weeks)"
    with pytest.raises(KeyError, match="the model has time, _x"):
        solution["I"]


@pytest.fixture
def run(source, sir_text, tmp_path):
    """Runs the module as a program that can import neither epilang nor sympy."""
    (tmp_path / "sir.py").write_text(source(sir_text), encoding="utf-8")
    (tmp_path / "epilang.py").write_text("raise ImportError")
    (tmp_path / "sympy.py").write_text("raise ImportError")
    return lambda *words, **environment: subprocess.run(
        [sys.executable, "sir.py", *words], cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True
    )


def test_script(run):
    rows = run("--until", "1000", "--points", "3", "--set", "D=10", "--rtol", "1e-9").stdout.splitlines()
    assert (rows[0], len(rows)) == ("time,S,I,R", 4)
    assert rows[-1].startswith("1000.0,59.44")
    rows = run("--scenario", "slow", "--incidence", "recovery", "--points", "2", "--engine", "scipy").stdout.split()
    time, *_, R, recovered = map(float, rows[-1].split(","))
    assert (rows[0], time, recovered) == ("time,S,I,R,recovery", 40, pytest.approx(R))
    failed = run("--until", "1", "--set", "Inf=3")
    assert (failed.returncode, failed.stdout) == (1, "")
    assert failed.stderr == "error: `Inf` is no parameter or compartment; did you mean `I`?\n"
    assert run().returncode == 2


def test_without_a_compiler(run, tmp_path):
    (tmp_path / "ziglang.py").touch()
    assert "1000.0,59.44" in run("--until", "1000", PATH="", CC="").stdout
    assert "no C compiler was found" in run("--until", "1", "--engine", "native", PATH="", CC="").stderr


def test_slow_runs_say_once_how_to_get_a_compiler(source, sir_text):
    module = load(source(sir_text), "model")
    module.load_library, module._system.libraries._patience = lambda _: [], 0
    with pytest.warns(RuntimeWarning, match="pip install ziglang"):
        module.solve([0, 1])
    assert module.solve([0, 1]).engine == "scipy"


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_ctrl_c_stops_a_long_run(compiled, engine):
    module = compiled("compartments:\n X = 1\n Y = 2\nequations:\n X' = X - X * Y\n Y' = X * Y - Y")
    module.solve([0, 1], engine=engine)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
            module.solve(np.arange(1e6) * 1e4, engine=engine)  # hours of work
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
