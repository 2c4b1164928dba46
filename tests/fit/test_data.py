"""How the rows and cells of a table meet the model, and what `epi fit` prints and writes."""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fit.outbreaks import DAYS, curves, estimates, sir, text, warned
from pytest import approx

import epilang
from epilang._cli import main
from epilang.compiler.ir.expand import expand
from epilang.compiler.ir.values import resolve

S, I, NEW = curves()
TRUTH = approx({"beta": 0.3, "gamma": 0.1}, rel=1e-5)
DATES = [date(2020, 3, 1) + timedelta(day) for day in DAYS]
PRESENT, COUNTED = "y ~ normal(I, 1)", "y ~ normal(incidence(infection), 1)"
STARTED = "time day\nstart 2020-03-01"


def fitted(data, line=PRESENT, header="time day", **options):
    return sir(line, header=header).fit(data, "beta,gamma", **options)


def test_the_first_interval_is_as_long_as_the_second():
    data = {"day": [35, 42], "y": [280.36, None]}
    fit = sir("y ~ normal(k * incidence(infection), 1)").fit(data, "k", parameters={"beta": 0.3, "gamma": 0.1})
    assert estimates(fit)["k"] == approx(1, abs=2e-5)


def test_a_missing_cell_is_skipped_alone_and_still_ends_an_interval():
    frame = pd.DataFrame({"time": DAYS, "y": NEW, "z": I}).astype("Float64")
    frame.loc[4, "y"] = frame.loc[6, "z"] = None
    fit = sir(COUNTED, "z ~ normal(I, 1)").fit(frame.sample(frac=1, random_state=0), "beta,gamma")
    assert estimates(fit) == TRUTH and "26 values" in str(fit) and not fit.warnings


def test_an_absent_row_lengthens_an_interval():
    days = np.delete(DAYS, 4)
    fit = fitted({"time": days, "y": curves(days)[2]}, COUNTED)
    assert estimates(fit) == TRUTH and warned(fit, "7 apart", "row 5")


def test_what_lies_before_the_start_is_left_out():
    fit = fitted({"time": [-7, 0, *DAYS], "y": [50, 50, *NEW]}, COUNTED)
    assert estimates(fit) == TRUTH and warned(fit, "row 1, before the model") and warned(fit, "row 2, whose interval")


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("time day", {"week": DAYS / 7}, {}),
        ("time day", {"date": DATES, "day": DAYS}, {}),
        (STARTED, {"day": DAYS + 5, "reported on": pd.to_datetime(DATES)}, {}),
        (STARTED, {"date": DATES[::-1], "day": DAYS}, {"time": "day"}),
        ("", {"week": DAYS}, {}),
    ],
)
def test_the_time_column(header, columns, options):
    assert estimates(fitted(pd.DataFrame({**columns, "y": I}), header=header, **options)) == TRUTH


def test_weeks_of_the_year_that_start_again_are_pointed_out():
    assert warned(fitted({"week": np.roll(DAYS / 7, 5), "y": np.roll(I, 5)}), "`week` starts again at `1.0`")
    assert not fitted({"week": DAYS[::-1] / 7, "y": I[::-1]}).warnings


def test_a_size_of_0_is_named():
    with pytest.raises(ValueError, match="its size is not above 0"):
        fitted({"time": DAYS, "y": I.round() + 1}, "y ~ negbin(I, k)", parameters={"k": 0})


def test_dates_without_a_start_begin_at_the_first_and_say_so():
    index = pd.to_datetime([date(2020, 3, 1), *DATES])
    fit = fitted(pd.DataFrame({"day": index.day, "y": [1, *I]}, index), header="time week")
    assert estimates(fit) == approx({"beta": 2.1, "gamma": 0.7}, rel=1e-5) and warned(fit, "first date, 2020-03-01")


@pytest.mark.parametrize(
    ("line", "first", "words"),
    [
        ("y ~ poisson(I)", -4, "a count below 0"),
        ("y ~ lognormal(I, 1)", 0, "only values above 0"),
        ("y ~ poisson(if(t < 10, 0, I))", 3, "cannot give"),
        ("y ~ binomial(N, I / N)", 1001, "cannot give"),
    ],
)
def test_a_value_that_cannot_occur_is_left_out_by_line(tmp_path, line, first, words):
    pd.DataFrame({"time": DAYS, "y": [first, *I[1:]]}).to_csv(tmp_path / "d.csv", index=False)
    fit = fitted(tmp_path / "d.csv", line)
    assert estimates(fit) == TRUTH and warned(fit, "left out on line 2,", words)
    assert warned(fit, "no whole number") == ("lognormal" not in line)


