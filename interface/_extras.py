"""The one line that a missing extra gives."""

from collections.abc import Iterator
from contextlib import contextmanager

_PACKAGES = {"cluster": "distributed", "editor": '"pygls>=2"', "sbml": "python-libsbml"}


@contextmanager
def extra(name: str, feature: str) -> Iterator[None]:
    """Goes around the imports that need the extra."""
    try:
        yield
    except ImportError as error:
        if (error.name or "").partition(".")[0] == "epilang":
            raise
        raise ValueError(f"{feature} needs the extra epilang[{name}]: pip install {_PACKAGES[name]}") from None
