"""What a search hands to the checker. Nothing here is trusted until `checker.check` has accepted it.

Expressions are over parameters, the constants of the disease-free state and compartments. Those about an endemic state
may also hold `star(x)` for its coordinates and `unit(l)`, which is one there.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from sympy import Expr, ImmutableMatrix, Symbol


def star(state: Symbol) -> Symbol:
    """The value at the endemic state. No model can use this name."""
    return Symbol(f"{state.name}*")


def unit(force: Symbol) -> Symbol:
    """The force as a free variable, over the value of its formula. Carrying it removes one equation of the state."""
    return Symbol(f"{force.name}?")


@dataclass(frozen=True)
class Hypothesis:
    """`margin > 0`, with the parameter that the checker should solve it for."""

    margin: Expr
    variable: Symbol


@dataclass(frozen=True)
class Frame:
    """What the theorems about one model share."""

    states: tuple[Symbol, ...]  # all but the tallies
    shift: Mapping[Symbol, Expr]  # each of these compartments stands for itself plus this amount
    infected: tuple[Symbol, ...]
    disease_free: Mapping[Symbol, Expr]
    totals: Mapping[Expr, Expr]  # conserved, each with the name of its value
    threshold: Expr | None  # R0, or the power of it that is a rational function
    scaled: Mapping[Symbol, int]  # parameters that, times s to these powers, multiply the threshold by s


@dataclass(frozen=True)
class Positivity:
    """No derivative is negative where its compartment is empty."""


@dataclass(frozen=True)
class Bound:
    """N' <= source - sum(decay[x] * x) - k * h^2 for the total N of the members. Without decay, N' <= 0."""

    members: tuple[Symbol, ...]
    source: Expr  # may hold the members of earlier bounds
    decay: Mapping[Symbol, Expr]
    square: tuple[Expr, Expr] | None  # k and h


@dataclass(frozen=True)
class Boundedness:
    bounds: tuple[Bound, ...]


@dataclass(frozen=True)
class NextGeneration:
    F: ImmutableMatrix


@dataclass(frozen=True)
class Limit:
    """total' = rate * (value - total)."""

    total: Expr
    value: Expr
    rate: Expr


@dataclass(frozen=True)
class Ceiling:
    """totals' <= matrix * (totals - values), for a stable Metzler matrix; or, without one, a conserved total."""

    totals: tuple[Expr, ...]
    values: tuple[Expr, ...]
    matrix: ImmutableMatrix | None


@dataclass(frozen=True)
class Extinction:
    """With weights, L = sum(weights[x] * x) has L' <= (threshold - 1) * decay, or L' <= -decay if `always`.

    Without them, x' <= (F - V) x for the infected. Both hold under the ceilings.
    """

    bounds: tuple[Bound, ...]
    limits: tuple[Limit, ...]
    ceilings: tuple[Ceiling, ...]
    F: ImmutableMatrix
    weights: Mapping[Symbol, Expr] | None
    decay: Expr
    always: bool


@dataclass(frozen=True)
class Curve:
    """The right-hand sides, linear in the compartments, with a symbol for each force."""

    forces: Mapping[Symbol, Expr]
    rates: Mapping[Symbol, Expr]


@dataclass(frozen=True)
class Counting:
    """Descartes' rule for the equation of the first force. Each later force is a function of those before it."""

    curve: Curve
    below: bool  # whether it also covers R0 <= 1


@dataclass(frozen=True)
class Hurwitz:
    curve: Curve
    loose: bool  # whether the elasticities of the forces are taken at any positive state


@dataclass(frozen=True)
class Bracket:
    """weight * (n - the sum of n ratios whose product is one)."""

    weight: Expr
    ratios: tuple[Expr, ...]


@dataclass(frozen=True)
class Lyapunov:
    """V = sum(c * (x - x* - x* ln(x / x*))) + sum(d / 2 * (h - h*)^2), and V' = the brackets - sum(q * g^2)."""

    bounds: tuple[Bound, ...]
    limits: tuple[Limit, ...]
    counting: Counting | None  # needed with limits
    curve: Curve
    volterra: Mapping[Symbol, Expr]  # c by x
    squares: Mapping[Expr, Expr]  # d by h
    brackets: tuple[Bracket, ...]
    remainders: tuple[tuple[Expr, Expr], ...]  # q and g


@dataclass(frozen=True)
class Core:
    """Two or three compartments that drive the rest, once some are written in terms of their totals."""

    bounds: tuple[Bound, ...]
    limits: tuple[Limit, ...]
    counting: Counting
    kept: tuple[Symbol, ...]
    eliminated: Mapping[Symbol, Expr]  # each with its total


@dataclass(frozen=True)
class Dulac:
    core: Core
    divisors: tuple[Symbol, ...]  # the multiplier is one over their product


@dataclass(frozen=True)
class Compound:
    """Li and Muldowney's criterion with P = diag(1, above / below, above / below)."""

    core: Core
    above: Symbol
    below: Symbol


@dataclass(frozen=True)
class Direction:
    counting: Counting
    forward: bool


@dataclass(frozen=True)
class FinalSize:
    """ln(susceptible) - sum(weights[x] * x) never changes."""

    susceptible: Symbol
    weights: Mapping[Symbol, Expr]


Certificate = (
    Positivity
    | Boundedness
    | NextGeneration
    | Extinction
    | Counting
    | Hurwitz
    | Lyapunov
    | Dulac
    | Compound
    | Direction
    | FinalSize
)
