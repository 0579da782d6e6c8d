"""Splits CSV and its relatives into cells."""

import csv
import io
import re
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import fault
from thiele.runtime.inputs.readers.grids import (
    BYTES_PER_CELL,
    MOST_TITLE_ROWS,
    Rows,
    TextGrid,
    Wanted,
    find_header,
    from_rows,
    grid_of,
    without_blanks,
)
from thiele.runtime.memory import require

MOST_COLUMNS = 20_000
_SEPARATORS = (",", ";", "\t", "|")
_SAMPLE_CHARACTERS = 1_000_000
_STATED_SEPARATOR = re.compile(r'"?sep=([^\w"])"?[^\S\n]*(?:\n|$)')


class Delimiting(NamedTuple):
    separator: str
    above: Rows
    """The lines before the header."""
    names: int
    """How many wanted headers there are."""
    width: int


def _reader(text: str, separator: str) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def top_lines(text: str, wanted: Wanted) -> list[str]:
    """Those among which the header is sought."""
    if box := wanted.options.corners:
        text = text.split("\n", box.top - 1)[-1]
    return text[:_SAMPLE_CHARACTERS].split("\n", MOST_TITLE_ROWS)[:MOST_TITLE_ROWS]


def find_delimiting(text: str, wanted: Wanted) -> Delimiting:
    lines, stated = top_lines(text, wanted), _STATED_SEPARATOR.match(text)
    found = []
    for separator in (stated[1],) if stated else _SEPARATORS:
        rows: list[list[str]] = [
            [] if _STATED_SEPARATOR.match(line) else next(_reader(line, separator), []) for line in lines
        ]
        place, names = find_header(rows, wanted)
        width = len(rows[place])
        # With no header to go by, commas beside semicolons or tabs are part of the numbers.
        splits_rows = all(len(row) > 1 for row in rows[place : place + (1 if wanted.options.numbered else 2)])
        outranks = not names and separator != "," and splits_rows
        found.append(((names, outranks, width), Delimiting(separator, rows[:place], names, width)))
    return max(found, key=lambda each: each[0])[1]


def read_delimited(text: str, name: str, wanted: Wanted, delimiting: Delimiting) -> TextGrid:
    separator, skipped = delimiting.separator, len(delimiting.above)
    if wanted.options.corners:
        return _within_range(text, name, wanted, separator)
    for _ in range(skipped):
        text = text[text.find("\n") + 1 :]
    if text.count(separator, 0, text.find("\n") % (len(text) + 1)) >= MOST_COLUMNS:
        raise fault(f"{name} has more than {MOST_COLUMNS:,} columns", wanted.span)
    lines = text.count("\n") + (not text.endswith("\n"))
    require(2 * len(text) + lines * delimiting.width * BYTES_PER_CELL, f"reading {name}", span=wanted.span)
    cells, numbers, widths = _quickly(text, separator, lines) or _carefully(text, separator, name, skipped, wanted)
    # In a file of one column, "" is an empty cell and not a blank line.
    quoted = (cells.to_series() == "").fill_null(False).to_numpy() if cells.width == 1 and '""' in text else None
    cells, left = without_blanks(cells, quoted)
    return TextGrid(cells, numbers[left] + skipped, separator, widths[left], delimiting.above)


def has_accounting_dashes(text: str, separator: str) -> bool:
    """Whether every lone dash is padded as a spreadsheet's accounting formats pad a zero."""
    edges, padded = f'"\n{separator}', set()
    for dash in re.finditer(rf"- *(?![^{re.escape(edges)}])", text) if "-" in text else ():
        before = text[max(dash.start() - 20, 0) : dash.start()]
        if (bare := before.rstrip(" "))[-1:] in edges:
            padded.add(before[len(bare) :] + dash[0])
    # A single space on each side of every value is only a roomy separator.
    is_roomy = f" {separator} " in text[: text.find("\n")]
    return bool(padded) and padded <= ({" -   "} if is_roomy else {" -   ", " - "})


def _within_range(text: str, name: str, wanted: Wanted, separator: str) -> TextGrid:
    """Rows and columns count as a spreadsheet would show them."""
    stated = _STATED_SEPARATOR.match(text)
    rows, lines = _records(text[stated.end() :] if stated else text, separator, name, bool(stated), wanted)
    require(len(rows) * max(map(len, rows), default=0) * BYTES_PER_CELL, f"reading {name}", span=wanted.span)
    grid = grid_of(rows, wanted, separator)
    grid.widths = np.array([len(rows[number - 1]) for number in grid.numbers], np.int64)
    grid.numbers = lines[grid.numbers - 1] + bool(stated)
    return grid


_Split = tuple[pl.DataFrame, np.typing.NDArray[np.int64], np.typing.NDArray[np.int64]]


def _quickly(text: str, separator: str, lines: int) -> _Split | None:
    """Where each line is one row, and any quotes are in order."""
    try:
        cells = pl.read_csv(text.encode(), has_header=False, infer_schema=False, separator=separator)
    except (pl.exceptions.PolarsError, ValueError):
        return None
    if len(cells) != lines:
        return None
    if '"' in text and cells.select(pl.any_horizontal(pl.all().str.contains('"', literal=True)).any()).item():
        return None
    widths = np.full(len(cells), cells.width)
    if cells[:, -1].has_nulls():
        # Polars pads a short row, whose values may then stand in the wrong columns.
        each = pl.Series([text.removesuffix("\n")]).str.split("\n").explode()
        widths = (
            each.str.replace_all('"[^"]*"', "").str.count_matches(separator, literal=True).to_numpy().astype(np.int64)
            + 1
        )
    return cells, np.arange(1, len(cells) + 1), widths


def _records(
    text: str, separator: str, name: str, skipped: int, wanted: Wanted
) -> tuple[list[list[str]], np.typing.NDArray[np.int64]]:
    """Each row, and the line on which it starts."""
    # Python holds each cell as an object of its own.
    require(5 * len(text) + 64 * (text.count(separator) + text.count("\n")), f"reading {name}", span=wanted.span)
    reader, rows, numbers = _reader(text + "\n\0", separator), [], [1]
    for row in reader:
        if len(row) > MOST_COLUMNS:
            raise fault(f"{name} has more than {MOST_COLUMNS:,} columns", wanted.span)
        rows.append(row)
        numbers.append(reader.line_num + 1)
    # The last row is the added mark, unless a quote that never closes has swallowed it.
    if rows.pop() != ["\0"]:
        raise fault(f"{name}, line {numbers[-2] + skipped} has a quote that is never closed", wanted.span)
    return rows, np.array(numbers[:-2], np.int64)


def _carefully(text: str, separator: str, name: str, skipped: int, wanted: Wanted) -> _Split:
    rows, numbers = _records(text, separator, name, skipped, wanted)
    width = len(rows[0]) + 1 if rows else 1
    trimmed = [row if len(row) <= width else [*row[: width - 1], "".join(row[width - 1 :])] for row in rows]
    return from_rows(trimmed), numbers, np.array([len(row) for row in rows], np.int64)
