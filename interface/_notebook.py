"""What a notebook shows of a model or an analysis, and the `%%epi` cell magic."""

from __future__ import annotations

import keyword
import sys
import unicodedata
from typing import TYPE_CHECKING, Any

from epilang._api import Model
from epilang.compiler.syntax.diagnostics import ModelError

if TYPE_CHECKING:
    from epilang.compiler.analysis.results import Analysis
    from epilang.compiler.ir import model as ir


class CellError(ModelError):
    """IPython prints these lines in place of a traceback."""

    def _render_traceback_(self) -> list[str]:
        return str(self).split("\n")


def show_model(model: ir.Model) -> dict[str, str]:
    from epilang.compiler.ir.printing import to_epi
    from epilang.compiler.report.formats.escape import single_line
    from epilang.compiler.report.overview import of_model

    if model.groups:
        lines = ["compartments: " + ", ".join(map(str, model.states))]
        lines += [f"{group.name}: {len(group.labels)} groups" for group in model.groups]
    else:
        lines = [f"{state}' = {to_epi(rate, model.names)}" for state, rate in model.equations.items()]
        lines += [f"{d.symbol} = {to_epi(d.value, model.names)}" for d in model.definitions]
    plain = "\n  ".join(map(single_line, [model.title or model.name, *lines]))
    return {"text/plain": plain, "text/html": of_model(model)}


def show_analysis(analysis: Analysis) -> dict[str, str]:
    from epilang._text import summary
    from epilang.compiler.report.overview import of_analysis

    return {"text/plain": summary(analysis), "text/html": of_analysis(analysis)}


def register(shell: Any) -> None:
    def epi(line: str, cell: str) -> Model:
        """%%epi [name]

        Reads the cell as a model, binds it to `name` (by default `model`) and shows it.
        """
        from epilang.compiler.ir.build import build_model

        name = unicodedata.normalize("NFKC", line.partition("#")[0].strip()) or "model"  # as Python reads a name
        if not name.isidentifier() or keyword.iskeyword(name):
            raise CellError(f"error: `{name}` cannot name a Python variable; write %%epi, or a name as in %%epi sir")
        try:
            # The line of the magic counts, so that a diagnostic has the line number that the editor shows.
            model = Model(build_model("\n" + cell, "<cell>", name))
        except ModelError as error:
            failure = CellError(str(error))
            failure.diagnostics = error.diagnostics
            raise failure from None
        for warning in model.warnings:
            print(warning, end="\n\n", file=sys.stderr)
        shell.user_ns[name] = model
        return model

    shell.register_magic_function(epi, "cell")
