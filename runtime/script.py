"""The generated module as a program: options in, CSV out."""

import io
import math
import os
import sys
import warnings
from collections.abc import Callable, Mapping

import numpy as np

from epilang.runtime.limits import MAX_TIMES
from epilang.runtime.outcome import SolverError
from epilang.runtime.solution import Solution


def run_script(solve: Callable[..., Solution], horizons: Mapping[str | None, float]) -> int:
    """`horizons` holds the default end for each scenario, and under None the model's. Returns the exit status."""
    import argparse

    parser = argparse.ArgumentParser(description="Solves the model from t = 0 and prints CSV.")
    parser.add_argument("--until", type=float, metavar="T", help="the last time (default: the model's `until`)")
    parser.add_argument("--points", type=int, default=101, metavar="N", help="the number of rows (default: 101)")
    parser.add_argument("--scenario", metavar="NAME")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter or start value")
    parser.add_argument("--rtol", type=float, default=argparse.SUPPRESS, metavar="X", help="the relative tolerance")
    parser.add_argument("--engine", choices=("auto", "native", "scipy"), default="auto")
    parser.add_argument("--incidence", action="append", metavar="LABEL", help="add a column of the amounts that flow")
    options = vars(parser.parse_args())
    until, points, settings = options.pop("until"), options.pop("points"), options.pop("set")
    if until is None:
        until = horizons.get(options["scenario"], horizons.get(None))
    if until is None:
        parser.error("the model has no `until` line, so --until is needed")
    if not 0 < until < math.inf or not 2 <= points <= MAX_TIMES:
        parser.error(f"--until must be positive and --points from 2 to {MAX_TIMES:,}")
    if not all("=" in setting for setting in settings):
        parser.error("--set needs NAME=VALUE, as in --set beta=0.2")
    values = {name.strip(): _setting(value) for name, _, value in (setting.rpartition("=") for setting in settings)}
    try:
        with warnings.catch_warnings(record=True) as caught:
            solution = solve(np.linspace(0, until, points), values, **options)
        for warning in caught:
            print(f"warning: {warning.message}", file=sys.stderr)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        print(solution.to_csv(), end="", flush=True)
    except (ValueError, SolverError, MemoryError) as error:
        print(f"error: {str(error) or 'there is not enough memory'}", file=sys.stderr)
        return 1
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python would flush again on its way out
        if not isinstance(error, BrokenPipeError):  # as under `head`
            print(f"error: the output cannot be written: {error.strerror}", file=sys.stderr)
            return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _setting(text: str) -> object:
    """A list such as `1, 0` or `[2, 6], [2, 4]` sets a whole family. The solver judges everything else."""
    import json

    try:
        return json.loads(text if text.strip().startswith("[[") else f"[{text}]") if "," in text else text
    except (ValueError, RecursionError):
        return text
