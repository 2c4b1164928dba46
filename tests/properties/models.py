"""Seeded random models, each as `.epi` text and as numbers that owe nothing to the compiler.

Formulas are kept in the part of the language that is also Python, with the index `[a]` whether there are groups or not.
"""

import random
import re
from typing import NamedTuple

import numpy as np
import sympy
from scipy.linalg import expm

HOSTS, VECTORS, INFECTED = "SUEIARD", "MY", "EIAYW"
WORDS = ("a", "b", "sum", "for", "in", "place")  # those of a formula that are no parameter


class Flow(NamedTuple):
    source: str
    target: str
    rate: str  # per head, if there is a source
    kind: str = ""  # "new" for an infection, "pace" for an exit that only a last stage has, "travel" between groups


class RandomModel:
    def __init__(self, seed):
        self.seed, self.random, self.features = seed, random.Random(seed), set()
        self.size = self.random.choice([2, 2, 3]) if self._has("groups", 0.35) else 1
        self.flows, self.where = [], {}
        self._one_of("open", "balanced", "closed")
        self._course()
        self._transmission()
        self._demography()
        used = {end for flow in self.flows for end in flow[:2]}
        self.stages = {name: 1 for name in HOSTS + VECTORS + "W" if name in used}
        if self._has("stages", 0.3):
            self.stages[self.random.choice([name for name in "EI" if name in used])] = self.random.choice([2, 3])
        self.places = [(name, a, k) for name, n in self.stages.items() for k in range(n) for a in range(self.size)]
        self.columns = [self._column(*place) for place in self.places]
        first = {"S": (200, 900), "M": (500, 900), "I": (5, 20), "R": (0, 30)}
        self.start = np.array([self.random.randint(*first.get(n, (0, 0))) * (k == 0) for n, _, k in self.places], float)
        self._values()
        self.text = self._text()

    def _has(self, feature, chance):
        if self.random.random() < chance:
            self.features.add(feature)
        return feature in self.features

    def _one_of(self, *features):
        self.features.add(feature := self.random.choice(features))
        return feature

    def _add(self, *flow):
        self.flows.append(Flow(*flow))

    def _course(self):
        end = self.random.choice("RRRS")
        self._add("I", end, "gamma[a]", "pace")
        if self._has("latency", 0.6):
            self._add("E", "I", "p * sigma" if self._has("split", 0.4) else "sigma", "pace")
        if "split" in self.features:
            self._add("E", "A", "(1 - p) * sigma", "pace")
            self._add("A", end, "eta")
        if end == "R" and self._has("waning", 0.5):
            self._add("R", "S", "omega")
        # Without deaths, those who relapse would be infected for ever.
        if end == "R" and "closed" not in self.features and self._has("relapse", 0.3):
            self._add("R", "I", "rho")
        if self._has("vaccine", 0.3):
            self._add("S", "U", "phi")
            self._add("U", "S", "theta")

    def _transmission(self):
        self.living = [name for name in HOSTS if name == "S" or any(name in flow[:2] for flow in self.flows)]
        self.where["N"] = " + ".join(f"{name}[a]" for name in self.living)
        carriers = "(I[a] + delta * A[a])" if "split" in self.features else "I[a]"
        shapes = {"mass action": " / 500", "standard": " / N[a]", "saturating": " / (400 + c * I[a] ** 2)"}
        shape = shapes[self._one_of(*shapes)]
        if self._has("vector", 0.25):
            self._add("", "M", self.random.choice(["hatch * 300", "m * (M[a] + Y[a])"]))
            self._add("M", "Y", f"bite * {carriers}{shape}", "new")
            self.flows += [Flow(name, "", "m") for name in VECTORS]
            carriers = "Y[a]"
        force = carriers + shape
        if self.size > 1:
            force = f"sum(C[a, b] * {force.replace('[a]', '[b]')} for b in place)"
        if "vector" not in self.features and self._has("reservoir", 0.25):
            self._add("", "W", "shed * I[a]")
            self._add("W", "", "decay")
            force = f"({force} + W[a] / (900 + W[a]))"
        force = f"beta * {force}"
        if self.random.random() < 0.5:
            self.where["force"], force = force, "force[a]"
        entry = "E" if "latency" in self.features else "I"
        self._add("S", entry, force, "new")
        if "vaccine" in self.features:
            self._add("U", entry, f"leak * {force}", "new")

    def _demography(self):
        (kind,) = self.features & {"open", "balanced", "closed"}
        if self._has("fatal", 0.3):
            self._add("I", *(("D", "alpha", "pace") if kind == "closed" else ("", "alpha")))
        if kind != "closed":
            self._add("", "S", "50 * Lambda" if kind == "open" else "mu * N[a]")
            self.flows += [Flow(name, "", "mu") for name in self.living]
        if self.size > 1 and self._has("travel", 0.5):
            self.flows += [Flow(name, name, "go[a]", "travel") for name in self.living]

    def _values(self):
        formulas = " ".join([*(flow.rate for flow in self.flows), *self.where.values()])
        names = set(re.findall(r"[A-Za-z]+", formulas)) - {*self.stages, *self.where, *WORDS}
        self.values, self.members = {}, {}
        for name in sorted(names):
            shape = (self.size,) * {"C": 2, "gamma": 1, "go": 1}.get(name, 0)
            numbers = [round(self.random.uniform(0.05, 0.9 if name == "beta" else 0.4), 3) for _ in np.ndindex(shape)]
            self.values[name] = np.reshape(numbers, shape)[()]
            for place, number in zip(np.ndindex(shape), numbers, strict=True):
                labels = ",".join(f"g{a}" for a in place if self.size > 1)
                self.members[f"{name}[{labels}]" if labels else name] = number

    def _column(self, name, a, k):
        labels = [f"g{a}"] * (self.size > 1) + [str(k + 1)] * (self.stages[name] > 1)
        return f"{name}[{','.join(labels)}]" if labels else name

    def _text(self):
        def listed(values):
            return str(np.asarray(values).tolist()).removeprefix("[").removesuffix("]")

        compartments = [
            f"{name}[place] = {listed(self.start[self.places.index((name, 0, 0)) :][: self.size])}"
            + f" stages {stages}" * (stages > 1)
            for name, stages in self.stages.items()
        ]
        groups = ("", "[place]", "[place, place]")
        parameters = [f"{n}{groups[x.ndim]}={listed(x)}" + " in 0..1" * (n == "p") for n, x in self.values.items()]
        flows = []
        for source, target, rate, kind in self.flows:
            rate += self.random.choice([" each", f" * {source}[a]"]) * bool(source)
            line = f"{source and source + '[a]'} -> {target and target + '[{}]'} at {rate}"
            if kind == "travel":
                flows += [line.replace("[a]", f"[g{a}]").format(f"g{(a + 1) % self.size}") for a in range(self.size)]
            else:
                flows.append("[a in place]: " + line.format("a"))
        where = [f"{name}[a in place] = {value}" for name, value in self.where.items()]
        sections = [("compartments", compartments), ("parameters", parameters), ("flows", flows), ("where", where)]
        sections += [("groups", ["place = " + ", ".join(f"g{a}" for a in range(self.size))])] * (self.size > 1)
        for _, lines in sections[1:]:
            self.random.shuffle(lines)
        self.random.shuffle(sections)
        text = "".join(f"{heading}:\n" + "".join(f"{line}\n" for line in lines) for heading, lines in sections)
        return text if self.size > 1 else re.sub(r"\[(a|place|a in place)\](: )?", "", text)

    def _moves(self, y, values):
        """Every flow between members and stages, as the columns of its ends, its rate, and its kind."""
        at = {place: column for column, place in enumerate(self.places)}
        known = {**values, "place": range(self.size)}
        for name, stages in self.stages.items():
            known[name] = [sum(y[at[name, a, k]] for k in range(stages)) for a in range(self.size)]
        for name, formula in self.where.items():
            known[name] = [eval(formula, known | {"a": a}) for a in range(self.size)]
        for a in range(self.size):
            for source, target, formula, kind in self.flows:
                rate, stages = eval(formula, known | {"a": a}), self.stages.get(source, 1)
                for k in range(stages):
                    here, there = at.get((source, a, k)), at.get((target, a, 0))
                    if kind == "travel":
                        there = at[source, (a + 1) % self.size, k]
                    elif kind == "pace" and k + 1 < stages:
                        there = at[source, a, k + 1]
                    yield here, there, rate * (stages if kind == "pace" else 1) * (y[here] if source else 1), kind

    def rhs(self, y, values=None, only=None):
        change = [0] * len(y)
        for source, target, rate, kind in self._moves(y, values or self.values):
            if source is not None and only is None:
                change[source] -= rate
            if target is not None and only in (None, kind):
                change[target] += rate
        return np.array(change)

    def equations(self):
        """The same model as it would stand in a paper, with no groups, stages or definitions."""

        def plain(name):
            return re.sub(r"\W+", "_", name).rstrip("_")

        members = iter(sympy.Symbol(plain(name)) for name in self.members)
        values = {n: np.reshape([next(members) for _ in x.flat], x.shape)[()] for n, x in self.values.items()}
        states = [sympy.Symbol(plain(name)) for name in self.columns]
        lines = ["compartments:", *(f"{state} = {x}" for state, x in zip(states, self.start, strict=True))]
        lines += ["parameters:", *(f"{plain(name)} = {x}" for name, x in self.members.items())]
        lines += ["equations:", *(f"{x}' = {side}" for x, side in zip(states, self.rhs(states, values), strict=True))]
        return "\n".join(lines)

    def somewhere(self):
        return np.array([self.random.uniform(5, 300) for _ in self.places])

    def totals(self, y):
        """Of the hosts and of the vectors."""
        return y @ np.array([[name in HOSTS, name in VECTORS] for name, _, _ in self.places], float)

    def r0(self):
        """After van den Driessche and Watmough, with derivatives by a complex step."""

        def slopes(y, columns, only=None):
            return np.column_stack([self.rhs(y + 1e-20j * np.eye(len(y))[j], only=only).imag * 1e20 for j in columns])

        infected = INFECTED + "R" * ("relapse" in self.features)
        inside = [j for j, (name, _, _) in enumerate(self.places) if name in infected]
        free = [j for j, (name, _, _) in enumerate(self.places) if name in "SUM"]
        y = np.zeros(len(self.places))
        for (name, a, _), x in zip(self.places, self.start, strict=True):
            y[self.places.index(("M" if name in VECTORS else "S", a, 0))] += x
        # Without infection the equations are affine, so that one matrix exponential brings them to rest.
        affine = np.zeros((len(free) + 1,) * 2)
        affine[:-1] = np.column_stack([slopes(y, free), self.rhs(y)])[free]
        y[free] += expm(2000 * affine)[:-1, -1]
        F = slopes(y, inside, "new")[inside]
        V = F - slopes(y, inside)[inside]
        return max(abs(np.linalg.eigvals(F @ np.linalg.inv(V))))
