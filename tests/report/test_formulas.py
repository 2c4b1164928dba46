"""The printed formulas are true: read back from their TeX, they agree with numbers from the printed equations."""

import re

import numpy as np
import pytest
import sympy
from report.reading import formula, relations
from report.reports import analysis, composed
from sympy import Symbol

from epilang.compiler.report.writer import Writer

R0 = r"\mathcal{R}_0"
LOCAL = "Local stability of the endemic state"


class Referee:
    """Of the analysis it takes only the given values, and the equilibria, which it checks."""

    def __init__(self, name):
        found, self.parts = analysis(name), {}
        tex, case = Writer(found, None).tex, found.cases[0]
        for section in composed(name).sections:
            self.parts |= {heading or section.label: rows for heading, rows in relations(section.body).items()}
        # A name means what its own part says, or else what it first did.
        self.first = {left: right for rows in reversed(self.parts.values()) for left, right in rows.items()}
        self.states = [Symbol(tex(state)) for state in found.model.states]
        self.given = {Symbol(tex(name)): float(x) for name, x in case.values.parameters.items()}
        self.given |= {Symbol(tex(name) + "(0)"): float(x) for name, x in case.values.initial.items()}
        equations = [*self.parts["sec:model"].values()][: len(self.states)]
        self.rates = sympy.Matrix([self.read("sec:model", x) for x in equations])
        self.jacobian = self.rates.jacobian(self.states)
        rests = {e.kind: {Symbol(tex(state)): x for state, x in e.point.items()} for e in case.equilibria}
        self.free, self.endemic = rests["disease-free"], rests["endemic"]
        self.infected = [found.model.states.index(state) for state in found.infection.infected]

    def read(self, part, tex):
        """Over parameters and compartments."""
        value, known = formula(tex), self.first | self.parts[part]
        for name in value.free_symbols - {*self.states, *self.given}:
            if name.name.endswith("^*"):
                value = value.subs(name, self.read(part, name.name[:-2]).xreplace(self.endemic))
            elif name.name in known:
                value = value.xreplace({name: self.read(part, known[name.name])})
        return value

    def at(self, point, value):
        return np.array(sympy.S(value).xreplace(self.given | point), float)

    def number(self, part, tex, point=None):
        return self.at(point or {}, self.read(part, tex))

    def elsewhere(self):
        """A state with the totals of the endemic one: a step from it along the flows of another state."""
        rest = np.array([self.endemic[x] for x in self.states])
        other = rest * (1 + 0.3 * np.sin(np.arange(len(rest)) + 1))
        step = self.at(dict(zip(self.states, other * rest.sum() / other.sum(), strict=True)), self.rates)[:, 0]
        return dict(zip(self.states, rest + 0.3 * step / abs(step / rest).max(), strict=True))


@pytest.fixture(scope="module", params=["seir_demography", "sir_vertical", "seie", "seirc", "sirs", "bistable", "hiv"])
def r(request):
    return Referee(request.param)


def test_r0_and_its_indices(r):
    F, V = (np.atleast_2d(r.number("sec:r0", rf"\mathbf{{{name}}}")) for name in "FV")
    assert pytest.approx(r.at(r.free, r.jacobian)[np.ix_(r.infected, r.infected)]) == F - V
    r0 = r.read("sec:r0", R0)
    assert r.at({}, r0) == pytest.approx(max(abs(np.linalg.eigvals(F @ np.linalg.inv(V)))))
    for left, right in [*r.parts["sec:sensitivity"].items()][1:]:
        if left.startswith(r"\Upsilon"):
            p = Symbol(left.removeprefix(rf"\Upsilon^{{{R0}}}_{{")[:-1])
            assert r.number("sec:sensitivity", right) == pytest.approx(r.at({}, r0.diff(p) * p / r0))


def test_the_jacobian_and_its_polynomials(r):
    point, free = r.elsewhere(), r.at(r.free, r.jacobian)
    assert r.number("sec:stability", r"\mathbf{J}", point) == pytest.approx(r.at(point, r.jacobian))
    assert r.number("sec:stability", r"\mathbf{J}^0") == pytest.approx(free)
    printed = r.number("sec:stability", r.first[r"\det(z\mathbf{I} - \mathbf{J}^0)"], {Symbol("z"): 0.7})
    assert printed == pytest.approx(np.linalg.det(0.7 * np.eye(len(free)) - free))
    factor = [r.number(LOCAL, name) for name in r.parts.get(LOCAL, ()) if re.fullmatch(r"[ah]_\d", name)]
    for root in np.roots([1, *factor]):
        assert min(abs(np.linalg.eigvals(r.at(r.endemic, r.jacobian)) / root - 1)) < 1e-6


def test_the_endemic_state(r):
    assert r.at(r.endemic, r.rates) == pytest.approx(0, abs=1e-9 * sum(r.endemic.values()))
    for part, rows in r.parts.items():
        for left, right in rows.items():
            if left.endswith("^*") and Symbol(left[:-2]) in r.endemic:
                assert r.number(part, right) == pytest.approx(r.endemic[Symbol(left[:-2])])
            elif right == "0" and " + " in left:
                assert r.number(part, left) / r.number(part, left.split(" + ")[-1]) == pytest.approx(0, abs=1e-6)


def test_the_derivatives_of_lyapunov_functions(r):
    point = r.elsewhere()
    for part, rows in r.parts.items():
        for name in (name for name in rows if part.startswith("Global") and f"{name}'" in rows):
            slope = sympy.Matrix([r.read(part, name)]).jacobian(r.states) * r.rates
            assert r.number(part, f"{name}'", point) == pytest.approx(r.at(point, slope[0]))
