import warnings
from functools import cache
from importlib.resources import files
from itertools import combinations

import numpy as np
import pytest
from scipy.integrate import odeint
from sympy import lambdify

from epilang.compiler.analysis.analyze import analyze
from epilang.compiler.ir.build import build_model
from epilang.compiler.ir.model import TIME
from epilang.compiler.report.document import Document, Equations, Figure, Section
from epilang.compiler.report.figures.layout import Arrow, lay_out
from epilang.compiler.report.figures.plots import save, style, time_course, trajectory
from epilang.compiler.report.formats.markdown import Markdown
from epilang.compiler.report.sections import dynamics, responses, solutions
from epilang.compiler.report.sections.orbits import find_portrait
from epilang.compiler.report.sections.runs import course, infectious
from epilang.compiler.report.writer import Writer

MODEL = build_model("compartments:\nS = 1\nI = 1\nflows:\nS -> I at S")
TIMES = np.linspace(0, 1, 5)
GRAPHS = {
    "waning": [(0, 1), (1, 2), (2, 3), (3, 0), (1, 0), (2, 1)],
    "branches": [(0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (0, 4), (4, 0)],
    "two populations": [(0, 1), (1, 2), (2, 0), (3, 4)],
    "long chain": [(k, k + 1) for k in range(13)],
}


@pytest.mark.parametrize("name", GRAPHS)
def test_nothing_collides_in_a_flow_diagram(name):
    count = max(map(max, GRAPHS[name])) + 1
    links = [*GRAPHS[name], (None, 0), *((k, None) for k in range(count))]
    layout = lay_out(["X_1"] * count, [Arrow(*link, r"\beta S I") for link in links])
    things = layout.boxes + layout.labels
    assert not any(a.meets(b) for a, b in combinations(things, 2))
    assert not any(thing.covers(curve, 0).any() for thing in things for curve in layout.curves)


@pytest.mark.parametrize(("format", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_trajectory_formats(format, start):
    y = np.column_stack([TIMES, TIMES / 1000])
    image = trajectory(MODEL, TIMES, y, format)
    assert image.startswith(start)
    assert image == trajectory(MODEL, TIMES, y, format)


@pytest.mark.parametrize(("small", "panels"), [(0.5, 1), (0.0, 1), (1e-12, 2)])
def test_a_small_compartment_gets_a_logarithmic_panel(small, panels):
    with style():
        axes = time_course(MODEL, TIMES, np.column_stack([1 + TIMES, small * TIMES])).axes
    assert len(axes) == panels
    assert axes[-1].get_ylim()[0] < np.nanmax(axes[-1].lines[1].get_ydata())


SIS = (
    "until 5\ncompartments:\nS = 0.99\nI = 0.01\nparameters:\nbeta = 3\ngamma = 1\np = 1 in 0..1\n"
    "flows:\nS -> I at p * beta * S * I\nI -> S at gamma * I\n"
)


@cache
def analysis(name):
    text = name if "\n" in name else (files("epilang.models") / f"{name}.epi").read_text("utf-8")
    return analyze(build_model(text))


def writer(name, warning=None):
    model = analysis(name).model
    rates = lambdify([model.states, TIME, [p.symbol for p in model.parameters]], list(model.odes.values()))

    def simulate(values, times):
        if warning:
            warnings.warn(warning, RuntimeWarning, stacklevel=1)
        start, parameters = ([float(x) for x in given.values()] for given in (values.initial, values.parameters))
        return odeint(rates, start, times, (parameters,), rtol=1e-9, atol=1e-14, mxstep=50_000)

    return Writer(analysis(name), simulate)


def written(section, w):
    """The text, and the figures by their labels."""
    blocks = tuple(section.write(w))
    part = Section("sec:x", "x", (Equations((("x", "= 1"),), "eq:model"), *blocks))
    text = Markdown(Document("", (), (part,)), "figures").write()
    return text, {block.label: block for block in blocks if isinstance(block, Figure)}


def portrait(name):
    w = writer(name)
    return find_portrait(w, w.analysis.cases[0], infectious(w))


@pytest.mark.parametrize("name", ["vaccination", "tuberculosis"])
def test_the_orbits_of_a_bistable_model_show_both_outcomes(name):
    found = portrait(name)
    stable = [list(e.point.values()) for e in analysis(name).cases[0].equilibria if e.stability == "stable"]
    gaps = np.array([[np.abs(orbit[-1] - point).max() / sum(point) for point in stable] for orbit in found.orbits])
    assert set(gaps.argmin(axis=1)) == {0, 1}
    assert gaps.min(axis=1).max() < 0.01


def test_the_orbits_of_a_closed_epidemic_share_its_total_and_run_to_the_end():
    orbits = portrait("sir").orbits
    assert len({tuple(orbit[0]) for orbit in orbits}) > 3
    for orbit in orbits:
        assert orbit[0].sum() == pytest.approx(1000)
        assert orbit[-1, 1] < 1


@pytest.mark.parametrize(
    ("name", "labels"), [("sir", ["fig:portrait"]), ("vaccination", ["fig:bifurcation", "fig:portrait"])]
)
def test_which_figures_a_model_gets_and_that_their_bytes_repeat(name, labels):
    first, second = (written(dynamics, writer(name))[1] for _ in range(2))
    assert list(first) == labels
    with style():
        assert all(save(first[label].draw(), "svg") == save(second[label].draw(), "svg") for label in labels)


def test_the_diagram_dashes_what_is_unstable():
    with style():
        (axes,) = written(dynamics, writer(SIS))[1]["fig:bifurcation"].draw().axes
    endemic, below, above = axes.lines[:3]
    assert endemic.get_ydata() == pytest.approx(1 - 1 / endemic.get_xdata(), abs=1e-8)
    assert (below.get_xdata().max(), above.get_xdata().min()) == pytest.approx((1, 1))
    assert [line.get_linestyle() for line in (endemic, below, above)] == ["-", "-", "--"]


def test_responses_are_the_logistic_curves_and_keep_to_the_ranges():
    text, figures = written(responses, writer(SIS))
    assert "rule out a rise in $`p`$." in text
    with style():
        figure = figures["fig:response"].draw()
    panels = {title.get_text(): axes.lines for title, axes in zip(figure.texts, figure.axes, strict=False)}
    assert {name: len(lines) for name, lines in panels.items()} == {r"$\beta$": 3, r"$\gamma$": 3, "$p$": 2}
    for line, beta in zip(panels[r"$\beta$"], (3.3, 2.7, 3), strict=True):
        level, t = 1 - 1 / beta, line.get_xdata()
        assert line.get_ydata() == pytest.approx(level / (1 + (100 * level - 1) * np.exp((1 - beta) * t)), rel=1e-5)


def test_rates_that_change_with_time_get_responses_only():
    w = writer(SIS.replace("p * beta", "(1 + sin(t) / 2) * p * beta"))
    assert list(written(responses, w)[1]) == ["fig:response"]
    assert list(dynamics.write(w)) == []


def test_a_warning_is_stated_beside_its_plot_and_only_that_one_reaches_the_user():
    w = writer(SIS, "`S` goes negative")
    with pytest.warns(RuntimeWarning) as caught:
        texts = [written(section, w)[0] for section in (solutions, responses, dynamics)]
    assert len(caught) == 1
    assert all("The solver warns: S goes negative." in text for text in texts[:2])
    assert "There is no phase portrait" in texts[2]


def test_advice_on_speed_stays_out_of_the_report():
    with pytest.warns(RuntimeWarning, match="scipy"):
        text, _ = written(solutions, writer(SIS, "solving on scipy, which is far slower"))
    assert "scipy" not in text


@pytest.mark.parametrize(("header", "least", "most"), [("", 1.1, 5.5), ("until 50\n", 50, 50)])
def test_a_plot_of_an_outbreak_that_is_soon_over_ends_early(header, least, most):
    """The solution is a logistic curve, which is within 2% of its end at t = 1.1."""
    text = "compartments:\nS = 999\nI = 1\nflows:\nS -> I at 0.01 * S * I\nI -> S at 0.1 each"
    found = analyze(build_model(header + text))

    def solve(_, times):
        infected = 990 / (1 + 989 * np.exp(-9.9 * times))
        return np.column_stack([1000 - infected, infected])

    times, solution = course(Writer(found, solve), found.cases[0].values)
    assert least <= times[-1] <= most and len(solution.y) == len(times)