@pytest.mark.parametrize(
    ("data", "free", "message"),
    [
        ({"day": DAYS, "week": DAYS, "y": I}, "beta", "could be the time: `day` and `week`; name it with --time"),
        ({"x": DAYS, "y": I}, "beta", "no column of times"),
        ({"time": [1, 2, 1], "y": [1, 2, 3]}, "beta", "row 3, column 1 .*a second time"),
        ({"time": DAYS, "ys": I}, "beta", "no column `y`"),
        ({"time": [1, 2], "y": [1, "two"]}, "beta", "row 2, column 2 .*`two` is not a number"),
        ({"time": [1, 2], "y": [None, None]}, "beta", "no value to fit"),
        ({"time": [1], "y": [1]}, "beta,gamma", "2 unknowns cannot be estimated from 1"),
        ({"time": DAYS, "y": I}, "betta", "did you mean `beta`"),
        ({"time": DAYS, "y": I}, [], "nothing is free"),
        ({"time": DAYS, "y": I}, None, "`free` must be names"),
        ({"time": DAYS, "y": 3}, "beta", "`y` must be a sequence"),
        (pd.Series(I, pd.period_range("2020-03", periods=14, freq="W"), name="y"), "beta", "is not a date"),
        ([1, 2], "beta", "a CSV file or a DataFrame, not list"),
        ("absent.csv", "beta", "cannot read absent.csv"),
    ],
)
def test_refusals(data, free, message):
    with pytest.raises(ValueError, match=message):
        sir(PRESENT).fit(data, free)


def test_without_observations_the_error_shows_lines_that_work():
    data = {"time": DAYS, "new cases": NEW}
    with pytest.raises(ValueError, match="no `observe:` section") as caught:
        sir().fit(data, "beta")
    line = str(caught.value).split("observe:\n")[1].strip()
    assert estimates(fitted(data, line)) == TRUTH


def test_a_parameter_of_observations_alone_needs_a_value_only_in_a_fit():
    model = sir("y ~ normal(seen, sd)", more="parameters:\n sd\nwhere:\n seen = p * k * I")
    assert not model.warnings and not resolve(model._model).missing and model.analyze().r0 == 2.5
    with pytest.raises(ValueError, match="no value for `sd`; give one, or make it free"):
        model.fit({"time": DAYS, "y": I}, "beta")


def test_observations_are_written_out_with_their_model():
    source = "groups:\n k = 3..4\ncompartments:\n I[k] = 1\nflows:\n end[j in k]: I[j] -> at 1 each\nobserve:\n"
    (line,) = expand(epilang.parse(f"{source} y ~ poisson(sum(j * incidence(end[j]) for j in k))")._model).observations
    assert str(line.arguments[0]) == "3*Incidence(end[3]) + 4*Incidence(end[4])"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.epi").write_text(text('"a $^$ <b>" ~ poisson(p * k * I)', header=STARTED))
    pd.DataFrame({"date": DATES, "a $^$ <b>": [*I[:-1], 900]}).to_csv("d.csv", index=False)
    return ["fit", "m.epi", "d.csv", "--free", "beta", "--free", "gamma"]


def test_the_command_prints_json_and_draws(files, capsys):
    assert main([*files, "--until", str(DATES[-2]), "--set", "gamma=1/7", "--json", "-o", "fit.svg"]) == 0
    output = capsys.readouterr()
    found = json.loads(output.out)
    assert found["schema"] == 1 and found["r0"]["low"] < found["r0"]["estimate"] == approx(3, rel=1e-5)
    assert "no whole number" in output.err and b"<svg" in Path("fit.svg").read_bytes()


def test_what_a_run_writes_can_be_fitted(files, capsys):
    Path("m.epi").write_text(text(header=STARTED))
    assert main(["run", "m.epi", "--until", "90", "--set", "beta=0.3", "--set", "gamma=0.1", "-o", "d.csv"]) == 0
    assert main([*files, "--json"]) == 0
    output = capsys.readouterr()
    assert json.loads(output.out)["r0"]["estimate"] == approx(3, rel=1e-5) and "least squares" in output.err


def test_the_command_keeps_its_inputs(files, capsys):
    before = Path("d.csv").read_bytes(), Path("m.epi").read_bytes()
    assert [main([*files, "-o", name]) for name in ("d.csv", "m.epi", "fit.txt")] == [1, 1, 0]
    assert before == (Path("d.csv").read_bytes(), Path("m.epi").read_bytes())
    assert Path("fit.txt").read_text() == f"{epilang.load('m.epi').fit('d.csv', ['beta', 'gamma'])}\n"


def test_the_plot_shows_data_and_fit_and_a_notebook_gets_text_as_text(files):
    fit = fitted({"time": DAYS[3:], "y": NEW[3:]}, COUNTED)
    for line in fit.plot().axes[0].lines:
        assert line.get_xydata() == approx(np.column_stack([DAYS, NEW])[3:], rel=1e-4)
    page = epilang.load("m.epi").fit("d.csv", "beta")._repr_mimebundle_()["text/html"]
    assert "&lt;b&gt;" in page and "<b>" not in page and "image/png" in page
