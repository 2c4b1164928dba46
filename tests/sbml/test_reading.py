import csv

import numpy as np
import pytest
from reference import SHARED
from sbml.handmade import assert_close, assert_same_curves, converted, libsbml, read_sbml, sbml, solve

import epilang

pytestmark = pytest.mark.filterwarnings("ignore:.*goes negative")

FOLDER = SHARED / "reference" / "sbml"
DECAY = ["A -> B; 0.3 * A"]
AMOUNT = {"initialAmount": 6}
SPREAD = {
    "A": AMOUNT,
    "B": {"initialConcentration": 2, "hasOnlySubstanceUnits": True},
    "C": AMOUNT | {"compartment": "d"},
}
FIXED = {"A": 10, "B": 1, "X": AMOUNT | {"boundaryCondition": True}}


def with_events(*events, **more):
    return dict(reactions=["A -> B; k * A", "B -> A; j * B"], parameters={"k": 0.3, "j": 0.05}, events=events) | more


MODELS = {
    "volumes": dict(species=SPREAD, volumes={"c": 2, "d": 0.5}, reactions=[*DECAY, "A -> C; c * 0.1 * A - 0.2 * C"]),
    "conversion factors": dict(
        species={"A": AMOUNT | {"conversionFactor": "f"}, "B": 1},
        parameters={"f": 2, "g": 0.5}, conversionFactor="g", reactions=DECAY,
    ),
    "stoichiometry": dict(
        species={"A": 10, "B": 1, "C": 2},
        reactions=["A + B -> 2 B; 0.02 * A * B", "2 A + C -> 0.3 B + 1.5 C; 0.01 * A * C", "B + B -> A; 0.1 * B"],
    ),
    "named stoichiometry": dict(reactions=["A -> n B; 0.1 * n * A", "B -> m A; r0 / 9"], starts={"n": 3}),
    "reversible and negative": dict(reactions=["A -> B; k * (A - 2 * B); k=0.2", "A -> B; -k * B; k=0.1"]),
    "boundary": dict(species=FIXED, volumes={"c": 2}, reactions=["A + X -> B; 0.1 * A * X"], rules=["X' = -0.1 * X"]),
    "negative": dict(
        parameters={"x": -1, "y": 0.5, "w": -1, "v": None}, starts={"v": "w / 2"}, rules=["x' = y", "y' = w * x"],
        reactions=["A -> B; A * (2 + x + v) / 9"], events=[("time >= 3", {"y": "-y - 1"})],
    ),
    "starts": dict(
        parameters={"A0": None, "N": None, "N0": None}, rules=["N = A + B + time"],
        starts={"A0": "A", "N0": "N", "B": "A / 4"}, reactions=["A -> B; A * N / (N0 + A0)"],
    ),
    "species with a rule": dict(
        species={"A": 10, "B": 1, "N": 0, "M": 0}, rules=["N = sqrt(A) * B + exp(-time)", "M = N / (1 + A)"],
        reactions=["A -> B; 0.01 * A * N"], events=[("time >= 3.2", {"A": 7})],
    ),
    "growing volume": dict(species=FIXED, volumes={"c": 2}, rules=["c' = 0.1 * c"], reactions=["A -> B; 0.1 * A * X"]),
    "volume by rule": dict(rules=["c = 2 + sin(time)"], reactions=DECAY),
    "volume by event": dict(events=[("time >= 3.2", {"c": 3}), ("time >= 6.2", {"A": 3})], reactions=DECAY),
    "delay in a growing volume": dict(
        rules=["c' = 0.1 * c"], reactions=DECAY, events=[("time >= 1.1", {"A": "2 * B"}, {"delay": 2})]
    ),
    "functions": dict(
        functions={"f": "lambda(B, A, B / (1 + A))", "g": "lambda(x, y, f(y, x + 1) - f(x, y) / 100)"},
        reactions=["A -> B; g(B, A)"],
    ),
    "local names": dict(reactions=["A -> B; pi * A * LOCAL * t; LOCAL=0.1; t=0.5", "B -> A; A * B; A=0.2"]),
    "rate of": dict(species={"A": 10, "B": 1, "C": 0}, reactions=[*DECAY, "-> C; rateOf(B)^2"]),
    "crowded conditions": dict(
        parameters={"n": None}, reactions=["A -> B; piecewise(0.3, time - 2 * n < 1, 0.01) * A"],
        rules=["n = " + " + ".join(f"piecewise(1, time >= {2 * k}, 0)" for k in range(1, 10))],
    ),
    "level 1": dict(species={"A": AMOUNT, "B": AMOUNT}, reactions=["2 A -> B; k * A^2; k=0.1"], level=(1, 2)),
    "level 2": dict(reactions=DECAY, volumes={"c": 3}, events=[("A < 5", {"A": 9})], level=(2, 1)),
    "on the grid": with_events(("time >= 2", {"A": 9}), ("time > 5", {"A": 8}), ("7 <= time", {"k": 1})),
    "just after": with_events(("time > 2 && time < 4", {"A": 9}), ("time > 20 * k", {"A": 8, "k": "k + 0.1"})),
    "many pieces": dict(
        reactions=[
            f"A -> B; A * piecewise({', '.join(f'{k % 3} / 9, {test(k)}' for k in range(40))}, 0)"
            for test in (lambda k: f"time < {k / 4}", lambda k: f"time > {9 - k / 4}")
        ]
    ),
    "at the start": with_events(
        ("time >= 0", {"k": 0.6}), ("A > 5", {"B": 4}, {"initial": False}), ("time >= 0", {"j": 1}, {"initial": False})
    ),
    "swap": with_events(("time >= 2.2", {"A": "B", "B": "A", "k": "j", "j": "A / 100"})),
    "together": with_events(("time >= 2.2", {"A": "B"}), ("time >= 2.2", {"B": "A"})),
    "priorities": with_events(
        ("A < 6", {"k": "k + 0.1"}, {"priority": 1, "early": False}), ("A < 6", {"k": "2 * k"}, {"priority": 2})
    ),
    "start value kept": with_events(("time >= 2.2", {"k": 0.9}), starts={"j": "k / 2"}),
    "delays": with_events(
        ("time >= 1.1", {"B": "A"}, {"delay": 1}), ("A < 4.5", {"A": "A + B"}, {"delay": 0.7, "early": False})
    ),
    "cancelled": with_events(("A < 6 && A > 5.5", {"A": 20}, {"delay": 3, "persistent": False})),
}  # fmt: skip


