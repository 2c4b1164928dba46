"""Models with groups and stages, against equations written out here and against the same model without groups."""

import csv
import io
import threading

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma

from epilang.compiler.analysis.results import Absent
from epilang.compiler.codegen.module import generate, load
from epilang.compiler.ir.build import build_model, read_model
from epilang.compiler.ir.expand import expand
from epilang.compiler.ir.values import resolve

pytestmark = pytest.mark.filterwarnings("error")

AGES = """
groups:
  age = child, adult
compartments:
  S[a in age] = size[a] - I[a]
  I[age] = 1e-6, 0
  R[age] = 0
parameters:
  size[age] = 1000, 3000
  q = 0.05
  gamma = 0.2
  C[age, age] = [2, 6], [2, 4]
where:
  N[a in age] = S[a] + I[a] + R[a]
flows:
  infection[a in age]: S[a] -> I[a] at q * S[a] * sum(C[a, b] * I[b] / N[b] for b in age)
  recovery[a in age]: I[a] -> R[a] at gamma each
scenario closed:
  C[child, child] = C[adult, adult] / 4
  size = 500
"""


def test_attack_rates(compiled, engine):
    module = compiled(AGES)
    assert module.COMPARTMENTS == ("S[child]", "S[adult]", "I[child]", "I[adult]", "R[child]", "R[adult]")
    assert module.r0() == pytest.approx(1.6514, abs=5e-5)
    for C, attack in (([[2, 6], [2, 4]], [0.7305, 0.6306]), ([[2, 2], [6, 4]], [0.4576, 0.7660])):
        solution = module.solve([0, 2000], {"C": C}, engine=engine)
        assert [solution["R[child]"][-1] / 1000, solution["R[adult]"][-1] / 3000] == pytest.approx(attack, abs=5e-5)
        assert solution["R"][-1] == pytest.approx(np.dot(attack, [1000, 3000]), abs=0.2)


def test_members_and_families_take_values(compiled):
    module = compiled(AGES)

    def start(*arguments, **options):
        return module.solve([0], *arguments, **options).y[0, :4].tolist()

    assert start({"size[adult]": 20}, {"I": 5}) == [995, 15, 5, 5]
    assert start({"size": np.array([10, 20])}, {"I[ child ]": 1, "I": [3, 4]}) == [9, 16, 1, 4]
    assert start(initial=[6, 5, 4, 3, 2, 1]) == [6, 5, 4, 3]
    assert start(initial={"I": 0}, scenario="closed") == [500, 500, 0, 0]
    assert module.r0({"C[child,adult]": 0}) == pytest.approx(1)
    assert module.r0({"C": 1}) == pytest.approx(0.5)
    assert module.SCENARIOS["closed"]["C[child,child]"] == 1
    assert module.r0(module.SCENARIOS["closed"]) == pytest.approx((5 + 57**0.5) / 8)
    assert module.INITIAL["S[adult]"] == 3000
    assert module.PARAMETERS["C"].tolist() == [[2, 6], [2, 4]]
    assert start(module.PARAMETERS, module.INITIAL) == start()
    with pytest.raises(ValueError, match="read-only"):
        module.PARAMETERS["C"][0, 0] = 1


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"C": [1, 2]}, r"array of shape \(2, 2\), not of shape \(2,\)"),
        ({"C": [[1, 2], [3]]}, "real number or an array"),
        ({"size": [1, np.nan]}, "finite number"),
        ({"size": [1, 1j]}, "real number or an array"),
        ({"C[child,adult]": [1, 2]}, "needs a finite number"),
        ({"C[child,adlt]": 1}, r"did you mean `C\[child,adult\]`"),
        ({"C[child]": 1}, "is no parameter"),
        ({"q[child]": 1}, "is no parameter"),
        ({"C": [[1, 2], [-3, 4]]}, r"`C\[adult,child\]` = -3 is outside"),
        ({"I[adult]": 3001}, r"`S\[adult\]` starts at -1"),
    ],
)
def test_bad_values(compiled, parameters, message):
    with pytest.raises(ValueError, match=message):
        compiled(AGES).solve([0, 1], parameters)


def test_chosen_values_become_the_defaults():
    model = build_model(AGES)
    chosen = resolve(model, "closed", {"C[adult,child]": 7, "I": [1, 2]})
    module = load(generate(model, Absent(""), chosen), "model")
    assert module.PARAMETERS["C"].tolist() == [[1, 6], [7, 4]]
    assert module.solve([0], {"size[child]": 9}, engine="scipy").y[0].tolist() == [8, 498, 1, 2, 0, 0]


