"""A report's LaTeX to a PDF, by an engine on PATH."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

STEM = "report"  # whatever the PDF is to be called, so that TeX meets no odd character in a name
_TEX = ("-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error")
_OPTIONS = {"pdflatex": _TEX, "lualatex": _TEX, "xelatex": _TEX, "tectonic": ("--untrusted",)}
_SECONDS = 300
_PASSES = 5
# A fixed date makes the bytes the same each time, and long lines keep an error in one piece.
_SETTINGS = {"SOURCE_DATE_EPOCH": "0", "FORCE_SOURCE_DATE": "1", "max_print_line": "1000"}
# Should some text ever get past the escaping, TeX still opens no file outside the folder. Under this rule lualatex
# could not read its own fonts.
_CONFINED = {"openin_any": "p", "openout_any": "p"}


def engines() -> dict[str, str]:
    """The path of each one that is installed. Raises ValueError if none is."""
    found = {name: os.path.abspath(path) for name in _OPTIONS if (path := shutil.which(name))}
    if not found:
        raise ValueError(
            "a PDF needs a LaTeX engine on PATH (pdflatex, lualatex, xelatex or tectonic): install TeX Live, "
            "MiKTeX or Tectonic, or write .html or .tex, which need none"
        )
    return found


def typeset(files: Mapping[str, bytes]) -> bytes:
    """Tries the engines in turn, and raises the first one's ValueError if all fail."""
    found = engines()
    # pdflatex is the fastest, but has no letters of other scripts.
    foreign = rb"\foreign{" in files[f"{STEM}.tex"]
    failures = []
    for name in sorted(found, key=lambda name: foreign and name == "pdflatex"):
        with tempfile.TemporaryDirectory(prefix="epilang-") as folder:
            for file, content in files.items():
                Path(folder, file).parent.mkdir(exist_ok=True)
                Path(folder, file).write_bytes(content)
            try:
                return _passes([found[name], *_OPTIONS[name], f"{STEM}.tex"], Path(folder), name)
            except (ValueError, OSError) as error:
                failures.append(f"{name} could not make the PDF: {error}; .html and .tex need no engine")
    raise ValueError(failures[0])


def _passes(command: list[str], folder: Path, engine: str) -> bytes:
    settings = _SETTINGS if engine == "lualatex" else _SETTINGS | _CONFINED
    for _ in range(_PASSES):
        try:
            done = subprocess.run(
                command,
                cwd=folder,
                env=os.environ | settings,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise ValueError(f"it did not finish in {_SECONDS} seconds") from None
        said = (done.stdout + b"\n" + done.stderr).decode(errors="replace")
        if done.returncode or not (folder / f"{STEM}.pdf").is_file():
            raise ValueError(_fault(said) or f"it wrote none, and ended with status {done.returncode}")
        if engine == "tectonic" or not re.search(r"Rerun (to get|LaTeX)", said):
            return (folder / f"{STEM}.pdf").read_bytes()
    raise ValueError(f"the cross-references did not settle in {_PASSES} passes")


def _fault(output: str) -> str:
    """The first error line, or else the last line."""
    errors = re.findall(r"^(?:! ?|error: )(.+)", output, re.MULTILINE) or output.strip().splitlines()[-1:]
    return errors[0].strip().rstrip(".")[:300] if errors else ""
