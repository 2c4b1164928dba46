"""What must hold for every model, on seeded random ones. `EPILANG_MODELS=300` tries that many."""

import os

import numpy as np
import pytest
import sympy
from properties.models import RandomModel
from scipy.integrate import solve_ivp

import epilang
from epilang.compiler.syntax.formatting import format_text

SEEDS = range(int(os.environ.get("EPILANG_MODELS", 9)))
NATIVE = SEEDS[2::3]  # each costs three runs of the C compiler
TIMES = np.linspace(0, 40, 9)


@pytest.fixture(scope="module", params=SEEDS)
def case(request):
    known = RandomModel(request.param)
    model = epilang.parse(known.text)
    return known, model, model.compile()


def evaluate(formula, known, y):
    values = known.members | dict(zip(known.columns, y, strict=True))
    return np.array(formula.xreplace({sympy.Symbol(name): sympy.Float(x) for name, x in values.items()}), float)


def test_the_first_models_have_every_feature():
    assert {feature for seed in SEEDS for feature in RandomModel(seed).features} == {
        *("mass action", "standard", "saturating", "open", "balanced", "closed", "waning", "latency", "split"),
        *("vaccine", "vector", "reservoir", "relapse", "fatal", "groups", "travel", "stages"),
    }


def test_formatting_keeps_the_model(case):
    known, model, _ = case
    tidy = format_text(known.text)
    assert tidy != known.text and format_text(tidy) == tidy
    again = epilang.parse(tidy)
    assert again.odes == model.odes
    assert dict(zip(known.columns, known.start, strict=True)) == again.compile().INITIAL


def test_flows_and_their_equations_agree(case):
    known, model, module = case
    typed, y = epilang.parse(known.equations()).compile(), known.somewhere()
    assert list(module.COMPARTMENTS) == known.columns
    for found in (evaluate(sympy.Matrix([*model.odes.values()]), known, y)[:, 0], module.rhs(0, y), typed.rhs(0, y)):
        assert found == pytest.approx(known.rhs(y), rel=1e-10, abs=1e-10)
    assert typed.r0() == pytest.approx(known.r0(), rel=1e-6)


def test_the_jacobian_matches_finite_differences(case):
    known, model, module = case
    y = known.somewhere()
    expected = np.column_stack([(known.rhs(y + h) - known.rhs(y - h)) / 2e-3 for h in 1e-3 * np.eye(len(y))])
    assert evaluate(model.jacobian, known, y) == pytest.approx(expected, rel=1e-6, abs=1e-9)
    assert module.jacobian(0, y) == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_r0_is_the_spectral_radius(case):
    known, model, module = case
    assert module.r0() == pytest.approx(known.r0(), rel=1e-5)  # with groups it comes from difference quotients
    if "groups" not in known.features:
        constants = dict(zip(("N0", "N0_S", "S0", "M0"), known.totals(known.start)[[0, 0, 0, 1]], strict=True))
        assert evaluate(model.r0.subs(constants), known, known.start) == pytest.approx(known.r0(), rel=1e-8)


def test_the_engines_agree_and_conserve_closed_populations(case):
    known, _, module = case
    expected = solve_ivp(lambda _, y: known.rhs(y), TIMES[[0, -1]], known.start, "DOP853", TIMES, rtol=1e-9, atol=1e-11)
    for engine in ("scipy", "native") if known.seed in NATIVE else ("scipy",):
        sets = module.ensemble(TIMES, {"beta": known.values["beta"] * np.array([1.5, 1])}, engine=engine).y
        assert not np.allclose(sets[0], sets[1])
        for y in (module.solve(TIMES, engine=engine).y, sets[1]):
            assert y == pytest.approx(expected.y.T, rel=1e-5, abs=1e-7)
            if known.features & {"closed", "balanced"} and "fatal" not in known.features:
                assert known.totals(y)[:, 0] == pytest.approx(known.totals(known.start)[0], rel=1e-8)
        if "closed" in known.features:
            y = module.stochastic(TIMES[:3], replicates=3, seed=known.seed, engine=engine).y
            assert (y >= 0).all() and (y == y.round()).all() and (y[:, -1] != known.start).any()
            assert (known.totals(y)[..., 0] == known.totals(known.start)[0]).all()
