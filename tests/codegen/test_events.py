"""Events, on both engines and on several grids."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

pytestmark = pytest.mark.filterwarnings("error")

GRIDS = ([0, 200], np.arange(201), np.linspace(0, 200, 37))
SIR = """
compartments:
  S = 999
  I = 1
  R, V, count = 0
parameters:
  beta = 0.3
  limit = 100
  factor = 0.5
flows:
  infection: S -> I at beta * S * I / 1000
  I -> R at 0.1 * I
events:
"""
PEAK = 1000 - 1000 / 3 * (1 + math.log(2.997))


def sir(y, start, end, beta, **options):
    def rates(t, y):
        return [-beta * y[0] * y[1] / 1000, beta * y[0] * y[1] / 1000 - 0.1 * y[1]]

    return solve_ivp(rates, (start, end), y, "DOP853", rtol=1e-12, atol=1e-200, **options)


TIMED = """
compartments:
  S = 1000
  V, X, Y, ticks = 0
parameters:
  beta = 0.3
  follower = 2 * beta
  day = 10
  pause = 0.1
where:
  bv = 0.4 * beta
flows:
  -> X at bv
  -> Y at follower
events:
  on day: move S / 2 from S to V; beta = 0.1
  on 0, every pause: ticks = ticks + 1
"""


@pytest.mark.parametrize("times", [[0, 11], range(12), [0, 10, 10, 11], np.linspace(0, 11, 8)])
def test_an_event_fires_once_and_definitions_follow(compiled, engine, times):
    solution = compiled(TIMED).solve(times, {"pause": 4}, engine=engine)
    assert solution.y[-1] == pytest.approx([500, 500, 1.2 + 0.04, 6 + 0.2, 3])
    assert (solution["V"] == 500 * (solution.t >= 10)).all()


def test_an_overridden_parameter_does_not_follow(compiled, engine):
    module = compiled(TIMED)
    assert module.solve([0, 3], {"follower": 0.6, "day": 1, "pause": 4}, engine=engine)["Y"][-1] == pytest.approx(1.8)
    assert module.PARAMETERS["beta"] == 0.3


def test_rows_show_the_state_after_an_event_despite_rounding(compiled, engine):
    assert compiled(TIMED).solve(np.arange(21) / 10, engine=engine)["ticks"].tolist() == list(range(1, 22))


def test_before_the_start_only_parameters_are_set(compiled, engine):
    module = compiled(TIMED)
    assert module.solve([20, 21], {"pause": 7}, engine=engine).y[-1] == pytest.approx([1000, 0, 0.04, 0.2, 1])
    assert module.solve([10], {"pause": 7}, engine=engine).y.tolist() == [[500, 500, 0, 0, 0]]


def test_a_bad_period_is_refused(compiled):
    with pytest.raises(ValueError, match="positive period"):
        compiled(TIMED).solve([0, 1], {"pause": 0})
    with pytest.raises(compiled(TIMED).SolverError, match="check the period"):
        compiled(TIMED).solve([0, 1], {"pause": 1e-12})


def test_simultaneous_events_go_in_the_order_of_the_file(compiled, engine):
    module = compiled(
        "compartments:\n X, A = 1\n B = 0\nflows:\n A -> B at 0 * A\nevents:\n when X == 4: X = X + 100\n"
        " on 0.3: X = X + 1\n when t >= 0.3: X = X * X\n on 0.1, every 0.2: move 5 from A to B; move -3 from B to A\n"
        " on 3 * 0.1: X = X / 2\n when t == 0.4: X = X + 1000"
    )
    expected = [[1, 1, 0], [102, 0, 1], [1102, 0, 1]]
    assert module.solve([0, 0.3, 0.5], engine=engine).y.tolist() == expected
    assert module.solve([0, 0.3], engine=engine).y.tolist() == expected[:2]


WHEN = SIR + "when I > limit: beta = beta * factor; count = count + 1"


@pytest.mark.parametrize("times", GRIDS)
def test_when_is_located(compiled, engine, times):
    def crossing(t, y):
        return y[1] - 100

    crossing.terminal = True
    before = sir([999, 1], 0, 200, 0.3, events=crossing)
    solution = compiled(WHEN).solve(times, engine=engine)
    assert solution.y[-1, :2] == pytest.approx(sir(before.y[:, -1], before.t[-1], 200, 0.15).y[:, -1], rel=1e-7)
    assert (solution["count"] == (solution.t > before.t[-1])).all()


def test_when_sees_a_brief_crossing_and_not_what_is_true_at_the_start(compiled, engine):
    for limit, count in ((PEAK * (1 - 1e-6), 1), (PEAK * (1 + 1e-6), 0), (0.5, 0)):
        assert compiled(WHEN).solve([0, 200], {"limit": limit, "factor": 1}, engine=engine)["count"][-1] == count


@pytest.mark.parametrize("times", GRIDS)
def test_when_fires_each_time(compiled, engine, times):
    module = compiled(
        "compartments:\n X = 1\n Y, resets, weeks, windows, moves = 0\n Z = 3\nflows:\n -> X at X / 10\n"
        " -> Z at 1 / 7\nevents:\n when X >= 20: X = 1; resets = resets + 1\n"
        " when mod(t, 7) < 0.001: weeks = weeks + 1\n"
        " when X > 5 and X < 5.0001: windows = windows + 1\n when Y + Z > 10: move Z / 3 from Z to Y; moves = moves + 1"
    )
    X, _, *counts, _ = module.solve(times, engine=engine).y[-1]
    assert (X, counts) == (pytest.approx(math.exp(20) / 20**6, rel=1e-7), [6, 28, 7, 1])


@pytest.mark.parametrize(("limit", "event"), [(100, "I > limit"), (500, "I . 200")])
def test_endless_triggering_is_an_error(compiled, engine, limit, event):
    module = compiled(SIR + "when I > limit: I = limit\n when I > 200: beta = 0\n when I < 200: beta = 0.3")
    with pytest.raises(module.SolverError, match=f"the event `when {event}.*` is triggered again and again"):
        module.solve([0, 200], {"limit": limit}, engine=engine)


def test_events_that_trigger_each_other_are_an_error(compiled):
    module = compiled(SIR + "on 5: V = 1\n when V > 0: V = 0; count = 1\n when count > 0: count = 0; V = 1")
    with pytest.raises(module.SolverError, match=r"at t = 5: the event .* again and again"):
        module.solve([0, 9], engine="scipy")


TROUGH = SIR + "on 1: beta = 0\n on 2001: beta = 0.3\n on 4000: I = 0; S = 999\n on 4100: move 1e-30 from S to I"


def test_a_trough_and_a_new_seed(compiled, engine):
    module = compiled(TROUGH)
    S, I = sir([999, 1], 0, 1, 0.3).y[:, -1]
    expected = [sir([S, I * math.exp(-200)], 2001, 3030, 0.3).y[1, -1], 0, sir([999, 1e-30], 4100, 4470, 0.3).y[1, -1]]
    assert module.solve([0, 3030, 4050, 4470], engine=engine)["I"][1:] == pytest.approx(expected, rel=1e-5)


def test_an_underflow_before_an_event_is_reported(compiled, engine):
    with pytest.warns(RuntimeWarning, match="`I` fell below"):
        compiled(TROUGH).solve([0, 3000], initial={"I": 1e-250}, engine=engine)


def test_an_action_cannot_leave_a_range(compiled):
    module = compiled(SIR + "on 1: beta = beta - factor\n on 2: V = S - limit")
    with pytest.raises(module.SolverError, match=r"at t = 1: `beta` = -0.2 is outside"):
        module.solve([0, 3], engine="scipy")
    with pytest.raises(module.SolverError, match="at t = 2: it would set `V` to -"):
        module.solve([0, 3], {"factor": 0, "limit": 2000}, engine="scipy")


def test_events_on_members_and_families(compiled, engine):
    module = compiled("""
        groups:
          age = child, adult
        compartments:
          X[age], Y[age] = 0
        parameters:
          C[age, age] = [1, 2], [3, 4]
          D[a in age, b in age] = 10 * C[a, b]
        flows:
          gain[a in age]: -> X[a] at sum(D[a, b] for b in age)
        events:
          on 1: C[child, adult] = 0
          when sum(X[a] for a in age) > 180: C[a in age, b in age] = C[a, b] / 10; move 1000 from X[child] to Y[adult]
    """)
    assert module.solve([0, 1, 3], engine=engine).y == pytest.approx(
        np.array([[0] * 4, [30, 70, 0, 0], [1, 147, 0, 40]])
    )


def test_the_effective_number_has_the_parameters_of_its_time(compiled):
    module = compiled(SIR + "on 10: beta = 0.1")
    solution = module.solve([0, 5, 10, 15], engine="scipy")
    assert module._effective(solution) == pytest.approx(solution["S"] / 1000 * [3, 3, 1, 1], rel=1e-6)
