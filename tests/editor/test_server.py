"""A real `epi lsp`, driven over its standard input and output by the client of pygls."""

import asyncio
import itertools
import re
import sys

import pytest

pytest.importorskip("pygls")

from lsprotocol import types
from pygls.lsp.client import LanguageClient

from epilang._editor import worker

TIMEOUT = 120
MODEL = """\
time day
groups:
  age = csv "ages.csv"
compartments:
  S[age] = 900, 99  "susceptible"
  I      = 1
parameters:
  β     = 0.5 in 0..2   "contacts *per* day"
  gamma = 1 / (4 days)  "recovery rate"
where:
  N = sum(S[a] for a in age) + I
flows:
  infection[a in age]: S[a] -> I  at beta * S[a] * I / N
  recovery:               I ->    at gamma each
scenario old:
  S["75+"] = 500
"""
SIS = "compartments:\n S = 9\n I = 1\nparameters:\n b = 3\nflows:\n S -> I at b * S * I / (S + I)\n I -> S at I\n"


class Editor:
    def __init__(self, folder):
        self.folder, self.loop, self.client = folder, asyncio.new_event_loop(), LanguageClient("test", "1")
        self.published, self.texts, self.numbers = {}, {}, itertools.count(1)

        @self.client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
        def receive(params):
            self.published[params.uri].put_nowait(params)

        self.wait(self.client.start_io(sys.executable, "-m", "epilang", "lsp"))
        self.request("initialize", types.InitializeParams(types.ClientCapabilities()))
        self.client.initialized(types.InitializedParams())

    def wait(self, coroutine):
        return self.loop.run_until_complete(asyncio.wait_for(coroutine, TIMEOUT))

    def request(self, method, params):
        return self.wait(getattr(self.client, f"{method}_async")(params))

    def open(self, text):
        uri = (self.folder / f"model {next(self.numbers)}.epi").as_uri()
        self.published[uri], self.texts[uri] = asyncio.Queue(), text
        self.client.text_document_did_open(types.DidOpenTextDocumentParams(types.TextDocumentItem(uri, "epi", 0, text)))
        return uri

    def change(self, uri, text, place=None):
        whole, part = types.TextDocumentContentChangeWholeDocument, types.TextDocumentContentChangePartial
        item = types.VersionedTextDocumentIdentifier(version=next(self.numbers), uri=uri)
        change = part(range=span(*place), text=text) if place else whole(text)
        self.client.text_document_did_change(types.DidChangeTextDocumentParams(item, [change]))
        return item.version

    def diagnostics(self, uri):
        return self.wait(self.published[uri].get())

    def at(self, method, uri, marked):
        """Asks at the `|` of a piece of the text."""
        lines = self.texts[uri][: self.texts[uri].index(marked.replace("|", "")) + marked.index("|")].split("\n")
        position = types.Position(len(lines) - 1, len(lines[-1].encode("utf-16-le")) // 2)
        params = getattr(types, f"{method.capitalize()}Params")(types.TextDocumentIdentifier(uri), position)
        return self.request(f"text_document_{method}", params)

    def stop(self, politely=True):
        if politely:
            self.request("shutdown", None)
        self.client.exit(None)
        status = self.wait(self.client._server.wait())
        self.wait(self.client.stop())
        self.loop.close()
        return status


def span(line, start, end):
    return types.Range(types.Position(line, start), types.Position(line, end))


def codes(published):
    return [diagnostic.code for diagnostic in published.diagnostics]


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a földer")
    (folder / "ages.csv").write_text("age,size\nchild,1\n75+,2\n")
    editor = Editor(folder)
    yield editor
    assert editor.stop() == 0


def test_diagnostics_follow_the_text(editor):
    uri = editor.open("\ufeffcompartments: # \x0c\u2028\r\n\t𝑆 = 1\r\nflows:\r\n\t𝑆 → at 𝑆·gama\r\n")
    (found,) = editor.diagnostics(uri).diagnostics
    assert (found.code, found.severity, found.range) == ("E007", types.DiagnosticSeverity.Error, span(3, 12, 16))
    assert "`gama`" in found.message and "hint: " in found.message
    editor.change(uri, "x", (3, 12, 16))
    version = editor.change(uri, "2\r\nparameters:\r\n idle = 1", (3, 12, 13))
    while (published := editor.diagnostics(uri)).version != version:
        pass
    assert [(d.severity, d.range) for d in published.diagnostics] == [(types.DiagnosticSeverity.Warning, span(5, 1, 5))]
    editor.client.text_document_did_close(types.DidCloseTextDocumentParams(types.TextDocumentIdentifier(uri)))
    assert codes(editor.diagnostics(uri)) == []


def test_claims_are_checked_on_open_and_save_and_never_for_an_older_text(editor):
    uri = editor.open(SIS + "expect:\n R0 = 4\n")
    save = types.DidSaveTextDocumentParams(types.TextDocumentIdentifier(uri))
    assert [codes(editor.diagnostics(uri)) for _ in range(2)] == [[], ["E101"]]
    editor.change(uri, SIS + "expect:\n R0 = 5\n")
    editor.client.text_document_did_save(save)
    assert codes(editor.diagnostics(uri)) == []
    version = editor.change(uri, SIS + "expect:\n\n R0 = 6\n")
    editor.client.text_document_did_save(save)
    while (published := editor.diagnostics(uri)).version != version or not published.diagnostics:
        assert {d.range.start.line for d in published.diagnostics} <= ({9} if published.version < version else set())
    assert [(d.code, d.range.start.line) for d in published.diagnostics] == [("E101", 10)]


@pytest.mark.parametrize("fault", ["", "parameters:\n  x = (1 +\n  y = nothing\n"], ids=["sound", "faulty"])
def test_hover_definition_and_completion(editor, fault):
    uri = editor.open(MODEL + fault)
    assert bool(codes(editor.diagnostics(uri))) == bool(fault)
    for place, parts in {
        "at be|ta": ["parameter `beta`", r"contacts \*per\* day", "β = 0.5 in 0..2", "Value: 0.5", "Range: `0..2`"],
        "at gamma|": ["recovery rate", "gamma = 1 / (4 days)", "Value: 0.25", "Range: `0..inf`"],
        "I / |N": ["definition `N`", "Value at the start: 1000"],
        "|S[a] ->": ["compartment `S`: susceptible", "`S[child]` = 900, `S[75+]` = 99"],
        '|S["75+"]': ["Start value: `S[75+]` = 99"],
        "a in |age)": ["group `age`", "`child`, `75+`"],
    }.items():
        text = editor.at("hover", uri, place).contents.value
        assert [part for part in parts if part not in text] == []
    assert editor.at("hover", uri, "at be|ta").range == span(12, 37, 41)
    assert editor.at("hover", uri, "recovery |rate") is None
    assert editor.at("definition", uri, "at be|ta") == types.Location(uri, span(7, 2, 3))
    assert editor.at("definition", uri, "|sum") is None
    items = {item.label: item for item in editor.at("completion", uri, "at be|ta").items}
    assert {"β", "gamma", "N", "a", "exp"} <= items.keys()
    assert (items["β"].filter_text, items["β"].text_edit.range) == ("beta", span(12, 37, 39))
    assert [item.label for item in editor.at("completion", uri, 'S[|"75').items] == ["child", '"75+"', "age"]


def test_formatting_and_symbols(editor):
    document = types.TextDocumentIdentifier(editor.open(re.sub(" +", " ", MODEL)))
    options = types.DocumentFormattingParams(document, types.FormattingOptions(4, True))
    (edit,) = editor.request("text_document_formatting", options)
    assert (edit.new_text, edit.range) == (MODEL, types.Range(types.Position(0, 0), types.Position(16, 0)))
    symbols = editor.request("text_document_document_symbol", types.DocumentSymbolParams(document))
    assert [symbol.name for symbol in symbols] == ["age", "S", "I", "β", "gamma", "N", "infection", "recovery", "old"]
    editor.change(document.uri, "where:\n x = *")
    assert editor.request("text_document_formatting", options) is None


@pytest.mark.parametrize(
    "text",
    ["", "\0\ud800", "where:\n x = " + "(" * 500, "?\n" * 200, "#" * 1_000_001],
    ids=["empty", "binary", "deep", "many faults", "huge"],
)
def test_bad_text_gets_diagnostics_and_answers(editor, text):
    uri = editor.open(text)
    found = codes(editor.diagnostics(uri))
    assert found and all(re.fullmatch(r"E\d+", code) for code in found)
    for target in (uri, "file:///never/opened.epi"):
        far = types.HoverParams(types.TextDocumentIdentifier(target), types.Position(999, 999))
        assert editor.request("text_document_hover", far) is None


def test_exit_without_shutdown_is_a_failure(tmp_path):
    assert Editor(tmp_path).stop(politely=False) == 1


def test_a_stale_job_is_stopped_and_the_next_one_is_answered(tmp_path, monkeypatch):
    """The first process never answers."""
    popen, commands = worker.subprocess.Popen, iter(["input(); input()", "input(); print('{\"result\": 1}')"])
    monkeypatch.setattr(worker.subprocess, "Popen", lambda _, **k: popen([sys.executable, "-c", next(commands)], **k))
    monkeypatch.setattr(worker, "GRACE", 0.1)

    async def ask(helper):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(helper.ask("faults", "", tmp_path), 0.2)
        return await asyncio.wait_for(helper.ask("faults", "", tmp_path), TIMEOUT)

    helper = worker.Worker()
    try:
        assert asyncio.run(ask(helper)) == 1
    finally:
        helper.close()
