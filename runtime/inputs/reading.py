"""Finds the source of some points or a table, which a run may have replaced, and reads it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from thiele.dsl.diagnostics import Report
from thiele.dsl.source import Span
from thiele.runtime.inputs.imports import beside
from thiele.runtime.inputs.readers.grids import Wanted
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.sources import read_sheet
from thiele.runtime.inputs.readers.spellings import Spellings


class Reader:
    def __init__(self, inputs: Mapping[str, Any], spellings: Spellings, report: Report) -> None:
        self.inputs, self.spellings, self._report = inputs, spellings, report
        self.files: list[Path] = []

    def source(self, name: str, span: Span, written: str) -> Any:
        source = self.inputs[name] if name in self.inputs else beside(span, written)
        if isinstance(source, str | PathLike):
            self.files.append(source := Path(source))
        return source

    @contextmanager
    def sheet(self, source: Any, wanted: Wanted, written: str) -> Iterator[Sheet]:
        """Its notes are given once its cells are read, and only if they are sound."""
        if wanted.name in self.inputs:
            wanted = wanted._replace(replaces=written)
        sheet = read_sheet(source, wanted, self.spellings)
        yield sheet
        for notice in sheet.notices:
            self._report.add(notice)
