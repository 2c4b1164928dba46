"""`ensemble` against closed forms and equations written out here, and its hand-over to the engines of `solve`."""

import signal
import threading

import numpy as np
import pytest
from scipy.integrate import solve_ivp

pytestmark = pytest.mark.filterwarnings("error")

# One model for many cases, since each costs two compilations. Its parameters turn the terms on.
MIXED = """
compartments:
  A = 1
  B = 0
  X = 1
parameters:
  k = 1
  back = 0
  drain = 0
  burst = 0
  ramp = 0
  cap = 100
flows:
  A -> B at min(cap, k * A)
  B -> A at back * B
  X -> at if(drain > 0 and not (burst > 0), drain, 0)
  -> X at burst * X^2 + ramp * t
"""
PULSED = """
groups:
  age = young, old
compartments:
  S[age] = 100
  V[age] = 0
parameters:
  day = 3
  share = 0.5 in 0..1
  rate[age] = 1, 2
flows:
  jab[a in age]: S[a] -> V[a] at if(t > day and t < day + 1e-3, 1000 * rate[a], 0) * S[a]
events:
  on 2 * day: move V[old] * share from V[old] to S[old]; share = 2 * share
"""


def test_every_set_is_accurate(sir, engine):
    beta, days, seeds = np.random.default_rng(0).uniform([0.05, 3, 1e-6], [0.9, 20, 50], (70, 3)).T
    times = [0, 0, 1e-9, 3, 3, 40, 41, 150]
    runs = sir.ensemble(times, {"beta": beta, "D": days, "N": 500}, {"I": seeds}, engine=engine)
    assert (runs.engine, runs.failed, runs.y.shape, runs.t.tolist()) == (engine, {}, (70, 8, 3), times)

    def rates(t, logs):
        S, I = np.exp(logs.reshape(2, -1))
        return np.concatenate([-beta * I / 500, beta * S / 500 - 1 / days])

    logs = solve_ivp(
        rates, [0, 150], np.log([*500 - seeds, *seeds]), "DOP853", dense_output=True, rtol=3e-14, atol=1e-13
    )
    S, I = np.exp(logs.sol(times)).reshape(2, 70, -1)
    assert np.array([runs["S"], runs["I"]]) == pytest.approx(np.array([S, I]), rel=1e-7, abs=0)
    assert runs.y.sum(axis=2) == pytest.approx(500, rel=1e-12)


def test_a_set_depends_on_neither_threads_nor_company(sir):
    beta, times = np.random.default_rng(1).uniform(0, 3, 1001), np.linspace(0, 100, 11)
    one = sir.ensemble(times, {"beta": beta}, threads=1)
    assert np.array_equal(one.y, sir.ensemble(times, {"beta": beta}, threads=3).y)
    if one.engine == "native":
        assert np.array_equal(one.y[::-7], sir.ensemble(times, {"beta": beta[::-7]}).y)


def test_plain_sets_stay_in_lanes(compiled, engine, monkeypatch):
    module = compiled(MIXED)
    monkeypatch.setattr(module._system, "curve", None)
    k, t = np.linspace(0.1, 5, 40)[:, None], np.linspace(0, 100, 6)
    runs = module.ensemble(t, {"k": k, "ramp": k}, engine=engine)
    assert runs["A"] == pytest.approx(np.exp(-k * t), rel=3e-6, abs=0)  # down to 1e-217
    assert runs["X"] == pytest.approx(1 + k * t**2 / 2, rel=1e-8)


def test_a_corner_in_a_rate(compiled, engine):
    cap, t = np.linspace(0.1, 0.9, 40)[:, None], np.linspace(0, 12, 5)
    corner = (1 - cap) / cap
    expected = np.where(t < corner, 1 - cap * t, cap * np.exp(corner - t))
    assert compiled(MIXED).ensemble(t, {"cap": cap}, engine=engine)["A"] == pytest.approx(expected, rel=1e-7, abs=0)


def test_stiff_sets_among_plain_ones(compiled, engine):
    k, t = np.array([[1], [1e9], [3], [1e6], [300]]), np.array([0, 0.5, 100])
    runs = compiled(MIXED).ensemble(t, {"k": k, "back": 2 * k, "cap": 1e12}, engine=engine)
    assert runs["B"] == pytest.approx(-np.expm1(-3 * k * t) / 3, rel=1e-7)


