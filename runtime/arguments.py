"""Whatever a caller passes, to plain numbers and arrays, or to a ValueError that names the argument."""

import math
import reprlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from epilang.runtime.layout import abridged
from epilang.runtime.limits import MAX_OUTPUT
from epilang.runtime.outcome import Array


def real_array(name: str, value: Any, labels: Sequence[Sequence[str]] = ()) -> Array:
    """It may hold NaN. `labels` are those of the last axes, which a pandas object must not contradict."""
    try:
        given = None if isinstance(value, range) and value[MAX_OUTPUT:] else np.asarray(value)
        array = None if given is None or given.size > MAX_OUTPUT or _misread(value, given) else np.asarray(given, float)
    except (TypeError, ValueError, ArithmeticError):
        array = None
    if array is None:
        raise ValueError(f"`{name}` needs a real number or an array of them, not {in_brief(value)}")
    for axis, own in zip(reversed(getattr(value, "axes", ())), reversed(labels), strict=False):
        found, known = list(map(str, axis)), set(own)
        # An index of numbers may just count the rows.
        named = set(found) == known or any(isinstance(label, str) and label in known for label in axis)
        if named and found != list(own):
            raise ValueError(f"`{name}` is labelled {abridged(found)}, but needs the order {abridged(own)}")
    return array


def _misread(value: Any, array: Any) -> bool:
    """numpy would drop an imaginary part or a mask, count dates from 1970, and take None for NaN."""
    if array.dtype.kind == "O":
        return any(x is None or isinstance(x, np.complexfloating | np.datetime64 | np.timedelta64) for x in array.flat)
    parts = value if array.ndim > 1 and isinstance(value, list | tuple) else [value]
    return array.dtype.kind in "cmMV" or any(hasattr(part, "_mask") and np.any(part._mask) for part in parts)


def finite_array(name: str, value: Any, labels: Sequence[Sequence[str]] = ()) -> Array:
    array = real_array(name, value, labels)
    if not (finite := np.isfinite(array)).all():
        at = [int(k) for k in np.unravel_index(finite.argmin(), array.shape)]
        raise ValueError(f"`{name}` needs finite numbers, not {array[tuple(at)]}" + (f" at {at}" if at else ""))
    return array


def finite_number(name: str, value: Any) -> float:
    try:
        plain = value if isinstance(value, float | int) else real_array(name, value)
        number = math.nan if getattr(plain, "ndim", 0) else float(plain)
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"`{name}` needs a finite number, not {in_brief(value)}")
    return number


def whole_number(name: str, value: Any) -> int:
    if not isinstance(value, int | np.integer) or isinstance(value, np.timedelta64) or not 1 <= value < 2**63:
        raise ValueError(f"{name} must be a whole number, 1 or more, not {in_brief(value)}")
    return int(value)


def listed_texts(name: str, value: Any) -> Iterator[str]:
    several = np.iterable(value) and not isinstance(value, str)
    for item in () if value is None else value if several else [value]:
        if not isinstance(item, str):
            raise ValueError(f"{name} must list names, not {in_brief(item)}")
        yield item


def tolerances(rtol: Any, atol: Any) -> tuple[float, float]:
    if type(rtol) is not float or type(atol) is not float:
        rtol, atol = (x if type(x) is float else finite_number(k, x) for k, x in (("rtol", rtol), ("atol", atol)))
    if not 1e-13 <= rtol <= 1e-4:
        if not 1e-4 < rtol <= 0.1:
            raise ValueError(f"rtol must lie between 1e-13 and 0.1, not {rtol!r}")
        rtol = 1e-4  # a loose step is unstable rather than just inaccurate, and saves next to nothing
    if not 0 <= atol < 1e100:
        raise ValueError(f"atol must lie between 0 and 1e100, not {atol!r}")
    return rtol, atol


def in_brief(value: Any) -> str:
    try:
        return reprlib.repr(value)
    except ValueError:  # Python refuses to write it out
        return "an integer with thousands of digits"
