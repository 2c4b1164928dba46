"""Whatever is claimed about a random model must survive floating-point eigenvalues, root finding and simulation.

The numerical side evaluates the text of the flows by itself. It takes only the names of the infected compartments and
the value of R0 from the compiler.
"""

import random
import re
import warnings

import numpy as np
import pytest
import sympy
import textbook
from scipy.integrate import odeint

from epilang.compiler.analysis.analyze import analyze
from epilang.compiler.analysis.equilibria.cases import r0_value
from epilang.compiler.ir.build import build_model
from epilang.compiler.ir.values import resolve

FRACTIONS = ("p", "q", "leak", "v")


def random_flows(seed):
    """Flows in the notation of `textbook.model`."""
    generator = random.Random(seed)
    pick, maybe = generator.choice, lambda chance: generator.random() < chance
    entry = pick("IIE")
    end = pick("RRRS")
    flows, carriers = [f"I -> {end} at gamma*I"], "I"
    if entry == "E":
        split = maybe(0.25)
        flows.append(f"E -> I at {'p*' * split}sigma*E")
        if split:
            flows += ["E -> A at (1-p)*sigma*E", f"A -> {end} at eta*A"]
        carriers = "(I + delta*A)" if split else pick(["I", "I", "I", "(I + delta*E)"])
    demography = pick(["open", "open", "open", "balanced", "closed"])
    extras = [
        (0.35 * (end == "R"), "R -> S at omega*R"),
        (0.12 * (end == "R"), f"R -> {entry} at rho*R"),
        (0.12 * (entry == "E"), pick(["E -> S at nu*E", "I -> E at nu*I"])),
        (0.15, f"I -> Q at kappa*I; Q -> {end} at xi*Q"),
        (0.2, f"S -> U at phi*S; U -> {pick('SS' + end)} at theta*U"),
        (0.4 if demography == "open" else 0.1, pick(["I -> at alpha*I", "I -> D at alpha*I"])),
        (0.08, f"I -> {end} at c*I/(1 + b*I)"),
        (0.08 * (demography == "open"), "-> I at q*mu*I"),
    ]
    flows += [flow for chance, flow in extras if maybe(chance)]
    if "rho" in " ".join(flows):  # where the recovered relapse, vaccination must not lead to them
        flows = [flow.replace("U -> R", "U -> S") for flow in flows]
    hosts = list(dict.fromkeys(["S", *re.findall(r"\b[EIAQRU]\b", " ".join(flows))]))
    total = f"({' + '.join(hosts)})"
    route = pick(["direct"] * 6 + ["reservoir", "vector"])
    if route == "vector":
        carriers = "Y"
        flows += ["-> M at Lambda_v", f"M -> Y at beta_v*M*I{pick(['', '/' + total])}", "M, Y -> at m each"]
    shape = pick(
        ["", "", "", "/" + total, "/" + total, "/(1 + a*I)", pick(["/(1 + a*I^2)", "*(1 + a*I)", "/(1 + a*S)"])]
    )
    force = f"beta*{carriers}{shape}"
    if route == "reservoir":
        force = pick([f"({force} + beta_w*W)", "beta*W", "beta*W/(k + W)"])
        flows += ["-> W at shed*I", "W -> at decay*W"]
    flows.append(f"S -> {entry} at S*{force}")
    for source, chance in (("U", 0.6), ("R", 0.15 * ("rho" not in " ".join(flows)))):
        if source in hosts and maybe(chance):
            flows.append(f"{source} -> {entry} at {pick(['leak', 'leak', 'boost'])}*{source}*{force}")
    if entry == "E" and maybe(0.08):
        flows.append(f"E -> I at again*E*{force}")
    if maybe(0.06) and demography == "open":
        flows += ["S -> J at beta_j*S*J", "J -> at gamma_j*J"]
    if demography != "closed":
        births = "Lambda" if demography == "open" else f"mu*{total}"
        newborn = "U" in hosts and maybe(0.3)
        flows += [f"-> S at (1-v)*{births}", f"-> U at v*{births}"] if newborn else [f"-> S at {births}"]
        flows.append(f"{', '.join(hosts)} -> at mu each")
    return "; ".join(flows)


