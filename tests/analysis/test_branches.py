from functools import cache
from importlib.resources import files

import numpy as np
import pytest
from sympy import Symbol

from epilang.compiler.analysis.analyze import analyze
from epilang.compiler.analysis.equilibria.branches import find_branches
from epilang.compiler.analysis.equilibria.cases import find_case
from epilang.compiler.analysis.results import Absent
from epilang.compiler.ir.build import build_model
from epilang.compiler.ir.values import resolve

S, I = Symbol("S"), Symbol("I")
CYCLING = {"mu": 0.01, "tau": 0.6, "epsilon": 100, "alpha": 100, "delta": 0.35, "sigma": 0.01, "beta": 480}


@cache
def traced(name, **overrides):
    text = name if "\n" in name else (files("epilang.models") / f"{name}.epi").read_text("utf-8")
    analysis = analyze(build_model(text), overrides=overrides)
    return analysis, find_branches(analysis, analysis.cases[0])


def exact(analysis, r0, names, power=1):
    """The equilibria in exact arithmetic, with these parameters scaled to give this R0."""
    given = analysis.cases[0]
    factor = (r0 / given.r0) ** power
    values = {p.name: float(x) * (factor if p.name in names else 1) for p, x in given.values.parameters.items()}
    case = find_case(analysis.model, analysis.threshold, resolve(analysis.model, None, values))
    assert case.r0 == pytest.approx(r0)
    return case.equilibria


def levels(diagram, kind):
    return [event.r0 for event in diagram.events if event.kind == kind]


def sis(recovery, beta=2):
    return (
        f"compartments:\nS = 0.9\nI = 0.1\nparameters:\nbeta = {beta}\n"
        f"flows:\nS -> I at beta * S * I\nI -> S at {recovery}\n"
    )


@pytest.mark.parametrize(
    ("name", "scaled", "power"),
    [
        ("seirc", ["beta"], 1),
        ("hiv", ["beta"], 1),
        ("malaria", ["b"], 2),
        ("vaccination", ["beta"], 1),
        ("tuberculosis", ["beta"], 1),
        ("two_strains", ["beta1", "beta2"], 1),
    ],
)
def test_the_branches_hold_the_exact_equilibria_and_no_others(name, scaled, power):
    analysis, diagram = traced(name)
    for arc in diagram.arcs:
        k = np.abs(arc.r0 - (arc.r0[0] + 2 * arc.r0[-1]) / 3).argmin()
        point, r0 = {state: values[k] for state, values in arc.points.items()}, arc.r0[k]
        found = exact(analysis, r0, scaled, power)
        (match,) = (e for e in found if e.point == pytest.approx(point, rel=1e-6, abs=0))
        assert (match.stability == "stable", match.kind == "endemic") == (arc.stable, arc.endemic)
        assert sum(other.r0.min() <= r0 <= other.r0.max() for other in diagram.arcs) == len(found)


def test_seir_follows_its_closed_form():
    (arc,) = (arc for arc in traced("seir")[1].arcs if arc.endemic)
    mu, sigma, gamma = (float(traced("seir")[0].values.parameters[Symbol(p)]) for p in ("mu", "sigma", "gamma"))
    assert arc.stable
    assert (arc.r0.min(), arc.r0.max() > 6) == (pytest.approx(1, abs=1e-5), True)
    assert arc.points[S] == pytest.approx(1000 / arc.r0)
    most = 1000 * mu * sigma / ((mu + sigma) * (mu + gamma))
    assert arc.points[I] == pytest.approx(most * (1 - 1 / arc.r0), abs=1e-8)


@pytest.mark.parametrize("name", ["vaccination", "tuberculosis"])
def test_two_endemic_states_appear_at_the_fold(name):
    analysis, diagram = traced(name)
    (fold,) = levels(diagram, "fold")
    assert [len(exact(analysis, fold * side, ["beta"])) for side in (1 - 1e-7, 1 + 1e-7)] == [1, 3]


def test_a_complex_pair_crosses_at_the_hopf_point():
    analysis, diagram = traced("seirc", **CYCLING)
    (hopf,) = levels(diagram, "hopf")
    before, after = (exact(analysis, hopf * side, ["beta"])[1].eigenvalues[0] for side in (1 - 1e-5, 1 + 1e-5))
    assert before.real < 0 < after.real
    assert abs(after.imag) > 1
    assert [arc.stable for arc in diagram.arcs if arc.endemic] == [True, False]


def test_both_ends_of_an_unstable_stretch_are_found():
    analysis, diagram = traced("seirc", **CYCLING | {"beta": 1500})
    first, second = levels(diagram, "hopf")
    verdicts = [exact(analysis, r0, ["beta"])[1].stability for r0 in (first * 0.999, second * 0.999, second * 1.001)]
    assert verdicts == ["stable", "unstable", "stable"]


def test_a_corner_can_be_a_fold():
    # At rest beta (1 - I) = 1 + min(1, 0.1 / I); R0 = beta / 2. Past the corner it is least where I² + 0.2 I = 0.1.
    diagram = traced(sis("I + min(I, 0.1)"))[1]
    low = np.sqrt(0.11) - 0.1
    assert levels(diagram, "fold") == pytest.approx([(1 + 0.1 / low) / (1 - low) / 2, 1 / 0.9], rel=1e-4)


def test_a_branch_that_is_apart_from_the_threshold_is_found_from_the_given_equilibria():
    # At rest (beta + 8 I)(1 - I) = 1, which has two roots even for beta = 0.
    text = sis("I", beta=0.5).replace("beta * S * I", "beta * S * I + 8 * S * I^2")
    arcs = [arc for arc in traced(text)[1].arcs if arc.endemic]
    assert sorted(arc.stable for arc in arcs) == [False, True]
    for arc in arcs:
        assert (arc.r0 + 8 * arc.points[I]) * (1 - arc.points[I]) == pytest.approx(1)


def test_values_exactly_at_the_threshold():
    (arc,) = (arc for arc in traced(sis("I", beta=1))[1].arcs if arc.endemic)
    assert arc.points[I] == pytest.approx(1 - 1 / arc.r0, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("sir", {}), ("seir", {"mu": 0}), ("two_strains", {"beta2": 0.6, "gamma2": 0.4, "nu": 0})],
)
def test_no_diagram_where_equilibria_are_not_isolated(name, overrides):
    assert isinstance(traced(name, **overrides)[1], Absent)


def test_a_closed_loop_is_followed_once():
    # At rest 1 / (1 - I) = beta + 40 I² / (1 + 200 (beta - 0.4)²), which closes below beta = 1.
    text = sis("I", beta=0.4).replace("beta * S * I", "beta * S * I + 40 * S * I^3 / (1 + 200 * (beta - 0.4)^2)")
    analysis, diagram = traced(text)
    folds = [fold for fold in levels(diagram, "fold") if fold < 0.9]
    counts = [len(exact(analysis, fold * side, ["beta"])) for fold in folds for side in (1 - 1e-6, 1 + 1e-6)]
    assert counts == [1, 3, 3, 1]
