"""`epi convert`: SBML to `.epi`, and back."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epilang import _files
from epilang._extras import extra

if TYPE_CHECKING:
    from epilang.compiler.ir.model import Model


def from_sbml(options: Namespace) -> int:
    with extra("sbml", "epi convert"):
        from epilang.compiler.sbml.document import MAX_BYTES
        from epilang.compiler.sbml.reading import read_sbml

    path = Path(options.model)
    if options.scenario or options.set:
        raise ValueError("--scenario and --set are for writing SBML; give them when you run the converted model")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if not options.force:
        _files.refuse_foreign([options.output])
    imported = read_sbml(data, str(path))
    return _finish(imported.text, [*imported.notes, *_infected(imported.model)], options.output, [path])


def _infected(model: Model) -> Iterator[str]:
    """The rule can be misled, as by predators, and the user did not write these flows."""
    from epilang.compiler.analysis.capacity import fits_symbols
    from epilang.compiler.analysis.reproduction.infection import find_infected

    if fits_symbols(model) and (found := find_infected(model)):
        names = ", ".join(state.name for state in model.states if state in found)
        yield (
            f"SBML does not say who is infected, and the rates suggest `infected {names}`; if that is wrong, so is R0: "
            "put the right list under `analysis:`"
        )


def to_sbml(model: Model, overrides: dict[str, Any], options: Namespace) -> int:
    with extra("sbml", "epi convert"):
        from epilang.compiler.sbml.writing import write_sbml

    return _finish(*write_sbml(model, options.scenario, overrides), options.output, model.inputs)


def _finish(text: str, notes: Iterable[str], target: Path, inputs: Iterable[Path]) -> int:
    _files.write({target: text.encode()}, keep=inputs)
    print(*(f"note: {note}" for note in notes), f"wrote {target}", sep="\n", file=sys.stderr)
    return 0
