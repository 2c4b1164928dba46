"""`python benchmarks/compiler.py`: the time and memory of `epi` itself, in units of `python -c "import sympy"`.

Prints Markdown. The exit status is 1 if a limit is passed.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

PAPERS = ("seirc", "seir_treatment", "sir_vertical", "seie", "seir_demography")
MEGABYTES = 500

STAGES = """
compartments:
  S = 999
  E = 0 stages {size}
  I = 1
  R = 0
parameters:
  beta = 0.3
  sigma = 0.2
  gamma = 0.1
  mu = 0.001
where:
  N = S + E + I + R
flows:
  -> S at mu * N
  S -> E at beta * S * I / N
  E -> I at sigma * E
  I -> R at gamma * I
  S, E, I, R -> at mu each
"""
GROUPS = """
groups:
  g = 1..{size}
compartments:
  S[g] = 999
  E[g], R[g] = 0
  I[g] = 1
parameters:
  q = 0.05
  sigma = 0.2
  gamma = 0.1
  C[g, g] = csv "contacts{size}.csv"
where:
  N[a in g] = S[a] + E[a] + I[a] + R[a]
flows:
  infection[a in g]: S[a] -> E[a] at q * S[a] * sum(C[a, b] * I[b] / N[b] for b in g)
  onset[a in g]: E[a] -> I[a] at sigma each
  recovery[a in g]: I[a] -> R[a] at gamma each
"""


def write_models(folder: Path) -> None:
    (folder / "stages50.epi").write_text(STAGES.format(size=50))
    for size in (100, 1000):
        (folder / f"groups{size}.epi").write_text(GROUPS.format(size=size))
        rows = np.random.default_rng(0).uniform(0, 10 / size, (size, size))
        lines = [["g", *range(1, size + 1)], *([k + 1, *(f"{x:.6f}" for x in row)] for k, row in enumerate(rows))]
        (folder / f"contacts{size}.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))


def measure(arguments: list[str], folder: str) -> tuple[float, float]:
    """The seconds, and the peak megabytes."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(arguments)}")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def main() -> bool:
    jobs: list[tuple[str, float | None]] = [("--help", 0.5)]
    jobs += [
        (f"{command} {name}", limit)
        for command, limit in (("compile", 3), ("analyze", 8), ("build", 20))
        for name in PAPERS
    ]
    jobs += [(f"{command} {name}.epi", 10) for name in ("stages50", "groups100") for command in ("compile", "analyze")]
    jobs += [(f"{command} groups1000.epi", None) for command in ("compile", "analyze")]
    met = True
    with tempfile.TemporaryDirectory() as folder:
        write_models(Path(folder))
        print("| command | units | limit | MB |\n|---|---|---|---|")
        for command, limit in jobs:
            pair = ["-c", "import sympy"], ["-m", "epilang", *command.split()]
            turns = np.array([[measure(arguments, folder) for arguments in pair] for _ in range(3 if limit else 1)])
            (unit, seconds), megabytes = turns[..., 0].min(axis=0), turns[:, 1, 1].max()
            print(f"| `epi {command}` | {seconds / unit:.1f} | {limit or ''} | {megabytes:.0f} |", flush=True)
            met &= limit is None or (seconds < limit * unit and megabytes < MEGABYTES)
    return met


if __name__ == "__main__":
    sys.exit(not main())
