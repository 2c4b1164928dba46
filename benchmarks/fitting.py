"""`python benchmarks/fitting.py [FILE]`: an SIR fit to influenza in a boarding school, beside the same fit in scipy.

FILE has the columns `day` and `in_bed` (Anonymous 1978, BMJ 1:587). Without it, the file beside the checkout is used,
or else fourteen days that are simulated at the published estimates. Prints Markdown. The exit status is 1 if the
target is missed.
"""

import csv
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import brentq, least_squares

import epilang
from epilang._fit import driver, search
from epilang._fit.likelihood import Likelihood

TARGET, RTOL, N, SD = 5, 1e-8, 763, 17
RISE = 3.841459  # the 95% point of chi-squared
GUESS = np.log([1, 0.5])
REAL = Path(__file__).resolve().parents[2] / "shared/reference/data/boarding_school_flu_1978.csv"
MODEL = f"""
compartments:
  S = {N - 1}
  I = 1
parameters:
  beta = 1
  gamma = 0.5
flows:
  infection: S -> I at beta * S * I / {N}
  recovery: I -> at gamma * I
observe:
  in_bed ~ normal(I, {SD})
"""


def rates(y: Any, t: float, beta: float, gamma: float) -> tuple[float, float]:
    S, I = y
    infection = beta * S * I / N
    return -infection, infection - gamma * I


def in_bed(x: Any, times: Any, rtol: float = RTOL) -> Any:
    return odeint(rates, (N - 1, 1), times, tuple(np.exp(x).tolist()), rtol=rtol, atol=rtol)[1:, 1]


class ByHand:
    """In the logarithms of beta and gamma, as epilang works."""

    def __init__(self, path: Path) -> None:
        with path.open(encoding="utf-8") as file:
            days, self.y = np.array([(row["day"], row["in_bed"]) for row in csv.DictReader(file)], float).T
        self.times = np.append(0, days)

    def residuals(self, x: Any, rtol: float = RTOL) -> Any:
        return (in_bed(x, self.times, rtol) - self.y) / SD

    def estimate(self, start: Any = GUESS) -> Any:
        return least_squares(self.residuals, start)

    def whole(self, trials: list[Any], starts: list[Any]) -> list[list[float]]:
        for x in trials:
            self.residuals(x, 1e-4)
        best = min(map(self.estimate, starts), key=lambda found: found.cost)
        # Each quantity is `along @ x`, and moving `across` leaves it as it is: beta, gamma and R0.
        directions = np.array([[(1, 0), (0, 1)], [(0, 1), (1, 0)], [(1, -1), (1, 1)]], float)
        return [[self.end(best, along, across, side) for side in (0, -1, 1)] for along, across in directions]

    def end(self, best: Any, along: Any, across: Any, side: int) -> float:
        step = np.linalg.solve(best.jac.T @ best.jac, along)
        step *= side * np.sqrt(RISE / (along @ step))  # to the end of the interval, were the cost quadratic

        def excess(share: float) -> float:
            if share == 0:
                return float(-np.sqrt(RISE))
            found = least_squares(lambda u: self.residuals(best.x + share * step + u * across), 0, ftol=1e-4)
            return float(np.sqrt(2 * (found.cost - best.cost)) - np.sqrt(RISE))

        return float(np.exp(along @ (best.x + (side and brentq(excess, 0, 1.3, xtol=1e-3)) * step)))


def simulated(folder: Path) -> Path:
    days = np.arange(15)
    counts = np.random.default_rng(0).normal(in_bed(np.log([1.66, 0.44]), days), SD).round()
    path = folder / "simulated.csv"
    path.write_text("day,in_bed\n" + "".join(f"{day},{count}\n" for day, count in zip(days[1:], counts, strict=True)))
    return path


def main(path: Path) -> bool:
    model, other = epilang.parse(MODEL), ByHand(path)

    def whole() -> Any:
        return model.fit(path, ["beta", "gamma"])

    # The other side is given the very points that epilang tries, and those from which it descends.
    with (
        mock.patch.object(Likelihood, "at", autospec=True, side_effect=Likelihood.at) as tried,
        mock.patch.object(Likelihood, "descend", autospec=True, side_effect=Likelihood.descend) as descents,
        mock.patch.object(driver, "search", side_effect=search.search) as searched,
    ):
        fit = whole()
    trials = [call.args[1] for call in tried.call_args_list if len(call.args) > 2]
    starts = [call.args[1].x for call in descents.call_args_list[:-1]]  # the last only polishes the best
    likelihood = searched.call_args.args[0]

    def estimate() -> Any:
        return likelihood.descend(likelihood.at(GUESS), 1e-8 * likelihood.size)

    ours = [list(entry.values()) for entry in (*fit.parameters.values(), fit.r0)]
    agree = np.allclose(ours, other.whole(trials, starts), rtol=2e-4, atol=0)
    agree &= np.allclose(estimate().x, other.estimate().x, rtol=0, atol=1e-5)
    races: dict[str, tuple[Callable[[], Any], Callable[[], Any]]] = {
        f"`Model.fit`: {len(trials)} trial points, {len(starts)} starts, profiles of beta, gamma and R0": (
            whole,
            lambda: ByHand(path).whole(trials, starts),
        ),
        "the estimates alone, from one start": (estimate, other.estimate),
    }
    seconds = np.full((len(races), 2), np.inf)
    for _ in range(20):  # they take turns, so that both meet the same noise
        now = [
            [min(timeit.repeat(call, number=1, repeat=3, timer=time.process_time)) for call in pair]
            for pair in races.values()
        ]
        seconds = np.minimum(seconds, now)
    print(
        f"## SIR fitted to {path.name}\n\n| work | epilang, ms | odeint and least_squares, ms | lead |\n"
        + "|---" * 4
        + "|"
    )
    for name, (mine, theirs) in zip(races, seconds, strict=True):
        print(f"| {name} | {mine * 1e3:.2f} | {theirs * 1e3:.2f} | {theirs / mine:.1f} |")
    print(f"\nTarget: a lead of at least {TARGET} in both. The results {'agree' if agree else 'DIFFER'}.")
    return bool(agree and (seconds[:, 1] >= TARGET * seconds[:, 0]).all())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(sys.argv[1]) if sys.argv[1:] else REAL if REAL.is_file() else simulated(Path(scratch))
        sys.exit(not main(data))
