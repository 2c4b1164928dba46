"""Past a limit comes a clear refusal, and short of one an answer: `epi` itself, with its memory and time capped."""

import json
import re
import resource
import subprocess
import sys

import pytest

from epilang.compiler.syntax.data.grid import DataError, read_table


def epi(folder, *arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    command = [sys.executable, "-m", "epilang", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", preexec_fn=cap, check=False)
    assert done.returncode in (0, 1, 2)
    assert not re.search("Traceback|This is a bug|not enough memory", done.stderr), done.stderr
    assert all(len(line) < 1000 for line in done.stderr.splitlines())
    assert "\x1b" not in done.stdout + done.stderr
    return done


def sir(factor="1", more=""):
    """R0 is 3 / factor."""
    return (
        "compartments:\n S = 990\n I = 10\n R\nparameters:\n b = 0.0003\n g = 0.1\n x = 9\n"
        f"flows:\n S -> I at b * S * I\n I -> R at g * I * ({factor})\n{more}"
    )


def repeated(text, count, separator="\n"):
    return separator.join(text.replace("#", str(k + 1)) for k in range(count))


def doubling(first, step, section="where"):
    """Sixty names, each of which uses the last one twice."""
    steps = (f"d{k + 1} = {step.replace('#', f'd{k}')}" for k in range(60))
    return sir("d60", "\n".join([f"{section}:", f"d0 = {first}", *steps]))


GROUPS = "groups:\n k = 1..1000\n m = u, v\ncompartments:\n Q[k, m]\n"
BEYOND = {
    "characters": (sir(more="#" * 1_000_000), "at most 1,000,000 characters"),
    "brackets": (sir("(" * 50_000 + "1" + ")" * 50_000), "nested too deeply"),
    "signs": (sir("-" * 3000 + "1"), "nested too deeply"),
    "name": (sir("y" * 200_000), "more than 200 characters"),
    "tower": (sir("9^9^9^9"), "too large"),
    "tower_of_values": (sir("y", "parameters:\n y = x^x^x^x"), "too large"),
    "hidden_power": (sir("exp(1e12 * log(2))"), "too large"),
    "huge": (sir("1e999999999"), "too large"),
    "tiny": (sir("1e-999999999"), "too small"),
    "digits": (sir("9" * 5000), "too large"),
    "numbers": (sir(repeated("1e300", 500, "*")), "too large"),
    "degree": (sir("(2 * I)^1e9"), "too large"),
    "factors": (sir(repeated("(I + #)", 101, "*")), "more than 100 factors"),
    "functions": (sir("sin(" * 11 + "I" + ")" * 11), "more than 10 functions"),
    "cases": (sir(f"if({repeated('if(I > #, 1, 2)', 30, '+')} > 40, 1, 2)"), "more than 64 cases"),
    "sums": (doubling("I + x", "g * # + b * #"), "too large when"),
    "products": (doubling("I", "# * #"), "power above 1000"),
    "squares": (doubling("1.001", "# * #", "parameters"), "too large"),
    "group": (sir(more="groups:\n k = 1..1000000000"), "at most 100,000"),
    "members": (sir(more=GROUPS + " Z[k, k, k]"), "1,000,000,000 combinations"),
    "compartments": (sir(more=GROUPS + " Z[k, k, m]"), "at most 1,000,000"),
    "flows": (sir(more=repeated("I -> at I", 5000)), "more than 5,000 entries"),
    "scenarios": (sir(more=repeated("scenario s#:\n g = #", 3000)), "more than 200 scenarios"),
    "stages": (sir(more="compartments:\n A, B, C stages 1000"), "more than 2,000 stages"),
    "actions": (
        sir(more="compartments:\n A stages 500\nevents:\n" + repeated("on #: A = A / 2", 200)),
        "more than 5,000 actions",
    ),
    "places": (
        sir(more=GROUPS + "observe:\n" + repeated("c#[j in k] ~ poisson(1)", 900)),
        "more than 30,000 members",
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (text, _) in BEYOND.items():
        (folder / f"{name}.epi").write_text(text, "utf-8")
    return folder


@pytest.fixture(scope="module")
def checked(folder):
    done = epi(folder, "check", "--json", *(f"{name}.epi" for name in BEYOND))
    assert done.returncode == 1
    return dict(zip(BEYOND, json.loads(done.stdout)["models"], strict=True))


@pytest.mark.parametrize("name", BEYOND)
def test_a_model_beyond_a_limit_is_refused_once(checked, name):
    (error,) = (found for found in checked[name]["diagnostics"] if found["severity"] == "error")
    assert error["code"] == "E006"
    assert BEYOND[name][1] in f"{error['message']} {error['hint']}"


@pytest.mark.parametrize(("command", "name"), [("build", "sums"), ("run", "group"), ("fmt", "characters")])
def test_other_commands_refuse_it_too_and_write_nothing(folder, command, name):
    done = epi(folder, command, f"{name}.epi")
    assert (done.returncode, done.stdout) == (1, "")
    assert BEYOND[name][1] in done.stderr
    assert len(list(folder.iterdir())) == len(BEYOND)


def test_an_awkward_model_within_the_limits_gets_its_r0(tmp_path):
    models = {
        "doubled": doubling("1 / 2^60", "# + #"),
        "staged": sir().replace("I = 10", "I = 10 stages 150"),
        "long_sum": sir(f"1 + I * ({repeated('I^2 / (1 + # * I)', 120, '+')}) / 1e9"),
        "conditions": sir("if(" * 5 + "I" + " > 1, 2, 1)" * 5),
    }
    for name, text in models.items():
        (tmp_path / name).write_text(f"{text}\nexpect:\n R0 = 3.00000")
    assert epi(tmp_path, "check", *models).stdout.count("1 of 1 claims hold") == len(models)


def test_towers_of_values_in_a_rate_are_not_worked_out(tmp_path):
    towers = "2 + sin(exp(exp(exp(x)))) + floor(exp(exp(exp(x)))) + mod(x^x^x, 7) + if(x^x^x^x > 1, 1, 2)"
    (tmp_path / "m.epi").write_text(sir(towers, "R -> S at g each"))
    assert json.loads(epi(tmp_path, "analyze", "--json", "m.epi").stdout)["r0"]["value"] is None


def test_text_cannot_take_over_the_terminal_or_flood_it(tmp_path):
    labels = 'groups:\n k = "75+", "a\x1b[2J"\ncompartments:\n Q[k] = 1 "\x1b[31m"\n'
    leak = f"flows:\n R -> at {repeated('I^#', 900, '+')}  # \x1b[2J\n"
    (tmp_path / "m.epi").write_text(f'model "\x1b]0;title\x07"\n{sir(more=leak)}')
    (tmp_path / "g.epi").write_text(sir(more=labels))
    assert "W002" in epi(tmp_path, "analyze", "m.epi").stderr
    assert json.loads(epi(tmp_path, "analyze", "--json", "g.epi").stdout)["compartments"][3:] == ["Q[75+]", "Q[a [2J]"]


def test_entities_in_sbml_are_not_expanded(tmp_path):
    entities = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(12))
    (tmp_path / "m.xml").write_text(f'<!DOCTYPE sbml [<!ENTITY e0 "x">{entities}]><sbml><model name="&e12;"/></sbml>')
    done = epi(tmp_path, "convert", "m.xml", "-o", "m.epi")
    assert (done.returncode, "entities" in done.stderr, (tmp_path / "m.epi").exists()) == (1, True, False)


def test_too_many_rows_are_refused(tmp_path):
    done = epi(tmp_path, "run", "sir", "--points", "1000000000000")
    assert (done.returncode, "from 2 to 10000000" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("piece", "count", "size", "cause"),
    [("1\n", 1_000_001, 0, "1,000,000 lines"), (",", 10_000_001, 0, "10,000,000 cells"), ("1", 1, 10**8 + 1, "100 MB")],
)
def test_a_data_file_beyond_a_limit_is_refused(tmp_path, piece, count, size, cause):
    with (tmp_path / "d.csv").open("w") as stream:
        stream.write(piece * count)
        stream.truncate(size or None)
    with pytest.raises(DataError, match=cause):
        read_table(tmp_path / "d.csv")
