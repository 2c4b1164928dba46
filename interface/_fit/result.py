"""What a fit hands back. This module imports nothing heavy."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Interval = dict[str, Any]  # `estimate`, `low` and `high`; an end that the profile never reaches is None


class Fit:
    """What `Model.fit` finds. `str()` gives the text of `epi fit`."""

    def __init__(self, _data: dict[str, Any], _heading: Sequence[str], _draw: Callable[[Figure], None]) -> None:
        self._data, self._heading, self._draw = _data, _heading, _draw

    @property
    def parameters(self) -> dict[str, Interval]:
        """For each free name its `estimate`, and the `low` and `high` end of its 95% interval, or None if open."""
        return {name: dict(interval) for name, interval in self._data["parameters"].items()}

    @property
    def r0(self) -> Interval | None:
        """The same for R0. None if the model has no R0 at the estimates."""
        return None if self._data["r0"] is None else dict(self._data["r0"])

    @property
    def log_likelihood(self) -> float:
        return float(self._data["log_likelihood"])

    @property
    def aic(self) -> float:
        return float(self._data["aic"])

    @property
    def scenario(self) -> str:
        """A section to paste into the model."""
        return str(self._data["scenario"])

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._data["warnings"])

    def to_dict(self) -> dict[str, Any]:
        """What `epi fit --json` prints."""
        return copy.deepcopy(self._data)

    def plot(self) -> Figure:
        """A pyplot figure with the data and the fit of each column."""
        from matplotlib import pyplot

        figure = pyplot.figure()
        self._draw(figure)
        return figure

    def __repr__(self) -> str:
        estimates = ", ".join(f"{name} = {entry['estimate']:.4g}" for name, entry in self.parameters.items())
        return f"<epilang.Fit: {estimates}>"

    def __str__(self) -> str:
        return "\n\n".join([self._results(), *(f"warning: {warning}" for warning in self.warnings)])

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        import base64
        import html

        image = base64.b64encode(self._picture("png")).decode()
        page = f'<pre style="white-space: pre-wrap">{html.escape(str(self))}</pre>'
        page += f'<img alt="the data and the fit" width="640" src="data:image/png;base64,{image}">'
        return {"text/plain": str(self), "text/html": page}

    def _picture(self, format: str) -> bytes:
        from matplotlib.figure import Figure

        from epilang.compiler.report.figures import plots

        with plots.style():
            self._draw(figure := Figure())
            return plots.save(figure, format)

    def _results(self) -> str:
        entries = [*self.parameters.items(), *([("R0", self.r0)] if self.r0 else [])]
        rows = [("", "estimate", "95% interval"), *((name, *_shown(interval)) for name, interval in entries)]
        first, second = (max(len(row[k]) for row in rows) for k in (0, 1))
        table = [f"  {name:<{first}}  {estimate:<{second}}  {interval}" for name, estimate, interval in rows]
        scores = f"log-likelihood {self.log_likelihood:z.2f}, AIC {self.aic:.2f}"
        return "\n".join([*self._heading, "", *table, "", scores, "", self.scenario.rstrip()])


def _shown(interval: Interval) -> tuple[str, str]:
    """With four digits, or as many more as it takes to tell the ends from the estimate."""
    numbers = [interval[key] for key in ("estimate", "low", "high")]
    known = {number for number in numbers if number is not None}
    digits = next((n for n in range(4, 9) if len({f"{number:.{n - 1}g}" for number in known}) == len(known)), 9)
    estimate, low, high = ("open" if number is None else f"{float(f'{number:.{digits}g}'):.10g}" for number in numbers)
    return estimate, "set by the fixed values" if numbers[0] == numbers[1] == numbers[2] else f"{low} to {high}"
