"""Small pieces of English that the sections and the findings share."""

from collections.abc import Iterable, Sequence

from epilang.compiler.analysis.results import Case
from epilang.compiler.ir.model import Model

STABILITY = {
    "stable": "locally asymptotically stable",
    "unstable": "unstable",
    "marginal": "marginal (linearisation does not decide its stability)",
}
_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def listing(items: Iterable[str], link: str = "and") -> str:
    *others, last = list(items) or [""]
    return f"{', '.join(others)} {link} {last}" if others else last


def spelled(count: int) -> str:
    return _NUMBERS[count] if count < len(_NUMBERS) else str(count)


def counted(count: int, singular: str, plural: str | None = None) -> str:
    return f"{spelled(count)} {agree(count, singular, plural or singular + 's')}"


def agree(count: int, singular: str, plural: str) -> str:
    return plural if count > 1 else singular


def capital(sentence: str) -> str:
    return sentence[:1].upper() + sentence[1:]


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def changing(model: Model) -> str:
    """Why the model is not autonomous."""
    return "the model has events" if model.events else "the rates change with time"


def setting(case: Case) -> str:
    """Where a number holds."""
    return settings([case])


def settings(cases: Sequence[Case]) -> str:
    names = [f"`{case.values.scenario}`" for case in cases if case.values.scenario is not None]
    places = ["at the baseline values"] * (len(names) < len(cases))
    return " and ".join(places + [f"in {agree(len(names), 'scenario', 'scenarios')} {listing(names)}"] * bool(names))