def test_a_failure_spoils_no_other_set(compiled, engine):
    burst = np.full(37, 0.1)
    burst[[3, 36]] = 2  # X = 1 / (1 - burst t)
    with pytest.warns(RuntimeWarning, match=r"2 of 37 sets failed and are NaN: 3, 36\.") as caught:
        runs = compiled(MIXED).ensemble([0, 0.25, 1], {"burst": burst}, rtol=1e-6, engine=engine)
    assert (len(caught), caught[0].filename, list(runs.failed)) == (1, __file__, [3, 36])
    assert "stopped at t = 0.5" in runs.failed[3]
    assert np.isnan(runs.y[[3, 36]]).all()
    assert runs["X"][burst < 1, -1] == pytest.approx(1 / 0.9, rel=1e-6)


def test_negative_and_underflowing_compartments(compiled, engine):
    module = compiled(MIXED)
    with pytest.warns(RuntimeWarning, match="2 of 3 sets are in doubt: 0, 2. In set 0, `X` goes negative, to -1 "):
        runs = module.ensemble([0, 1], {"drain": [2, 0.5, 1.001]}, engine=engine)
    assert runs["X"][:, 1] == pytest.approx([-1, 0.5, -0.001])
    left = module.ensemble([0, 1], {"k": [1, 99]}, {"A": 1e-250}, engine=engine)["A"][:, 1]
    assert left == pytest.approx([1e-250 / np.e, 0], rel=1e-7, abs=0)


def test_groups_pulses_and_events(compiled, engine):
    day, rate = np.array([1, 2, 3.3, 4, 4.4]), np.arange(10).reshape(5, 2) / 4
    values = {"day": day, "rate": rate, "share": [0.5, 0.5, 0.5, 0.5, 0.9]}
    with pytest.warns(RuntimeWarning, match="1 of 5 sets failed"):
        runs = compiled(PULSED).ensemble([0, 10], values, {"S": [10, 20, 30, 40, 50]}, engine=engine, threads=2)
    expected = -np.expm1(-rate[:4]) * [[10], [20], [30], [40]] * [1, 0.5]
    assert runs.y[:4, 1, 2:] == pytest.approx(expected, rel=1e-7)
    assert runs["V"][:4, 1] == pytest.approx(expected.sum(axis=1), rel=1e-7)
    assert "`share` = 1.8 is outside its range" in runs.failed[4]


def starts(module, *values, **options):
    return module.ensemble([0], *values, engine="scipy", **options).y[:, 0].tolist()


def test_defaults_follow_in_each_set(sir, compiled):
    assert starts(sir, {"N": [10, 20]}, scenario="slow") == [[5, 5, 0], [15, 5, 0]]
    assert starts(sir, {"I": [1, 2]}, {"I": 7}) == [[993, 7, 0]] * 2
    assert starts(sir, {"N": [0.3, 1]}, {"I": 0.1 + 0.2}) == [[0, 0.1 + 0.2, 0], [0.7, 0.1 + 0.2, 0]]
    assert starts(sir, {"D": [1, 2, 3]}, [4, 5, 6]) == [[4, 5, 6]] * 3
    assert starts(sir, None, [[1, 2, 3], [4, 5, 6]]) == [[1, 2, 3], [4, 5, 6]]
    assert starts(sir, {}) == [[999, 1, 0]]
    staged = compiled("compartments:\n E = if(k > 1, 9, 8) stages 2\nparameters:\n k = 1\nflows:\n E -> at k each")
    assert starts(staged, {"k": [1, 2]}) == [[8, 0], [9, 0]]
    assert starts(staged, {"E[2]": [3, 4], "E": [1, 2]}) == [[1, 3], [2, 4]]
    assert staged.ensemble([0, 1], {"k": [1, 2]}, engine="scipy")["E"][:, 1] == pytest.approx(
        [8 * 3 * np.exp(-2), 9 * 5 * np.exp(-4)]
    )


def test_sets_are_not_mistaken_for_the_terms_of_a_sum(compiled):
    module = compiled(
        "groups:\n g = 1..2\ncompartments:\n I = sum(k^i for i in g)\nparameters:\n k = 1\nflows:\n I -> at k each"
    )
    assert starts(module, {"k": [1, 3]}) == [[2], [12]]


