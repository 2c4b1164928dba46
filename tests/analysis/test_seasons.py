"""The periodic R0, against closed forms and against Floquet multipliers from scipy."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import epilang
from epilang.compiler.analysis.analyze import analyze
from epilang.compiler.analysis.lint import diagnose
from epilang.compiler.ir.build import build_model

SEIR = """
compartments:
  S = 999
  E, R = 0
  I = 1
parameters:
  beta = 0.3
  a = 0.8
  sigma = 0.05
  gamma = 0.1
  mu = 0.01
where:
  N = S + E + I + R
flows:
  S -> E at beta * ({season}) * S * I / N
  E -> I at sigma * E
  I -> R at gamma * I
  -> S at mu * N
  S, E, I, R -> at mu each
"""


def floquet_r0(new, transfers, edges):
    def multiplier(level):
        x = np.eye(len(transfers))
        for span in pairwise(edges):
            inside = lambda t, span=span: min(max(t, span[0] + 1e-9), span[1] - 1e-9)  # noqa: E731
            change = lambda t, x, inside=inside: ((new(inside(t)) / level - transfers) @ x.reshape(2, 2)).ravel()  # noqa: E731
            x = solve_ivp(change, span, x.ravel(), "DOP853", rtol=1e-10, atol=1e-30).y[:, -1].reshape(2, 2)
        return math.log(abs(np.linalg.eigvals(x)).max())

    return brentq(multiplier, 0.5, 20, xtol=1e-9)


@pytest.mark.parametrize(
    ("season", "function", "edges"),
    [
        ("1 + a * cos(2 * pi * t / 365)", lambda t: 1 + 0.8 * math.cos(2 * math.pi * t / 365), [0, 365]),
        ("if(mod(t, 100) < 37.3, 1 + a, 1 - a)", lambda t: 1.8 if t < 37.3 else 0.2, [0, 37.3, 100]),
    ],
)
def test_seasonal_seir_is_not_the_average(season, function, edges):
    found = epilang.parse(SEIR.format(season=season)).analyze().to_dict()
    transfers = np.array([[0.06, 0], [-0.05, 0.11]])
    expected = floquet_r0(lambda t: np.array([[0, 0.3 * function(t)], [0, 0]]), transfers, edges)
    assert found["r0"]["value"] == pytest.approx(expected, rel=1e-6)
    assert (found["r0"]["period"], found["r0"]["formula"], found["equilibria"]) == (pytest.approx(edges[-1]), None, [])
    assert found["r0"]["sensitivity"]["beta"] == pytest.approx(1, abs=1e-4)
    assert {found["theorems"][name]["status"] for name in ("dfe_local", "endemic_global")} == {"open"}


def test_seasonal_births_give_a_periodic_disease_free_state():
    text = """
    compartments:
      S = 10
      I = 1
    parameters:
      mu = 1
    flows:
      -> S at 100 * (1 + cos(t) / 2)
      S -> I at 0.05 * (1 + sin(t) / 2) * S * I
      I -> at I
      S, I -> at mu each
    """
    # S = 100 + 25 (cos t + sin t), and with one infected compartment R0 is the ratio of the averages.
    assert epilang.parse(text).analyze().r0 == pytest.approx(0.05 * (100 + 25 / 4) / 2, rel=1e-6)


def closed_sis(contact):
    return build_model(
        f"compartments:\n S = 999\n I = 1\nparameters:\n g = 0.1\nwhere:\n b = {contact}\n"
        "flows:\n S -> I at b * S * I\n I -> S at g * I"
    )


def test_a_seasonal_rate_without_its_total_draws_the_warning():
    assert [found.code for found in diagnose(analyze(closed_sis("0.3 * (1 + cos(t) / 2)")))] == ["W101"]


def test_a_divisor_that_is_zero_in_a_branch_that_is_not_taken():
    assert analyze(closed_sis("0.0003 / if(sin(t) > 2 + g, 0, 1)")).chosen.r0 == pytest.approx(3)
