"""The C of stochastic runs: under the sanitizers, and its logarithm."""

import ctypes
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import epilang

LANES = """
compartments:
  S = 90
  I = 5
  R = 0
parameters:
  beta = 2
flows:
  S -> I at beta * S * I / (S + I + R)
  I -> R at I
  -> S at 40 * exp(-R / 50)
events:
  on 1: beta = 100 / (1 + S)
  when I > 20: move 2 from I to R
"""
SCALAR = """
groups:
  k = 1..3
compartments:
  X[k] = 50
parameters:
  c = 1
flows:
  step[a in 1..2]: X[a] -> X[a + 1] at c * (1 + sin(t)) * X[a]
  feed[a in k]: -> X[a] at 30 + if(a > 1, X[a - 1], 0) / 9
events:
  when X[3] > 70 + t: c = 2
"""
# A sanitizer's library must be the first in its process, so the runs have a process of their own.
SCRIPT = """
import lanes, scalar
for module, leap in ((lanes, None), (scalar, None), (scalar, 0.5)):
    for replicates in (1, 70):
        runs = module.stochastic([0, 0, 1, 3, 3], replicates=replicates, seed=1, engine="native", threads=2, leap=leap)
        assert runs.y.min() >= 0
"""


def test_under_the_sanitizers(tmp_path):
    if not (compiler := shutil.which("cc")) or sys.platform != "linux":
        pytest.skip("this needs Linux and `cc`")
    runtime = subprocess.check_output([compiler, "-print-file-name=libasan.so"], text=True).strip()
    flags = "-fsanitize=address,undefined -fno-sanitize-recover=all"
    probe = [compiler, *flags.split(), "-xc", "-", "-o", tmp_path / "probe"]
    if not os.path.isabs(runtime) or subprocess.run(probe, input=b"int main(void) { return 0; }").returncode:
        pytest.skip("the C compiler has no sanitizers")
    for name, text in (("lanes", LANES), ("scalar", SCALAR)):
        epilang.parse(text).compile(tmp_path / f"{name}.py")
    wrapper = tmp_path / "sanitizing"
    wrapper.write_text(f'#!/bin/sh\nunset LD_PRELOAD\nexec {compiler} "$@" -O0 {flags}\n')
    wrapper.chmod(0o700)
    settings = {"CC": wrapper, "LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "XDG_CACHE_HOME": tmp_path}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=os.environ | settings, capture_output=True)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    libraries = [path.read_bytes() for path in (tmp_path / "epilang").glob("*.so")]
    assert len(libraries) == 3 and all(b"__asan_report" in code and b"__ubsan_handle" in code for code in libraries)


def test_the_logarithm_is_accurate(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    module = epilang.parse("compartments:\n X = 1\nflows:\n X -> at X").compile()
    source = f"#define LEAPING 0\n{module._JUMP_SOURCE}"
    library = module.load_library(source + "double probe(double u) { return waiting_time(SPREAD(u))[1]; }")
    if library == []:
        pytest.skip("there is no C compiler")
    library.probe.argtypes, library.probe.restype = [ctypes.c_double], ctypes.c_double
    small = np.geomspace(2.0**-52, 0.5, 3000)
    u = np.concatenate([small, 1 - small, np.linspace(0.3, 0.99, 3000)])
    assert np.array([library.probe(x) for x in u]) == pytest.approx(-np.log(u), rel=1e-15, abs=0)
