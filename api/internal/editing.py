"""What an editor asks of a spec: its errors, its layout, and the meaning of the name under the cursor."""

import re
from collections.abc import Sequence
from importlib.resources import files
from itertools import takewhile
from pathlib import Path

from thiele.compiler.names.symbols import Scope
from thiele.dsl import statements as st
from thiele.dsl.build_expressions import span_of
from thiele.dsl.diagnostics import Diagnostic, ThieleError
from thiele.dsl.formatting import formatted
from thiele.dsl.layout import mark_ends, statement_around, unclosed_brackets
from thiele.dsl.parse import lex
from thiele.dsl.source import Source, Span
from thiele.dsl.syntax_errors import KEYWORDS, RESERVED
from thiele.runtime.inputs.imports import MOST_BYTES
from thiele.runtime.inputs.readers.decoding import decode
from thiele.runtime.inputs.readers.files import read_bytes
from thiele.runtime.loading.project import Project
from thiele.runtime.valuation.opening import open_project

__all__ = ["Diagnostic", "Document", "Span", "laid_out", "path_of", "read_text"]

_NAME = re.compile(r"[^\W\d]\w*(?:\.\w+)*")
_BLOCK = re.compile(r"^[ \t]*(?:product|margin|treaty|block|template|scenarios)[ \t]+(\w+)", re.M)


def read_text(path: Path) -> str:
    return decode(read_bytes(path, None, MOST_BYTES), str(path), None)


def laid_out(path: Path, text: str) -> str:
    return formatted(Source(str(path), text))


def path_of(span: Span) -> Path:
    name = span.source.name
    return Path(str(files("thiele.specs").joinpath(name))) if span.source.is_library else Path(name)


def _block_around(text: str, offset: int) -> str | None:
    above = re.sub(r'"[^"\n]*"|#.*', "", text[:offset])
    blocks = _BLOCK.findall(above)
    return blocks[-1] if blocks and above.count("{") > above.count("}") else None


def _local_meaning(source: Source, offset: int, word: str) -> tuple[str, Span] | None:
    """A function's parameter, or a key, which hides any other meaning within its statement."""
    tokens = lex(source.text)
    tokens = mark_ends(tokens, unclosed_brackets(tokens))
    here = next(
        (
            n
            for n, token in enumerate(tokens)
            if token == word and (token.start_pos or 0) <= offset <= (token.end_pos or 0)
        ),
        None,
    )
    if here is None:
        return None
    start, stop = statement_around(tokens, here)
    statement = list(takewhile(lambda token: token != "{", tokens[start:stop]))
    brackets = _open_brackets(statement)
    around = brackets[here - start] if here - start < len(statement) else ()
    for place in reversed(range(1, len(statement) - 1)):
        before, token, after = statement[place - 1 : place + 2]
        if token != word:
            continue
        # The key of a sum holds inside its brackets, and that of a table in the whole statement.
        reach = tuple(each for each in brackets[place] if statement[each] == "(")
        if after == "in" and before in ("for", "[", ",", "with") and set(reach) <= set(around):
            return f"{word}: a key", span_of(source, token)
        is_parameter = statement[0] == "function" and brackets[place] == (2,) and before in ("(", ",")
        if is_parameter and (2 not in around or place == here - start):
            return f"{word}: a parameter of {statement[1]}", span_of(source, token)
    return None


def _open_brackets(tokens: Sequence[str]) -> list[tuple[int, ...]]:
    """For each token, the places of the brackets that it stands in."""
    found: list[tuple[int, ...]] = [()]
    for place, token in enumerate(tokens):
        if token in ("(", "["):
            found.append((*found[-1], place))
        else:
            found.append(found[-1][:-1] if token in (")", "]") else found[-1])
    return found


class Document:
    """While the text has errors, names keep the meaning that they had when it last had none."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._project: Project | None = None

    def check(self, text: str) -> list[Diagnostic]:
        try:
            self._project = open_project(self._path, {}, text=text)
        except ThieleError as error:
            return list(error.args)
        return self._project.warnings

    def _scope(self, text: str, offset: int) -> Scope:
        if not self._project or not (block := _block_around(text, offset)):
            return Scope()
        return next(iter(self._project.names.members.get(block, ())), Scope((f"{block}.", "")))

    def _template_names(self, text: str, offset: int) -> dict[str, st.Statement]:
        """A template has no values of its own, only the statements that its users take."""
        templates = self._project.names.spec.all(st.Template) if self._project else ()
        around = (each for each in templates if each.name == _block_around(text, offset))
        body = [statement for template in around for statement in template.body]
        return {each.name: each for each in body if isinstance(each, st.Definition)} | {
            each.target.name: each for each in body if isinstance(each, st.Change)
        }

    def _in_template(self, text: str, offset: int, word: str) -> tuple[str, Span] | None:
        found = self._template_names(text, offset).get(word)
        return (f"{word}: its axes depend on what extends this template", found.span) if found else None

    def meaning(self, text: str, offset: int) -> tuple[str, Span] | None:
        """A line about the name at a place, and where it is defined."""
        word = next((match[0] for match in _NAME.finditer(text) if match.start() <= offset <= match.end()), "")
        if local := _local_meaning(Source(str(self._path), text), offset, word):
            return local
        if not (project := self._project):
            return None
        if own := self._in_template(text, offset, word):
            return own
        if entry := project.names.find(word, self._scope(text, offset)):
            if table := project.data.tables.get(entry.name):
                keys = ", ".join(key.name for key in table.keys)
                return f"table {entry.name}[{keys}]: {len(table.values):,} cells", entry.statement.span
            try:
                axes = project.graphs.of([entry.name]).outputs[entry.name].axes.in_words
            except ThieleError:
                axes = entry.role
            return f"{entry.name}: {axes}", entry.statement.span
        if function := project.names.function(word, Scope()):
            return f"function {word}({', '.join(function.parameters)})", function.span
        block = next((block for block in project.names.spec.all(st.Block) if block.name == word), None)
        return (block.span.whole_line.strip(" {"), block.span) if block else None

    def completions(self, text: str, offset: int) -> list[str]:
        """The names in reach; after a dot, those inside what precedes it."""
        owner = re.search(r"([^\W\d][\w.]*\.)\w*$", text[text.rfind("\n", 0, offset) + 1 : offset])
        prefixes = [prefix + (owner[1] if owner else "") for prefix in self._scope(text, offset).prefixes]
        found = set() if owner else {*KEYWORDS, *RESERVED, *st.BUILT_IN_NAMES}
        if self._project:
            names = self._project.names
            inside = (name.removeprefix(p) for name in names.entries for p in prefixes if name.startswith(p))
            found |= {name.partition(".")[0] for name in inside if " " not in name}
            found |= set() if owner else {*names.margins, *names.functions[False], *names.functions[True]}
            found |= set() if owner else {*self._template_names(text, offset)}
        return sorted(name for name in found if name.isidentifier() and not name.startswith("_"))
