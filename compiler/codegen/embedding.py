"""The runtime's source files and a model's data, as text that can stand in a single module."""

import re
from graphlib import TopologicalSorter
from importlib.resources import files
from typing import Any

import numpy as np

from epilang.compiler.ir.groups import Series

_KERNELS = ("tableaus.h", "tsit5.h", "rodas5p.h", "control.h", "tracking.h", "solve.c")
_IMPORT = re.compile(r"^(?:import (.+)|from (\S+) import (\([^)]*\)|.+))\n", re.MULTILINE)
_DOCSTRING = re.compile(r'\A"""(.*?)\n?"""\n', re.DOTALL)


def python_runtime() -> str:
    """The files one after another, with their imports merged and without those of each other."""
    modules: set[str] = set()
    members: dict[str, set[str]] = {}
    bodies = []
    for text in _in_import_order():
        for module, origin, names in _IMPORT.findall(text):
            if module:
                modules.add(module)
            elif not origin.startswith("epilang."):
                members.setdefault(origin, set()).update(re.findall(r"\w+", names))
        text = _DOCSTRING.sub(lambda match: _comment(match[1]), _IMPORT.sub("", text))
        bodies.append(re.sub(r"\n{4,}", "\n\n\n", text))
    imports = [f"import {module}\n" for module in sorted(modules - {"numpy as np"})]
    imports += [f"from {origin} import {', '.join(sorted(names))}\n" for origin, names in sorted(members.items())]
    return "\n\n".join(["".join(imports), *bodies])


def _in_import_order() -> list[str]:
    names = sorted(entry.name for entry in files("epilang.runtime").iterdir() if entry.name.endswith(".py"))
    texts = {f"epilang.runtime.{name[:-3]}": _read(name) for name in names if name != "__init__.py"}
    uses = {name: [found[1] for found in _IMPORT.findall(text) if found[1] in texts] for name, text in texts.items()}
    return [texts[name] for name in TopologicalSorter(uses).static_order()]


def c_prelude() -> str:
    return c_files("prelude.h", "arrays.h")


def c_kernels() -> str:
    return c_files(*_KERNELS)


def c_files(*names: str) -> str:
    return "\n".join(_read(f"native/{name}") for name in names)


def python_data(source: Any) -> str:
    """An array, a `Data` or a `Series` as an expression, with a line for each row."""
    if isinstance(source, type) and issubclass(source, Series):
        return f"Timeseries({python_data(np.column_stack([source.times, source.levels]))}, linear={source.linear})"
    array = source if isinstance(source, np.ndarray) else source.array
    rows = "".join(" ".join(map(repr, row)) + "\n" for row in array.reshape(-1, array.shape[-1]).tolist())
    return f'read_numbers("""\n{rows}""", {", ".join(map(str, array.shape))})'


def c_table(series: type[Series]) -> list[str]:
    return [f"{{{t!r}, {level!r}}}," for t, level in zip(series.times.tolist(), series.levels.tolist(), strict=True)]


def _read(name: str) -> str:
    return files("epilang.runtime").joinpath(name).read_text(encoding="utf-8")


def _comment(text: str) -> str:
    return "".join(f"# {line}".rstrip() + "\n" for line in text.split("\n"))
