"""The language server. It reads tokens itself, and leaves all that can take long to two workers."""

import asyncio
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from epilang._editor.completion import Choice, complete
from epilang._editor.document import Document
from epilang._editor.hover import hover, start_value
from epilang._editor.outline import VALUES
from epilang._editor.worker import Failure, Worker
from epilang.compiler.syntax.formatting import format_text

PAUSE = 0.2  # seconds without a change before a text is checked
PATIENCE = 10.0  # seconds that a hover waits for numbers, before it answers without them

_Item, _Symbol = types.CompletionItemKind, types.SymbolKind
_KINDS = {
    "compartment": (_Item.Variable, _Symbol.Variable),
    "parameter": (_Item.Constant, _Symbol.Constant),
    "definition": (_Item.Property, _Symbol.Property),
    "group": (_Item.Enum, _Symbol.Enum),
    "label": (_Item.EnumMember, _Symbol.EnumMember),
    "flow": (_Item.Event, _Symbol.Event),
    "scenario": (_Item.Module, _Symbol.Namespace),
    "observation": (_Item.Field, _Symbol.Field),
    "index": (_Item.Variable, _Symbol.Variable),
}
_WORDS = {
    "section": _Item.Keyword,
    "keyword": _Item.Keyword,
    "constant": _Item.Constant,
    "function": _Item.Function,
    "distribution": _Item.Function,
    "unit": _Item.Unit,
}


@dataclass
class _Open:
    """A file that is open in the editor."""

    uri: str
    folder: Path
    document: Document
    checking: asyncio.Task[None] | None = None
    claims: list[types.Diagnostic] = field(default_factory=list)  # about the present text
    asking: asyncio.Task[None] | None = None  # for the facts of the present text
    facts: Mapping[str, Any] = field(default_factory=dict)

    def forget(self) -> None:
        """Drops all work in progress, so that none of it is published."""
        for task in filter(None, (self.checking, self.asking)):
            task.cancel()
        self.checking, self.asking, self.facts = None, None, {}


class _Server(LanguageServer):
    def __init__(self) -> None:
        # Asked for whole texts, pygls leaves ranges alone; it would clip them to lines that end at a form feed too.
        super().__init__("epi", version("epilang"), types.TextDocumentSyncKind.Full)
        self.files: dict[str, _Open] = {}
        self.quick, self.slow = Worker(), Worker()
        self.was_shut_down = False

    def check(self, file: _Open, with_claims: bool) -> None:
        file.forget()
        file.checking = asyncio.create_task(self._check(file, with_claims))

    async def _check(self, file: _Open, with_claims: bool) -> None:
        await asyncio.sleep(0 if with_claims else PAUSE)
        faults = await self._diagnose(self.quick, "faults", file)
        self.publish(file.uri, faults + file.claims, file.document.version)
        if with_claims:
            broken = any(fault.severity == types.DiagnosticSeverity.Error for fault in faults)
            claims = [] if broken else await self._diagnose(self.slow, "claims", file)
            if claims != file.claims:
                file.claims = claims
                self.publish(file.uri, faults + claims, file.document.version)

    async def _diagnose(self, worker: Worker, job: str, file: _Open) -> list[types.Diagnostic]:
        document = file.document
        try:
            return [*map(document.diagnostic, await worker.ask(job, document.text, file.folder))]
        except Failure as failure:
            return [types.Diagnostic(document.range(0, 0), str(failure), types.DiagnosticSeverity.Error, source="epi")]

    def publish(self, uri: str, diagnostics: list[types.Diagnostic], version: int | None = None) -> None:
        self.text_document_publish_diagnostics(
            types.PublishDiagnosticsParams(uri=uri, diagnostics=diagnostics, version=version)
        )

    async def facts(self, file: _Open) -> Mapping[str, Any]:
        async def ask(document: Document) -> None:
            with suppress(Failure):
                file.facts = await self.quick.ask("facts", document.text, file.folder)

        task = file.asking = file.asking or asyncio.create_task(ask(file.document))
        await asyncio.wait([task], timeout=PATIENCE)
        return file.facts if file.asking is task else {}


def serve() -> int:
    # From here on, whatever is printed goes to standard error.
    protocol = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    server = _Server()
    server.feature(types.TEXT_DOCUMENT_DID_OPEN)(_open)
    server.feature(types.TEXT_DOCUMENT_DID_CHANGE)(_change)
    server.feature(types.TEXT_DOCUMENT_DID_SAVE)(_save)
    server.feature(types.TEXT_DOCUMENT_DID_CLOSE)(_close)
    server.feature(types.TEXT_DOCUMENT_HOVER)(_hover)
    server.feature(types.TEXT_DOCUMENT_DEFINITION)(_definition)
    server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["["]))(_completion)
    server.feature(types.TEXT_DOCUMENT_FORMATTING)(_formatting)
    server.feature(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL)(_symbols)
    server.feature(types.SHUTDOWN)(_shutdown)
    try:
        server.start_io(stdout=protocol)
    finally:
        server.quick.close()
        server.slow.close()
    return int(not server.was_shut_down)


