"""Small models on which a careless prover says something false."""

import pytest
import sympy
from textbook import model

from epilang.compiler.analysis.algebra.exact import field_for
from epilang.compiler.analysis.analyze import analyze
from epilang.compiler.analysis.checker.certificates import Hypothesis
from epilang.compiler.analysis.checker.signs import Signs
from epilang.compiler.ir.build import build_model

SIS = "S -> I at beta*S*I; I -> S at gamma*I"
SIR = "S -> I at beta*S*I; I -> R at gamma*I"


def proofs(text, *lines):
    return analyze(build_model("\n".join([text, "analysis:", *lines]) if lines else text)).proofs


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (model(SIS, values={"S": 900, "I": 100, "beta": 0.01, "gamma": 9.5}), "disease_free S = S0"),
        (model(SIS, values={"S": 900, "I": 100, "beta": 0.01, "gamma": 2}), "disease_free S = 1"),
        (model(SIR, deaths="S I R", values={"beta": 9}), "disease_free S = 0.0001"),
    ],
    ids=["start value", "other total", "no equilibrium"],
)
def test_an_r0_from_the_wrong_state_proves_and_refutes_nothing(text, line):
    theorems = proofs(text, line).theorems
    for name in ("dfe_global", "endemic_unique"):
        assert (theorems[name].status, theorems[name].here) == ("open", (None,))


def test_the_linearisation_says_nothing_at_a_jump():
    """R0 is 4.6, and yet treatment at a constant rate ends every small outbreak."""
    text = model(SIR, deaths="S I R", values={"beta": 9}) + "\nI -> R at if(I > 0, 1, 0)"
    assert proofs(text).theorems["dfe_local"].here == (None,)


def test_an_endemic_state_on_a_bound_is_not_denied():
    flows = f"{SIS}; -> S at mu*(S + I); S, I -> at mu each; I -> at alpha*I"
    assert proofs(model(flows, values={"beta": 9})).theorems["endemic_local"] is None
    found = proofs(model(flows, values={"beta": 9, "alpha": 0}))
    assert found.theorems["endemic_local"].here == (True,)
    assert found.closed is None


def test_values_on_a_bound_are_no_counterexample_to_a_theorem_about_the_interior():
    """With p = 1 vaccination lasts, so that R0 is taken at the start, where nobody is vaccinated yet."""
    flows = "S -> I at beta*S*I; S -> V at phi*S; V -> S at (1-p)*theta*V; I -> S at gamma*I"
    theorem = proofs(model(flows, ["p"], values={"p": 1, "beta": 9})).theorems["endemic_unique"]
    assert (theorem.status, theorem.counterexample) == ("proved", None)
    assert theorem.here != (True,)


def test_a_pinned_model_is_not_judged_by_another_r0():
    """The R0 that is shown counts the dead among the susceptibles and is 2. Without deaths it is 0.2."""
    values = {"S": 9, "I": 1, "D": 90, "beta": 0.02, "gamma": 1, "alpha": 0}
    assert proofs(model(f"{SIS}; I -> D at alpha*I", values=values)).theorems["dfe_local"].here != (True,)


def test_dead_end_hosts_are_no_part_of_the_threshold():
    cycle = "S -> I at b1*S*V; M -> V at b2*M*I; -> M at Lambda_v; M, V -> at nu each"
    text = model(f"{cycle}; -> U at Lambda_u; U -> H at b3*U*V; U, H -> at m each", deaths="S I")
    theorem = proofs(text, "infected I, V, H").theorems["endemic_unique"]
    assert theorem.status == "proved"
    assert not theorem.proofs[0].frame.threshold.has(sympy.Symbol("b3"))


def test_a_direction_outside_the_ranges_does_not_count():
    """A backward bifurcation needs s > 1 and R0 = 1, but here R0 < 1 throughout."""
    flows = "S -> I at beta*S*I; I -> R at gamma*I; R -> I at s*beta*R*I; -> S at 1; S, I, R -> at 1 each"
    assert proofs(model(flows, ["beta"])).bifurcation is None
    assert proofs(model(flows)).bifurcation.direction == "either"


def test_a_constant_cosine_may_be_minus_one():
    text = model("S -> I at beta*S*I; I -> at gamma*c*I; -> S at Lambda; S -> at mu*S", values={"c": "pi"})
    theorem = proofs(text.replace("gamma*c", "gamma*(1 + cos(c))")).theorems["boundedness"]
    assert theorem.status != "proved"
    assert theorem.here != (True,)


def test_an_exponential_means_the_same_in_every_hypothesis():
    built = build_model(model("S -> I at beta*exp(a - b)*S*I; I -> S at gamma*I"))
    beta, gamma, a, b = sympy.symbols("beta gamma a b")
    margin, field = beta * sympy.exp(a - b) - gamma, field_for(built)
    signs = Signs(built, field, [Hypothesis(margin, beta), Hypothesis(b - a, b)])
    assert signs.sign(field(margin)) == 1


def test_huge_powers_are_left_open():
    text = model("S -> I at beta*S*I/(1 + I^250); I -> R at gamma*I", deaths="S I R")
    assert proofs(text).theorems["endemic_global"].status == "open"
    assert proofs(model(SIR, deaths="S I R"), "assume 1/beta^300 > 1").theorems["endemic_global"].status == "proved"


def test_an_r0_beyond_floating_point_does_not_crash():
    found = proofs(model(SIR, values={"beta": "1e200", "S": "1e200"}))
    assert found.theorems["positivity"].here == (True,)
    assert found.closed.outbreaks[0].growth is None
