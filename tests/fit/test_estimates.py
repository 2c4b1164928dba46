"""Estimates, likelihoods and intervals against scipy.stats, closed forms and the published outbreaks."""

import json

import numpy as np
import pytest
from fit.outbreaks import DAYS, curves, estimates, sir, text, warned
from pytest import approx
from reference import SHARED, needs_shared
from scipy import optimize, stats

import epilang

DATA = SHARED / "reference" / "data"
S, I, NEW = curves()
TRUTH = {"beta": 0.3, "gamma": 0.1}
LAWS = {
    "normal(I, k)": (10, lambda S, I, new, k: stats.norm(I, k)),
    "normal(I, 1 + k * I)": (0.1, lambda S, I, new, k: stats.norm(I, 1 + k * I)),
    "lognormal(I, k)": (0.2, lambda S, I, new, k: stats.lognorm(k, scale=I)),
    "poisson(k * incidence(infection))": (0.7, lambda S, I, new, k: stats.poisson(k * new)),
    "negbin(10 * I, k)": (8, lambda S, I, new, k: stats.nbinom(k, k / (k + 10 * I))),
    "binomial(200, 1 - exp(-k) * S / N)": (0.1, lambda S, I, new, k: stats.binom(200, 1 - np.exp(-k) * S / 1000)),
}


def cost(line, y, beta, gamma, k):
    law = LAWS[line][1](*curves(DAYS, beta, gamma), k)
    return -2 * (law.logpdf(y) if hasattr(law.dist, "logpdf") else law.logpmf(y)).sum()


def drawn(line, seed=1):
    k, law = LAWS[line]
    return law(S, I, NEW, k).rvs(random_state=seed)


@pytest.mark.parametrize("line", LAWS)
def test_the_estimate_is_the_maximum_of_the_full_likelihood(line):
    y = drawn(line)
    fit = sir(f"y ~ {line}").fit({"time": DAYS, "y": y}, "beta, gamma, k")
    best = np.array(list(estimates(fit).values()))
    assert fit.aic == 6 - 2 * fit.log_likelihood == approx(cost(line, y, *best) + 6, abs=1e-4)
    for nudge in (*np.eye(3), *-np.eye(3)):
        assert cost(line, y, *best * (1 + 3e-4 * nudge)) > fit.aic - 6 - 1e-6


def test_the_profile_rises_by_chi_squared_at_each_end():
    line = "poisson(k * incidence(infection))"
    y = drawn(line)
    fit = sir(f"y ~ {line}").fit({"time": DAYS, "y": y}, "beta,gamma", parameters={"k": 0.7})
    for entry, rates in (
        (fit.parameters["beta"], lambda end, other: (end, other)),
        (fit.r0, lambda end, other: (end * other, other)),
    ):
        for end in (entry["low"], entry["high"]):
            held = optimize.minimize_scalar(
                lambda other, end=end, rates=rates: cost(line, y, *rates(end, other), 0.7), bounds=(0.04, 0.2)
            )
            assert held.fun - (fit.aic - 4) == approx(3.8415, abs=0.02)


def test_a_linear_model_gets_the_intervals_of_students_t():
    y = np.random.default_rng(0).normal(-3 + 0.1 * DAYS, 2)
    model = sir("y ~ normal(a + b * t, k)", more="parameters:\n a in -inf..inf\n b = -1 in -inf..5")
    fit, line = model.fit({"time": DAYS, "y": y}, ["a", "b", "k"]), stats.linregress(DAYS, y)
    for name, value, error in (("a", line.intercept, line.intercept_stderr), ("b", line.slope, line.stderr)):
        ends = stats.t.interval(0.95, len(y) - 2, value, error)
        assert list(fit.parameters[name].values()) == approx([value, *ends], abs=0.01 * error)
    assert fit.r0 == approx(dict.fromkeys(["estimate", "low", "high"], 2.5))