class Numerics:
    """A model at one set of values, within the conserved totals of its start and without its tallies."""

    def __init__(self, flows, values, infected):
        self.values, self.generator = values, np.random.default_rng(0)
        moves = []
        for line in flows.split(";"):
            sources, target, rate, each = re.fullmatch(r"\s*(.*?)\s*->\s*(\w*?)\s*at (.*?)( each)?", line).groups()
            rate = rate.replace("^", "**")
            moves += [(s, target, f"{rate}*{s}" if each else rate) for s in sources.split(", ")]
        # A total stands in for its first compartment, which should be one that is never empty.
        names = sorted({name for move in moves for name in move[:2]} - {""}, key=lambda name: (name not in "SM", name))
        trial = values | {name: 1.0 + i for i, name in enumerate(names)}
        moves = [move for move in moves if eval(move[2], {}, trial) != 0]
        self.names = [n for n in names if any(re.search(rf"\b{n}\b", move[2]) for move in moves)]
        self.ends = np.array([[(n == b) - (n == a) for a, b, _ in moves] for n in self.names], dtype=float)
        rates = ", ".join(f"{move[2]} + 0*S" for move in moves)
        self.rates = eval(f"lambda {', '.join(self.names)}: ({rates},)", dict(values))
        self.infected = np.array([name in infected for name in self.names])
        self.start = np.array([values[name] for name in self.names])
        # Each population whose total never changes.
        points = self.generator.uniform(1, 2, (len(self.names), 4))
        self.totals = [
            weights
            for group in ("SEIAQRUJ", "MY")
            if (weights := np.array([float(name in group) for name in self.names])).any()
            and (
                abs(weights @ self.ends @ self.flux(points)) <= 1e-14 * abs(weights @ self.ends) @ self.flux(points)
            ).all()
        ]

    def flux(self, x):
        return np.array(self.rates(*x))

    def jacobians(self, x):
        """By a complex step, for each column of x."""
        steps = np.eye(len(x))[:, :, None] * 1e-100j
        return np.array([(self.ends @ self.flux(x + step)).imag * 1e100 for step in steps]).transpose(2, 1, 0)

    def spectrum(self, x):
        matrix, kept = self.jacobians(x[:, None])[0], np.ones(len(x), dtype=bool)
        for weights in self.totals:
            matrix, kept[weights.argmax()] = matrix - np.outer(matrix[:, weights.argmax()], weights), False
        return np.linalg.eigvals(matrix[np.ix_(kept, kept)])

    def fitted(self, x):
        for weights in self.totals:
            x = np.where(weights[:, None] > 0, x * (weights @ self.start) / (weights @ x), x)
        return x

    def rest(self, x):
        """The equilibria that Newton's method reaches from the columns of x."""
        for _ in range(70):
            matrix, residual = self.jacobians(x), (self.ends @ self.flux(x)).T
            for weights in self.totals:
                matrix[:, weights.argmax()], residual[:, weights.argmax()] = weights, weights @ x - weights @ self.start
            usable = np.isfinite(matrix).all(axis=(1, 2)) & (np.linalg.det(matrix) != 0)
            step = np.zeros(x.shape)
            step[:, usable] = np.linalg.solve(matrix[usable], -residual[usable, :, None])[..., 0].T
            x = np.maximum(x + step, x / 8)
        x = np.where(x < 1e-24 * x.max(axis=0), 0, x)
        balanced = (abs(self.ends @ self.flux(x)) <= 1e-9 * abs(self.ends) @ abs(self.flux(x))).all(axis=0)
        found = []
        for root in x.T[balanced & usable & (abs(step) <= 1e-7 * x + 1e-24 * x.max(axis=0)).all(axis=0)]:
            if not any(np.allclose(root, other, rtol=1e-4, atol=0) for other in found):
                found.append(root)
        return found

    def disease_free(self):
        """The flows without infection are linear here, so that least squares from all-susceptible finds it."""
        everyone = sum(self.values.get(name, 0) for name in "SEIAQRUJD")
        x = np.array([everyone * (name == "S") for name in self.names])
        free = np.array([name in "SMUR" for name in self.names]) & ~self.infected
        kept = [] if "Lambda" in self.values else [[float(name in "SUR") for name in self.names]]
        for _ in range(3):
            matrix, residual = self.jacobians(x[:, None])[0], self.ends @ self.flux(x)
            rows = np.vstack([matrix[free], *kept])[:, free]
            scale = abs(rows).max(axis=1) + 1e-300
            x[free] -= np.linalg.lstsq(rows / scale[:, None], [*residual[free], *[0] * len(kept)] / scale, 1e-15)[0]
        return np.maximum(x, 0)

    def scattered(self, centre, count):
        depth = self.generator.choice([1, 3, 8], count)
        return self.fitted(centre.max() * 10 ** (self.generator.uniform(-1, 0.3, (len(centre), count)) * depth))

    def simulate(self, x, until):
        """In logarithms, so that a deep trough keeps its digits. None if the solver gives up."""

        def growth(y, _):
            x = np.exp(np.clip(y, -200, 200))
            return self.ends @ self.rates(*x) / x

        y, notes = odeint(growth, np.log(x), [0, until], rtol=1e-8, atol=1e-8, mxstep=4000, full_output=True)
        return np.exp(y[-1]) if "success" in notes["message"] and np.isfinite(y[-1]).all() else None

    def faults(self, r0, simulated=(), hints=()):
        """The theorems that are seen to fail here. The global ones in `simulated` are also simulated."""
        free = self.disease_free()
        block = np.linalg.eigvals(self.jacobians(free[:, None])[0][np.ix_(self.infected, self.infected)])
        reached = [self.simulate(self.scattered(free, 1)[:, 0], 1e7)] if r0 > 1 else []
        starts = np.column_stack([self.scattered(free, 60), *hints, *(x for x in reached if x is not None)])
        endemic = [x for x in self.rest(starts) if x[self.infected].sum() > 1e-13 * max(x.max(), 1e-7 * free.max())]
        spectra = [self.spectrum(x) for x in endemic]
        unstable = any(s.real.max() > 1e-11 * abs(s).max() for s in spectra)
        below, above = r0 < 1 - 1e-9, r0 > 1 + 1e-9
        edges = self.scattered(free, 20)
        faults = {
            "positivity": any(
                (self.ends[i] @ self.flux(edges * (np.arange(len(free)) != i)[:, None]) < 0).any()
                for i in range(len(free))
            ),
            "dfe_local": (below and block.real.max() > 0) or (above and block.real.max() < 0),
            "dfe_global": below and bool(endemic),
            "endemic_unique": (below and bool(endemic)) or (above and len(endemic) != 1),
            "endemic_local": unstable,
            "endemic_global": unstable or len(endemic) > 1,
            "no endemic state": bool(endemic),
        }
        start = self.scattered(free, 1)[:, 0]
        rates = abs(np.concatenate([block, self.spectrum(free), *spectra]).real)
        until = 2000 / rates[rates > 1e-13 * rates.max()].min()
        if simulated and (last := self.simulate(start, until)) is not None:
            faults["boundedness"] = last.max() > 1e30
            if "dfe_global" in simulated and below:
                faults["dfe_global"] |= last[self.infected].max() > 1e-6 * start.max()
            if "endemic_global" in simulated and endemic:
                faults["endemic_global"] |= not np.allclose(last, endemic[0], rtol=1e-3, atol=1e-20)
        return {name for name, fault in faults.items() if fault}


