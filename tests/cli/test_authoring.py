import asyncio
import json
import re
import sys

import pytest
from lsprotocol import types as lsp
from pygls.lsp.client import LanguageClient

from tests.helpers import ROOT
from thiele.dsl.parse import lex
from thiele.dsl.syntax_errors import KEYWORDS, RESERVED
from thiele.editing import laid_out


@pytest.mark.parametrize("template", ["term", "annuity", "universal_life"])
@pytest.mark.filterwarnings("error::thiele.ThieleWarning")
def test_a_new_project_runs(command, template):
    command(f"new here --template {template}")
    assert "1 check holds" in command("run here/model.thiele --scenarios 20")
    command("fmt --check here/model.thiele")
    assert "already there" in command("new here", 1)


def test_fmt(command, tmp_path):
    path = tmp_path / "a.thiele"
    path.write_text("\n\nproduct p{ # one\n\t\t# two\nx=max (1,-2)*q[ 1 ]-3\n+4\n\n\n   }\ntable q[k]{1..2 :-5%}")
    command("fmt --check a.thiele", 1)
    command("fmt a.thiele")
    expected = "product p {  # one\n  # two\n  x = max(1, -2) * q[1] - 3\n    + 4\n\n}\ntable q[k] { 1..2: -5% }\n"
    assert path.read_text() == expected
    path.write_text("x = (")
    assert "never closed" in command("fmt a.thiele", 1)
    assert path.read_text() == "x = ("


def test_fmt_keeps_every_word_and_comment_and_settles_at_once():
    def content(text):
        return [str(token) for token in lex(text) if token != "\n"], re.findall(r"#.*\S", text)

    for path in [*(ROOT / "specs" / "library").glob("*.thiele"), *(ROOT / "specs" / "examples").rglob("*.thiele")]:
        text = path.read_text(encoding="utf-8")
        tidy = laid_out(path, text)
        assert content(tidy) == content(text)
        assert laid_out(path, tidy) == tidy


def test_the_textmate_grammar_knows_every_keyword():
    grammar = json.loads((ROOT / "editors" / "vscode" / "thiele.tmLanguage.json").read_text())
    words = [each["match"] for each in grammar["patterns"] if each["name"].startswith(("keyword", "storage"))]
    assert [word for word in (*KEYWORDS, *RESERVED) if not any(re.match(each, f"{word} x") for each in words)] == []


TEXT = 'timeline annual for 2 years\r\nproduct p {\r\n  x = t\r\n  y = ("\U0001f600" == "a") + x\r\n}\r\nz = p.y\r\n'


def test_the_language_server(tmp_path):
    uri = (tmp_path / "a.thiele").as_uri()
    document = lsp.TextDocumentIdentifier(uri)

    async def converse():
        client, published = LanguageClient("test", "1"), asyncio.Queue()
        client.feature(lsp.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: published.put_nowait(params.diagnostics))
        await client.start_io(sys.executable, "-m", "thiele", "lsp")
        await client.initialize_async(lsp.InitializeParams(lsp.ClientCapabilities()))
        client.initialized(lsp.InitializedParams())
        client.text_document_did_open(lsp.DidOpenTextDocumentParams(lsp.TextDocumentItem(uri, "thiele", 1, TEXT)))
        found = [await published.get()]
        found.append(await client.text_document_hover_async(lsp.HoverParams(document, lsp.Position(3, 22))))
        found.append(await client.text_document_definition_async(lsp.DefinitionParams(document, lsp.Position(5, 6))))
        edit = lsp.TextDocumentContentChangePartial(lsp.Range(lsp.Position(3, 22), lsp.Position(3, 23)), "wrong")
        client.text_document_did_change(
            lsp.DidChangeTextDocumentParams(lsp.VersionedTextDocumentIdentifier(2, uri), [edit])
        )
        found.append(await published.get())
        found.append(await client.text_document_completion_async(lsp.CompletionParams(document, lsp.Position(5, 6))))
        await client.shutdown_async(None)
        client.exit(None)
        await client.stop()
        return found

    clean, hover, definition, (error,), completions = asyncio.run(asyncio.wait_for(converse(), 120))
    assert not clean
    assert hover.contents.value == "p.x: by point and step"
    assert (definition.uri, definition.range.start) == (uri, lsp.Position(3, 2))
    assert "'wrong' is not defined" in error.message
    assert error.range.start == lsp.Position(3, 22)
    assert {"x", "y", "in_force"} <= {item.label for item in completions}