TANGLED = """
groups:
  age = young, "75+, or so"
  k = 1..3
compartments:
  S[a in age, j in k] = 100 * j
  I[age, k] = [1, 0, 2], [0, 3, 0]
  D[k, k] = 1
  W = 0.5
parameters:
  fast = 1
  C[age, age] = [2, 6], [1, 4]
  M[i in k, j in k] = i / (1 + j)^2
  P[i in k, j in k] = sum(M[i, n] * M[n, j] for n in k)
  T[k] = 0.3, 0.6, 2 * fast
where:
  N[a in age] = sum(S[a, j] + I[a, j] for j in k)
  everyone = sum(N[a] for a in age)
  season[j in k] = 1 + sin(t + j) / 2
  mixed[a in age, i in k] = sum(C[a, b] * P[i, j] * I[b, j] / N[b] for b in age for j in k)
  flat[j in k] = W
flows:
  infection[a in age, j in k]: S[a, j] -> I[a, j] at S[a, j] * (mixed[a, j] * season[j] + W / everyone)
  ageing[a in age, j in 1..2]: S[a, j] -> S[a, j + 1] at fast * if(t > T[j] and j < 3, 2, 1) each
  travel[a in age, i in k, j in k]: I[a, i] -> I[a, j] at M[j, i] * 2^-j each
  shedding[a in age]: -> W at sum((M[1, j] + M[j, j] * season[j]) * sqrt(1 + I[a, j]) for j in 2..3)
  diagonal[j in k]: I[young, j] -> D[j, j] at if(j > 1, min(S[young, j - 1], 50) / 50, flat[j]) each
  swap[i in k, j in k]: D[j, i] -> at D[j, i] * sum(D[i, n] * D[n, j] * M[n, n] + D[n, n]^2 + 1 for n in k) / 99
  W -> at fast * sum(C[a, a] for a in age) * W
"""


@pytest.fixture(scope="module")
def written_out():
    return load(generate(expand(build_model(TANGLED)), Absent("")), "model")


def test_loops_give_the_rates_and_jacobian_of_the_model_written_out(compiled, written_out):
    module = compiled(TANGLED)
    assert module.COMPARTMENTS == written_out.COMPARTMENTS
    for t, *y in np.random.default_rng(2).uniform(0, [3, *[90] * 22], (5, 23)):
        assert module.rhs(t, y) == pytest.approx(written_out.rhs(t, y), rel=1e-11)
        assert module.jacobian(t, y) == pytest.approx(written_out.jacobian(t, y), rel=1e-11)
    solution = module.solve([0], initial={'S["75+, or so", 2]': 7}, engine="scipy")
    assert solution["S[75+, or so,2]"] == solution['S["75+, or so", 2]'] == [7]


@pytest.mark.parametrize(("engine", "fast"), [("scipy", 1), ("native", 1), ("native", 3000)], indirect=["engine"])
def test_loops_give_its_curves(compiled, written_out, engine, fast):
    module, times = compiled(TANGLED), np.linspace(0, 1, 4)
    expected = written_out.solve(times, {"fast": fast}, engine="scipy", rtol=1e-7, atol=1e-9).y
    assert module.solve(times, {"fast": fast}, engine=engine).y == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_each_member_has_its_own_pulse(compiled, engine):
    module = compiled(
        "groups:\n k = 1..3\ncompartments:\n S[k] = 1000\nparameters:\n T[j in k] = 100 * j\n"
        "flows:\n dose[j in k]: S[j] -> at if(t >= T[j] and t < T[j] + j, 0.5, 0) each"
    )
    assert module.solve([0, 365], engine=engine).y[-1] == pytest.approx(1000 * np.exp([-0.5, -1, -1.5]))


def test_an_infinite_slope_stays_in_its_column(compiled):
    module = compiled(
        "groups:\n k = 1..2\ncompartments:\n X[k] = 1\n Y = 1\nflows:\n out[j in k]: X[j] -> at 3 * X[j] + sqrt(Y)"
    )
    assert module.jacobian(0, [1, 1, 0])[:2].tolist() == [[-3, 0, -np.inf], [0, -3, -np.inf]]


def equal_groups(count):
    return f"""
    groups:
      k = 1..{count}
    compartments:
      S[k] = 999 / {count}
      I[k] = 1 / {count}
      R[k] = 0
    flows:
      infection[a in k]: S[a] -> I[a] at 0.3 * S[a] * sum(I[b] for b in k) / 1000
      recovery[a in k]: I[a] -> R[a] at 0.1 each
    """


def test_equal_groups_reproduce_plain_sir(compiled, sir, engine):
    solution, plain = (module.solve(range(200), engine=engine) for module in (compiled(equal_groups(90)), sir))
    assert np.transpose([solution[name] for name in "SIR"]) == pytest.approx(plain.y, rel=1e-7)


