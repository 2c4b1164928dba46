"""Times to dates and back."""

import datetime
import re
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from epilang.runtime.arguments import real_array
from epilang.runtime.limits import MAX_TIMES
from epilang.runtime.outcome import Array

_FLOAT = np.dtype(float)
_SECONDS = {"hour": 3600, "day": 86400, "week": 7 * 86400, "month": 365 * 86400 // 12, "year": 365 * 86400}


class Clock(NamedTuple):
    unit: str | None
    start: str | None  # the date of t = 0

    def dates(self, t: Array) -> Any:
        """Days if every time is at midnight, and otherwise seconds."""
        if self.start is None:
            return None
        seconds = np.rint(t * _SECONDS[self.unit or "day"])
        seconds[abs(seconds) > 1e18] = np.nan
        dates = np.datetime64(self.start, "s") + seconds.astype("timedelta64[s]")
        return dates if (seconds % 86400).any() else dates.astype("datetime64[D]")

    def times(self, given: Any) -> Array:
        if type(given) is np.ndarray and given.dtype is _FLOAT and given.ndim == 1 and 0 < len(given) <= MAX_TIMES:
            return given.copy()  # the checks below would cost a small solve a few percent
        try:
            t = None if type(given) is range and given[MAX_TIMES:] else np.asarray(given)
        except (TypeError, ValueError, OverflowError):
            t = np.empty(0)
        if t is None or t.size > MAX_TIMES:
            raise ValueError(f"there are too many times; the limit is {MAX_TIMES:,}")
        if t.ndim == 1 and len(t) and not (hasattr(given, "_mask") and np.any(given._mask)):
            if t.dtype.kind in "fiu":
                return t.astype(float)
            if t.dtype.kind == "O" and all(isinstance(time, Real | Decimal) for time in t):
                return real_array("times", t)
            if all(map(_is_date, t)):
                if self.start is None:
                    raise ValueError("times can be dates only if the model has a line such as `start 2020-01-01`")
                elapsed = t.astype("datetime64[us]") - np.datetime64(self.start)
                return np.asarray(elapsed / np.timedelta64(_SECONDS[self.unit or "day"], "s"))
        raise ValueError(
            "times must be a list of numbers that begins with the start, such as range(101)"
            + (", or of dates without a time zone" if self.start else "")
        )


def _is_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(re.fullmatch(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?", value))
    return isinstance(value, datetime.date | np.datetime64) and getattr(value, "tzinfo", None) is None
