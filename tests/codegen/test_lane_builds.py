"""The scalar and the lane C under other compiler flags: sanitizers, and narrower vectors."""

import os
import platform
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

EXCHANGE = """
compartments:
  A = 1
  B = 0
parameters:
  k = 1
  drain = 0
flows:
  A -> B at k * A
  B -> A at k * B
  A -> at drain * exp(-B^2)
"""
# The sets outnumber the lanes and fill no whole vector. The last two go to solve.c: one is stiff, one goes negative.
SESSION = """
import numpy as np, model
k, t = np.append(np.linspace(0.1, 2, 137), [1e8, 1]), np.array([0, 0, 0.3, 1, 5])
runs = model.ensemble(t, {"k": k, "drain": (np.arange(139) == 138) * 1.0}, engine="native", threads=2)
print(abs(runs["B"] + np.expm1(-2 * k[:, None] * t) / 2)[:-1].max() < 1e-8, runs["A"][-1, -1] < 0)
"""


def test_under_sanitizers(source, tmp_path):
    compiler, flags = shutil.which("gcc"), ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    if sys.platform != "linux" or not compiler:
        pytest.skip("loading the sanitizers into Python needs gcc on Linux")
    runtime = subprocess.check_output([compiler, "-print-file-name=libasan.so"], text=True).strip()
    environment = os.environ | {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    trial = subprocess.run([sys.executable, "-c", "pass"], env=environment, capture_output=True, check=False)
    if not os.path.isabs(runtime) or trial.returncode or trial.stderr:
        pytest.skip("gcc's address sanitizer is not installed, or cannot run here")
    (tmp_path / "model.py").write_text(source(EXCHANGE), encoding="utf-8")
    # The compiler itself would only be slowed by the sanitizer.
    session = f"import os; del os.environ['LD_PRELOAD']\n{SESSION}"
    environment |= {"CC": " ".join([compiler, *flags]), "XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", session], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stdout) == (0, "True True\n"), done.stderr
    libraries = [path.read_bytes() for path in tmp_path.glob("epilang/*.so")]
    assert [b"__asan_report" in code and b"__ubsan_handle" in code for code in libraries] == [True, True]


@pytest.mark.skipif(platform.machine() != "x86_64" or not shutil.which("cc"), reason="it needs cc on x86-64")
@pytest.mark.parametrize(("target", "register", "feature"), [("haswell", "ymm", "avx2"), ("x86-64", "xmm", "sse2")])
def test_narrower_vectors(compiled, tmp_path, monkeypatch, target, register, feature):
    module = compiled(EXCHANGE)
    (tmp_path / "lanes.c").write_text(module._LANES_SOURCE)
    command = ["cc", *module._FLAGS, "-fPIC", f"-march={target}"]
    subprocess.run([*command, "-S", "lanes.c"], cwd=tmp_path, check=True)
    code = (tmp_path / "lanes.s").read_text()
    packed, scalar = (len(re.findall(rf"(?:mul|add\d*){kind}", code)) for kind in (rf"pd\s.*%{register}", "sd"))
    assert packed > 4 * scalar
    if feature in module._processor():
        subprocess.run([*command, "lanes.s", "-o", "lanes.so", "-lm"], cwd=tmp_path, check=True)
        library = module.ctypes.CDLL(str(tmp_path / "lanes.so"))
        monkeypatch.setattr(module._system.libraries, "choose", lambda *_: library)
        monkeypatch.setattr(module._system, "curve", None)
        k, t = np.linspace(0.1, 2, 37)[:, None], np.arange(4)
        assert module.ensemble(t, {"k": k})["B"] == pytest.approx(-np.expm1(-2 * k * t) / 2, rel=1e-8)
