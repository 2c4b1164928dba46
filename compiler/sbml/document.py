"""The bytes of a file to a libsbml document with one flat model. What could exhaust libsbml is refused before it."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any
from xml.parsers import expat

import libsbml

from epilang.compiler.syntax.diagnostics import ModelError
from epilang.compiler.syntax.text import decode

MAX_BYTES = 20_000_000
_LIMITS = {
    "elements": 300_000,
    "levels of nesting in all": 4_000_000,  # libsbml copies notes once for each level
    "species, parameters and reactions": 50_000,
    "attributes in one element": 200,
    "namespaces at once": 200,
}
_WHOLE, _REAL = r"[-+]?\d+(\.0*)?", r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf|nan)"
_NUMBERS = {"integer": _WHOLE, "rational": f"{_WHOLE} {_WHOLE}", "e-notation": f"{_REAL} {_WHOLE}"}
_MAX_DEPTH = 120
_MAX_OPERANDS = 2000  # libsbml nests a long sum, and then recurses into it
_MAX_FLATTENED = 20_000
_MAX_SHOWN = 50
_ABOUT_NOTES = {*range(10401, 10405), *range(10801, 10806)}


def refusal(file: str, faults: list[tuple[int, str]]) -> ModelError:
    lines = [f"{file}{f':{line}' * (line > 0)}: {text}" for line, text in sorted(set(faults))]
    if len(lines) > _MAX_SHOWN:
        lines[_MAX_SHOWN:] = [f"and {len(lines) - _MAX_SHOWN} more"]
    return ModelError("\n  ".join([f"{file} cannot be converted:"] * (len(lines) > 1) + lines))


def load(data: bytes, file: str) -> tuple[Any, list[tuple[int, str]]]:
    """The document, and the faults after which it can still be searched for more, each with its line."""
    if len(data) > MAX_BYTES:
        raise ModelError(f"{file} is too large to convert: the limit is {MAX_BYTES // 10**6} MB")
    text = re.sub(r"\A\s*<\?xml\s[^>]*\?>", lambda found: "\n" * found[0].count("\n"), decode(data))
    packages = _screen(text, file)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    faults = list(_errors(document))
    if faults or document.getModel() is None:
        raise refusal(file, [*packages, *faults] or [(0, "it holds no model")])
    if document.getLevel() >= 3 and document.isPackageEnabled("comp"):
        _flatten(document, file)
    return document, packages


def _screen(text: str, file: str) -> list[tuple[int, str]]:
    """Returns a fault for each required package, which libsbml does not report of one that it does not know."""
    parser = expat.ParserCreate(namespace_separator=" ")
    children: list[int] = []  # of each open element
    packages: list[tuple[int, str]] = []
    counts, number = Counter[str](), list[str]()  # the type and then the text of an open <cn>

    def refuse(cause: str) -> None:
        raise refusal(file, [(parser.CurrentLineNumber, cause)])

    def count(what: str, more: int) -> None:
        counts[what] += more
        if counts[what] > _LIMITS[what]:
            refuse(f"the file is too large to convert: it has over {_LIMITS[what]} {what}")

    def doctype(name: str, system: str | None, public: str | None, internal: bool) -> None:
        if internal or system or public:
            refuse("a DOCTYPE that declares or fetches entities is not read, and SBML needs none; remove it")

    def start(tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(" ")[2]
        if not children:
            if name != "sbml":
                refuse(f"this is not SBML: it starts with <{name[:40]}>, not <sbml>")
            cause = "the required package `{}` is not supported"
            packages.extend((parser.CurrentLineNumber, cause.format(one)) for one in _required(attributes))
        count("elements", 1)
        count("levels of nesting in all", len(children))
        count("species, parameters and reactions", name in ("species", "parameter", "reaction"))
        counts["attributes in one element"] = 0
        count("attributes in one element", len(attributes))
        formula = attributes.get("formula", "")  # Level 1 has no MathML
        if len(children) > _MAX_DEPTH:
            refuse(f"elements are nested over {_MAX_DEPTH} deep")
        if children and "MathML" in tag:
            children[-1] += 1
        if sum(children) + len(re.findall(r"[-+*/^(]", formula)) > _MAX_OPERANDS:
            refuse(f"this formula is too large: it has over {_MAX_OPERANDS} operands in a row")
        children.append(0)
        if tag.endswith("MathML cn"):
            if attributes.get("base", "10") != "10":
                refuse("numbers must be in base 10")
            number[:] = [attributes.get("type", "real")]
        elif number:
            number.append(" ")

    def end(tag: str) -> None:
        children.pop()
        if number and tag.endswith("MathML cn"):
            # Libsbml would read as much as makes a number, so that 7,5 was 7.
            kind, written = number[0], " ".join("".join(number[1:]).split())
            if not re.fullmatch(_NUMBERS.get(kind, _REAL), written, re.IGNORECASE | re.ASCII):
                refuse(f"`{written[:40]}` is not a number of the type `{kind[:40]}`")
            number.clear()

    parser.CharacterDataHandler = lambda data: number.append(data) if number else None
    parser.StartNamespaceDeclHandler = lambda *_: count("namespaces at once", 1)
    parser.EndNamespaceDeclHandler = lambda _: count("namespaces at once", -1)
    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = f"this is not SBML, since it is not well-formed XML: {expat.ErrorString(error.code)}"
        raise refusal(file, [(error.lineno, cause)]) from None
    return packages


def _required(attributes: dict[str, str]) -> Iterator[str]:
    for key, value in attributes.items():
        if key.endswith(" required") and value.strip() in ("true", "1"):
            name = re.sub(r"(/version\d+)? required$", "", key).rpartition("/")[2]
            if name not in ("comp", "l3v2extendedmath"):
                yield name[:40]


def _errors(document: Any) -> Iterator[tuple[int, str]]:
    """Faults in notes, in layouts and in attributes that have a default in Level 2 leave the curves alone."""
    for error in map(document.getError, range(document.getNumErrors())):
        text = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
        harmless = (
            error.getErrorId() in (*_ABOUT_NOTES, libsbml.RequiredPackagePresent)
            or error.getPackage() not in ("core", "comp", "")
            or re.search("[Pp]ackage '?(layout|render)|'listOfLayouts'", text)
            or ("missing" in text and re.search("'(constant|fast|reversible)'", text))
        )
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not harmless:
            detail = "" if text.startswith("Reference:") else f": {text[:300]}"
            yield error.getLine(), f"this is not valid SBML ({error.getShortMessage()}){detail}"


def _flatten(document: Any, file: str) -> None:
    plugin = document.getPlugin("comp")
    if external := list(plugin.getListOfExternalModelDefinitions()):
        cause = "the submodel `{}` is in another file, which is not read; flatten the model first"
        raise refusal(file, [(one.getLine(), cause.format(one.getId())) for one in external])

    @cache
    def size(name: str | None) -> int:
        model = document.getModel() if name is None else plugin.getModelDefinition(name)
        parts = model.getPlugin("comp").getListOfSubmodels() if model else ()
        return len(model.toSBML()) // 200 + 1 + sum(size(part.getModelRef()) for part in parts) if model else 0

    try:
        if size(None) > _MAX_FLATTENED:
            raise refusal(file, [(0, "its submodels (package `comp`) are too large once written out")])
    except RecursionError:
        raise refusal(file, [(0, "its submodels (package `comp`) contain themselves")]) from None
    settings = libsbml.ConversionProperties()
    settings.addOption("flatten comp", True)
    settings.addOption("performValidation", False)
    if document.convert(settings) != libsbml.LIBSBML_OPERATION_SUCCESS or any(_errors(document)):
        raise refusal(file, [(0, "its submodels (package `comp`) cannot be flattened"), *_errors(document)])