def test_the_shapes_of_a_family(compiled):
    module = compiled(PULSED)
    assert starts(module, {"S": [[1], [2]]}) == [[1, 1, 0, 0], [2, 2, 0, 0]]
    assert starts(module, {"S": [[1, 2]]}) == [[1, 2, 0, 0]]
    assert starts(module, {"S": [1, 2], "V[old]": [3, 4, 5]}) == [[1, 2, 0, v] for v in (3, 4, 5)]
    assert starts(module, {"day": [1, 2]}, [1, 2, 3, 4]) == [[1, 2, 3, 4]] * 2
    for values in ({"S": [1, 2]}, {"S": [1, 2], "day": [1, 2]}):
        with pytest.raises(ValueError, match="could be its members or one for each set"):
            starts(module, values)
    with pytest.raises(ValueError, match=r"set 3: `share` = 2 is outside"):
        module.ensemble([0], {"share": [0, 0, 0, 2, 0, 3]}, threads=2)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"betta": [1, 2]}, {}, "^`betta` is no parameter.*did you mean `beta`"),
        ({"beta": [1, 2], "D": [1, 2, 3]}, {}, "`beta` has 2 but `D` has 3"),
        ({"beta": [[1, 2], [3, 4]]}, {}, r"not an array of shape \(2, 2\)"),
        ({"beta": []}, {}, r"not an array of shape \(0,\)"),
        ({"beta": [1, np.nan]}, {}, r"finite numbers, not nan at \[1\]"),
        ({"beta": [1, 1j]}, {}, "needs a real number"),
        ({"beta": np.array(["2020-01-01"], "datetime64[D]")}, {}, "needs a real number"),
        ({"beta": np.ma.array([1, 2], mask=[0, 1])}, {}, "needs a real number"),
        ({"beta": [1, 2, -1]}, {}, "set 2: `beta` = -1 is outside its range"),
        ({"D": [1, 0]}, {}, "set 1: `gamma` is not a finite real number"),
        ({"I": [1, 2000]}, {}, "set 1: `S` starts at -1000"),
        ([1, 2], {}, "must map names"),
        ({}, {"initial": [[1, 2]]}, "list those of S, I, R"),
        ({}, {"initial": {"beta": [1, 2]}}, "`beta` is no compartment"),
        ({}, {"threads": 0}, "threads must be"),
        ({}, {"rtol": 0}, "rtol must lie"),
        ({}, {"engine": "fast"}, "engine must be"),
    ],
)
def test_bad_arguments(sir, values, options, message):
    with pytest.raises(ValueError, match=message):
        sir.ensemble(**{"times": [0, 1], "parameters": values, **options})


def test_assumptions_are_checked(compiled):
    module = compiled(
        "compartments:\n I = 1\nparameters:\n a = 2\n b = 1\nflows:\n I -> at a - b each\nanalysis:\n assume a > b"
    )
    with pytest.raises(ValueError, match="set 2: these values break the model's assumption `a > b`"):
        starts(module, {"b": [0, 1, 2]})


def test_tables_and_plot(sir):
    from matplotlib.figure import Figure

    runs = sir.ensemble([0, 0], {"I": [1, 2, 9]}, engine="scipy")
    assert runs.to_csv().splitlines()[::3] == ["set,time,S,I,R", "1,0.0,998.0,2.0,0.0", "2,0.0,991.0,9.0,0.0"]
    frame = runs.to_pandas()
    assert (frame.index.names, frame["I"].tolist()) == (["set", "time"], [1, 1, 2, 2, 9, 9])
    ax = runs.plot(Figure().subplots())
    assert [line.get_ydata()[0] for line in ax.lines] == [998, 2, 0]
    bands = [sorted(set(band.get_paths()[0].vertices[:, 1])) for band in ax.collections[2:4]]
    assert np.array(bands) == pytest.approx(np.array([[1.1, 8.3], [1.5, 5.5]]))


@pytest.mark.parametrize("in_lanes", [True, False])
def test_ctrl_c_stops_every_thread(compiled, engine, in_lanes, monkeypatch):
    module = compiled("compartments:\n X = 1\n Y = 1\nequations:\n X' = X - X * Y\n Y' = X * Y - Y")
    if not in_lanes:
        monkeypatch.setattr(module._ensembles, "_lanes", None)
    module.ensemble([0, 1], {"Y": [1, 2]}, engine=engine)
    others, before = set(threading.enumerate()), signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            module.ensemble(np.arange(1e5) * 1e3, {"Y": [1, 1, 1, 2, 3]}, engine=engine, threads=2)  # minutes of work
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
    for thread in set(threading.enumerate()) - others:
        thread.join(20)
        assert not thread.is_alive()
