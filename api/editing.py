"""What an editor asks of a spec: its errors, its layout, and the meaning of the name under the cursor."""

import re
from importlib.resources import files
from pathlib import Path

from thiele.compiler.describe import by
from thiele.compiler.names import Scope
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, ThieleError
from thiele.dsl.formatting import formatted
from thiele.dsl.source import Source, Span
from thiele.dsl.syntax_errors import KEYWORDS, RESERVED
from thiele.runtime.imports import MOST_BYTES
from thiele.runtime.project import Project
from thiele.runtime.reading.files import decode, read_bytes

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


class Document:
    """While the text has errors, names keep the meaning that they had when it last had none."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._project: Project | None = None

    def check(self, text: str) -> list[Diagnostic]:
        try:
            self._project = Project(self._path, {}, text=text)
        except ThieleError as error:
            return list(error.args)
        return self._project.warnings

    def _scope(self, text: str, offset: int) -> Scope:
        above = re.sub(r'"[^"\n]*"|#.*', "", text[:offset])
        blocks = _BLOCK.findall(above)
        if not self._project or not blocks or above.count("{") <= above.count("}"):
            return Scope()
        return next(iter(self._project.names.members.get(blocks[-1], ())), Scope((f"{blocks[-1]}.", "")))

    def meaning(self, text: str, offset: int) -> tuple[str, Span] | None:
        """A line about the name at a place, and where it is defined."""
        word = next((match[0] for match in _NAME.finditer(text) if match.start() <= offset <= match.end()), "")
        if not (project := self._project):
            return None
        if entry := project.names.find(word, self._scope(text, offset)):
            if table := project.data.tables.get(entry.name):
                keys = ", ".join(key.name for key in table.keys)
                return f"table {entry.name}[{keys}]: {len(table.values):,} cells", entry.statement.span
            try:
                axes = by(project.graph([entry.name])[0].outputs[entry.name].axes)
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
        return sorted(name for name in found if not name.startswith("_"))
