from functools import cache
from importlib.util import find_spec
from shutil import which

import pytest

from epilang.compiler.analysis.reproduction.threshold import find_threshold
from epilang.compiler.codegen.module import generate, load
from epilang.compiler.ir.build import build_model

SIR = """
compartments:
  S = N - I
  I = 1
  R = 0
parameters:
  beta = 0.3
  gamma = 1 / D
  D = 10
  N = 1000
flows:
  infection: S -> I at beta * S * I / (S + I + R)
  recovery: I -> R at gamma * I
scenario slow:
  D = 20
  I = 5
  until 40
scenario fast:
  beta = 6 * gamma
"""


@pytest.fixture(scope="package", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp()))
        yield


@pytest.fixture(scope="session")
def source():
    def make(text):
        model = build_model(text)
        return generate(model, find_threshold(model))

    return make


@pytest.fixture(scope="session")
def compiled(source):
    return cache(lambda text: load(source(text), "model"))


@pytest.fixture
def sir_text():
    return SIR


@pytest.fixture
def sir(compiled):
    return compiled(SIR)


@pytest.fixture(params=["native", "scipy"])
def engine(request):
    if request.param == "native" and not (which("cc") or which("clang") or find_spec("ziglang")):
        pytest.skip("there is no C compiler")
    return request.param
