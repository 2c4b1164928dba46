"""A run that cannot go on says when, and which flow is at fault, from every function and on both engines."""

import re

import pytest

pytestmark = pytest.mark.filterwarnings("error")

# Each parameter switches on one fault.
FAULTS = """
compartments:
  X = 10
  Y = 1
  Z = 0
parameters:
  empty, square, root, huge, guard = 0
flows:
  -> Z at 1
  -> Y at if(empty > 0, 1 / Z, 0)
  -> X at square * X^2
  -> Y at sqrt(25 - root * Z^2)
  -> Y at exp(huge * Z) / (1 + exp(huge * Z))
  X -> Y at if(X > 0, guard, 0)
  -> X at guard / 3
"""
POLE = "compartments:\n X = 0\nparameters:\n T = 5\n a = 1\nflows:\n -> X at abs(t - T)^-a"


def assert_fails(module, values, engine, message):
    with pytest.raises(module.SolverError, match=message):
        module.solve([0, 10], values, engine=engine)
    with pytest.warns(RuntimeWarning, match="1 of 1 sets failed"):
        assert re.search(message, module.ensemble([0, 10], values, engine=engine).failed[0])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"empty": 1}, "t = 0: .*from outside to Y has the rate inf"),
        ({"square": 0.05}, "t = 2: .*from outside to X .*without bound"),  # X = 10 / (1 - t / 2)
        ({"root": 1}, "t = 5: .*from outside to Y has the rate nan"),
        ({"huge": 100}, r"t = 7\.0978.*from outside to Y .*overflows"),  # exp(709.78) is the largest number
        ({"guard": 3}, r"t = 5(\.000\d*)?: it took too many steps .*from X to Y .*`if` on a compartment"),
    ],
)
def test_a_fault_in_the_equations(compiled, engine, values, message):
    assert_fails(compiled(FAULTS), values, engine, message)
    assert issubclass(compiled(FAULTS).SolverError, RuntimeError)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"empty": 1}, "replicate 0 stopped at t = 0: the flow from outside to Y has the rate inf"),
        ({"root": 1, "Z": 5}, "t = .*from outside to Y has the rate nan"),
        ({"square": 1}, "it would take over .* jumps .*when `X` would be"),
    ],
)
def test_a_fault_in_the_jumps(compiled, engine, monkeypatch, values, message):
    module = compiled(FAULTS)
    monkeypatch.setattr(module, "_FIRST_LOOK", 0.01)
    with pytest.raises(module.SolverError, match=message):
        module.stochastic([0, 100], values, seed=1, engine=engine)


def test_pausing_to_look_ahead_changes_no_run(compiled, engine, monkeypatch):
    module, rate = compiled(FAULTS), {"native": 2e5, "scipy": 30}[engine]
    expected = module.stochastic(range(9), {"guard": rate}, replicates=3, seed=1, engine=engine).y
    monkeypatch.setattr(module, "_FIRST_LOOK", 1e-3)
    assert (module.stochastic(range(9), {"guard": rate}, replicates=3, seed=1, engine=engine).y == expected).all()


@pytest.mark.parametrize("time", [0, 5, 10])
def test_a_pole_in_time(compiled, engine, time):
    module, message = compiled(POLE), f"the flow from outside to X divides by zero at t = {time},"
    assert_fails(module, {"T": time}, engine, message)
    with pytest.raises(module.SolverError, match=message):
        module.stochastic([0, 10], {"T": time}, engine=engine)


def test_a_pole_with_a_finite_integral(compiled, engine):
    module = compiled(POLE)
    assert module.solve([0, 9], {"T": 0, "a": 0.5}, engine=engine)["X"][-1] == pytest.approx(6, rel=1e-6)
    with pytest.warns(RuntimeWarning, match="at t = 0, .* may come out too small"):
        assert module.solve([0, 1], {"T": 0, "a": 0.75}, engine=engine)["X"][-1] == pytest.approx(4, rel=1e-3)