def _open(ls: _Server, params: types.DidOpenTextDocumentParams) -> None:
    item = params.text_document
    if item.uri in ls.files:
        ls.files[item.uri].forget()
    path = to_fs_path(item.uri) if item.uri.startswith("file:") else None
    folder = Path(path).parent if path else Path(ls.workspace.root_path or ".")
    encoding = types.PositionEncodingKind(ls.workspace.position_encoding or "utf-16").value
    ls.files[item.uri] = _Open(item.uri, folder, Document(item.text, item.version, encoding))
    ls.check(ls.files[item.uri], with_claims=True)


def _change(ls: _Server, params: types.DidChangeTextDocumentParams) -> None:
    if file := ls.files.get(params.text_document.uri):
        for change in params.content_changes:
            place = getattr(change, "range", None)
            file.document = file.document.changed(place, change.text, params.text_document.version)
        file.claims = []
        ls.check(file, with_claims=False)


def _save(ls: _Server, params: types.DidSaveTextDocumentParams) -> None:
    if file := ls.files.get(params.text_document.uri):
        ls.check(file, with_claims=True)


def _close(ls: _Server, params: types.DidCloseTextDocumentParams) -> None:
    if file := ls.files.pop(params.text_document.uri, None):
        file.forget()
        ls.publish(file.uri, [])


def _shutdown(ls: _Server, _: None) -> None:
    ls.was_shut_down = True
    for file in ls.files.values():
        file.forget()


async def _hover(ls: _Server, params: types.HoverParams) -> types.Hover | None:
    if not (file := ls.files.get(params.text_document.uri)):
        return None
    document, outline = file.document, file.document.outline
    if not (word := outline.word_at(document.offset(params.position))):
        return None
    name = outline.meaning(*word) or start_value(outline, *word)
    text = hover(outline, *word, await ls.facts(file) if name and name.kind in (*VALUES, "group") else {})
    return types.Hover(_markdown(text), document.around(word[0].tokens[word[1]])) if text else None


def _definition(ls: _Server, params: types.DefinitionParams) -> types.Location | None:
    if not (file := ls.files.get(params.text_document.uri)):
        return None
    outline = file.document.outline
    word = outline.word_at(file.document.offset(params.position))
    name = word and (outline.meaning(*word) or start_value(outline, *word))
    return types.Location(file.uri, file.document.around(name.token)) if name else None


async def _completion(ls: _Server, params: types.CompletionParams) -> types.CompletionList:
    items = []
    if file := ls.files.get(params.text_document.uri):
        document, offset = file.document, file.document.offset(params.position)
        begin, choices = complete(document.outline, offset, {})
        # Where a group fits, so do its labels, and only the compiler knows those of a file.
        if any(choice.kind == "group" for choice in choices) and "csv" in document.text:
            begin, choices = complete(document.outline, offset, await ls.facts(file))
        typed, place = document.text[begin:offset], document.range(begin, offset)
        items = [_item(choice, order, typed, place) for order, choice in enumerate(choices)]
    return types.CompletionList(is_incomplete=False, items=items)


def _item(choice: Choice, order: int, typed: str, place: types.Range) -> types.CompletionItem:
    declared = choice.kind in _KINDS
    return types.CompletionItem(
        label=choice.text,
        kind=_KINDS[choice.kind][0] if declared else _WORDS[choice.kind],
        detail=f"{choice.kind}: {choice.help}" if declared and choice.help else choice.kind,
        documentation=None if declared else _markdown(choice.help),
        sort_text=f"{order:06}",
        filter_text=choice.text if typed and choice.text.startswith(typed) else choice.spelled or choice.text,
        text_edit=types.TextEdit(place, choice.text),
    )


def _formatting(ls: _Server, params: types.DocumentFormattingParams) -> list[types.TextEdit] | None:
    if file := ls.files.get(params.text_document.uri):
        document = file.document
        with suppress(ValueError):  # the diagnostics say why
            text = format_text(document.source)
            return [types.TextEdit(document.range(0, len(document.text)), text)] * (text != document.source)
    return None


def _symbols(ls: _Server, params: types.DocumentSymbolParams) -> list[types.DocumentSymbol] | None:
    if not (file := ls.files.get(params.text_document.uri)):
        return None
    return [
        types.DocumentSymbol(
            name=str(name.token),
            kind=_KINDS[name.kind][1],
            range=file.document.around(name.entry.tokens[0], name.entry.tokens[-1]),
            selection_range=file.document.around(name.token),
            detail=name.description or name.kind,
        )
        for name in file.document.outline.names
        if name.kind != "label"
    ]


def _markdown(text: str) -> types.MarkupContent:
    return types.MarkupContent(types.MarkupKind.Markdown, text)
