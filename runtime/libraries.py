"""The choice of engine: a compiled library where one is wanted and can be had, and otherwise scipy."""

import ctypes
import math
from time import perf_counter
from typing import Any

from epilang.runtime.arguments import in_brief
from epilang.runtime.outcome import SolverError
from epilang.runtime.toolchain import load_library


class Libraries:
    """Those of one module, each compiled on first use."""

    def __init__(self) -> None:
        self._built: dict[tuple[str, str], ctypes.CDLL | list[str]] = {}
        self._excuse = ""  # why the latest could not be had
        self._patience = 2.0  # seconds on scipy, for want of a compiler, before that is mentioned

    def choose(self, engine: Any, source: str, header: str = "") -> ctypes.CDLL | None:
        """None stands for scipy."""
        if not isinstance(engine, str) or engine not in ("auto", "native", "scipy"):
            raise ValueError(f"engine must be 'auto', 'native' or 'scipy', not {in_brief(engine)}")
        if engine == "scipy":
            return None
        if (header, source) not in self._built:
            self._built[header, source] = load_library(header + source)
        if not isinstance(built := self._built[header, source], list):
            return built
        reason = f"compiling failed ({'; '.join(built)})" if built else "no C compiler was found"
        self._excuse = f"{reason}; install a C compiler, or run `pip install ziglang`"
        if engine == "native":
            raise SolverError(f"the native engine cannot start: {self._excuse}; or use the engine 'scipy'")
        return None

    def slowness(self, engine: str, began: float) -> list[str]:
        """For a run on scipy: a warning, once, when it has stood in for the native engine for long."""
        if engine == "auto":
            self._patience -= perf_counter() - began
        if self._patience >= 0:
            return []
        self._patience = math.inf
        return [f"running on scipy, which is far slower than the native engine: {self._excuse}"]