def draw(generator, names, decades):
    """Three digits each. A fraction has log-uniform odds."""
    odds = {name: 10 ** generator.uniform(-decades, decades) for name in names}
    return {n: float(f"{min(x / (1 + x), 0.999) if n in FRACTIONS else x:.3g}") for n, x in odds.items()}


def review(flows, seed, draws=6):
    """Compares every claim about the model with the numbers, and gives the claims that were put to the test."""
    generator = random.Random(seed)
    names = [name.name for name in build_model(textbook.model(flows, FRACTIONS)).names]
    given = draw(generator, names, 1)
    optional = [name for name in names if name in ("omega", "alpha", "leak", "p", "v", "a", "rho", "delta", "phi", "c")]
    if optional and generator.random() < 0.4:
        name = generator.choice(optional)
        given[name] = generator.choice([0, 1]) if name in FRACTIONS else 0
    model = build_model(textbook.model(flows, FRACTIONS, values=given))
    analysis, tested = analyze(model), set()
    theorems = {name: theorem for name, theorem in analysis.proofs.theorems.items() if theorem is not None}
    infected = [state.name for state in analysis.infection.infected]

    def faults(values, claims, hints=()):
        r0 = r0_value(model, analysis.threshold, resolve(model, None, values))
        if not isinstance(r0, float):
            return None
        numerics = Numerics(flows, values, infected)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return numerics.faults(r0, claims, [[point[sympy.Symbol(n)] for n in numerics.names] for point in hints])

    def confirm(values, claims):
        seen = faults(values, claims)
        assert not claims & (seen or set()), (flows, values)
        return set() if seen is None else claims

    def holds(proof, values):
        start = {sympy.Symbol(name): value for name, value in values.items()}
        start |= {name: value.xreplace(start) for name, value in analysis.threshold.disease_free.constants.items()}
        start[analysis.r0_symbol] = r0_value(model, analysis.threshold, resolve(model, None, values))
        return all(condition.xreplace(start) > 0 for condition in proof.conditions)

    for count in range(draws):
        values = draw(generator, names, (1, 1, 3)[count % 3])
        # Random values seldom come near R0 = 1, which is where a backward bifurcation hides.
        r0 = r0_value(model, analysis.threshold, resolve(model, None, values))
        if isinstance(r0, float) and r0 > 0:
            values["beta"] = float(f"{values['beta'] / r0 * generator.choice([0.5, 0.95, 1.1, 3, 50]):.3g}")
        claims = {name for name, t in theorems.items() if any(holds(proof, values) for proof in t.proofs)}
        claims |= {"no endemic state"} if "endemic_local" not in theorems else set()
        tested |= {(name, theorems[name].status if name in theorems else "") for name in confirm(values, claims)}

    here = {name for name, theorem in theorems.items() if theorem.here[0]}
    here |= {"no endemic state"} if "endemic_local" not in theorems else set()
    tested |= {(name, "here") for name in confirm(given, here)}
    refuted = [(name, t.counterexample.case) for name, t in theorems.items() if t.counterexample]
    refuted += [(name, analysis.cases[0]) for name, theorem in theorems.items() if theorem.here[0] is False]
    for name, case in refuted:
        values = {s.name: float(value) for s, value in {**case.values.parameters, **case.values.initial}.items()}
        seen = faults(values, (), [found.point for found in case.equilibria if found.kind == "endemic"])
        assert seen is None or name in seen, (name, flows, values)
        tested.add((name, "refuted"))
    assert not any(t.status == "proved" and t.counterexample for t in theorems.values()), flows
    return tested