@pytest.mark.parametrize("line", ["normal(I, k)", "poisson(k * incidence(infection))", "negbin(10 * I, k)"])
def test_intervals_cover_the_truth(line):
    """At a true rate of 95%, fewer than 52 of 60 come less than once in 300 times."""
    free, covered = ["beta", "gamma"] + ["k"] * ("poisson" not in line), []
    for seed in range(60):
        fit = sir(f"y ~ {line}").fit({"time": DAYS, "y": drawn(line, seed)}, free, parameters={"k": LAWS[line][0]})
        pairs = (fit.parameters["beta"], 0.3), (fit.parameters["gamma"], 0.1), (fit.r0, 3)
        covered.append([(entry["low"] or 0) < truth < (entry["high"] or np.inf) for entry, truth in pairs])
    assert np.sum(covered, axis=0).min() >= 52 and not np.all(covered)


@pytest.mark.parametrize("guess", [(30, 0.001), (0.003, 10), (30, 10), (0.003, 0.001), (0, 0)])
@pytest.mark.parametrize("line", ["normal(I, 1)", "poisson(I)"])
def test_a_poor_guess_finds_the_truth(line, guess):
    fit = sir(f"y ~ {line}").fit({"time": DAYS, "y": I}, TRUTH, parameters=dict(zip(TRUTH, guess, strict=True)))
    assert estimates(fit) == approx(TRUTH, rel=1e-5)


def test_a_rate_per_pair_in_a_whole_country_needs_no_guess():
    days, flows = np.arange(3.0, 150, 3), "flows:\n S -> I at beta * S * I\n I -> at gamma * I"
    model = epilang.parse(f"compartments:\n S = 6e7 - I\n I = 100\nparameters:\n beta, gamma\n{flows}")
    fit = model.fit({"time": days, "I": curves(days, I=100, N=6e7)[1]}, TRUTH)
    assert estimates(fit) == approx({"beta": 5e-9, "gamma": 0.1}, rel=1e-5, abs=0)


def test_a_fixed_sd_changes_no_estimate_and_a_fit_repeats():
    data, model = {"time": DAYS, "y": drawn("normal(I, k)")}, sir("y ~ normal(I, k)")
    least = optimize.least_squares(lambda x: curves(DAYS, *x)[1] - data["y"], [0.3, 0.1], ftol=1e-12).x
    for k in (1e-3, 1, 1e5):
        assert list(estimates(model.fit(data, TRUTH, parameters={"k": k})).values()) == approx(least, rel=1e-5)
    assert model.fit(data, TRUTH).to_dict() == model.fit(data, TRUTH).to_dict()


def test_start_values_and_defaults_follow_what_is_free():
    S, I, _ = curves(I=20, N=3000)
    fit = sir().fit({"time": DAYS, "S": S, "I": I}, "c,gamma,I,N")
    assert estimates(fit) == approx({"c": 0.6, "gamma": 0.1, "I": 20, "N": 3000}, rel=1e-5)
    assert "least squares on `S` and `I`" in str(fit) and not fit.warnings


def test_a_product_is_known_but_not_its_factors():
    y = np.random.default_rng(0).poisson(0.4 * I)
    fit = sir("y ~ poisson(k * c * I)").fit({"time": DAYS, "y": y}, "beta,gamma,k,c")
    assert warned(fit, "cannot tell `k` and `c` apart") and len(fit.warnings) == 1
    assert [fit.parameters[name][end] for name in "kc" for end in ("low", "high")] == [None] * 4
    assert "open to open" in str(fit)
    alone = sir("y ~ poisson(k * c * I)").fit({"time": DAYS, "y": y}, "beta,gamma,k")
    assert fit.r0 == approx(alone.r0, rel=1e-3) and fit.parameters["beta"] == approx(alone.parameters["beta"], rel=1e-3)


def test_early_growth_does_not_tell_the_rates_apart():
    days = np.arange(1.0, 30)
    y = np.random.default_rng(0).poisson(curves(days, I=10, N=1e9)[1])
    fit = sir("y ~ poisson(I)").fit({"time": days, "y": y}, TRUTH, parameters={"I": 10, "N": 1e9})
    assert warned(fit, "cannot tell `beta` and `gamma` apart") and fit.parameters["gamma"]["low"] is None


def test_an_estimate_on_a_bound():
    fit = sir("y ~ poisson(p * I)").fit({"time": DAYS, "y": np.round(1.02 * I)}, "p", parameters=TRUTH)
    total, expected = np.round(1.02 * I).sum(), I.sum()
    low = optimize.brentq(lambda p: 2 * ((p - 1) * expected - total * np.log(p)) - 3.8415, 0.5, 1)
    assert fit.parameters["p"] == {"estimate": 1, "low": approx(low, abs=2e-4), "high": None}
    assert warned(fit, "`p` is on the upper bound")


