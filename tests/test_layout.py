"""Data moves one way through the source folders, and an install holds all of them."""

import ast
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_IMPORT = {
    "grammar": set(),
    "runtime": set(),
    "compiler/syntax": set(),
    "compiler/ir": {"compiler/syntax"},
    "compiler/sbml": {"compiler/syntax", "compiler/ir"},
    "compiler/analysis": {"runtime", "compiler/syntax", "compiler/ir"},
    "compiler/codegen": {"runtime", "compiler/ir", "compiler/analysis"},
    "compiler/report": {"compiler/ir", "compiler/analysis"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_stage_imports_only_earlier_ones(folder):
    allowed = tuple(f"epilang.{name.replace('/', '.')}." for name in {folder, *MAY_IMPORT[folder]})
    used = {(path.name, name) for path in (ROOT / folder).rglob("*.py") for name in imported(path)}
    assert used
    assert {(file, name) for file, name in used if name.startswith("epilang") and not name.startswith(allowed)} == set()


def test_every_package_is_installed():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]
    found = {
        ".".join((package, *path.parent.relative_to(ROOT / folder).parts))
        for package, folder in settings["package-dir"].items()
        for pattern in ("*.py", "*.epi")
        for path in (ROOT / folder).rglob(pattern)
    }
    assert found == set(settings["packages"])