@pytest.mark.parametrize("name", MODELS)
def test_curves_are_those_of_libroadrunner(name):
    assert_same_curves(sbml(**MODELS[name]).replace("LOCAL", "pi"))


def test_mathml_means_what_it_does_to_libroadrunner():
    formulas = """log(2, x); log10(x); ln(x); root(3, x); sqrt(x); ceil(x); floor(-x); tan(x / 9); sinh(x); cosh(x)
        sec(x); factorial(4); quotient(-x, 2); 2^-x; (x^2)^3; 1.5e-7 * x
        csc(x); cot(x); sech(x); csch(x); coth(x); arcsinh(x); arccosh(x); arctanh(1 / x); arccoth(x)
        xor(x > 1, x > 2); xor(x > 1, x > 2, x > 0); lt(1, x, 2); lt(1, x, 3); avogadro / 1e23; rem(-x, 2)
        piecewise(1, x < 1, 2, x < 3, 3); (x > 2) * 5; !(x > 2) + 1; min(x, 3, 2); max(x, 1); -x^2; (-x)^2
        x - (1 - x); x / (2 / x); x / (2 * x) / 3; exponentiale^x; pi; implies(x > 3, x > 4); x * -(x + 1)"""
    rates = [part.strip() for line in formulas.splitlines() for part in line.split(";")]
    rules = [f"y{k}' = {rate}" for k, rate in enumerate(rates)]
    assert_same_curves(sbml({f"y{k}": 0 for k in range(len(rates))}, parameters={"x": 2.3}, rules=rules), until=1)


def test_awkward_ids_stay_apart():
    words = "t t_ at in per each if for pi exp inf day on when move from stages csv series flows lambda R0 e time"
    xml = sbml(
        {f"x{k}x": 1 for k, _ in enumerate(words.split())},
        [f"x{k}x -> ; {k + 1} * pi * x{k}x / 100" for k, _ in enumerate(words.split())],
        parameters={"w": -1},
        events=[("time >= 1", {f"x{k}x": f"-2 * w * x{k}x"}) for k, _ in enumerate(words.split())],
    )
    for k, word in enumerate(words.split()):
        xml = xml.replace(f"x{k}x", word)
    solution = solve(converted(xml), [0, 2])
    assert solution.compartments[:3] == ("t__2", "t_", "at_") and "time" in solution.compartments
    assert solution.y[-1] == pytest.approx(2 * np.exp(-0.02 * np.pi * np.arange(1, len(words.split()) + 1)), rel=1e-6)