@pytest.mark.parametrize("seed", range(30))
def test_claims_about_a_random_model_survive_the_numbers(seed):
    assert {("positivity", "proved"), ("dfe_local", "proved")} <= review(random_flows(seed), seed)


LEAKY = (
    "S -> I at beta*S*I; U -> I at leak*beta*U*I; S -> U at phi*S; U -> S at theta*U; I -> R at gamma*I;"
    "R -> S at omega*R; -> S at Lambda; S, U, I, R -> at mu each"
)


def test_conditions_and_counterexamples_are_put_to_the_test():
    tested = review(LEAKY, 0, draws=12)
    assert {(name, "conditional") for name in ("endemic_unique", "endemic_local")} <= tested
    assert {(name, "refuted") for name in ("dfe_global", "endemic_unique", "endemic_local", "endemic_global")} <= tested


def test_the_numbers_expose_a_bistable_model():
    values = {"Lambda": 0.01, "mu": 0.01, "phi": 1, "theta": 0.01, "leak": 0.1, "gamma": 10, "omega": 10, "beta": 75}
    numerics = Numerics(LEAKY, values | dict.fromkeys("SUIR", 1.0), ["I"])
    false = {"dfe_global", "endemic_unique", "endemic_local", "endemic_global", "no endemic state"}
    assert numerics.faults(0.88) == false
    assert "dfe_local" in numerics.faults(1.1)
