"""The public Python API. Each method imports the stages that it needs, so that `import epilang` is instant."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from epilang import _files
from epilang.compiler.syntax.diagnostics import Diagnostic, ModelError

if TYPE_CHECKING:
    import sympy

    from epilang._fit.result import Fit
    from epilang.compiler.analysis import results
    from epilang.compiler.ir import model as ir


def load(path: str | os.PathLike[str]) -> Model:
    """Reads a `.epi` file, or the bundled model of this name. Raises `ModelError`."""
    from epilang.compiler.ir.build import read_model

    return Model(read_model(_files.locate(path)))


def parse(text: str) -> Model:
    """Reads a model from its text. Raises `ModelError`."""
    from epilang.compiler.ir.build import build_model

    if not isinstance(text, str):
        raise TypeError(f"`parse` takes a model's text as a str, not {type(text).__name__}; `load` reads a file")
    return Model(build_model(text))


def _given(scenario: object, parameters: Any) -> dict[str, Any]:
    """Checks the types of these two arguments. A name may be a symbol, as `Model.r0` has them."""
    if not isinstance(scenario, str | None):
        raise TypeError(f"`scenario` is a name, not {type(scenario).__name__}; give values as parameters=...")
    if parameters is None:
        return {}
    if not hasattr(parameters, "items"):
        raise TypeError(f"`parameters` maps names to values, as a dict does; it cannot be {type(parameters).__name__}")
    given = {str(name): value for name, value in parameters.items()}
    for name, value in given.items():
        if getattr(value, "free_symbols", None):
            raise ModelError(f"`{name}` needs a number, not the formula {value}")
    return given


class Model:
    """A checked model, from `load` or `parse`."""

    def __init__(self, _model: ir.Model) -> None:
        self._model = _model

    def __repr__(self) -> str:
        return f"<epilang.Model {self._model.title or self._model.name!r}: {', '.join(map(str, self._model.states))}>"

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        from epilang._notebook import show_model

        return show_model(self._model)

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return self._model.warnings

    @property
    def odes(self) -> dict[str, sympy.Expr]:
        """The right-hand side of each compartment, in the order of declaration."""
        return {state.name: rate for state, rate in self._members.odes.items()}

    @property
    def jacobian(self) -> sympy.ImmutableMatrix:
        return self._members.jacobian

    @property
    def r0(self) -> sympy.Expr | None:
        """The formula for R0; None if the model has no R0, or if it has no closed form."""
        from epilang.compiler.analysis.networks.grouped import is_small
        from epilang.compiler.analysis.networks.wiring import find_period
        from epilang.compiler.analysis.reproduction.threshold import find_threshold

        if find_period(self._model) is not None or (self._model.groups and not is_small(self._model)):
            return None
        return getattr(find_threshold(self._members), "formula", None)

    @cached_property
    def _members(self) -> ir.Model:
        from epilang.compiler.ir.expand import expand

        return expand(self._model)

    def analyze(self, scenario: str | None = None, parameters: Mapping[str, Any] | None = None) -> Analysis:
        """`parameters` replaces parameters or start values, by name."""
        from epilang.compiler.analysis.analyze import analyze

        return Analysis(analyze(self._model, scenario, _given(scenario, parameters)))

    def report(
        self, path: str | os.PathLike[str], scenario: str | None = None, parameters: Mapping[str, Any] | None = None
    ) -> None:
        """Writes the report as `.html` or `.pdf`, or as `.md` or `.tex` with its figures in a folder beside it."""
        from epilang import _outputs
        from epilang.compiler.analysis.analyze import analyze

        target = Path(path)
        formats = [_outputs.report_format(target)]
        analysis = analyze(self._model, scenario, _given(scenario, parameters), all_scenarios=scenario is None)
        contents = _outputs.report(analysis, target.parent, target.stem, formats)
        _files.refuse_foreign(contents.keys() - {target})
        _files.write(contents, keep=self._model.inputs)

    def fit(
        self,
        data: Any,
        free: str | Iterable[str],
        *,
        time: str | None = None,
        scenario: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        engine: str = "auto",
    ) -> Fit:
        """Estimates the `free` parameters and start values from a CSV file or a DataFrame, by maximum likelihood."""
        from epilang._fit.driver import fit

        return fit(self._model, self._solver, data, free, time, scenario, _given(scenario, parameters), engine)

    @cached_property
    def _solver(self) -> ModuleType:
        return self.compile()

    def compile(self, path: str | os.PathLike[str] | None = None) -> ModuleType:
        """The solver module, imported. With a path it is also written there."""
        from epilang.compiler.analysis.reproduction.threshold import find_threshold
        from epilang.compiler.codegen import module

        source = module.generate(self._model, find_threshold(self._model))
        if path is not None:
            _files.write({Path(path): source.encode()}, keep=self._model.inputs)
        return module.load(source, self._model.name)


class Analysis:
    """What `Model.analyze` finds. `str()` gives the text of `epi analyze`."""

    def __init__(self, _analysis: results.Analysis) -> None:
        from epilang._json import describe

        self._analysis, self._data = _analysis, describe(_analysis)

    def __str__(self) -> str:
        from epilang._text import describe

        return describe(self._analysis)

    def __repr__(self) -> str:
        return f"<epilang.Analysis: R0 = {self.r0}, {len(self.equilibria)} equilibria>"

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        from epilang._notebook import show_analysis

        return show_analysis(self._analysis)

    def to_dict(self) -> dict[str, Any]:
        """What `epi analyze --json` prints."""
        return copy.deepcopy(self._data)

    @property
    def r0(self) -> float | None:
        value: float | None = (self._data["r0"] or {}).get("value")
        return value

    @property
    def equilibria(self) -> list[dict[str, Any]]:
        return list(self.to_dict()["equilibria"] or ())

    @property
    def theorems(self) -> dict[str, dict[str, Any] | None]:
        return dict(self.to_dict()["theorems"])
