"""Text cells as a file holds them, and the search for the header among them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl import statements as st
from thiele.dsl.source import Span

MOST_TITLE_ROWS = 50


class Wanted(NamedTuple):
    """What a spec asks of a file."""

    name: str
    span: Span
    options: st.TableOptions
    headers: Collection[str] = ()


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


def plain_header(text: str) -> str:
    """`Issue Age` and `issue-age` are `issue_age`. Signs stay, since `Rate (%)` is in other units than `rate`."""
    return re.sub(r"[\s_()./-]+", " ", text).strip().replace(" ", "_").casefold()


def find_header(rows: Sequence[Sequence[str]], headers: Collection[str]) -> tuple[int, int]:
    """The row that holds the most wanted names, and how many. Without any, the first that is more than a title."""
    names = set(map(plain_header, headers))
    scores = [
        (len(names.intersection(map(plain_header, row))), sum(bool(cell.strip()) for cell in row)) for row in rows
    ]
    best = max(range(len(rows)), key=scores.__getitem__, default=0)
    if rows and scores[best][0]:
        return best, scores[best][0]
    return next((place for place, (_, cells) in enumerate(scores) if cells >= min(scores[best][1], 2)), 0), 0


def without_blanks(
    cells: pl.DataFrame, keep: NDArray[np.bool_] | None = None
) -> tuple[pl.DataFrame, NDArray[np.bool_]]:
    """Trim each cell, and drop the rows that have none. Also says which rows are left."""
    cells = cells.select(pl.all().str.strip_chars()).select(pl.when(pl.all() != "").then(pl.all()).name.keep())
    left = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    left = left if keep is None else left | keep
    return (cells if left.all() else cells.filter(left)), left


def from_rows(rows: Sequence[Sequence[str]]) -> pl.DataFrame:
    width = max(map(len, rows), default=0) or 1
    return pl.DataFrame(
        [pl.Series(str(n), [row[n] if n < len(row) else None for row in rows], pl.String) for n in range(width)]
    )
