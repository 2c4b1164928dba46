"""What the analysis finds, as plain records.

Formulas are over the model's parameters and the constants of `DiseaseFree.constants`. They keep the factors that a
paper would print, so substitute into them but do not expand them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from sympy import Expr, ImmutableMatrix, Symbol

from epilang.compiler.ir.model import Claim, Flow, Model
from epilang.compiler.ir.values import Values

if TYPE_CHECKING:
    from epilang.compiler.analysis.proofs.records import Proofs

Stability = Literal["stable", "unstable", "marginal"]


@dataclass(frozen=True)
class Absent:
    """Why a result does not exist or was not found.

    `reason` is a clause that can follow "because", with names in backticks.
    """

    reason: str


@dataclass(frozen=True)
class Infection:
    infected: tuple[Symbol, ...]
    new_infections: tuple[Flow, ...]  # a flow's rate is here only the part of it that counts
    shedding: tuple[Flow, ...]  # inflows from nowhere, counted as transfers: into a reservoir
    vertical: tuple[Flow, ...]  # the same into a host population: infected births
    infected_inferred: bool
    infections_inferred: bool


@dataclass(frozen=True)
class DiseaseFree:
    point: Mapping[Symbol, Expr]  # every compartment
    constants: Mapping[Symbol, Expr]  # such as N0, over compartments, which stand for their start values
    # unique: the flows fix it. totals: the starting totals fix it. start: it keeps the starting shares of the
    # susceptibles, since there is no rest state with any of them left. given: `disease_free` lines pick it.
    rule: Literal["unique", "totals", "start", "given"]
    # Where the flows have several rest states, this is the stable one as long as these are positive.
    stable_if: tuple[Expr, ...] = ()


@dataclass(frozen=True)
class Route:
    """The new infections caused while in one compartment: `value` is the product of the other three."""

    compartment: Symbol
    transmission: Expr  # new infections per unit time and per member, at the disease-free state
    reach: Expr  # how many enter it per new infection: a chance, unless there is shedding or return
    stay: Expr  # the mean length of one stay
    value: Expr


@dataclass(frozen=True)
class Block:
    """An irreducible block of the next-generation matrix: one strain, or the whole model."""

    entries: tuple[Symbol, ...]  # the compartments that its new infections enter
    # sum: rank one, the sum of `routes`. square_root: the root of K[0,1] * K[1,0], as for host and vector.
    # cycle: the n-th root of the product round a longer cycle. quadratic: the larger root of a quadratic in the
    # trace and the sum of the 2 by 2 principal minors. matrix: no formula.
    form: Literal["sum", "square_root", "cycle", "quadratic", "matrix"]
    formula: Expr | None
    routes: tuple[Route, ...]  # for a sum


@dataclass(frozen=True)
class Threshold:
    """R0 after van den Driessche and Watmough (2002). `F` and `V` are indexed by `infection.infected`."""

    infection: Infection
    disease_free: DiseaseFree
    F: ImmutableMatrix
    V: ImmutableMatrix
    entries: tuple[Symbol, ...]  # the compartments that new infections enter
    K: ImmutableMatrix | None  # the rows and columns of F V^-1 for `entries`; it has the same spectral radius
    blocks: tuple[Block, ...]  # R0 is the largest of their numbers
    formula: Expr | None
    requires: tuple[Expr, ...]  # R0 has a meaning only where each of these is positive
    with_vertical: Expr | None  # R0 if `infection.vertical` counted as new infections


@dataclass(frozen=True)
class EndemicForm:
    """The endemic states, as the roots of one polynomial in a force of infection."""

    unknown: Symbol  # a name that the model does not use, or a compartment, which then is `force` as well
    force: Expr  # what the unknown stands for, over compartments, parameters and definitions
    point: Mapping[Symbol, Expr]  # every compartment but the tallies, in terms of the unknown
    coefficients: tuple[Expr, ...]  # of the polynomial, highest power first; they may hold `Analysis.r0_symbol`
    root: Expr | None  # its only positive root where R0 > 1, if it has a closed form; may hold `r0_symbol`
    formula: Mapping[Symbol, Expr] | None  # every compartment over parameters and constants alone
    in_r0: Mapping[Symbol, Expr] | None  # the same with `r0_symbol`, where the root is rational


@dataclass(frozen=True)
class Linearisation:
    """The Jacobian at the disease-free state, and its characteristic polynomial in `variable` as monic factors."""

    jacobian: ImmutableMatrix
    variable: Symbol
    factors: tuple[tuple[Expr, ...], ...] | None  # coefficients, highest power first; they may hold `r0_symbol`


@dataclass(frozen=True)
class Equilibrium:
    kind: Literal["disease-free", "endemic"]
    point: Mapping[Symbol, float]
    eigenvalues: tuple[complex, ...]  # of the whole Jacobian, largest real part first
    neutral: int  # how many of them are zeros that reflect a conserved total or a tally
    characteristic: tuple[float, ...]  # the monic polynomial without those zeros, highest power first
    routh: tuple[tuple[float, ...], ...]  # its Routh table; it stops after a row that starts with zero
    stability: Stability


@dataclass(frozen=True)
class Case:
    """The numeric results for one set of values."""

    values: Values
    constants: Mapping[Symbol, float]
    r0: float | Absent
    blocks: tuple[float, ...]  # one number per `Threshold.blocks`, or none
    routes: Mapping[Symbol, float]  # each `Route.value`, by its compartment
    with_vertical: float | None
    sensitivity: Mapping[Symbol, float]  # (p / R0) dR0/dp, with all else held fixed
    equilibria: tuple[Equilibrium, ...]  # the disease-free one first
    # exact: every isolated endemic state is listed. numeric: a search from many starts, which may miss one.
    search: Literal["exact", "numeric"] | Absent
    # With groups: each one's share of the new infections early in an outbreak, by its labels, such as "child".
    shares: Mapping[str, float] = field(default_factory=dict)
    period: float | None = None  # with one, `r0` is the periodic R0 of Wang and Zhao (2008), not that of t = 0
    averaged: float | None = None  # with a period, the R0 of the rates averaged over it, for comparison


@dataclass(frozen=True)
class Verdict:
    """`holds` is None where the claim could not be checked, and `Absent` then says why."""

    claim: Claim
    holds: bool | None
    computed: Expr | float | Absent


@dataclass(frozen=True)
class Analysis:
    model: Model
    conserved: tuple[Expr, ...]  # linear combinations of compartments that never change
    infection: Infection | Absent
    threshold: Threshold | Absent
    r0_symbol: Symbol  # R0, or another name if the model declares that one
    sensitivity: Mapping[Symbol, Expr]  # the indices whose formula is short
    # "none": the model can have no endemic state, as in a closed epidemic.
    endemic: EndemicForm | Literal["none"] | Absent
    linearisation: Linearisation | None
    cases: tuple[Case, ...]  # the chosen values first; none for values that are incomplete
    verdicts: tuple[Verdict, ...]
    values: Values  # the chosen ones
    proofs: "Proofs | None" = None  # None where only the claims were asked for
    # A small model with groups is analysed member by member: `model` is then written out, and this is the original.
    # A large model is analysed in numbers alone: `model` keeps its groups, `infection` names families, and `threshold`
    # and `endemic` are absent. Its cases name members, as in `S[child]`, and a family's sensitivity scales all of it.
    grouped: Model | None = None

    @property
    def chosen(self) -> Case | None:
        return next((case for case in self.cases if case.values.scenario == self.values.scenario), None)