@pytest.mark.parametrize("level", [(1, 2), (2, 4)])
def test_rules_and_stoichiometry_of_older_levels(level):
    species, rules = {"A": AMOUNT, "B": AMOUNT}, ["k' = -0.1 * k", "j = k * B"]
    document = libsbml.readSBMLFromString(sbml(species, ["A -> B; j * A"], {"k": 0.1, "j": 0}, {"c": 2}, rules))
    assert document.setLevelAndVersion(*level, False)
    if level[0] == 2:
        document.getModel().getReaction(0).getProduct(0).createStoichiometryMath().setMath(
            libsbml.parseFormula("1 / 3")
        )
    assert_same_curves(libsbml.writeSBMLToString(document))


def test_stoichiometry_that_changes():
    """Against the integral, since libRoadRunner keeps the start value."""
    text = converted(sbml(reactions=["A -> n B; A"], rules=["n = time"]))
    assert solve(text, [0, 2])["B"][1] == pytest.approx(1 + 10 * (1 - 3 * np.exp(-2)))


def test_a_species_whose_rule_jumps_is_a_definition_and_a_note_says_so():
    xml = sbml({"A": 10, "B": 1, "X": 0}, ["A -> B; X * A"], rules=["X = piecewise(0.1, time < 3, 0.4)"])
    imported = read_sbml(xml.encode(), "m.xml")
    assert "`X` may jump" in imported.notes[0]
    assert solve(imported.text, [0, 4])["A"][1] == pytest.approx(10 * np.exp(-0.7))


def test_equality_in_time_fires():
    text = converted(sbml(**with_events(("time == 2", {"k": 0, "j": 0}))))
    assert "on 2:" in text and np.ptp(solve(text, [0, 2, 9])["A"][1:]) == 0


def test_a_second_firing_during_a_delay_stops_the_run():
    text = converted(sbml(**with_events(("sin(9 * time) > 0.5", {"A": 9}, {"delay": 3}))))
    with pytest.raises(RuntimeError, match="e0_waiting"):
        solve(text, [0, 9])


@pytest.mark.parametrize(
    "reactions",
    [
        ["S + I -> 2 I; c * b * S * I", "I -> R; c * g * I"],
        ["S -> ; b * S * I", "-> I; I * S * b", "I -> ; g * I", "-> R; g * I"],
        ["S -> R + I; b * S * I", "I -> ; g * I"],
        ["-> S; -b * S * I", "-> I; b * S * I - g * I", "-> R; g * I"],
    ],
)
def test_the_analysis_sees_the_transfers(reactions):
    text = converted(sbml({"S": 99, "I": 1, "R": 0}, reactions, {"b": 0.003, "g": 0.1}))
    model = epilang.parse(text)
    assert model.analyze().r0 == pytest.approx(3) and not model.warnings and "c *" not in text


def test_cells_become_infected_and_not_the_virus_that_they_take_up():
    reactions = ["-> T; 1", "T -> ; T", "V + T -> I; T * V", "I -> ; I", "-> V; 9 * I", "V -> ; V"]
    assert "T -> I" in converted(sbml({"T": 1, "I": 0, "V": 100}, reactions))


def test_names_and_notes_stay_text():
    document = libsbml.readSBMLFromString(sbml(reactions=DECAY, parameters={"spare": 0.1}))
    model = document.getModel()
    model.setNotes('<p xmlns="http://www.w3.org/1999/xhtml">Kermack &amp; "McKendrick",\n1927</p>')
    for element in (model, model.getSpecies(0), model.getReaction(0), model.getParameter(0)):
        element.setName("NAME")
    text = converted(libsbml.writeSBMLToString(document).replace("NAME", "a &quot;b&quot;&#10;flows:&#x2028;A -> at 9"))
    assert "cite \"Kermack & 'McKendrick', 1927\"" in text and "# spare = 0.1" in text
    assert solve(text, [0, 1])["A"][1] == pytest.approx(10 * np.exp(-0.3))


def test_submodels_are_flattened():
    inner = sbml(reactions=DECAY, level=(3, 1)).partition('<model id="m">')[2].partition("</model>")[0]
    xml = f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1" comp:required="true"
        xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1"><model id="m"><comp:listOfSubmodels>
        <comp:submodel comp:id="town" comp:modelRef="part"/></comp:listOfSubmodels></model><comp:listOfModelDefinitions>
        <comp:modelDefinition id="part">{inner}</comp:modelDefinition></comp:listOfModelDefinitions></sbml>"""
    assert solve(converted(xml), [0, 1])["town__A"][1] == pytest.approx(10 * np.exp(-0.3))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.xml")), ids=lambda path: path.stem[-4:])
def test_biomodels_match_their_trajectories(path):
    with path.with_suffix(".csv").open() as file:
        header, *rows = csv.reader(file)
    times, *columns = np.array(rows, dtype=float).T
    solution = solve(read_sbml(path.read_bytes(), path.name).text, times)
    for key, column in zip(header[1:], columns, strict=True):
        assert_close(solution[key], column, key)
