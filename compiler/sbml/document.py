"""The bytes of a file to a libsbml document with one flat model. What could exhaust libsbml is refused before it."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any
from xml.parsers import expat

import libsbml

from epilang.compiler.syntax.diagnostics import ModelError
from epilang.compiler.syntax.text import decode

MAX_BYTES = 20_000_000
_MAX_ELEMENTS = 300_000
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
    _screen(text, file)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    faults = list(_errors(document))
    if faults or document.getModel() is None:
        raise refusal(file, faults or [(0, "it holds no model")])
    if document.getLevel() < 3:
        return document, []
    if document.isPackageEnabled("comp"):
        _flatten(document, file)
    packages = (document.getPlugin(k) for k in range(document.getNumPlugins()))
    # Libsbml keeps the newer maths of Level 3 Version 2 as a package of its own.
    required = [p.getPrefix() for p in packages if p.getURI() != document.getURI() and p.getRequired()]
    unknown = (document.getUnknownPackagePrefix(k) for k in range(document.getNumUnknownPackages()))
    required += [prefix for prefix in unknown if document.getPackageRequired(prefix)]
    return document, [(document.getLine(), f"the required package `{name}` is not supported") for name in required]


def _screen(text: str, file: str) -> None:
    parser = expat.ParserCreate(namespace_separator=" ")
    children: list[int] = []  # of each open element
    elements = 0

    def refuse(cause: str) -> None:
        raise refusal(file, [(parser.CurrentLineNumber, cause)])

    def doctype(name: str, system: str | None, public: str | None, internal: bool) -> None:
        if internal or system or public:
            refuse("a DOCTYPE that declares or fetches entities is not read, and SBML needs none; remove it")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal elements
        name = tag.rpartition(" ")[2]
        if not children and name != "sbml":
            refuse(f"this is not SBML: it starts with <{name[:40]}>, not <sbml>")
        if (elements := elements + 1) > _MAX_ELEMENTS:
            refuse(f"the file is too large to convert: it has over {_MAX_ELEMENTS} elements")
        formula = attributes.get("formula", "")  # Level 1 has no MathML
        if len(children) > _MAX_DEPTH:
            refuse(f"elements are nested over {_MAX_DEPTH} deep")
        if children and "MathML" in tag:
            children[-1] += 1
        if sum(children) + len(re.findall(r"[-+*/^(]", formula)) > _MAX_OPERANDS:
            refuse(f"this formula is too large: it has over {_MAX_OPERANDS} operands in a row")
        children.append(0)

    parser.StartDoctypeDeclHandler = doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: children.pop()
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = f"this is not SBML, since it is not well-formed XML: {expat.ErrorString(error.code)}"
        raise refusal(file, [(error.lineno, cause)]) from None


def _errors(document: Any) -> Iterator[tuple[int, str]]:
    """Faults in notes, in layouts and in attributes that have a default in Level 2 leave the curves alone."""
    for error in map(document.getError, range(document.getNumErrors())):
        text = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
        harmless = (
            error.getErrorId() in (*_ABOUT_NOTES, libsbml.RequiredPackagePresent)
            or error.getPackage() not in ("core", "comp", "")
            or re.search("[Pp]ackage '?(layout|render)", text)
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
    if document.convert(settings) != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise refusal(file, [(0, "its submodels (package `comp`) cannot be flattened"), *_errors(document)])
