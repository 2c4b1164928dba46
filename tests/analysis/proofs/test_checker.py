"""The checker accepts what the searches find, and refuses it once anything in it is made wrong."""

import ast
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
import sympy
import textbook

from epilang.compiler.analysis import checker
from epilang.compiler.analysis.algebra.exact import field_for
from epilang.compiler.analysis.analyze import analyze
from epilang.compiler.analysis.checker import certificates as c
from epilang.compiler.analysis.checker.signs import Unproved
from epilang.compiler.analysis.checker.system import System
from epilang.compiler.analysis.proofs.records import Proof
from epilang.compiler.ir.build import build_model

S, E, I, R, V, W, M = sympy.symbols("S E I R V W M")
beta, gamma, mu, Lambda, N0 = sympy.symbols("beta gamma mu Lambda N0")
ZERO, ONE = sympy.S.Zero, sympy.S.One

SIR = "S -> I at beta*S*I; I -> R at gamma*I"
SEIR = "S -> E at beta*S*I; E -> I at sigma*E; I -> R at gamma*I"
MODELS = textbook.MODELS | {
    "closed SEIR": textbook.model(SEIR),
    "closed SIRS": textbook.model(f"{SIR}; R -> S at omega*R"),
    "SEIS": textbook.model(f"{SEIR}; E -> S at nu*E", deaths="S E I R"),
    "split": textbook.model("S -> I at beta*S*I; I -> R at p*gamma*I; I -> S at (1-p)*gamma*I", deaths="S I R"),
    "vertical": textbook.model(f"{SIR}; -> I at b*I", deaths="S I R"),
}


@cache
def accepted(name, theorem):
    model = build_model(MODELS[name])
    found = _proofs(name)
    if theorem == "final size":
        frame = found.theorems["positivity"].proofs[0].frame
        return model, Proof(theorem, frame, found.closed.final_size, (), (), None)
    return model, found.bifurcation.proof if theorem == "direction" else found.theorems[theorem].proofs[0]


@cache
def _proofs(name):
    return analyze(build_model(MODELS[name])).proofs


def check(model, proof):
    return checker.check(System(model, proof.frame, field_for(model, spare=32), proof.hypotheses), proof.certificate)


def edited(value, path, change):
    """A copy with one part changed. A path names attributes, and places in tuples and mappings."""
    if not path:
        return change(value) if callable(change) and not isinstance(change, sympy.Basic) else change
    step, *rest = path
    if isinstance(value, tuple):
        return tuple(edited(part, rest, change) if i == int(step) else part for i, part in enumerate(value))
    if isinstance(value, dict):
        key = list(value)[int(step)]
        return value | {key: edited(value[key], rest, change)}
    return replace(value, **{step: edited(getattr(value, step), rest, change)})


def double(value):
    return 2 * value


def halve(value):
    return value / 2


def negate(value):
    return -value


def shorter(parts):
    return dict(list(parts.items())[:-1]) if isinstance(parts, dict) else parts[:-1]


