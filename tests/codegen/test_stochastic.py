"""Stochastic runs against distributions that are known exactly. Every test is seeded."""

import _thread
import math
import threading
from collections import defaultdict

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import epilang

pytestmark = pytest.mark.filterwarnings("error")

SIR = """
compartments:
  S = 12
  I = 2
  R = 0
parameters:
  beta = 2
  gamma = 1
flows:
  S -> I at beta * S * I / (S + I + R)
  I -> R at gamma each
"""
# Independent compartments, so that one library serves many tests.
SIMPLE = """
compartments:
  X, Queue, Done, Taken, Z = 0
  Stock = 3
  E = 1 stages 3
parameters:
  death = 1
  arrivals = 4 in -inf..inf
  root = 0 in -inf..inf
flows:
  X -> at death * X
  -> Queue at arrivals
  Queue -> at 0.5 each
  E -> Done at 0.5 each
  Stock -> Taken at 30
  -> Z at sqrt(root)
"""
RATES = {
    "2 * t": lambda t: 2 * t,
    "3 * (1 + cos(2 * t)) * exp(-t / 9)": lambda t: 3 * (1 + math.cos(2 * t)) * math.exp(-t / 9),
    "if(t >= 3 and t < 3.001, 5000, 0)": lambda t: 5000 * (3 <= t < 3.001),
    "900 * exp(-(200 * (t - 2))^2)": lambda t: 900 * math.exp(-((200 * (t - 2)) ** 2)),
    "mod(t, 1.5) + abs(sin(t)) / (1 + t)": lambda t: t % 1.5 + abs(math.sin(t)) / (1 + t),
    "if(t > 1, sqrt(t - 1), 0) + min(floor(t), 2^-t)": lambda t: max(t - 1, 0) ** 0.5 + min(t // 1, 2**-t),
    "m + n": lambda t: np.interp(t, [1, 2, 2.1, 4], [0, 1, 9, 2]) + (0, 0, 1, 9, 2)[sum(t >= np.array([1, 2, 2.1, 4]))],
}
EVENTS = """
compartments:
  S = 1000
  V, X, Marks, Late = 0
  A = 7
  B, C = 0
parameters:
  k = 1
  speed = 2 * k
  late = 0
flows:
  -> X at speed
  -> Late at late
events:
  on 10: move S / 2 from S to V
  on 0.3, every 100: move 0.3 * A from A to B; C = 2.5
  on 20.5: k = 0
  when X >= 3: k = 0; Marks = Marks + 1
  when Marks > 0: late = 1
"""
GROUPS = """
groups:
  k = 1..3
compartments:
  X[k] = 30, 0, 0
  Y[k] = 0
parameters:
  M[k, k] = [9, 1, 0.2], [0.1, 9, 0.6], [0.7, 0.4, 9]
  w[k] = 1, 2, 0
where:
  pace[a in k] = a * t
flows:
  up[a in 1..2]: X[a] -> X[a + 1] at M[a, a + 1] each
  down[a in 2..3]: X[a] -> X[a - 1] at M[a, a - 1] each
  home[a in k]: X[a] -> X[1] at M[a, a] / 30 each
  seen[a in k]: -> Y[a] at sum(M[a, b] * pace[b] for b in k) + w[a] * sum(X[b] for b in k) / 30
events:
  when sum(Y[a] for a in k) > 1e6: M[1, 2] = 0
"""


def assert_follows(sample, masses):
    """A chi-squared test against the masses of 0, 1, 2, ..., with the rare values pooled."""
    assert (sample == np.rint(sample)).all()
    expected = len(sample) * np.asarray(masses)
    seen, common = np.bincount(sample.astype(int), minlength=len(expected))[: len(expected)], expected > 8
    seen = np.append(seen[common], len(sample) - seen[common].sum())
    expected = np.append(expected[common], max(len(sample) - expected[common].sum(), 1e-9))
    assert ((seen - expected) ** 2 / np.maximum(expected, 2)).sum() < stats.chi2.isf(1e-4, max(len(seen) - 1, 1))


def poisson(mean):
    return stats.poisson.pmf(np.arange(int(2 * mean + 50)), mean)


def binomial(n, p):
    return stats.binom.pmf(np.arange(n + 1), n, p)


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("timed")
    (folder / "m.csv").write_text("time,m\n1,0\n2,1\n2.1,9\n4,2\n")
    names, flows = ", ".join(f"X{k}" for k in range(len(RATES))), (f" -> X{k} at {r}\n" for k, r in enumerate(RATES))
    series = 'where:\n m = series "m.csv" linear\n n = series "m.csv" step\n'
    (folder / "timed.epi").write_text(f"compartments:\n {names} = 0\n{series}flows:\n{''.join(flows)}")
    return epilang.load(folder / "timed.epi").compile()


def test_final_size_of_a_small_epidemic(compiled, engine):
    chances, sizes = defaultdict(float, {(12, 2): 1.0}), np.zeros(13)
    for s in range(12, -1, -1):
        for i in range(14, 0, -1):
            infection = 2 * s / 14 / (2 * s / 14 + 1)
            chances[s - 1, i + 1] += chances[s, i] * infection
            chances[s, i - 1] += chances[s, i] * (1 - infection)
        sizes[s] = chances[s, 0]
    runs = compiled(SIR).stochastic([0, 1e6], replicates=50_000, seed=1, engine=engine)
    assert runs.engine == engine and runs.y.shape == (50_000, 2, 3) and (runs.y.sum(axis=2) == 14).all()
    assert_follows(runs["S"][:, -1], sizes)


def test_deaths_queues_stages_and_an_empty_source(compiled, engine):
    runs = compiled(SIMPLE).stochastic([0, 0.7, 2], initial={"X": 20}, replicates=20_000, seed=2, engine=engine)
    for row, t in ((1, 0.7), (2, 2)):
        assert_follows(runs["X"][:, row], binomial(20, math.exp(-t)))
        assert_follows(runs["Queue"][:, row], poisson(8 * (1 - math.exp(-t / 2))))
        assert_follows(runs["Done"][:, row], binomial(1, stats.gamma.cdf(t, 3, scale=2 / 3)))
    assert runs.y.min() == 0 and (runs["Taken"][:, -1] == 3).all()


@pytest.mark.parametrize("leap", [None, 0.01])
def test_it_returns_when_nothing_more_can_happen(compiled, engine, leap):
    times = [0, *range(100, 1001, 100), 9e6 if leap else 1e9]
    runs = compiled(SIMPLE).stochastic(times, {"arrivals": 0, "X": 5}, replicates=9, seed=3, engine=engine, leap=leap)
    assert (runs["X"][:, 0] == 5).all() and not runs["X"][:, 1:].any()


@pytest.mark.parametrize("times", [[0, 5], [0, 0, 0.5, 2, 3.0005, 5, 5]])
def test_arrivals_at_rates_that_change(timed, engine, times):
    runs = timed.stochastic(times, replicates=5000 if engine == "native" else 500, seed=4, engine=engine)
    assert_follows(runs["X0"][:, -1], poisson(25))
    for k, rate in enumerate(RATES.values()):
        for row, t in enumerate(times):
            corners = [c for c in (1, 1.5, 1.97, 2, 2.03, 2.1, 3, 3.001, math.pi, 4, 4.5) if c < t]
            assert_follows(runs[f"X{k}"][:, row], poisson(integrate.quad(rate, 0, t, points=corners or None)[0]))


def test_bounds_hold_for_every_function(compiled):
    rates = [
        "sin(3 * t) * cos(t - X) - tanh(2 - t) / (t - 1)",
        "(t - 2)^2 + (t - 1)^3 + abs(t)^t + log(t) + sqrt(t + 1)",
        "mod(t, -2) + mod(7, t + 1) + floor(floor(20 * t) / 49) - floor(-t)",
        "max(1 - t, t / 3, 0.5) - min(t, X) * abs(1 - t)",
        "if(not (t <= 1 or t >= 2) and floor(3 * t) != 4, -t, if(floor(t) == 3, exp(t), 1 / t))",
    ]
    module = compiled("compartments:\n X = 1\nflows:\n" + "".join(f" -> X at {rate}\n" for rate in rates))
    rng, y, p = np.random.default_rng(1), np.full((1, 2000), 2.0), np.zeros((0, 1))
    first, widths = rng.uniform(0, 5, 2000), 10 ** rng.uniform(-8, 1, 2000)
    with np.errstate(all="ignore"):
        low, high = np.split(module._jump_bounds(first, (first + widths)[None], y, p), 2)
        values = np.array([module._jump_flows(first + share * widths, y, p) for share in np.linspace(0, 1, 41)])
    margin = 1e-12 * (1 + abs(values))
    assert not ((values < low - margin) | (values > high + margin)).any()
    assert (np.median((high - low)[:, widths < 1e-6], axis=1) < 1e-4).all()


def test_leaps_meet_a_pulse(timed, engine):
    runs = timed.stochastic([0, 5], replicates=3000, seed=5, engine=engine, leap=0.7)
    assert_follows(runs["X0"][:, -1], poisson(25))
    assert_follows(runs["X2"][:, -1], poisson(5))


def test_events(compiled, engine):
    times = [0, 0.29, 3 * 0.1, 1, 4.9, 5, 10, 11, 20]
    runs = compiled(EVENTS).stochastic(times, replicates=4000, seed=6, engine=engine)
    assert (runs["S"] == [1000] * 6 + [500] * 3).all() and (runs["S"] + runs["V"] == 1000).all()
    assert not runs["B"][:, 1].any() and (runs["A"] + runs["B"] == 7).all()
    assert_follows(runs["B"][:, 2], [0, 0, 0.9, 0.1])
    assert_follows(runs["C"][:, 2], [0, 0, 0.5, 0.5])
    # The third arrival stops the arrivals, and starts another stream at that very moment.
    assert_follows(runs["X"][:, 3], [*poisson(2)[:3], stats.poisson.sf(2, 2)])
    assert (runs["X"][:, -1] == 3).all() and (runs["Marks"] == (runs["X"] == 3)).all()
    third = stats.gamma(3, scale=1 / 2)
    late = integrate.quad_vec(lambda s: third.pdf(s) * stats.poisson.pmf(np.arange(30), 5 - s), 0, 5)[0]
    late[0] += third.sf(5)
    assert_follows(runs["Late"][:, 5], late)


def test_conditions_on_time(compiled, engine):
    module = compiled("""
        compartments:
          Clock, Now, X, Limit, Touch = 0
        flows:
          -> X at if(Limit > 0, 0, 1)
        events:
          when mod(t, 4) > 3 or t == 5: Clock = Clock + 1
          when X > 3 - t: Limit = 1; Now = Now + 1
          when exp(Touch - Touch^2) + 12 > 12.3 + 0.7 * sin(t): Touch = 1
    """)
    runs = module.stochastic([0, 1.5, 2.9, 3, 4.9, 5, 8], replicates=200, seed=6, engine=engine)
    assert (runs["Clock"] == [0, 0, 0, 1, 1, 2, 3]).all() and (runs["Now"][:, 3:] == 1).all()
    assert (runs["Touch"] == [0, 0, 1, 1, 1, 1, 1]).all()  # its sides meet at t = pi / 2, and part again
    assert_follows(runs["Now"][:, 1], binomial(1, stats.poisson.sf(1, 1.5)))


def test_events_before_the_start_set_only_parameters(compiled, engine):
    module = compiled(EVENTS)
    assert (module.stochastic([21, 99], engine=engine).y == list(module.INITIAL.values())).all()


def test_events_that_undo_each_other(compiled):
    module = compiled("compartments:\n X = 0\nflows:\n -> X at 1\nevents:\n when X > 0: X = 0\n when X < 1: X = 1")
    with pytest.raises(module.SolverError, match="again and again"):
        module.stochastic([0, 100], seed=1, engine="scipy")


def test_groups(compiled, engine):
    M, t = np.array([[9, 1, 0.2], [0.1, 9, 0.6], [0.7, 0.4, 9]]), 0.8
    runs = compiled(GROUPS).stochastic([0, t], replicates=3000, seed=7, engine=engine)
    Q = np.array([[0, 1, 0], [0.1 + 0.3, 0, 0.6], [0.3, 0.4, 0]])
    whereabouts = linalg.expm(t * (Q - np.diag(Q.sum(axis=1))))[0]
    for a, w in enumerate([1, 2, 0]):
        assert_follows(runs[f"X[{a + 1}]"][:, 1], binomial(30, whereabouts[a]))
        assert_follows(runs[f"Y[{a + 1}]"][:, 1], poisson(M[a] @ [1, 2, 3] * t * t / 2 + w * t))


@pytest.mark.parametrize(("count", "h"), [(15, 0.4), (300, 0.2), (300, 3), (10**14, 1)])
def test_one_leap_is_binomial(compiled, engine, count, h):
    values = {"X": count, "arrivals": count}
    runs = compiled(SIMPLE).stochastic([0, h], values, replicates=50_000, seed=8, engine=engine, leap=h)
    for name, law in (("X", stats.binom(count, math.exp(-h))), ("Queue", stats.poisson(count * h))):
        if count < 1000:
            assert_follows(runs[name][:, 1], law.pmf(np.arange(2000)))
        else:
            assert stats.kstest((runs[name][:, 1] - law.mean()) / law.std(), "norm").pvalue > 1e-4


def test_leaps_follow_a_large_epidemic_and_stay_positive(compiled, engine):
    module, start = compiled(SIR), {"S": 10**9 - 10**6, "I": 10**6}
    y = module.stochastic([0, 30], initial=start, seed=9, engine=engine, leap=0.01).y
    assert y[0, 1, 0] == pytest.approx(0.2028e9, rel=0.02)  # s = 0.999 exp(-2 (1 - s))
    wild = module.stochastic(range(0, 50, 10), {"beta": 1e4}, replicates=500, seed=9, engine=engine, leap=10).y
    assert wild.min() == 0 and (wild.sum(axis=2) == 14).all()


@pytest.mark.parametrize("engine", ["native"], indirect=True)
@pytest.mark.parametrize(("text", "leap"), [(SIR, None), (SIR, 0.1), (EVENTS, None)], ids=["lanes", "leaps", "events"])
def test_a_seed_fixes_each_replicate(compiled, engine, text, leap):
    def run(**options):
        return compiled(text).stochastic(range(6), **{"replicates": 500, "seed": 1, "leap": leap, **options}).y

    y = run(threads=1)
    assert (y == run(threads=3)).all() and (y[:7] == run(replicates=7)).all() and (y != run(seed=2)).any()
    assert leap or (y == run(engine="scipy")).all()


@pytest.mark.parametrize("leap", [None, 0.1])
@pytest.mark.parametrize(
    ("values", "message"),
    [({"arrivals": -1}, "outside to Queue has the rate -1"), ({"root": -1}, "Z has the rate nan")],
)
def test_wrong_rates(compiled, engine, leap, values, message):
    module = compiled(SIMPLE)
    with pytest.raises(module.SolverError, match=message):
        module.stochastic([0, 1], values, replicates=50, engine=engine, leap=leap)


def test_a_rate_that_turns_negative_for_a_while(compiled, engine):
    module = compiled("compartments:\n X = 0\nflows:\n -> X at if(t > 70 and t < 71, -1, 0)")
    with pytest.raises(module.SolverError, match=r"t = 70.*the rate -1"):
        module.stochastic([0, 1000], engine=engine)


def test_an_equality_that_could_be_missed_is_refused(compiled):
    module = compiled("compartments:\n X = 0\nflows:\n -> X at 1\nevents:\n when sin(t) == 0.5: X = 0")
    with pytest.raises(ValueError, match="equality"):
        module.stochastic([0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": {"I": 0.5}}, "`I` starts at 0.5, but a stochastic run counts individuals"),
        ({"replicates": 0}, "replicates"),
        ({"threads": 1.5}, "threads"),
        ({"leap": 0}, "leap"),
        ({"seed": -1}, "seed"),
        ({"engine": "fast"}, "engine"),
    ],
)
def test_bad_arguments(compiled, options, message):
    with pytest.raises(ValueError, match=message):
        compiled(SIR).stochastic([0, 1], **options)


def test_ctrl_c_stops_an_endless_run(compiled, engine):
    module, before = compiled(SIMPLE), set(threading.enumerate())
    module.stochastic([0, 1], engine=engine)
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        module.stochastic([0, 1e15], replicates=100, engine=engine)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()