@pytest.mark.parametrize("engine", ["native"], indirect=True)
def test_many_groups_need_neither_a_large_stack_nor_a_jacobian(compiled, engine):
    module, ends = compiled(equal_groups(20_000)), []
    before = threading.stack_size(256 * 1024)
    try:
        module.solve([0], engine=engine)
        thread = threading.Thread(target=lambda: ends.append(module.solve([0, 900], engine=engine)["S"][-1]))
        thread.start()
        thread.join()
    finally:
        threading.stack_size(before)
    assert ends == pytest.approx([59.448], abs=5e-4)
    start = {name: k for k, name in enumerate(module.COMPARTMENTS)}
    assert list(module.solve([0], initial=start, engine=engine).y[0]) == list(range(60_000))
    for dense in (module.r0, lambda: module.jacobian(0, np.ones(60_000)), lambda: module.solve([0, 1], engine="scipy")):
        with pytest.raises(ValueError, match=r"needs a dense matrix for [26]0,000 compartments"):
            dense()


def test_data_is_embedded_and_a_large_stiff_model_is_solved(tmp_path, engine):
    count, model = 37, tmp_path / "exchange.epi"
    M = np.random.default_rng(3).random((count, count))
    rows = [["", *range(1, count + 1)], *([k + 1, *row] for k, row in enumerate(M.tolist()))]
    (tmp_path / "M.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    model.write_text(
        f'groups:\n k = 1..{count}\ncompartments:\n X[j in k] = j\nparameters:\n M[k, k] = csv "M.csv"\nflows:\n'
        " gain[a in k]: -> X[a] at 1 + sum(M[a, b] * X[b] for b in k) * 1e6\n loss[a in k]: X[a] -> at 1e8 each"
    )
    text = generate(read_model(model), Absent(""))
    (tmp_path / "M.csv").unlink()
    rest = np.linalg.solve(1e8 * np.eye(count) - 1e6 * M, np.ones(count))
    assert load(text, "model").solve([0, 100], engine=engine).y[-1] == pytest.approx(rest, rel=1e-7)


def test_code_does_not_grow_with_the_groups(source):
    assert len(source(equal_groups(90)).splitlines()) == len(source(equal_groups(900)).splitlines())


def test_stages_show_as_their_total(compiled):
    module = compiled("compartments:\n E = 100 stages 3\n I = 0\nflows:\n onset: E -> I at 0.2 each")
    solution = module.solve([0, 2, 9], initial={"E[3]": 9, "E": 5}, engine="scipy")
    assert solution.y[0].tolist() == [5, 0, 9, 0]
    solution = module.solve([0, 2, 9], initial={"E": 5}, engine="scipy")
    assert module.COMPARTMENTS == ("E[1]", "E[2]", "E[3]", "I")
    assert solution["E"] == pytest.approx(5 * gamma.sf([0, 2, 9], 3, scale=5 / 3))
    assert list(solution.to_pandas()) == ["E", "I"]
    assert solution.to_csv().splitlines()[:2] == ["time,E,I", "0.0,5.0,0.0"]


def test_stages_within_groups(compiled):
    from matplotlib.figure import Figure

    module = compiled(
        "groups:\n k = 1..2\n sex = f, m\ncompartments:\n E[k] = 7 stages 2\n I[k, sex] = 0\n"
        "flows:\n onset[j in k]: E[j] -> I[j, f] at 0.2 each"
    )
    solution = module.solve([0, 5], {"E[2,2]": 4, "E[1,2]": 1}, {"E[2]": 3}, engine="scipy")
    assert solution.y[0, :4].tolist() == [7, 3, 1, 0]
    assert [solution[name][0] for name in ("E", "E[1]", "E[2]", "E[1,2]")] == [11, 8, 3, 1]
    header = next(csv.reader(io.StringIO(solution.to_csv())))
    assert header == ["time", "E[1]", "E[2]", "I[1,f]", "I[1,m]", "I[2,f]", "I[2,m]"]
    assert [text.get_text() for text in solution.plot(Figure().add_subplot()).get_legend().get_texts()] == header[1:]


def test_seasonal_r0_is_not_that_of_the_start(compiled):
    module = compiled(
        "compartments:\n S = 999\n I = 1\nflows:\n S -> I at (2 + cos(t)) * S * I / (S + I)\n I -> S at I / 2"
    )
    assert module.r0() == pytest.approx(4, rel=1e-5)


def test_rhs_and_jacobian_fit_solve_ivp(compiled):
    module = compiled(AGES)
    y0 = list(module.INITIAL.values())
    result = solve_ivp(module.rhs, (0, 900), y0, "LSODA", jac=module.jacobian, rtol=1e-7, atol=1e-14)
    assert result.y[4, -1] == pytest.approx(730.5, abs=0.05)


def test_a_travel_matrix(compiled, engine):
    from scipy.linalg import expm

    module = compiled(
        "groups:\n k = 1..3\ncompartments:\n X[k] = 9, 5, 2\nparameters:\n M[k, k] = [7, 1, 2], [3, 0, 1], [2, 5, 0]\n"
        "flows:\n travel[a in k, b in k]: X[a] -> X[b] at M[a, b] each\n"
    )
    generator = np.array([[-3, 3, 2], [1, -4, 5], [2, 1, -7]])
    assert module.solve([0, 0.2], engine=engine).y[-1] == pytest.approx(expm(0.2 * generator) @ [9, 5, 2], rel=1e-7)
