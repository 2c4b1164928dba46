"""What is asked of the analysis, to the sets of values that it has to work out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from epilang.compiler.analysis.results import Case
from epilang.compiler.ir.model import Claim, Model
from epilang.compiler.ir.values import Values, resolve

Lazy = Callable[[], Case | None]


@dataclass(frozen=True)
class Request:
    """Claims are about the values in the file. With `claims_only` they take the chosen values instead."""

    scenarios: Sequence[str | None]  # the chosen one first
    overrides: Mapping[str, Any] | None
    claims_only: bool

    def values(self, model: Model) -> Values:
        return resolve(model, self.scenarios[0], self.overrides)

    def cases(
        self, model: Model, find: Callable[[Values], Case | None]
    ) -> tuple[tuple[Case, ...], Callable[[Claim], Lazy]]:
        """The case of each scenario that has one, and the way to a claim's case. None is found twice."""

        @cache
        def case(name: str | None, changed: bool) -> Case | None:
            return find(resolve(model, name, self.overrides if changed else None))

        given = bool(self.overrides)
        chosen, changed = (self.scenarios[0], given) if self.claims_only else (None, False)
        found = tuple(filter(None, (case(name, given) for name in self.scenarios)))
        return found, lambda claim: partial(case, claim.scenario or chosen, changed)
