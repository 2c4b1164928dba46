"""The checker: a certificate and a model's equations to a verdict, in exact arithmetic.

It imports nothing from the searches, only the arithmetic of `exact`, `linear` and `substitution`. A theorem is called
proved only when `check` has returned, and then it holds under the model's ranges and the system's hypotheses.
"""

from collections.abc import Callable
from typing import Any

from epilang.compiler.analysis.algebra.exact import OverBudget
from epilang.compiler.analysis.checker import attraction, disease_free, equilibria, lyapunov, region
from epilang.compiler.analysis.checker import certificates as c
from epilang.compiler.analysis.checker.signs import Unproved
from epilang.compiler.analysis.checker.system import System

_CHECKS: dict[type, Callable[[System, Any], Any]] = {
    c.Positivity: region.positivity,
    c.Boundedness: region.boundedness,
    c.NextGeneration: disease_free.local,
    c.Extinction: disease_free.extinction,
    c.FinalSize: disease_free.final_size,
    c.Counting: equilibria.counting,
    c.Direction: equilibria.direction,
    c.Hurwitz: equilibria.hurwitz,
    c.Lyapunov: lyapunov.lyapunov,
    c.Dulac: attraction.dulac,
    c.Compound: attraction.compound,
}


def check(system: System, certificate: c.Certificate) -> Any:
    """Gives what the check worked out on the way, for a reader to follow. Raises `Unproved`."""
    try:
        return _CHECKS[type(certificate)](system, certificate)
    except OverBudget:
        raise Unproved("the polynomials are larger than the work budget allows") from None
    except ZeroDivisionError:
        raise Unproved("a rate is undefined at a point that the proof needs") from None
