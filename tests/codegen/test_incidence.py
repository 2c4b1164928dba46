"""The amounts that flow between outputs."""

import numpy as np
import pytest
from scipy.special import erf

pytestmark = pytest.mark.filterwarnings("error")


def test_weekly_cases(sir, engine):
    solution = sir.solve(range(0, 43, 7), incidence=["infection", "recovery"], engine=engine)
    assert solution.incidence["infection"][[0, 5]] == pytest.approx([0, 280.36], abs=5e-3)
    assert solution.incidence["infection"][1:] == pytest.approx(-np.diff(solution["S"]), rel=1e-7)
    assert solution.incidence["recovery"][1:] == pytest.approx(np.diff(solution["R"]), rel=1e-7)
    assert solution.to_csv().startswith("time,S,I,R,infection,recovery\n0.0,999.0,1.0,0.0,0.0,0.0\n")
    assert sir.solve([0, 1]).incidence == {}


def test_late_in_an_epidemic(sir, engine):
    """Once S has settled, I decays exponentially, and the flows share the decline in the ratio of their rates."""
    solution = sir.solve([0, 1000, 1007, 1500], incidence="infection", engine=engine)
    rate = 0.3 * solution["S"][-1] / 1000
    expected = np.diff(solution["I"][1:]) * rate / (rate - 0.1)
    assert expected.max() < 1e-30
    assert solution.incidence["infection"][2:] == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_flow_too_small_to_steer_the_steps(compiled, engine):
    module = compiled(
        "compartments:\n S = 1e15\n X = 0\nflows:\n S: -> S at exp(-(t - 5)^2) + if(X > 3, 1, 0)\n -> X at 1"
    )
    solution = module.solve([0, 4, 4, 30], incidence=["S"], engine=engine)
    expected = np.diff(erf(solution.t - 5)) * np.pi**0.5 / 2 + [1, 0, 26]
    assert solution.incidence["S"][1:] == pytest.approx(expected, rel=1e-7)
    assert list(solution.to_pandas()) == ["S", "X", "S_"]


GROUPED = """
groups:
  k = 1..3
compartments:
  X[k], Y[k] = 1
flows:
  death[j in 2..3]: X[j], Y[j] -> at j each
  travel[i in k, j in k]: Y[i] -> Y[j] at 0.001
events:
  on 0.5: X = 1
  when X[3] < 0.1: X[3] = 0
"""


def test_members_sources_and_events(compiled, engine):
    labels = ["death", "death[2]", "death[3]", "travel", "travel[1,2]", "travel[2,2]"]
    solution = compiled(GROUPED).solve([0, 2], incidence=labels, engine=engine)
    lost = 2 - np.exp(-1) - np.exp(-3) + 1 - np.exp(-1.5) + 0.9, 2 - solution["Y"][-1] + 1
    two = 2 - np.exp(-1) - np.exp(-3) + 1 - np.exp(-4)
    expected = [sum(lost), two, sum(lost) - two, 0.012, 0.002, 0]
    assert [solution.incidence[label][1] for label in labels] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("label", "advice"), [("daeth", "`death`"), ("death[1]", r"`death\[.\]`"), ("z", "has")])
def test_an_unknown_label(compiled, label, advice):
    with pytest.raises(ValueError, match=f"is no label of a flow; .*{advice}"):
        compiled(GROUPED).solve([0, 1], incidence=[label])
