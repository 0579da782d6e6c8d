"""A file or a data frame, as named columns."""

from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl.diagnostics import Diagnostic, counted, fault, listed
from thiele.runtime.inputs.readers.delimited import read_delimited
from thiele.runtime.inputs.readers.files import decode, read_bytes
from thiele.runtime.inputs.readers.frames import first_line, frame_columns
from thiele.runtime.inputs.readers.grids import TextGrid, Wanted, plain_header
from thiele.runtime.inputs.readers.numerals import decimal_marks
from thiele.runtime.inputs.readers.workbooks import is_workbook, read_workbook

MOST_PLACES_SHOWN = 5
_SAMPLE_ROWS = 2_000


@dataclass
class Sheet:
    name: str
    headers: list[str]
    columns: list[pl.Series]
    wanted: Wanted
    row_numbers: NDArray[np.int64]
    separator: str | None = None
    """That of a text file."""
    notices: list[Diagnostic] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def column(self, name: str) -> pl.Series | None:
        """Letter case, spaces and punctuation do not count, unless they tell two columns apart."""
        loose = [i for i, header in enumerate(self.headers) if plain_header(header) == plain_header(name)]
        found = [i for i in loose if self.headers[i] == name] or loose
        if len(found) > 1:
            raise fault(f"{self.name} has {len(found)} columns named '{name}'", self.wanted.span)
        return self.columns[found[0]] if found else None

    @property
    def contents(self) -> str:
        return f"its columns are {listed([repr(header[:40]) for header in self.headers], most=20)}"

    def place(self, row: int) -> str:
        return f"{self.name}, {'row' if self.separator is None else 'line'} {self.row_numbers[row]}"

    def leave_out(self, rows: list[int], why: str) -> None:
        """No row is dropped silently."""
        if rows:
            places = [self.place(row) for row in rows[:MOST_PLACES_SHOWN]] + more_rows(len(rows))
            self.notices.append(
                Diagnostic(f"{counted(len(rows), 'row')} left out as {why}", self.wanted.span, tuple(places), "note")
            )
            kept = np.delete(np.arange(len(self)), rows)
            self.columns, self.row_numbers = [column.gather(kept) for column in self.columns], self.row_numbers[kept]

    @cached_property
    def decimal_marks(self) -> set[str]:
        """Those that the file's columns show, for a column that does not show its own."""
        texts = (column.head(_SAMPLE_ROWS) for column in self.columns if column.dtype == pl.String)
        return set().union(*(decimal_marks(text, whole_column=True) for text in texts))


def more_rows(count: int) -> list[str]:
    return [f"and {counted(count - MOST_PLACES_SHOWN, 'more row')}"] if count > MOST_PLACES_SHOWN else []


def read_sheet(given: Any, wanted: Wanted) -> Sheet:
    """Read a path, or a pandas, Polars or Arrow table."""
    if isinstance(given, str | PathLike):
        sheet = _from_file(Path(given), wanted)
    else:
        sheet = _from_columns(f"the data frame for '{wanted.name}'", frame_columns(given, wanted.name), wanted)
    if not len(sheet):
        raise fault(f"{sheet.name} has no rows", wanted.span)
    return sheet


def _from_columns(name: str, columns: list[pl.Series], wanted: Wanted) -> Sheet:
    numbers = np.arange(1, len(columns[0]) + 1 if columns else 1)
    return Sheet(name, [column.name.strip() for column in columns], columns, wanted, numbers)


def _from_file(path: Path, wanted: Wanted) -> Sheet:
    data, name = read_bytes(path, wanted.span), str(path)
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        try:
            return _from_columns(name, pl.read_parquet(data).get_columns(), wanted)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise fault(f"{path} is not a sound Parquet file", wanted.span, first_line(error)) from None
    if is_workbook(data):
        title, grid = read_workbook(data, name, wanted)
        return _from_grid(f"{path}, sheet '{title}'", grid, wanted)
    text = decode(data, name, wanted.span)
    del data
    if not text or text.isspace():
        raise fault(f"{path} is empty", wanted.span)
    return _from_grid(name, read_delimited(text, name, wanted), wanted)


def _from_grid(name: str, grid: TextGrid, wanted: Wanted) -> Sheet:
    first = int(not wanted.options.numbered and len(grid.cells) > 0)
    headers = [header or "" for header in grid.cells.row(0)] if first else [""] * grid.cells.width
    body = grid.cells[first:].get_columns()
    used = [n for n, column in enumerate(body) if headers[n] or column.null_count() < len(column)]
    if not first and used:
        # Without headers a column is known by its place, so only empty ones at the edges can go.
        used = list(range(used[0], used[-1] + 1))
    sheet = Sheet(
        name, [headers[n] for n in used], [body[n] for n in used], wanted, grid.numbers[first:], grid.separator
    )
    sheet.leave_out(_footnotes(sheet), "a note below the data")
    if grid.widths is not None and len(sheet) and used:
        named = max((n + 1 for n, header in enumerate(headers) if header), default=used[-1] + 1)
        _check_widths(sheet, grid, first, named)
    return sheet


def _footnotes(sheet: Sheet) -> list[int]:
    """Last rows that hold nothing but a phrase or a code fence, below rows that hold more."""
    row = len(sheet) - 1
    while row > 0 and len(sheet.columns) > 1 and all(column[row] is None for column in sheet.columns[1:]):
        text = sheet.columns[0][row] or ""
        if text != "```" and sum(word[0].isalpha() for word in text.split()) < 2:
            break
        row -= 1
    return list(range(row + 1, len(sheet)))


def _check_widths(sheet: Sheet, grid: TextGrid, first: int, named: int) -> None:
    """A line with a value too many or too few has the rest in the wrong columns."""
    assert grid.widths is not None
    widths, expected = grid.widths[first:][: len(sheet)], int(grid.widths[0])
    beyond = grid.cells[first : first + len(sheet), expected:]
    overflows = (
        beyond.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy() if beyond.width else False
    )
    # A separator at the end of every line is harmless. On a few lines it may hide a value that is split in two.
    uneven = (widths > expected) & (widths != np.median(widths))
    if len(rows := np.flatnonzero((widths < named) | overflows | uneven)):
        places = [
            f"{sheet.place(row)} has {widths[row]} values, but the {'header' if first else 'first row'} has {expected}"
            for row in rows[:MOST_PLACES_SHOWN]
        ]
        notes = [*places[1:], *more_rows(len(rows))]
        if (widths[rows] > expected).any():
            notes.append(f"put quotes around any value that holds a '{grid.separator}'")
        raise fault(places[0], sheet.wanted.span, *notes)
