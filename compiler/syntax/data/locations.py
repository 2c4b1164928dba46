"""The name of a data file in a model, to a path that the model may read."""

import os
import unicodedata
from pathlib import Path, PureWindowsPath

from epilang.compiler.syntax.data.grid import DataError


def locate(name: str, folder: Path) -> Path:
    """Data ends up in modules and reports, so a stranger's model must not reach beyond its folder, even by a link."""
    allowed = [folder, *(Path(part) for part in os.environ.get("EPILANG_DATA", "").split(os.pathsep) if part)]
    # To resolve a network path is already to log in there.
    resolve = os.path.abspath if PureWindowsPath(name).drive.startswith("\\\\") else os.path.realpath
    # An accent may be typed as one character and stored as two, as in a folder that comes from a Mac.
    spellings = [name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))]
    paths = [folder / spelling.replace("\\", "/") for spelling in dict.fromkeys(spellings)]
    for path in paths:
        if "\0" in name or not any(Path(resolve(path)).is_relative_to(resolve(place)) for place in allowed):
            hint = "copy the file into that folder, or allow its own with the environment variable EPILANG_DATA"
            raise DataError(f"`{name}` is outside the folder of the model", hint)
        if os.path.exists(path):
            return path
    return paths[0]
