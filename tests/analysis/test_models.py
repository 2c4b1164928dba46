"""The analysis of small models whose answers are known in closed form."""

import math

import pytest

import epilang
from epilang.compiler.analysis.analyze import analyze
from epilang.compiler.analysis.equilibria.spectrum import routh_table
from epilang.compiler.analysis.lint import diagnose
from epilang.compiler.analysis.networks.branching import outbreak_chances
from epilang.compiler.ir.values import resolve

SIR = "S -> I at beta*S*I/N; I -> R at gamma*I"
DEMOGRAPHY = "; -> S at mu*N; S, I, R -> at mu each"


def build(flows=SIR, extra="", start="S = 999; I = 1; R = 0", more=""):
    total = " + ".join(entry.split()[0] for entry in start.split(";"))
    heading = "equations" if "'" in flows else "flows"
    text = f"compartments:;{start};parameters:;beta = 0.3;gamma = 0.1;{extra};{heading}:;{flows};{more}"
    return epilang.parse((text + f";where:;N = {total}" * ("N" in flows and "N =" not in extra)).replace(";", "\n"))


def result(*arguments, **options):
    return build(*arguments, **options).analyze().to_dict()


def endemic(found):
    return [equilibrium for equilibrium in found["equilibria"] if equilibrium["kind"] == "endemic"]


@pytest.mark.parametrize("start", ["S = 999; I = 1; R = 0", "S = 900; I = 1; R = 99", "S = 0; I = 1000; R = 0"])
def test_a_closed_population_keeps_its_total(start):
    found = result(start=start)
    assert found["r0"]["value"] == pytest.approx(3)
    assert [e["point"] for e in found["equilibria"]] == [{"S": 1000, "I": 0, "R": 0}]
    assert found["theorems"]["endemic_unique"] is None


def test_births_that_balance_deaths():
    flows = "S -> E at beta*S*I/N; E -> I at sigma*E; I -> R at gamma*I; -> S at mu*N; S, E, I, R -> at mu each"
    found = result(flows, "mu = 0.01; sigma = 0.2", "S = 999; E = 0; I = 1; R = 0")
    assert found["r0"]["value"] == pytest.approx(0.3 * 0.2 / (0.21 * 0.11))
    assert found["r0"]["sensitivity"] == pytest.approx(
        {"beta": 1, "gamma": -0.1 / 0.11, "sigma": 0.01 / 0.21, "mu": -0.01 / 0.21 - 0.01 / 0.11}
    )


def test_infected_births_are_a_transfer_unless_named():
    flows = f"contact: {SIR}; -> S at mu*(N - I/2); vertical: -> I at mu*I/2; S, I, R -> at mu each"
    assert result(flows, "mu = 0.01")["r0"]["value"] == pytest.approx(0.3 / 0.105)
    named = result(flows, "mu = 0.01", more="analysis:; infections contact, vertical")
    assert named["r0"]["value"] == pytest.approx(0.305 / 0.11)


def test_a_zero_eigenvalue_of_a_conserved_total_does_not_count():
    (state,) = endemic(result("S -> I at beta*S*I/N; I -> S at gamma*I", start="S = 999; I = 1"))
    assert state["point"]["I"] == pytest.approx(2000 / 3)
    assert state["eigenvalues"] == [[0, 0], [pytest.approx(-0.2), 0]]
    assert state["stability"] == "stable"


@pytest.mark.parametrize(("rate", "codes"), [("beta*S*I", ["W101"]), ("beta*S*I/N", []), ("beta*S*I/1000", [])])
def test_a_missing_total_is_a_warning(rate, codes):
    model = build(f"S -> I at {rate}; I -> R at gamma*I")._model
    assert [diagnostic.code for diagnostic in diagnose(analyze(model))] == codes


def test_imported_infection_has_no_r0_but_an_endemic_state():
    found = result(SIR + DEMOGRAPHY + "; S -> I at iota*S", "mu = 0.01; iota = 0.001")
    assert found["r0"] is None
    (state,) = found["equilibria"]
    S, I = state["point"]["S"], state["point"]["I"]
    assert math.isclose((0.3 * I / 1000 + 0.001) * S, 0.11 * I)


def test_a_zero_can_bring_back_the_disease_free_state():
    assert result(SIR + DEMOGRAPHY + "; S -> I at iota*S", "mu = 0.01; iota = 0")["r0"]["value"] == pytest.approx(
        30 / 11
    )
    assert result(SIR + "; -> S at b; S, I, R -> at mu each", "b = 0; mu = 0")["r0"]["value"] == pytest.approx(3)


