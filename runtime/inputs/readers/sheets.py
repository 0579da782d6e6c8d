"""Named columns, with the place in the file of each row."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Severity, counted, fault, listed
from thiele.runtime.inputs.readers.grids import UNCALCULATED, TextGrid, Wanted, column_letters, plain_header
from thiele.runtime.inputs.readers.numerals import decimal_marks
from thiele.runtime.inputs.readers.spellings import loosely

MOST_PLACES_SHOWN = 5
_SAMPLE_ROWS = 2_000


@dataclass
class Sheet:
    name: str
    headers: list[str]
    columns: list[pl.Series]
    wanted: Wanted
    row_numbers: NDArray[np.int64]
    grid: TextGrid | None = None
    """What a text file or a workbook says beside its cells."""
    column_numbers: Sequence[int] = ()
    notices: list[Diagnostic] = field(default_factory=list)
    second_headers: Sequence[str | None] = ()
    """Those of a second row, which also name the columns."""
    included: set[int] = field(default_factory=set)
    """The numbers of the rows that the spec says are data."""
    left_out: dict[str, int] = field(default_factory=dict)
    """How many rows were left out, by why."""

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def separator(self) -> str | None:
        """That of a text file."""
        return self.grid.separator if self.grid else None

    def places_of(self, name: str) -> list[int]:
        """Letter case, spaces and punctuation do not count, unless they tell two columns apart."""
        loose = [i for i, header in enumerate(self.headers) if plain_header(header) == plain_header(name)]
        found = [i for i in loose if self.headers[i] == name] or loose
        others = [*self._titled.items(), *enumerate(self.second_headers)]
        return found or [i for i, other in others if other and plain_header(other) == plain_header(name)]

    def place_of(self, name: str) -> int | None:
        found = self.places_of(name)
        if len(found) > 1:
            raise fault(f"{self.name} has {len(found)} columns named '{name}'", self.wanted.span, *self._apart(found))
        return found[0] if found else None

    def column(self, name: str) -> pl.Series | None:
        place = self.place_of(name)
        return None if place is None else self.columns[place]

    @cached_property
    def _titled(self) -> dict[int, str]:
        """Each repeated header with the title over its block, as "Female qx", where the titles tell all apart."""
        if not self.grid or not (above := [row for row in self.grid.above if any(map(str.strip, row))]):
            return {}
        repeats: dict[str, dict[int, str]] = {}
        for place, (header, number) in enumerate(zip(self.headers, self.column_numbers, strict=True)):
            titles = [title.strip() for title in above[-1][: number - self.grid.first_column + 1] if title.strip()]
            repeats.setdefault(plain_header(header), {})[place] = titles[-1] if titles else ""
        return {
            place: f"{title} {self.headers[place]}"
            for titles in repeats.values()
            if 1 < len(titles) == len(set(titles.values()) - {""})
            for place, title in titles.items()
        }

    def _apart(self, places: list[int]) -> list[str]:
        if not self.grid:
            return []
        letters = listed([column_letters(self.column_numbers[place]) for place in places])
        titled = [f'"{self._titled[place]}"' for place in places if place in self._titled]
        by_title = [f"name one with the title above it: {listed(titled, 'or')}"] if titled else []
        return [*by_title, f'they are columns {letters}: to read one block of several, add its cells, as range "A1:F"']

    @property
    def contents(self) -> str:
        return f"its columns are {listed([repr(header[:40]) for header in self.headers], most=20)}"

    def place(self, row: int) -> str:
        return f"{self.name}, {'row' if self.separator is None else 'line'} {self.row_numbers[row]}"

    def tell(self, message: str, *notes: str, severity: Severity = "note") -> None:
        self.notices.append(Diagnostic(message, self.wanted.span, notes, severity))

    def leave_out(self, rows: Iterable[int], why: str, is_inferred: bool = True, severity: Severity = "note") -> None:
        """No row is dropped silently."""
        if rows := [row for row in rows if self.row_numbers[row] not in self.included]:
            places = [self.shown(row) for row in rows[:MOST_PLACES_SHOWN]] + more_rows(len(rows))
            remedy = [f"to read a row as data, add: include {self.row_name(rows[0])}"] if is_inferred else []
            self.tell(f"{counted(len(rows), 'row')} left out as {why}", *places, *remedy, severity=severity)
            self.left_out[why] = self.left_out.get(why, 0) + len(rows)
            self.drop(rows)

    def drop(self, rows: Sequence[int]) -> None:
        """For rows that hold nothing to be read."""
        if len(rows):
            kept = np.delete(np.arange(len(self)), rows)
            self.columns, self.row_numbers = [column.gather(kept) for column in self.columns], self.row_numbers[kept]

    def cells(self, row: int) -> list[str | None]:
        return [as_text(column.slice(int(row), 1))[0] for column in self.columns]

    def shown(self, row: int) -> str:
        return f"{self.place(row)}: {', '.join(cell for cell in self.cells(row) if cell)[:60]}"

    def rows_named(self, name: st.RowName) -> list[int]:
        if name.label is None:
            return np.flatnonzero(self.row_numbers == (name.number or self.row_numbers[-1])).tolist()
        first = pl.select(pl.coalesce(map(as_text, self.columns))).to_series()
        alike = first.str.normalize("NFKC").str.replace_all(r"\s+", " ").str.to_lowercase() == loosely(name.label)
        return (alike | (first == name.label)).arg_true().to_list()

    def row_name(self, row: int) -> st.RowName:
        """How a spec can name this row and no other. A label serves for next month's file too, and a number not."""
        span, first = self.wanted.span, next((cell for cell in self.cells(row) if cell), "")
        if re.fullmatch(r'[^"“”\n]{1,40}', first) and any(map(str.isalpha, first)) and first != UNCALCULATED:
            by_label = st.RowName(span=span, label=first)
            if self.rows_named(by_label) == [row]:
                return by_label
        is_last = self.row_numbers[row] == (self.grid.numbers[-1] if self.grid else len(self))
        return st.RowName(span=span, number=None if is_last else int(self.row_numbers[row]))

    def how_to_skip(self, rows: NDArray[np.intp]) -> list[str]:
        """A note for a fault in the first or the last row alone, which is where other things than data stand."""
        is_at_edge = len(rows) == 1 and rows[0] in (0, len(self) - 1) and len(self) > 1
        return [f"if that row is not data, add: skip {self.row_name(int(rows[0]))}"] if is_at_edge else []

    @cached_property
    def decimal_marks(self) -> set[str]:
        """Those that the file's columns show, for a column that does not show its own."""
        texts = (column.head(_SAMPLE_ROWS) for column in self.columns if column.dtype == pl.String)
        return set().union(*(decimal_marks(text, whole_column=True) for text in texts))


def is_plain(column: pl.Series) -> bool:
    return not (column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration))


def as_text(column: pl.Series) -> pl.Series:
    """Each cell as it is written, with null for an empty one."""
    if not is_plain(column):
        return pl.repeat(None, len(column), dtype=pl.String, eager=True)
    series = column.fill_nan(None) if column.dtype.is_float() else column
    text = series.cast(pl.String).str.strip_chars().replace("", None)
    return text.str.strip_suffix(".0") if series.dtype.is_float() else text


def more_rows(count: int) -> list[str]:
    return [f"and {counted(count - MOST_PLACES_SHOWN, 'more row')}"] if count > MOST_PLACES_SHOWN else []
