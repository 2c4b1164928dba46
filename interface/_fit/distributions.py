"""The five distributions, each for one column of values `y`.

Minus twice the log-likelihood of a value is its `residuals` squared plus its `saturated` term, which holds the
constants and does not depend on the mean. Both stay finite where a value is impossible, so that a search can leave.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import gammaln, xlogy

from epilang.compiler.ir.arrays import Array

_TINY = 1e-200
_LOG_TAU = math.log(math.tau)


def _stirling(n: Any) -> Any:
    """log(n!) - n log(n) + n. As a difference it would be too rough at large n for finite differences."""
    large = np.maximum(n, 100.0)
    series = (_LOG_TAU + np.log(large)) / 2 + (1 / 12 - (1 / 360 - 1 / 1260 / large**2) / large**2) / large
    return np.where(n > 100, series, gammaln(n + 1) - xlogy(n, n) + n)


class Distribution(ABC):
    scatter: int | None = 1  # the argument on which the saturated term depends
    counts = True
    limit = "it expects 0"  # what makes a value impossible

    def __init__(self, y: Array, estimated: bool) -> None:
        """`estimated` says whether the scatter changes with what is free."""
        self.y = y

    @abstractmethod
    def residuals(self, *arguments: Any) -> Any: ...

    @abstractmethod
    def saturated(self, scatter: Any) -> Any: ...

    @abstractmethod
    def band(self, *arguments: Any) -> Any:
        """The limits within which 95% of the values fall."""

    def centre(self, *arguments: Any) -> Any:
        return arguments[0]

    def impossible(self, *arguments: Any) -> Any:
        return (self.y > 0) & (self.centre(*arguments) <= 0)

    def _signed(self, half_deviance: Any, mean: Any) -> Any:
        return np.copysign(np.sqrt(2 * abs(half_deviance)), self.y - mean)


class Normal(Distribution):
    counts, limit = False, "its sd is not above 0"

    def __init__(self, y: Array, estimated: bool) -> None:
        self.y = y
        # On data without noise an estimated sd would chase the solver's own error.
        self._least = (1e-7 * (abs(y) + 1e-2 * abs(y).max()) + _TINY) if estimated else _TINY

    def residuals(self, *arguments: Any) -> Any:
        return (self.y - arguments[0]) / np.maximum(arguments[1], self._least)

    def saturated(self, scatter: Any) -> Any:
        return 2 * np.log(np.maximum(scatter, self._least)) + _LOG_TAU

    def band(self, *arguments: Any) -> Any:
        return arguments[0] + np.array([[-1.96], [1.96]]) * arguments[1]

    def impossible(self, *arguments: Any) -> Any:
        return np.broadcast_to(arguments[1] <= 0, self.y.shape)


class Lognormal(Distribution):
    counts = False

    def __init__(self, y: Array, estimated: bool) -> None:
        self.y, self._logs, self._least = y, np.log(y), 1e-7 if estimated else _TINY

    def residuals(self, *arguments: Any) -> Any:
        return (self._logs - np.log(np.maximum(arguments[0], _TINY))) / np.maximum(arguments[1], self._least)

    def saturated(self, scatter: Any) -> Any:
        return 2 * (np.log(np.maximum(scatter, self._least)) + self._logs) + _LOG_TAU

    def band(self, *arguments: Any) -> Any:
        return arguments[0] * np.exp(np.array([[-1.96], [1.96]]) * arguments[1])


class Poisson(Distribution):
    scatter = None

    def residuals(self, *arguments: Any) -> Any:
        y, mean = self.y, np.maximum(arguments[0], _TINY)
        return self._signed(xlogy(y, y / mean) - (y - mean), mean)

    def saturated(self, scatter: Any) -> Any:
        return 2 * _stirling(self.y)

    def band(self, *arguments: Any) -> Any:
        from scipy.stats import poisson

        return poisson.interval(0.95, np.maximum(arguments[0], _TINY))


class NegativeBinomial(Distribution):
    limit = "its mean or its size is not above 0"

    def residuals(self, *arguments: Any) -> Any:
        y, mean, size = self.y, np.maximum(arguments[0], _TINY), self._size(arguments[1])
        # The logarithm of (y + size) / (mean + size), without loss at either extreme.
        shift = np.copysign(np.log1p(abs(y - mean) / (np.minimum(y, mean) + size)), y - mean)
        return self._signed(xlogy(y, y / mean) - (y + size) * shift, mean)

    def saturated(self, scatter: Any) -> Any:
        y, size = self.y, self._size(scatter)
        return 2 * (_stirling(y) + _stirling(size) - _stirling(y + size) + np.log1p(y / size))

    def band(self, *arguments: Any) -> Any:
        from scipy.stats import nbinom

        mean, size = np.maximum(arguments[0], _TINY), np.minimum(self._size(arguments[1]), 1e8)
        return nbinom.interval(0.95, size, size / (size + mean))

    def impossible(self, *arguments: Any) -> Any:
        return super().impossible(*arguments) | ((self.y > 0) & (arguments[1] <= 0))

    @staticmethod
    def _size(size: Any) -> Any:
        return np.minimum(np.maximum(size, 1e-15), 1e15)


class Binomial(Distribution):
    scatter, limit = 0, "it expects 0, has too few trials, or has a p of 1 or more"

    def residuals(self, *arguments: Any) -> Any:
        y, given = self.y, np.maximum(arguments[0], 1e-100)
        n, p = np.maximum(given, y), np.minimum(np.maximum(arguments[1], 1e-100), 1 - 1e-15)
        half = xlogy(y, y / (n * p)) + xlogy(n - y, (n - y) / (n * (1 - p)))
        return self._signed(half + 100 * xlogy(y, n / given), n * p)  # a steep slope back from n < y

    def saturated(self, scatter: Any) -> Any:
        y, n = self.y, np.maximum(np.maximum(scatter, 1e-100), self.y)
        return 2 * (_stirling(y) + _stirling(n - y) - _stirling(n))

    def band(self, *arguments: Any) -> Any:
        from scipy.stats import binom

        return binom.interval(0.95, np.rint(arguments[0]), np.clip(arguments[1], 0, 1))

    def centre(self, *arguments: Any) -> Any:
        return arguments[0] * arguments[1]

    def impossible(self, *arguments: Any) -> Any:
        n, p = arguments
        return super().impossible(n, p) | (self.y > 1.001 * n) | (p > 1 + 1e-9) | ((p == 1) & (self.y < n))


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "poisson": Poisson,
    "negbin": NegativeBinomial,
    "binomial": Binomial,
}
