"""Text cells as a file holds them, and the search for the header among them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic
from thiele.dsl.source import Span

MOST_TITLE_ROWS = 50
BYTES_PER_CELL = 48
"""About what reading holds for each cell beside its text: the cell, a trimmed copy, and its number."""
UNCALCULATED = "#UNCALCULATED!"
"""Stands in a cell whose formula has no stored value."""
HEADER_MARK = re.compile(r"!\d*")
"""Opens the header of a file whose every row of data opens with a star."""

Rows = Sequence[Sequence[str]]


class Wanted(NamedTuple):
    """What a spec asks of a file."""

    name: str
    span: Span
    options: st.TableOptions
    headers: Sequence[str] = ()
    keys: Sequence[str] | None = None
    """For a table, the headers of the keys that run down it. None for points."""
    amounts: Collection[str] = ()
    """The headers of the points' columns of numbers."""
    naming: Sequence[str] = ()
    """The headers that may identify points, the best first."""
    replaces: str | None = None
    """The path in the spec, where another input is read in its place."""


class Merge(NamedTuple):
    """Cells of one column that are shown as one, by the file's numbers."""

    column: int
    top: int
    bottom: int


@dataclass
class TextGrid:
    """From the header on, without blank rows. An empty cell is null."""

    cells: pl.DataFrame
    numbers: NDArray[np.int64]
    """The line or row of the file that each comes from."""
    separator: str | None = None
    """None for a workbook."""
    widths: NDArray[np.int64] | None = None
    """How many values each line has."""
    above: Rows = ()
    """The rows before the header."""
    first_column: int = 1
    merges: Sequence[Merge] = ()
    hidden_rows: Sequence[int] = ()
    percent_columns: Collection[int] = ()
    """For a table in a workbook: the columns whose format shows percentages."""
    dash_is_zero: bool = False
    counts_from_1904: bool = False
    encoding_is_presumed: bool = False
    notices: list[Diagnostic] = field(default_factory=list)


def plain_header(text: str) -> str:
    """`Issue Age` and `issue-age` are `issue_age`. Signs stay, since `Rate (%)` is in other units than `rate`."""
    return re.sub(r"[\s_()./-]+", " ", text).strip().replace(" ", "_").casefold()


def column_letters(number: int) -> str:
    return column_letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number else ""


def names_in(row: Sequence[str], headers: Collection[str]) -> int:
    return len(set(map(plain_header, headers)).intersection(map(plain_header, row)))


def filled_in(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def find_header(rows: Rows, wanted: Wanted) -> tuple[int, int]:
    """The row that holds the most wanted names, and how many. Without any, the first that is more than a title."""
    if wanted.options.numbered:
        return next((place for place, row in enumerate(rows) if filled_in(row)), 0), 0
    scores = [(names_in(row, wanted.headers), filled_in(row)) for row in rows]
    for place, row in enumerate(rows):
        if len(row) > 1 and HEADER_MARK.fullmatch(row[0].strip()):
            return place, scores[place][0]
    best = max(range(len(rows)), key=scores.__getitem__, default=0)
    if not rows or scores[best][0]:
        return best, scores[best][0] if rows else 0
    # A header with an empty corner is one cell short of the rows below it.
    least = max(scores[best][1] - 1, 2) if wanted.keys else 2
    return next(place for place, (_, cells) in enumerate(scores) if cells >= min(scores[best][1], least)), 0


def grid_of(rows: Rows, wanted: Wanted, separator: str | None = None) -> TextGrid:
    """From all the rows of a sheet or a file, the first of which is row 1."""
    top, left = 0, 0
    if box := wanted.options.corners:
        top, left = box.top - 1, box.left - 1
        rows = [row[left : box.right] for row in rows[: box.bottom]]
    first = top + find_header(rows[top : top + MOST_TITLE_ROWS], wanted)[0]
    cells, kept = without_blanks(from_rows(rows[first:]))
    return TextGrid(cells, np.flatnonzero(kept) + first + 1, separator, above=rows[top:first], first_column=left + 1)


def without_blanks(
    cells: pl.DataFrame, keep: NDArray[np.bool_] | None = None
) -> tuple[pl.DataFrame, NDArray[np.bool_]]:
    """Trim each cell, and drop the rows that have none. Also says which rows are left."""
    cells = cells.select(pl.all().str.strip_chars()).select(pl.when(pl.all() != "").then(pl.all()).name.keep())
    left = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    left = left if keep is None else left | keep
    return (cells if left.all() else cells.filter(left)), left


def from_rows(rows: Rows) -> pl.DataFrame:
    width = max(map(len, rows), default=0) or 1
    return pl.DataFrame(
        [pl.Series(str(n), [row[n] if n < len(row) else None for row in rows], pl.String) for n in range(width)]
    )
