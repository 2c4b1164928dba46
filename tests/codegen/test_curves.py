"""Curves that other solvers get wrong, on both engines. A warning that is not expected is a failure."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import poisson

pytestmark = pytest.mark.filterwarnings("error")

BIRTHS = """
compartments:
  S = 99
  {exposed}
  I = 1
  R = 0
parameters:
  beta = 0.5
  gamma = 0.1
  mu = 1 / 25550
flows:
  -> S at mu * 100
  {infection}
  I -> R at gamma * I
  S, I, R -> at mu each
"""
PLAIN = BIRTHS.format(exposed="", infection="S -> I at beta * S * I / 100")
STIFF = BIRTHS.format(exposed="E = 0", infection="S -> E at beta * S * I / 100\n E -> I at 1e6 * E")
DAYS = np.arange(12000)

# Independent compartments in one model, which is compiled once. Each is switched on by its parameter.
AWKWARD = """
compartments:
  Drained, Guarded = 1000
  Fast = 1
parameters:
  drain, guard, fast = 0
flows:
  Drained -> at drain
  Guarded -> at if(Guarded > 0, guard, 0)
  -> Fast at fast * (1 + t / (1 + t) - Fast)
"""


def second_wave(solution):
    infected = solution["I"]
    peak = 1000 + infected[1000:].argmax()
    return solution.t[peak], infected[peak], infected.min()


def test_closed_sir_ends_at_the_final_size(sir, engine):
    assert sir.r0() == pytest.approx(3)
    assert sir.solve([0, 1e6], engine=engine).y[-1] == pytest.approx([59.448, 0, 940.552], abs=5e-4)


def test_closed_sis_settles(compiled, engine):
    sis = compiled("compartments:\n S = 999\n I = 1\nflows:\n S -> I at 0.3 * S * I / (S + I)\n I -> S at 0.1 * I")
    times = np.linspace(0, 200, 41)
    logistic = 2000 / 3 / (1 + (2000 / 3 - 1) * np.exp(-0.2 * times))
    assert sis.solve(times, engine=engine)["I"] == pytest.approx(logistic, rel=1e-8)


def test_time_units(compiled, engine):
    module = compiled("time day\ncompartments:\n R = 1000\nflows:\n R -> at 1 / (5 years) each")
    assert module.solve([0, 365], engine=engine)["R"][-1] == pytest.approx(818.73, abs=5e-3)


@pytest.mark.parametrize(("text", "options"), [(PLAIN, {}), (PLAIN, {"atol": 1e-6}), (STIFF, {"rtol": 1e-6})])
def test_deep_trough(compiled, engine, text, options):
    day, height, trough = second_wave(compiled(text).solve(DAYS, engine=engine, **options))
    assert (day, round(height, 3)) == (11529, 4.525)
    assert trough == pytest.approx(1.9e-111, rel=0.01, abs=0)


def test_atol_leaves_the_error_of_a_fading_infection_relative(compiled, engine):
    times = np.linspace(0, 2000, 41)
    infected = compiled(PLAIN).solve(times, {"beta": 0}, atol=1.0, engine=engine)["I"]
    assert infected == pytest.approx(np.exp(-(0.1 + 1 / 25550) * times), rel=1e-5, abs=0)


@pytest.mark.parametrize(("force", "beta"), [("1 - exp(-beta * I)", 0.005), ("1 - (1 - beta)^I", -np.expm1(-0.005))])
def test_trough_under_a_force_that_rounds_to_zero(compiled, engine, force, beta):
    def in_logarithms(t, y):
        S, I = y[0], np.exp(min(y[1], 10))
        force = -np.expm1(-0.005 * I)
        return [(100 - S) / 25550 - force * S, force / I * S - 0.1 - 1 / 25550]

    exact = solve_ivp(in_logarithms, (0, DAYS[-1]), [99, 0], t_eval=DAYS, rtol=1e-10, atol=1e-10, max_step=20).y[1]
    module = compiled(BIRTHS.format(exposed="", infection=f"S -> I at ({force}) * S"))
    assert np.log(module.solve(DAYS, {"beta": beta}, rtol=1e-6, engine=engine)["I"]) == pytest.approx(exact, abs=1e-3)


def test_trough_beyond_floating_point_is_reported(compiled, engine):
    with pytest.warns(RuntimeWarning, match="`I` fell below .* a later wave may be missing"):
        solution = compiled(PLAIN).solve(DAYS, {"beta": 2.5, "gamma": 0.5}, rtol=1e-5, engine=engine)
    assert not solution["I"][2000:].any()


def test_flow_from_an_empty_compartment_warns(compiled, engine):
    with pytest.warns(RuntimeWarning, match="`Drained` goes negative, to -500 at t = 50") as caught:
        solution = compiled(AWKWARD).solve([0, 50], {"drain": 30}, engine=engine)
    assert solution["Drained"][-1] == pytest.approx(-500)
    assert caught[0].filename == __file__


def test_guarded_flow_stops_at_zero(compiled, engine):
    solution = compiled(AWKWARD).solve([0, 30, 50], {"guard": 30}, engine=engine)
    assert solution["Guarded"] == pytest.approx([1000, 100, 0], rel=1e-7, abs=0)


def test_jump_at_a_threshold_meets_the_tolerance(compiled, engine):
    module = compiled("compartments:\n X = 1\nparameters:\n c = 2\nflows:\n -> X at if(X > c, 0.2, 1) * X")
    for c in np.linspace(1.5, 50, 40):
        assert module.solve([0, 10], {"c": c}, engine=engine)["X"][-1] == pytest.approx(c**0.8 * np.exp(2), rel=2e-8)


def test_outputs_between_the_long_steps_of_a_stiff_solve(compiled, engine):
    t = np.linspace(0, 100, 1001)
    exact = 1 + t / (1 + t) - 1e-9 / (1 + t) ** 2
    assert compiled(AWKWARD).solve(t, {"fast": 1e9}, engine=engine)["Fast"] == pytest.approx(exact, rel=2e-8)


def test_robertson(compiled, engine):
    flows = "A -> B at 0.04 * A\n B -> A at 1e4 * B * C\n B -> C at 3e7 * B^2"
    solution = compiled(f"compartments:\n A = 1\n B, C = 0\nflows:\n {flows}").solve([0, 1e7], engine=engine)

    def rates(t, y):
        net = 0.04 * y[0] - 1e4 * y[1] * y[2]
        return [-net, net - 3e7 * y[1] ** 2, 3e7 * y[1] ** 2]

    exact = solve_ivp(rates, (0, 1e7), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-20).y[:, -1]
    assert solution.y[-1] == pytest.approx(exact, rel=1e-7, abs=0)


def test_long_chain_from_empty_stages(compiled, engine):
    stages = "".join(f" E{k} -> E{k + 1} at 3 each\n" for k in range(30))
    chain = compiled(f"compartments:\n E0 = 1\n {', '.join(f'E{k}' for k in range(1, 31))} = 0\nflows:\n{stages}")
    assert chain.solve([0, 5], engine=engine).y[-1, :30] == pytest.approx(poisson.pmf(range(30), 15), rel=1e-7, abs=0)


def test_rounding_noise_gives_a_warning_not_a_failure(compiled, engine):
    flows = "S -> I at 0.003 * S * I\n I -> R at 0.1 * (100 - S - R)"
    module = compiled(f"compartments:\n S = 99\n I = 1\n R = 0\nflows:\n {flows}")
    with pytest.warns(RuntimeWarning, match="the relative error could not be kept"):
        S = module.solve([0, 1e5], engine=engine)["S"][-1]
    assert np.log(S / 99) == pytest.approx(-0.03 * (100 - S))


def test_dense_outputs_meet_the_tolerance(sir, engine):
    def rates(t, y):
        return [-0.3 * y[0] * y[1] / 1000, 0.3 * y[0] * y[1] / 1000 - 0.1 * y[1], 0.1 * y[1]]

    t = np.linspace(0, 200, 2001)
    exact = solve_ivp(rates, (0, 200), [1000 - 1e-6, 1e-6, 0], "DOP853", t, rtol=1e-13, atol=1e-20, max_step=0.5).y.T
    for rtol in (1e-2, 1e-4, 1e-6, 1e-8, 1e-10):
        y = sir.solve(t, initial={"I": 1e-6}, rtol=rtol, engine=engine).y
        error = (abs(y - exact) / exact.max(axis=0)).max()
        assert error < 2 * rtol
