"""Splits CSV and its relatives into cells."""

import csv
import io
import re
from typing import Any

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import fault
from thiele.runtime.inputs.readers.grids import (
    MOST_TITLE_ROWS,
    TextGrid,
    Wanted,
    find_header,
    from_rows,
    without_blanks,
)

MOST_COLUMNS = 20_000
_SEPARATORS = (",", ";", "\t", "|")
_SAMPLE_CHARACTERS = 1_000_000


def _reader(text: str, separator: str) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _layout(text: str, wanted: Wanted) -> tuple[str, int]:
    """The separator, and how many lines stand above the header."""
    lines = text[:_SAMPLE_CHARACTERS].split("\n")[:MOST_TITLE_ROWS]
    stated = re.fullmatch(r'"?sep=([^\w"])"?\s*', lines[0])
    found = []
    for separator in (stated[1],) if stated else _SEPARATORS:
        rows: list[list[str]] = [next(_reader(line, separator), []) for line in lines]
        rows[0] = [] if stated else rows[0]
        place, names = find_header(rows, wanted.headers)
        if wanted.options.numbered:
            place = next((n for n, row in enumerate(rows) if any(row)), 0)
        # With no header to go by, commas beside semicolons or tabs are part of the numbers.
        outranks = bool(wanted.options.numbered) and separator != "," and len(rows[place]) > 1
        found.append(((names, outranks, len(rows[place])), separator, place))
    return max(found, key=lambda each: each[0])[1:]


def read_delimited(text: str, name: str, wanted: Wanted) -> TextGrid:
    separator, skipped = _layout(text, wanted)
    for _ in range(skipped):
        text = text[text.find("\n") + 1 :]
    if text.count(separator, 0, text.find("\n") % (len(text) + 1)) >= MOST_COLUMNS:
        raise fault(f"{name} has more than {MOST_COLUMNS:,} columns", wanted.span)
    cells, numbers, widths = _quickly(text, separator) or _carefully(text, separator, name, skipped, wanted)
    # In a file of one column, "" is an empty cell and not a blank line.
    quoted = (cells.to_series() == "").fill_null(False).to_numpy() if cells.width == 1 and '""' in text else None
    cells, left = without_blanks(cells, quoted)
    return TextGrid(cells, numbers[left] + skipped, separator, widths[left])


_Split = tuple[pl.DataFrame, np.typing.NDArray[np.int64], np.typing.NDArray[np.int64]]


def _quickly(text: str, separator: str) -> _Split | None:
    """Where each line is one row, and any quotes are in order."""
    try:
        cells = pl.read_csv(text.encode(), has_header=False, infer_schema=False, separator=separator)
    except (pl.exceptions.PolarsError, ValueError):
        return None
    if len(cells) != text.count("\n") + (not text.endswith("\n")):
        return None
    if '"' in text and cells.select(pl.any_horizontal(pl.all().str.contains('"', literal=True)).any()).item():
        return None
    widths = np.full(len(cells), cells.width)
    if cells[:, -1].has_nulls():
        # Polars pads a short row, whose values may then stand in the wrong columns.
        lines = pl.Series([text.removesuffix("\n")]).str.split("\n").explode()
        widths = (
            lines.str.replace_all('"[^"]*"', "").str.count_matches(separator, literal=True).to_numpy().astype(np.int64)
            + 1
        )
    return cells, np.arange(1, len(cells) + 1), widths


def _carefully(text: str, separator: str, name: str, skipped: int, wanted: Wanted) -> _Split:
    reader, rows, numbers = _reader(text + "\n\0", separator), [], [1]
    for row in reader:
        if len(row) > MOST_COLUMNS:
            raise fault(f"{name} has more than {MOST_COLUMNS:,} columns", wanted.span)
        rows.append(row)
        numbers.append(reader.line_num + 1)
    # The last row is the added mark, unless a quote that never closes has swallowed it.
    if rows.pop() != ["\0"]:
        raise fault(f"{name}, line {numbers[-2] + skipped} has a quote that is never closed", wanted.span)
    width = len(rows[0]) + 1 if rows else 1
    trimmed = [row if len(row) <= width else [*row[: width - 1], "".join(row[width - 1 :])] for row in rows]
    return from_rows(trimmed), np.array(numbers[:-2], np.int64), np.array([len(row) for row in rows], np.int64)
