"""`python benchmarks/run.py`: the generated `solve` beside scipy and CyRK at equal achieved error, and a cold start.

Words such as `W5` choose workloads by title. Prints Markdown. The exit status is 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from solvers import Call, Solver, ours, peers, reference
from workloads import WORKLOADS, Workload, grouped

from epilang.compiler.analysis.reproduction.threshold import find_threshold
from epilang.compiler.codegen.module import generate, load
from epilang.compiler.ir.build import read_model

ERROR = 1e-6  # the worst error in any compartment, relative to its maximum
COLD_START = 3.0  # in units of `import sympy`


def source(work: Workload) -> str:
    with tempfile.TemporaryDirectory() as folder:
        model = read_model(work.write(Path(folder)))
    return generate(model, find_threshold(model))


def tuned(solver: Solver, exact: Any) -> tuple[Call, float, float]:
    """The quickest call that reaches the error, with its rtol and error. Each ratio atol / rtol is tried."""
    found = []
    for ratio in (1e-6, 1e-4, 1e-2, 1, 10, 100):
        for rtol in np.logspace(-3, -11, 65).tolist():
            call = solver(rtol, ratio * rtol)
            try:
                error = float((abs(call() - exact) / abs(exact).max(axis=0)).max())
            except RuntimeError:  # the tolerances are too loose for it
                continue
            if error <= ERROR:
                found.append((call, rtol, error))
                break
    return found[int(np.argmin(fastest([call for call, _, _ in found], rounds=15)))]


def fastest(calls: list[Call], rounds: int) -> list[float]:
    """Each call's least time. They take turns, so that all meet the same noise.

    A turn is three bursts of a millisecond. The first is up to a fifth slower after unlike code, which would count
    against whoever follows scipy.
    """
    bursts = [1 + int(1e-3 / min(timeit.repeat(call, number=1, repeat=3))) for call in calls]
    turns = [(call, n, 3 if n > 1 else 1) for call, n in zip(calls, bursts, strict=True)]
    times = [[min(timeit.repeat(call, number=n, repeat=k)) / n for call, n, k in turns] for _ in range(rounds)]
    return list(np.min(times, axis=0))


def race(work: Workload) -> bool:
    module = load(source(work), "model")
    exact, others = reference(module, work), peers(module, work)
    entries = {name: tuned(solver, exact) for name, solver in (ours(module, work) | others).items()}
    seconds = dict(zip(entries, fastest([call for call, _, _ in entries.values()], rounds=200), strict=True))
    print(f"\n## {work.title}\n\n| solver | rtol | error | µs |\n|---|---|---|---|")
    for name in sorted(seconds, key=seconds.__getitem__):
        print(f"| {name} | {entries[name][1]:.1e} | {entries[name][2]:.1e} | {seconds[name] * 1e6:.1f} |")
    lead = min(seconds[name] for name in others) / min(seconds["epilang"], seconds["epilang, atol = 0"])
    print(f"\nLead over the fastest other solver: {lead:.2f} (target: at least {work.target})")
    return bool(lead >= work.target)


def cold_start(work: Workload) -> bool:
    """A new process imports the module, compiles it and solves."""
    seconds: dict[str, list[float]] = {"import sympy": [], "cold": [], "warm": []}
    text = source(work)
    for _ in range(7):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.py").write_text(text, encoding="utf-8")
            solve = "import model; model.solve(range(51), engine='native')"
            for name, code in zip(seconds, ("import sympy", solve, solve), strict=True):
                began = time.perf_counter()
                subprocess.run(
                    [sys.executable, "-c", code], cwd=folder, env=os.environ | {"XDG_CACHE_HOME": folder}, check=True
                )
                seconds[name].append(time.perf_counter() - began)
    unit, cold, warm = (min(times) for times in seconds.values())
    print(f"First result: {cold:.2f} s cold and {warm:.2f} s warm; `import sympy` takes {unit:.2f} s.")
    print(f"Cold start in those units: {cold / unit:.2f} (target: under {COLD_START})")
    return cold < COLD_START * unit


def growth() -> None:
    """How the module and a solve grow with the number of groups."""
    print("\n## W5 at larger sizes\n\n| groups | module, MB | import, s | first solve, s | solve, ms | error |")
    print("|---" * 6 + "|")
    for count in (100, 300, 1000):
        work = grouped(count, 0)
        text, began = source(work), time.perf_counter()
        module = load(text, "model")
        loaded, call = time.perf_counter(), ours(module, work)["epilang"](1e-5, 0)
        with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, XDG_CACHE_HOME=folder):
            y, solved, exact = call(), time.perf_counter(), reference(module, work)
        seconds = f"{loaded - began:.2f} | {solved - loaded:.2f} | {fastest([call], rounds=20)[0] * 1e3:.2f}"
        print(f"| {count} | {len(text) / 1e6:.2f} | {seconds} | {(abs(y - exact) / exact.max(axis=0)).max():.1e} |")


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    chosen = [work for work in WORKLOADS if any(word in work.title for word in words)]
    met = all([measure(work) for work in chosen for measure in (race, cold_start)])
    if any(word in "W5" for word in words):
        growth()
    sys.exit(not met)