# By model, theorem and kind of certificate: where to change what. Paths start in the certificate or at `frame`.
CORRUPTIONS = {
    ("SIWR", "boundedness", c.Boundedness): [
        ("bounds", shorter),
        ("bounds", lambda bounds: bounds[::-1]),
        ("bounds.0.source", halve),
        ("bounds.0.source", Lambda + S),
        ("bounds.0.source", Lambda + sympy.Symbol("t")),
        ("bounds.0.decay.0", double),
        ("bounds.0.decay.0", ZERO),
        ("bounds.0.decay.0", mu / (1 + S)),
        ("bounds.0.decay", shorter),
        ("bounds.0.decay", {}),
        ("bounds.1.source", ZERO),
    ],
    ("logistic", "boundedness", c.Boundedness): [
        ("bounds.0.square.0", double),
        ("bounds.0.square.0", negate),
        ("bounds.0.square.1", S),
        ("bounds.0.source", halve),
    ],
    ("host-vector", "dfe_local", c.NextGeneration): [
        ("F", halve),
        ("F", double),
        ("F", negate),
        ("F", lambda F: F.T),
        ("F", lambda F: F[:1, :1]),
        ("F", lambda F: F * S),
        ("frame.disease_free.0", double),
        ("frame.disease_free.1", ONE),
        ("frame.infected", (I,)),
        ("frame.infected", ()),
        ("frame.states", shorter),
        ("frame.totals", {S + I + R: Lambda / mu}),
    ],
    ("saturated SEIR", "dfe_global", c.Extinction): [
        ("weights.0", double),
        ("weights.1", halve),
        ("weights.0", negate),
        ("weights", shorter),
        ("decay", double),
        ("decay", ZERO),
        ("decay", R),
        ("always", True),
        ("ceilings", ()),
        ("ceilings.0.values.0", halve),
        ("ceilings.0.values.0", double),
        ("ceilings.0.matrix", negate),
        ("ceilings.0.matrix", double),
        ("ceilings.0.matrix", None),
        ("ceilings", lambda ceilings: ceilings * 2),
        ("bounds", ()),
        ("limits", (c.Limit(S, Lambda / mu, mu),)),
        ("frame.threshold", halve),
        ("frame.threshold", double),
        ("frame.threshold", None),
        ("frame.shift", {S: -ONE}),
    ],
    ("host-vector", "dfe_global", c.Extinction): [
        ("F", halve),
        ("ceilings", shorter),
        ("ceilings.1.totals.0", V),
        ("bounds", shorter),
    ],
    ("closed SIRS", "dfe_global", c.Extinction): [
        ("ceilings.0.values.0", halve),
        ("ceilings.0.totals.0", S),
        ("frame.totals", {}),
        ("frame.totals", {S + I: N0}),
        ("frame.totals.0", double),
    ],
    ("closed SEIR", "dfe_global", c.Extinction): [
        ("weights.0", halve),
        ("weights", lambda weights: weights | {R: ONE}),
        ("decay", double),
        ("decay", S),
    ],
    ("closed SEIR", "final size", c.FinalSize): [
        ("weights.0", double),
        ("weights", shorter),
        ("susceptible", E),
    ],
    ("SVIR", "endemic_unique", c.Counting): [
        ("curve.forces.0", double),
        ("curve.forces.0", beta * S),
        ("curve.forces", {}),
        ("curve.rates.0", lambda rate: rate + mu),
        ("curve.rates", shorter),
        ("frame.threshold", double),
        ("frame.threshold", lambda threshold: 1 / threshold),
        ("frame.scaled", {S: 1}),
    ],
    ("SVIRS", "endemic_unique", c.Counting): [("below", True)],
    ("SIRS", "direction", c.Direction): [
        ("forward", False),
        ("counting.curve.forces.0", negate),
        ("frame.threshold", halve),
    ],
    ("SEIRS", "endemic_local", c.Hurwitz): [
        ("curve.forces.0", lambda force: force / (1 + I)),
        ("curve.forces.0", lambda force: force + sympy.Symbol("ell")),
        ("curve.rates.1", lambda rate: rate - mu * E),
        ("frame.totals", {S + E + I + R: N0}),
    ],
    ("saturated SEIR", "endemic_global", c.Lyapunov): [
        ("volterra.0", double),
        ("volterra.2", negate),
        ("volterra.2", lambda weight: weight * S),
        ("volterra", shorter),
        ("brackets", shorter),
        ("brackets.0.weight", double),
        ("brackets.1.weight", negate),
        ("brackets.0.ratios.0", double),
        ("brackets.1.ratios", shorter),
        ("brackets.0.ratios", lambda ratios: tuple(-ratio for ratio in ratios)),
        ("brackets.1.ratios", lambda ratios: tuple(1 / ratio for ratio in ratios)),
        (
            "brackets",
            lambda all: (replace(all[0], weight=2 * all[0].weight), replace(all[0], weight=-all[0].weight), all[1]),
        ),
        ("remainders", ()),
        ("remainders.0.0", negate),
        ("remainders.0.1", I),
        ("curve.forces.0", beta * I),
        ("bounds", ()),
        ("frame.infected", (E, I, R)),
    ],
    ("SIRS", "endemic_global", c.Lyapunov): [
        ("squares.0", double),
        ("squares", shorter),
        ("squares", lambda squares: {h * S: d for h, d in squares.items()}),
        ("remainders", shorter),
        ("", lambda found: replace(found, volterra={}, squares={}, remainders=())),
    ],
    ("standard SEIR", "endemic_global", c.Lyapunov): [
        ("limits", ()),
        ("limits.0.value", double),
        ("limits.0.rate", negate),
        ("counting", None),
        ("counting.below", False),
    ],
    ("saturated SIRS", "endemic_global", c.Dulac): [
        ("divisors", ()),
        ("divisors", (R,)),
        ("core.kept", (S, S)),
        ("core.eliminated", {}),
        ("core.eliminated.0", S + R),
        ("core.limits", ()),
        ("core.bounds", ()),
        ("core.counting.below", False),
        ("frame.threshold", double),
    ],
    ("SEIS", "endemic_global", c.Compound): [
        ("above", S),
        ("above", R),
        ("below", E),
        ("core.kept", (S, E)),
        ("core.kept", (S, I, E)),
        ("core.kept", (R, E, I)),
        ("core.counting.curve.forces.0", double),
        ("core.bounds.0.decay", {}),
    ],
}