def test_a_size_without_overdispersion_and_a_name_without_effect():
    fit = sir("y ~ negbin(I, k)").fit({"time": DAYS, "y": I.round()}, "beta,gamma,k,p")
    assert (
        warned(fit, "`k` goes to infinity") and fit.parameters["k"]["high"] is None and fit.parameters["k"]["low"] > 10
    )
    assert warned(fit, "no lower or upper limit on `p`")


def test_too_much_scatter_and_long_stretches_on_one_side_are_pointed_out():
    y = drawn("negbin(10 * I, k)")
    assert warned(sir("y ~ poisson(10 * I)").fit({"time": DAYS, "y": y}, TRUTH), "too narrow", "`negbin`")
    days = np.arange(1.0, 99)
    fit = sir("y ~ normal(I, k)").fit({"time": days, "y": curves(days)[1]}, "beta,k")
    assert warned(fit, "one side of the fit")


@pytest.mark.parametrize(
    ("line", "start", "sign"),
    [("normal(N - S, k)", 1, 1), ("normal(S, k)", 999, -1), ("negbin(20 * incidence(infection), k)", 0, 1)],
)
def test_running_totals_are_pointed_out(line, start, sign):
    totals = start + sign * np.random.default_rng(0).poisson(NEW).cumsum()
    assert warned(sir(f"y ~ {line}").fit({"time": DAYS, "y": totals}, "beta,k", parameters=TRUTH), "running total")


def test_the_intervals_span_two_optima():
    """Arrivals after two stays show how long each takes, but not which comes first."""
    flows = "flows:\n E -> I at a each\n I -> at b each\nobserve:\n y ~ poisson(b * I)"
    model, times = epilang.parse(f"compartments:\n E = 1e5\n I\nparameters:\n a = 1\n b = 0.2\n{flows}"), DAYS / 7
    y = np.random.default_rng(0).poisson(1e5 * (np.exp(-0.1 * times) - np.exp(-0.6 * times)) * 0.06 / 0.5)
    fit = model.fit({"time": times, "y": y}, "a,b")
    a, b = fit.parameters.values()
    assert [a["estimate"], b["estimate"]] == approx([0.6, 0.1], rel=0.1) and warned(fit, "other values fit")
    assert [a["low"], a["high"]] == approx([b["low"], b["high"]], rel=1e-3) and fit.r0 is None


def test_the_likelihood_of_large_counts():
    y = np.random.default_rng(0).poisson(1e5 * I)
    fit = sir("y ~ poisson(k * I)").fit({"time": DAYS, "y": y}, "k", parameters=TRUTH)
    assert fit.log_likelihood == approx(stats.poisson.logpmf(y, y.sum() / I.sum() * I).sum(), abs=0.01)


def test_an_observation_sees_events_and_series(tmp_path):
    (tmp_path / "tests.csv").write_text("time,effort\n0,1\n100,3\n")
    more = 'events:\n on 35: p = p / 2\nwhere:\n effort = series "tests.csv" linear\n seen = p * effort * I'
    (tmp_path / "m.epi").write_text(text("y ~ normal(seen, 1)", more=more))
    y = np.where(DAYS < 35, 0.8, 0.4) * (1 + DAYS / 50) * I
    fit = epilang.load(tmp_path / "m.epi").fit({"time": DAYS, "y": y}, "beta,gamma,p")
    assert estimates(fit) == approx(TRUTH | {"p": 0.8}, rel=1e-5)


def test_the_scenario_reproduces_a_fit_that_built_on_another():
    line, more = "y ~ normal(p * I, k)", "scenario fitted:\n gamma = beta / 3\n p = 0.25\n until 50"
    data = {"time": DAYS, "y": np.random.default_rng(0).normal(0.25 * curves(I=5, N=2000)[1], 3)}
    fit = sir(line, more=more).fit(data, "beta,I,k", scenario="fitted", parameters={"N": 2000})
    assert list(fit.r0.values()) == approx([3] * 3)
    found = estimates(fit)
    solved = epilang.parse(text(line, more=more) + fit.scenario).compile().solve([0, *DAYS], scenario="fitted_2")["I"]
    assert solved[1:] == approx(curves(DAYS, found["beta"], found["beta"] / 3, found["I"], 2000)[1], rel=1e-5)
    assert "p = 0.25" in fit.scenario and "until 50" in fit.scenario


