"""What the proofs find, as plain records."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from sympy import Expr, Symbol

from epilang.compiler.analysis.checker.certificates import Certificate, FinalSize, Frame, Hypothesis
from epilang.compiler.analysis.results import Case

Name = Literal[
    "positivity", "boundedness", "dfe_local", "dfe_global", "endemic_unique", "endemic_local", "endemic_global"
]


@dataclass(frozen=True)
class Proof:
    """A certificate that the checker has accepted."""

    method: str
    frame: Frame
    certificate: Certificate
    hypotheses: tuple[Hypothesis, ...]  # all that the checker used, the model's `assume` lines among them
    conditions: tuple[Expr, ...]  # what is positive beyond the model's own assumptions; may be R0 - 1
    trace: Any  # what the checker worked out


@dataclass(frozen=True)
class Failure:
    method: str
    reason: str  # a clause that can follow "because"

    @staticmethod
    def of_search(reason: str) -> "Failure":
        """One that belongs to no method in particular."""
        return Failure("the search for a certificate", reason)


@dataclass(frozen=True)
class Counterexample:
    values: Mapping[Symbol, Expr]  # every parameter, and the start values where they matter
    case: Case | None  # the equilibria there; None for positivity


@dataclass(frozen=True)
class Theorem:
    proofs: tuple[Proof, ...]  # any one of them is enough
    failures: tuple[Failure, ...]
    counterexample: Counterexample | None = None
    here: tuple[bool | None, ...] = ()  # whether the statement holds at the values of each case

    @property
    def status(self) -> Literal["proved", "conditional", "refuted", "open"]:
        if self.proofs:
            return "conditional" if all(proof.conditions for proof in self.proofs) else "proved"
        return "open" if self.counterexample is None else "refuted"


@dataclass(frozen=True)
class Bifurcation:
    direction: Literal["forward", "backward", "either"]
    proof: Proof | None  # for `either` there is none, but values were found for both directions
    slope: Expr | None  # at R0 = 1 the bifurcation is backward where this is negative


@dataclass(frozen=True)
class Outbreak:
    """The numbers of a closed epidemic for one case."""

    growth: float | None
    herd_immunity: float | None
    survivors: float | None  # the susceptibles who are never infected


@dataclass(frozen=True)
class Closed:
    final_size: FinalSize | None
    growth: Expr | None  # the largest eigenvalue of F - V
    outbreaks: tuple[Outbreak, ...]  # one for each case


@dataclass(frozen=True)
class Proofs:
    theorems: Mapping[Name, Theorem | None]  # None where the model can have no endemic state
    bifurcation: Bifurcation | None
    closed: Closed | None
    scaled: Mapping[Symbol, int]  # as in `Frame`: the parameters by which R0 is varied