@pytest.mark.parametrize(("name", "theorem", "kind"), CORRUPTIONS)
def test_the_uncorrupted_certificate_passes_a_fresh_checker(name, theorem, kind):
    model, proof = accepted(name, theorem)
    assert isinstance(proof.certificate, kind)
    check(model, proof)


@pytest.mark.parametrize(
    ("name", "theorem", "path", "change"),
    [
        pytest.param(name, theorem, path, change, id=f"{name}-{theorem}-{path}-{i}")
        for (name, theorem, _), changes in CORRUPTIONS.items()
        for i, (path, change) in enumerate(changes)
    ],
)
def test_a_corrupted_certificate_is_refused(name, theorem, path, change):
    model, proof = accepted(name, theorem)
    steps = list(filter(None, path.split(".")))
    with pytest.raises(Unproved):
        check(model, edited(proof, steps if path.startswith("frame") else ["certificate", *steps], change))


@pytest.mark.parametrize(
    ("name", "theorem"),
    [
        ("split", "positivity"),
        ("vertical", "boundedness"),
        ("vertical", "dfe_local"),
        ("vertical", "dfe_global"),
        ("vertical", "endemic_unique"),
        ("vertical", "endemic_global"),
        ("SVIRS", "endemic_local"),
    ],
)
def test_a_conditional_proof_needs_its_hypotheses(name, theorem):
    model, proof = accepted(name, theorem)
    check(model, proof)
    for hypotheses in ((), tuple(replace(h, margin=-h.margin) for h in proof.hypotheses)):
        with pytest.raises(Unproved):
            check(model, replace(proof, hypotheses=hypotheses))


@pytest.mark.parametrize(
    ("name", "theorem", "flow"),
    [
        ("SIRS", "positivity", "S -> R at mu"),
        ("SIRS", "positivity", "R -> S at I"),
        ("SIRS", "positivity", "S -> R at sqrt(S)"),
        ("SIRS", "positivity", "S -> R at S/(1 - I)"),
        ("SIRS", "boundedness", "-> S at S^2"),
        ("SIRS", "boundedness", "-> S at t"),
        ("SIRS", "dfe_local", "S -> I at mu*S"),
        ("SIRS", "dfe_local", "I -> R at min(I, 1)"),
        ("SIRS", "dfe_local", "-> R at R"),
        ("SIRS", "dfe_local", "S -> I at S*I*t"),
        ("SIRS", "dfe_global", "R -> I at R*I"),
        ("host-vector", "dfe_global", "S -> I at S*V^2"),
        ("closed SEIR", "dfe_global", "R -> S at R"),
        ("closed SEIR", "final size", "S -> R at S"),
        ("SIRS", "direction", "R -> I at R*I"),
        ("SVIR", "endemic_unique", "R -> S at R"),
        ("SEIRS", "endemic_local", "S -> E at S*I^2"),
        ("saturated SEIR", "endemic_global", "R -> S at R"),
        ("saturated SIRS", "endemic_global", "S -> I at S*I^2"),
        ("SEIS", "endemic_global", "R -> S at R"),
    ],
)
def test_a_certificate_is_refused_for_other_equations(name, theorem, flow):
    with pytest.raises(Unproved):
        check(build_model(f"{MODELS[name]}\n{flow}"), accepted(name, theorem)[1])


def test_the_checker_imports_no_search():
    folder, prefix = Path(checker.__file__).parent, "epilang.compiler.analysis."
    trusted = ("exact", "linear", "substitution")
    used = set()
    for path in [*folder.glob("*.py"), *(folder.parent / "algebra" / f"{name}.py" for name in trusted)]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0
                used |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                used |= {alias.name for alias in node.names}
    inner = {name.removeprefix(prefix).removeprefix("algebra.") for name in used if name.startswith(prefix)}
    assert {name.split(".")[0] for name in inner} == {"checker", *trusted}