GROUPED = """
groups:
  age = child, "75+"
compartments:
  E[age] = 100 stages 2
  I[age]
parameters:
  rate[age]
  share[age] = 1
flows:
  onset[a in age]: E[a] -> I[a] at rate[a] each
observe:
  cases[a in age] ~ normal(share[a] * incidence(onset[a]), 1)
  "all ill" ~ normal(sum(I[a] for a in age), 1)
"""


def test_members_families_and_stages():
    child, old = (size * stats.gamma.cdf(np.arange(9), 2, scale=0.5 / rate) for size, rate in ((300, 0.5), (100, 0.2)))
    data = {
        "t": range(1, 9),
        "cases[child]": np.diff(child),
        "cases_75+": np.diff(old) / 2,
        "all ill": (child + old)[1:],
    }
    fit = epilang.parse(GROUPED).fit(data, "rate,E[child]", parameters={"share": [1, 0.5]})
    assert estimates(fit) == approx({"rate[child]": 0.5, "rate[75+]": 0.2, "E[child]": 300}, rel=1e-5)
    solver = epilang.parse(GROUPED + fit.scenario).compile()
    assert solver.solve(range(9), scenario="fitted")["I"] == approx(child + old, rel=1e-5)
    assert solver.SCENARIOS["fitted"]["share[75+]"] == 0.5
    halved = GROUPED + "scenario half:\n share[a in age] = 2.5 * rate[a]\n share[child] = 1\n E[child] = 300\n"
    fit = epilang.parse(halved).fit(data, "rate", scenario="half")
    assert estimates(fit) == approx({"rate[child]": 0.5, "rate[75+]": 0.2}, rel=1e-5)
    assert 'rate["75+"]' in fit.scenario.split('share["75+"] =')[1].splitlines()[0]
    assert not epilang.parse(GROUPED + fit.scenario).warnings


def test_the_scipy_engine_agrees():
    data, model = {"time": DAYS, "y": drawn("normal(I, k)")}, sir("y ~ normal(I, k)")
    assert model.fit(data, TRUTH, engine="scipy").r0 == approx(model.fit(data, TRUTH).r0, rel=1e-4)


@needs_shared
@pytest.mark.parametrize("name", ["flu_A", "flu_B", "eyam_A", "eyam_B"])
def test_the_reference_fits(name):
    (known,) = (entry for entry in json.loads((DATA / "fits.json").read_text()) if entry["name"] == name)
    lines = [f"{column} ~ normal({state}, k)" for state, column in known["observed"].items()]
    header = {"flu_A": "time day", "flu_B": "time day\nstart 1978-01-22"}.get(name, "time month")
    start = known["fixed"]["I(t0)"]
    given = {"I": start, "N": start + known["fixed"]["S(t0)"]}
    fit = sir(*lines, header=header).fit(DATA / known["file"], "beta,gamma,k", parameters=given)
    beta = known["beta"] * (1 if "N" in known["fixed"] else given["N"])
    assert [estimates(fit)["beta"], estimates(fit)["gamma"]] == approx([beta, known["gamma"]], rel=2e-6)
    assert fit.r0["estimate"] == approx(known["R0_using_N"], abs=1e-4)
    gamma = fit.parameters["gamma"]
    assert gamma["high"] - gamma["low"] == approx(4.5 * known["se_gamma"], rel=0.12)


@needs_shared
def test_the_files_of_niamey_and_italy_are_taken_as_they_are():
    line = "cases ~ negbin(incidence(infection), k)"
    fit = sir(line).fit(DATA / "measles_niamey_2003_weekly.csv", "beta,N,I,k", parameters={"gamma": 1 / 13})
    assert "31 values" in str(fit) and "converted to days" in str(fit) and 1 < fit.r0["low"] < fit.r0["high"] < 4
    model = sir(f"new_{line}", header="time day\nstart 2020-02-23")
    assert "312 values" in str(model.fit(DATA / "covid_italy_2020_daily.csv", "beta,I,k", parameters={"N": 6e7}))
