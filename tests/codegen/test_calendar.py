"""Series from files, and dates."""

import datetime

import numpy as np
import pandas
import pytest

from epilang.compiler.analysis.reproduction.threshold import find_threshold
from epilang.compiler.codegen.module import generate, load
from epilang.compiler.ir.build import read_model

pytestmark = pytest.mark.filterwarnings("error")

SERIES = """
where:
  held = series "m.csv" step
  joined = series "m.csv" linear
"""
PLAIN = """
compartments:
  A, B, C, D = 0
flows:
  -> A at held
  -> B at joined
  -> C at if(joined > 4.99, 1, 0)
  -> D at 1e6 * (joined - D)
"""
GROUPED = """
groups:
  k = 1..1
compartments:
  A[k], B[k], C[k], D[k] = 0
flows:
  a[j in k]: -> A[j] at held
  b[j in k]: -> B[j] at sum(j * joined for i in k)
  c[j in k]: -> C[j] at if(joined > 4.99 * j, 1, 0)
  d[j in k]: -> D[j] at 1e6 * (joined - D[j])
"""


@pytest.mark.parametrize("text", [PLAIN, GROUPED], ids=["plain", "grouped"])
def test_series(tmp_path, engine, text):
    (tmp_path / "m.csv").write_text("time,m\n10,1\n100,1\n100.5,5\n101,1\n200,2\n")
    (tmp_path / "model.epi").write_text(text + SERIES)
    model = read_model(tmp_path / "model.epi")
    module = load(generate(model, find_threshold(model)), "model")
    expected = [[152.5, 152.5 + 49.5**2 / 198, 0.0025, 1.5], [402, 451.5, 0.0025, 2]]
    assert module.solve([0, 150.5, 300], engine=engine).y[1:] == pytest.approx(np.array(expected), rel=2e-8)
    assert module.rhs(100.5, [0] * 4)[:2].tolist() == [5, 5]


DATED = (
    "time day\nstart 2020-01-01\ncompartments:\n date = 1\nflows:\n date -> at date\nevents:\n on 2020-03-04: date = 5"
)
WEEKS = [datetime.date(2020, 1, 1) + datetime.timedelta(7 * k) for k in range(10)]


@pytest.mark.parametrize(
    "times",
    [WEEKS, list(map(str, WEEKS)), np.array(WEEKS, "datetime64[D]"), pandas.DatetimeIndex(WEEKS), range(0, 64, 7)],
)
def test_dates_come_back_unchanged(compiled, engine, times):
    solution = compiled(DATED).solve(times, engine=engine)
    assert solution.t.tolist() == list(range(0, 64, 7))
    assert solution.dates.tolist() == WEEKS
    assert solution.to_csv().splitlines()[::10] == ["time,date_,date", "63.0,2020-03-04,5.0"]
    assert solution.to_pandas()["date_"].dt.date.tolist() == WEEKS


def test_other_units_and_the_plot(compiled):
    from matplotlib.figure import Figure

    module = compiled("time week\nstart 2020-01-01\ncompartments:\n X = 1\nflows:\n X -> at X")
    solution = module.solve([datetime.datetime(2019, 12, 28, 12), datetime.date(2020, 3, 4)], engine="scipy")
    assert solution.t.tolist() == [-0.5, 9]
    assert solution.to_csv().splitlines()[1] == "-0.5,2019-12-28T12:00:00,1.0"
    assert (solution.plot(Figure().add_subplot()).lines[0].get_xdata() == solution.dates).all()
    with pytest.raises(ValueError, match="without a time zone"):
        module.solve(pandas.date_range("2020-01-01", periods=2, tz="UTC"))


def test_dates_need_a_start(sir):
    assert sir.solve([0]).dates is None
    with pytest.raises(ValueError, match="start 2020-01-01"):
        sir.solve(WEEKS)
