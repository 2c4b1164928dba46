"""Models for the tests of fitting, and their curves by another solver. Few dynamics, so that little is compiled."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

import epilang

SIR = """
compartments:
  S = N - I
  I = 1
parameters:
  beta = 0.5 * c
  gamma = 0.2
  N = 1000
  c = 1
  k = 2
  p = 0.5 in 0..1
flows:
  infection: S -> I at beta * S * I / N
  recovery: I -> at gamma * I
"""
DAYS = np.arange(7.0, 99, 7)


def text(*lines, header="time day", more=""):
    return f"{header}\n{SIR}{more}\n" + "".join(f"{line}\n" for line in ["observe:"] * bool(lines) + list(lines))


@cache
def sir(*lines, header="time day", more=""):
    return epilang.parse(text(*lines, header=header, more=more))


def curves(times=DAYS, beta=0.3, gamma=0.1, I=1, N=1000):
    """S and I at the times, and the infections since the time before."""

    def rates(t, y):
        return -beta * y[0] * y[1] / N, beta * y[0] * y[1] / N - gamma * y[1]

    S, sick = solve_ivp(rates, (0, times[-1]), [N - I, I], "DOP853", times, rtol=1e-11, atol=1e-11).y
    return S, sick, -np.diff(S, prepend=N - I)


def estimates(fit):
    return {name: entry["estimate"] for name, entry in fit.parameters.items()}


def warned(fit, *words):
    return any(all(word in warning for word in words) for warning in fit.warnings)