def test_a_model_without_infection():
    found = result("S -> I at beta*S; I -> R at gamma*I")
    assert (found["infected"], found["r0"], found["equilibria"]) == (None, None, [])


def test_a_model_without_values_gets_formulas():
    found = result(SIR + "; -> S at b; S, I, R -> at mu each", "b; mu")
    assert (found["r0"]["value"], found["r0"]["formula"]) == (None, "beta / (gamma + mu)")
    assert found["equilibria"][0]["formula"] == {"S": "b / mu", "I": "0", "R": "0"}


def test_a_function_of_the_parameters_in_a_rate():
    equations = "S' = 10 - gamma*S - beta*S*I; I' = beta*exp(-tau)*S*I - I; R' = I - R"
    (state,) = endemic(result(equations, "tau = 0.5"))
    assert state["point"]["S"] == pytest.approx(math.exp(0.5) / 0.3)


def test_an_incidence_that_is_not_rational():
    found = result("S -> I at S*(1 - exp(-beta*I/N)); I -> R at gamma*I" + DEMOGRAPHY, "mu = 0.01")
    assert found["r0"]["value"] == pytest.approx(30 / 11)
    S, I, _ = endemic(found)[0]["point"].values()
    assert S * -math.expm1(-0.3 * I / 1000) == pytest.approx(0.11 * I, rel=1e-12)


@pytest.mark.parametrize(
    "flows",
    [
        "x' = beta*y*(1 - x) - gamma*x; y' = x*(1 - y) - y/2",
        "-> x at beta*y*(1-x); x -> at gamma*x; -> y at x*(1-y); y -> at y/2",
    ],
)
def test_models_written_without_their_susceptibles(flows):
    found = result(flows, start="x = 0.1; y = 0")
    assert found["r0"]["value"] == pytest.approx(math.sqrt(6))
    assert endemic(found)[0]["point"] == pytest.approx({"x": 0.625, "y": 5 / 9})


def test_rates_that_change_with_time_get_no_equilibria_and_say_when_r0_holds():
    found = result("S -> I at if(t < 20, beta, 0.1)*S*I/N; I -> R at gamma*I")
    assert (found["r0"]["value"], found["r0"]["time"], found["equilibria"]) == (pytest.approx(3), 0, [])
    assert found["theorems"]["dfe_local"]["status"] == "open"


def test_a_long_chain_of_stages():
    stages = [f"E{k}" for k in range(50)]
    flows = [
        "S -> E0 at beta*S*I/1000",
        *(f"{a} -> {b} at 10*{a}" for a, b in zip(stages, [*stages[1:], "I"], strict=True)),
    ]
    flows += ["I -> at gamma*I", "-> S at 1", f"S, I, {', '.join(stages)} -> at mu each"]
    found = result(";".join(flows), "mu = 0.001", ";".join(["S = 999", "I = 1", *(f"{name} = 0" for name in stages)]))
    r0 = 0.3 / 0.101 * (10 / 10.001) ** 50
    assert found["r0"]["value"] == pytest.approx(r0)
    assert endemic(found)[0]["point"]["S"] == pytest.approx(1000 / r0)


@pytest.mark.parametrize(
    ("claim", "holds"),
    [
        ("R0 = beta / (gamma + mu)", True),
        ("R0 = beta / gamma", False),
        ("R0 = 3 * beta / (gamma + mu) / (10 * beta)", False),  # right only at the default values
        ("R0 = sqrt(beta^2) / (gamma + mu)", True),
        ("R0 = 2.73", True),
        ("R0 = 2.72", False),
        ("R0 = 3", True),
        ("R0 = 3.0", False),
        ("R0 = 30 / 11", True),
        ("disease_free S = N0", True),
        ("disease_free S = 999", False),
        ("endemic S = N0 / R0", True),
        ("endemic I = mu * N0 * (R0 - 1) / beta", True),
        ("endemic I = mu * N0 * (R0 + 1) / beta", False),
        ("endemic S = 366.67", True),
    ],
)
def test_claims(claim, holds):
    (verdict,) = analyze(
        build(SIR + DEMOGRAPHY, "mu = 0.01", more=f"expect:;{claim}")._model, claims_only=True
    ).verdicts
    assert verdict.holds is holds


