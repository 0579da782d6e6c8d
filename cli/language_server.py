"""Serves editors over the Language Server Protocol."""

import asyncio
import re
from itertools import accumulate, islice
from pathlib import Path

from lsprotocol import types as lsp
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

import thiele
from thiele.internal.editing import Diagnostic, Document, Span, laid_out, path_of

_PAUSE_SECONDS = 0.2
_LINE = re.compile(r"([^\r\n]*)(?:\r\n|\r|\n|\Z)")
_SEVERITIES = {
    "error": lsp.DiagnosticSeverity.Error,
    "warning": lsp.DiagnosticSeverity.Warning,
    "note": lsp.DiagnosticSeverity.Information,
}

# pygls also ends lines at U+2028 and the like, and so misplaces an edit by range. It is told to expect whole texts, and
# its copy is never read.
server = LanguageServer("thiele", thiele.__version__, text_document_sync_kind=lsp.TextDocumentSyncKind.Full)
_documents: dict[str, Document] = {}
_sources: dict[str, str] = {}
"""Each as the editor has it."""
_due_checks: dict[str, asyncio.TimerHandle] = {}


def _path(uri: str) -> Path:
    return Path(to_fs_path(uri) or "untitled.thiele")


def _text(uri: str) -> str:
    return _sources.get(uri, "").replace("\r\n", "\n").replace("\r", "\n")


def _position(text: str, offset: int) -> lsp.Position:
    before = text[text.rfind("\n", 0, offset) + 1 : offset]
    return lsp.Position(text.count("\n", 0, offset), server.workspace.position_codec.client_num_units(before))


def _range(span: Span) -> lsp.Range:
    return lsp.Range(_position(span.source.text, span.start), _position(span.source.text, span.end))


def _offset(text: str, position: lsp.Position) -> int:
    """A place past the end of its line, or of the text, stands for that end."""
    line = next(islice(_LINE.finditer(text), position.line, None), None)
    if line is None:
        return len(text)
    units = accumulate(map(server.workspace.position_codec.client_num_units, line[1]))
    return line.start() + sum(count <= position.character for count in units)


def _cursor(uri: str, position: lsp.Position) -> tuple[str, int]:
    text = _text(uri)
    return text, _offset(text, position)


def _shown(found: Diagnostic, path: Path) -> lsp.Diagnostic:
    """One from an imported file stands at the top, and says where it is."""
    span = found.span if found.span and path_of(found.span) == path else None
    message = "\n".join([found.message, *found.notes])
    if found.span and not span:
        message += f"\nat {found.span}"
    place = _range(span) if span else lsp.Range(lsp.Position(0, 0), lsp.Position(0, 1))
    return lsp.Diagnostic(place, message, severity=_SEVERITIES[found.severity], source="thiele")


def _check(uri: str) -> None:
    found = _documents.setdefault(uri, Document(_path(uri))).check(_text(uri))
    server.text_document_publish_diagnostics(
        lsp.PublishDiagnosticsParams(uri, [_shown(each, _path(uri)) for each in found])
    )


@server.feature(lsp.TEXT_DOCUMENT_DID_OPEN)
def _opened(params: lsp.DidOpenTextDocumentParams) -> None:
    _sources[params.text_document.uri] = params.text_document.text
    _check(params.text_document.uri)


@server.feature(lsp.TEXT_DOCUMENT_DID_SAVE)
def _saved(params: lsp.DidSaveTextDocumentParams) -> None:
    # Any open spec may import the one that was saved.
    for uri in _documents:
        _check(uri)


@server.feature(lsp.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: lsp.DidCloseTextDocumentParams) -> None:
    _documents.pop(params.text_document.uri, None)
    _sources.pop(params.text_document.uri, None)
    _call_off_check(params.text_document.uri)
    server.text_document_publish_diagnostics(lsp.PublishDiagnosticsParams(params.text_document.uri, []))


@server.feature(lsp.TEXT_DOCUMENT_DID_CHANGE)
def _changed(params: lsp.DidChangeTextDocumentParams) -> None:
    uri = params.text_document.uri
    for change in params.content_changes:
        _sources[uri] = _edited(_sources.get(uri, ""), change)
    _call_off_check(uri)
    _due_checks[uri] = asyncio.get_running_loop().call_later(_PAUSE_SECONDS, _check, uri)


def _edited(text: str, change: lsp.TextDocumentContentChangeEvent) -> str:
    if not isinstance(change, lsp.TextDocumentContentChangePartial):
        return change.text
    return text[: _offset(text, change.range.start)] + change.text + text[_offset(text, change.range.end) :]


def _call_off_check(uri: str) -> None:
    if due := _due_checks.pop(uri, None):
        due.cancel()


def _meaning(uri: str, position: lsp.Position) -> tuple[str, Span] | None:
    return _documents[uri].meaning(*_cursor(uri, position)) if uri in _documents else None


@server.feature(lsp.TEXT_DOCUMENT_HOVER)
def _hover(params: lsp.HoverParams) -> lsp.Hover | None:
    found = _meaning(params.text_document.uri, params.position)
    return lsp.Hover(lsp.MarkupContent(lsp.MarkupKind.PlainText, found[0])) if found else None


@server.feature(lsp.TEXT_DOCUMENT_DEFINITION)
def _definition(params: lsp.DefinitionParams) -> lsp.Location | None:
    found = _meaning(params.text_document.uri, params.position)
    return lsp.Location(path_of(found[1]).absolute().as_uri(), _range(found[1])) if found else None


@server.feature(lsp.TEXT_DOCUMENT_COMPLETION, lsp.CompletionOptions(trigger_characters=["."]))
def _completion(params: lsp.CompletionParams) -> list[lsp.CompletionItem]:
    uri = params.text_document.uri
    names = _documents[uri].completions(*_cursor(uri, params.position)) if uri in _documents else []
    return [lsp.CompletionItem(name) for name in names]


@server.feature(lsp.TEXT_DOCUMENT_FORMATTING)
def _formatting(params: lsp.DocumentFormattingParams) -> list[lsp.TextEdit]:
    if params.text_document.uri not in _sources:
        return []
    text = _text(params.text_document.uri)
    try:
        tidy = laid_out(_path(params.text_document.uri), text)
    except thiele.ThieleError:
        return []
    return [lsp.TextEdit(lsp.Range(lsp.Position(0, 0), _position(text, len(text))), tidy)]
