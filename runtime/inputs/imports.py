"""Reads a spec with all that it imports, as one."""

from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, ThieleError, did_you_mean, fault, listed
from thiele.dsl.parse import parse
from thiele.dsl.placement import place
from thiele.dsl.source import Source, Span
from thiele.runtime.inputs.readers.decoding import decode
from thiele.runtime.inputs.readers.files import fingerprint, read_bytes

MOST_FILES = 1_000
MOST_BYTES = 2_000_000
_IN_PACKAGE = "package:"


def read_spec(path: Path, text: str | None = None) -> tuple[st.Spec, list[Path]]:
    """The spec, and the user's files that it came from. A file that is imported twice is read once."""
    report = Report()
    spec = _read_file(path, None) if text is None else parse(Source(str(path), text))
    read: dict[Path | str, Path | None] = {path.resolve(): path}
    body, quoted = list(spec.body), list(spec.quoted)
    # The list grows as it is walked, so the imports of imports are reached too.
    for statement in body:
        if isinstance(statement, st.Import):
            try:
                if other := _imported(statement, read):
                    body += other.body
                    quoted += other.quoted
            except ThieleError as error:
                report.absorb(error)
    whole = spec.model_copy(update={"body": place(tuple(body), st.Spec, report), "quoted": tuple(quoted)})
    report.raise_errors()
    return whole, [file for file in read.values() if file]


def beside(span: Span, path: str) -> Path:
    """A path in a spec is relative to the file that names it, or starts in an installed Python package."""
    if path.startswith(_IN_PACKAGE):
        package, _, rest = path.removeprefix(_IN_PACKAGE).partition("/")
        return package_folder(package, span) / rest
    return Path(span.source.name).parent / path


def package_folder(package: str, span: Span | None) -> Path:
    """Found without importing it, which would run its code."""
    found = find_spec(package) if package.isidentifier() and package != "__main__" else None
    if found is None or not found.submodule_search_locations:
        raise fault(f"this needs the Python package '{package}', which is not installed", span)
    return Path(found.submodule_search_locations[0])


def _read_file(path: Path, span: Span | None) -> st.Spec:
    return parse(Source(str(path), decode(read_bytes(path, span, MOST_BYTES), str(path), span)))


def _imported(statement: st.Import, read: dict[Path | str, Path | None]) -> st.Spec | None:
    path = None if statement.from_library else beside(statement.span, statement.target)
    identity = path.resolve() if path and "\0" not in statement.target else statement.target
    if identity in read:
        return None
    if len(read) >= MOST_FILES:
        raise fault(f"a spec may import at most {MOST_FILES:,} files", statement.span)
    read[identity] = path
    if path:
        return _read_file(path, statement.span)
    library = {file.name.removesuffix(".thiele"): file for file in files("thiele.specs").joinpath("library").iterdir()}
    if statement.target not in library:
        notes = did_you_mean(statement.target, library) or (
            f"it has {listed(sorted(library))}; a file's name takes quotes",
        )
        raise fault(f"the library has no part '{statement.target}'", statement.span, *notes)
    text = library[statement.target].read_text(encoding="utf-8")
    fingerprint(f"library/{statement.target}.thiele", text.encode())
    return _library_part(statement.target, text)


@cache
def _library_part(name: str, text: str) -> st.Spec:
    """Statements are frozen, so every spec that a program loads can share them."""
    return parse(Source(f"library/{name}.thiele", text, is_library=True))
