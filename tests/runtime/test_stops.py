import numpy as np
import pytest

from epilang.runtime.outcome import SolverError
from epilang.runtime.stops import enclose, find_stops

SHIFTED = ("+", "t", -1.0)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        (("*", "t", SHIFTED, -2.0), lambda t: -2 * t * (t - 1)),
        *((("^", SHIFTED, n), lambda t, n=n: (t - 1) ** n) for n in (2, 3, -1, -2)),
        (("^", ("exp", "t"), 0.5), lambda t: np.exp(t / 2)),
        (("sin", ("*", 3.0, "t")), lambda t: np.sin(3 * t)),
        (("log", ("+", 2.0, ("tanh", "t"))), lambda t: np.log(2 + np.tanh(t))),
        (("max", "t", 0.5, ("*", -1.0, "t")), lambda t: np.maximum(abs(t), 0.5)),
        (("if", ("positive", SHIFTED), ("floor", "t"), 7.0), lambda t: np.where(t > 1, np.floor(t), 7)),
    ],
)
@np.errstate(divide="ignore")
def test_bounds_hold_and_close_in(formula, function):
    low, width, share = np.random.default_rng(0).random((3, 5000))
    low, high = 8 * low - 4, 8 * low - 4 + 3 * width
    inside = low + share * (high - low)
    least, most = enclose(formula, low, high)
    assert ((least - 1e-12 <= function(inside)) & (function(inside) <= most + 1e-12)).all()
    for bound in enclose(formula, inside, inside):
        assert bound == pytest.approx(function(inside))


def test_stops_are_sorted_distinct_and_inside():
    stops, doubt = find_stops((5.0, np.nan, np.inf, 0.0, 2.5, ("floor", ("*", 0.4, "t")), 10.0, -1.0), 0.0, 10.0)
    assert (stops, doubt) == (pytest.approx([2.5, 5, 7.5], rel=1e-14), 0)


def test_a_brief_crossing_is_found():
    stops, _ = find_stops((("positive", ("+", ("sin", "t"), -1 + 5e-11)),), 0.0, 7.0)
    assert stops - np.pi / 2 == pytest.approx([-1e-5, 1e-5], rel=1e-4)


def test_endless_switching_is_an_error():
    with pytest.raises(SolverError, match="switch over 524,288 times"):
        find_stops((("floor", ("*", 1e9, "t")),), 0.0, 1.0)