def test_a_routh_table_from_a_textbook():
    table = routh_table([1.0, 2.0, 3.0, 4.0, 5.0])
    assert table == [[1, 3, 5], [2, 4], [1, 5], [-6], [5]]


def test_relapse_beside_reinfection():
    found = result(SIR + DEMOGRAPHY + "; R -> I at rho*R; R -> I at beta*R*I/N", "mu = 0.01; rho = 0.02")
    assert found["infected"] == ["I", "R"]
    assert found["r0"]["value"] == pytest.approx(0.3 * 0.03 / (0.11 * 0.03 - 0.1 * 0.02))


def test_a_dead_end_host_does_not_change_the_sensitivity_formulas():
    flows = "S -> I at beta*S*V; M -> V at b*M*I; U -> H at c*U*V; I, V, H -> at gamma each"
    model = build(flows, "b = 1; c = 1", "S = 1; I = 0; M = 1; V = 1; U = 1; H = 0", "analysis:; infected I, V, H")
    indices = {name.name: index for name, index in analyze(model._model).sensitivity.items()}
    assert {name: float(index) for name, index in indices.items()} == {"beta": 0.5, "b": 0.5, "gamma": -1}


@pytest.mark.parametrize("renewal", ["H -> U at gamma*H", "-> U at gamma*(U + H); U, H -> at gamma each"])
def test_a_dead_end_host_that_renews_itself_keeps_its_total(renewal):
    flows = f"S -> I at beta*S*I/1000; I -> S at gamma*I; U -> H at U*I/1000; {renewal}"
    found = result(flows, start="H = 3; U = 47; S = 999; I = 1")
    assert found["equilibria"][0]["point"] == {"H": 0, "U": 50, "S": 1000, "I": 0}
    assert endemic(found)[0]["point"]["H"] == pytest.approx(50 * (2 / 3) / (2 / 3 + 0.1))


@pytest.mark.parametrize(
    ("flows", "r0"),
    [
        ("S -> A at S*M/100; A -> S at 0.1*A; -> M at 1 + I/10; M -> at M/10", 3 / 2),  # publicity: half are aware
        ("I -> A at I*M/100; M -> at I*M/100; A -> S at A; -> M at 5 + A; M -> at M", 0.3 / 0.15),  # five free beds
    ],
)
def test_a_driver_that_is_never_empty_is_no_infection(flows, r0):
    found = result(f"S -> I at beta*S*I/1000; I -> S at gamma*I; {flows}", start="S = 999; I = 1; A = 0; M = 5")
    assert (found["infected"], found["r0"]["value"]) == (["I"], pytest.approx(r0))


def test_the_search_finds_a_state_in_which_one_group_has_drained_into_another():
    flows = "S -> I at (3*I + J)/1000 each; U -> J at (I + 2*J)/1000 each; I -> S at gamma*I; J -> U at gamma*J"
    (state,) = endemic(result(f"{flows}; I -> U at I/100", start="S = 100; U = 110; I = 1; J = 1"))
    assert state["point"] == pytest.approx({"S": 0, "U": 50, "I": 0, "J": 162})


def test_what_drives_only_flows_that_infect_nobody_is_not_infected():
    """Killer cells K grow by themselves to 1, and make half of the target cells refractory."""
    flows = "S -> I at beta*S*I/1000; I -> S at gamma*I; S -> A at S*K; A -> S at A; -> K at K*(1 - K) + I*K"
    found = result(flows, start="S = 999; I = 1; A = 0; K = 0.1")
    assert (found["infected"], found["r0"]["value"]) == (["I"], pytest.approx(1.5))


def test_events_void_the_theorems_and_the_totals_that_they_change():
    moved = analyze(build(more="events:; on 10: move S / 2 from S to R")._model)
    assert len(moved.conserved) == 1 and moved.proofs.theorems["positivity"].status == "open"
    assert analyze(build(more="events:; on 10, every 10: S = 2 * S")._model).conserved == ()


def test_r0_with_stages_is_a_power_of_one_chance():
    flows = "S -> E at beta*S*I/N; E -> I at sigma*E; I -> R at gamma*I; -> S at mu*N; S, E, I, R -> at mu each"
    found = result(flows, "mu = 0.01; sigma = 0.2", "S = 999; E = 0 stages 12; I = 1; R = 0")
    assert found["r0"]["formula"] == "beta * (12 * sigma / (mu + 12 * sigma))^12 / (gamma + mu)"


@pytest.mark.parametrize(
    ("flows", "start", "chance"),
    [
        (SIR, "S = 999; I = 1; R = 0", 1 - 1 / 3),
        # A case survives latency with chance 1/2, and then its line does with chance 1 - 1/R0, for R0 = 3/2.
        ("S -> E at beta*S*I/N; E -> I at E; E -> R at E; I -> R at gamma*I", "S = 999; E = 0; I = 1; R = 0", 1 / 6),
        ("S -> I at beta*S*I/N; I -> R at 4*gamma*I", "S = 999; I = 1; R = 0", 0),
    ],
)
def test_the_chance_of_a_major_outbreak(flows, start, chance):
    model = build(flows, start=start)._model
    assert list(outbreak_chances(model, resolve(model)).values()) == [pytest.approx(chance, abs=1e-8)]


def test_a_net_rate_in_typed_equations_is_no_birth():
    equations = "S' = r*S - r*S*N/K - beta*S*I; I' = beta*S*I - (gamma + r*N/K)*I"
    model = build(equations, "a = 1; b = 0.5; K = 10", "S = 9; I = 1", "where:; r = a - b")._model
    assert analyze(model).infection.vertical == ()


def test_a_chain_of_reservoirs_is_bounded():
    flows = "-> S at 1; S -> I at beta*S*W; S, I -> at gamma each; -> H at I; H -> W at H; W -> at W"
    assert result(flows, start="S = 9; I = 1; H = 0; W = 0")["theorems"]["endemic_global"]["status"] == "proved"


def test_a_total_that_is_a_constant_compartment():
    equations = "S' = 0.02*R - beta*S*I/T; I' = beta*S*I/T - gamma*I; R' = gamma*I - 0.02*R; T' = 0"
    assert build(equations, start="S = 999; I = 1; R = 0; T = 1000").analyze().r0 == pytest.approx(3)


def test_an_allee_effect_is_disease_free_at_its_capacity():
    flows = "-> S at S*(1 - S/K)*(S/A - 1); S -> I at beta*S*I; I -> at gamma*I"
    model = build(flows, "K = 10; A = 2", "S = 9; I = 1")
    assert model.analyze().r0 == pytest.approx(30)
    assert model.analyze(parameters={"A": 20}).r0 is None


def test_a_count_of_cases_is_no_infection():
    flows = "S -> I at beta*S*I/1000; -> C at beta*S*I/1000; I -> at gamma*I"
    assert build(flows, start="S = 999; I = 1; C = 0").analyze().r0 == pytest.approx(3)


def test_the_search_finds_a_virus_that_starts_as_a_trace():
    flows = (
        "-> T at 10 + 0.03*T; T -> at 0.02*T + T*(T + L + A)/50000; T -> L at k*T*V; L -> A at 0.003*L;"
        "L -> at 0.02*L; A -> at 0.24*A; -> V at 240*A; V -> at 2.4*V + k*T*V"
    )
    [found] = endemic(result(flows, "k = 0.000024", "T = 1000; L = 0; A = 0; V = 0.001"))
    assert found["point"]["T"] == pytest.approx(2.4 / (2.4e-5 * (3 / 0.023 - 1)))


def test_an_r0_that_is_one_at_all_values():
    found = result("S -> I at gamma*S*I/N; I -> R at gamma*I; R -> S at beta*R")
    assert (found["r0"]["formula"], found["r0"]["value"], endemic(found)) == ("1", 1, [])


def test_a_condition_that_is_undefined_on_the_boundary():
    assert result(SIR + "; R -> S at if(S > log(R), 1, 2) * R")["theorems"]["positivity"]["counterexample"] is None


def test_a_claim_with_more_digits_than_a_numerical_r0_is_not_refuted():
    flows = "S -> I at beta*S*I/N * (1 + 1e-10); I -> R at gamma*I"
    model = build(flows, start="S = 999; I = 1 stages 101; R = 0", more="expect:; R0 = 3.0000000000000; R0 = 3.0001")
    assert [verdict.holds for verdict in analyze(model._model, claims_only=True).verdicts] == [None, False]


def test_a_claim_where_nobody_can_be_infected_at_first():
    model = build("S -> I at beta*R*S*I/N; I -> R at gamma*I; R -> S at R", more="expect:; R0 = beta / gamma; R0 = 0.0")
    assert [verdict.holds for verdict in analyze(model._model).verdicts] == [False, True]
