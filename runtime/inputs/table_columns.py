"""Finds which columns of a sheet hold a table's keys, and which its values."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from thiele.dsl.diagnostics import ThieleError, fault, listed, nearest
from thiele.runtime.inputs.readers.grids import UNCALCULATED, plain_header
from thiele.runtime.inputs.readers.numerals import read_numerals
from thiele.runtime.inputs.readers.sheets import Sheet, as_text
from thiele.runtime.inputs.readers.spelled_keys import is_band


class TableColumns(NamedTuple):
    """By their places in the sheet."""

    keys: dict[str, int]
    values: list[int]


def find_columns(sheet: Sheet, headers: Mapping[str, str], member: str | None = None) -> TableColumns:
    """`headers` has that of each key that runs down the sheet. `member` is its name, if it is one of several."""
    options = sheet.wanted.options
    value = sheet.place_of(options.column) if options.column else None
    keys = {key: _key_place(sheet, header, value) for key, header in headers.items()}
    found = {key: place for key, place in keys.items() if place is not None}
    for key in (key for key in keys if key not in found):
        if len(keys) - len(found) > 1 or key != headers[key] or not _first_is_unheaded(sheet, [*found.values(), value]):
            remedy = f'to read it from another column, write: [{key} from "its header"]'
            message = f"{sheet.name} has no column for key '{headers[key]}'"
            raise fault(message, sheet.wanted.span, sheet.contents, remedy)
        found[key] = 0
        sheet.tell(f"key '{key}' is read from the first column of {sheet.name}, as no header names it")
    if options.column and value is None:
        raise _no_such_column(sheet, options.column, member)
    columns = TableColumns(found, _value_places(sheet, found) if value is None else [value])
    _drop_rows_of_other_blocks(sheet, columns)
    return columns


def _no_such_column(sheet: Sheet, wanted: str, member: str | None) -> ThieleError:
    taken = set(map(plain_header, sheet.wanted.headers))
    unused = [header for header in sheet.headers if header and plain_header(header) not in taken]
    notes, likely = [sheet.contents], nearest(wanted, unused) or (unused[0] if len(unused) == 1 else "its header")
    if unused:
        written = f'{member}: {sheet.wanted.options.type} from "{likely}"' if member else f'column "{likely}"'
        notes.append(f"to read it from another column, write: {written}")
    return fault(f"{sheet.name} has no column '{wanted}'", sheet.wanted.span, *notes)


def _key_place(sheet: Sheet, header: str, value: int | None) -> int | None:
    """Where blocks stand side by side, each with its keys, it is the one in the block of the values."""
    places = sheet.places_of(header)
    if len(places) < 2 or value is None or not sheet.grid:
        return sheet.place_of(header)
    # Columns are in one block if no empty one stands between them.
    blocks = np.array(sheet.column_numbers) - np.arange(len(sheet.columns))
    own = [place for place in places if blocks[place] == blocks[value]]
    if len(own) == 1:
        return own[0]
    opening = plain_header(sheet.headers[int(np.argmax(blocks == blocks[value]))])
    if (before := [place for place in own if place < value]) and opening in map(plain_header, sheet.wanted.keys or ()):
        return before[-1]
    if all(sheet.columns[place].equals(sheet.columns[places[0]]) for place in places):
        return places[0]
    return sheet.place_of(header)


def _first_is_unheaded(sheet: Sheet, taken: list[int | None]) -> bool:
    """Whether the first column has no header of its own, and no other column could be the key."""
    if 0 in taken or not sheet.grid:
        return False
    # Above a second row of headings, the corner may hold anything.
    has_headings = len(sheet.grid.numbers) > 1 and sheet.grid.numbers[1] < sheet.row_numbers[0]
    below_corner = sheet.grid.cells[1, sheet.column_numbers[0] - sheet.grid.first_column]
    if sheet.headers[0] and not (has_headings and below_corner is None):
        return False
    # A program that saves a data frame puts its row numbers first, under no header.
    steps = np.diff(sheet.columns[0].cast(pl.Float64, strict=False).to_numpy())
    may_count_rows = not has_headings and sheet.columns[0][0] in ("0", "1") and (steps == 1).all()
    others = [column for place, column in enumerate(sheet.columns) if place and place not in taken]
    if has_headings or (sheet.wanted.options.across and all(map(is_band, sheet.headers[1:]))):
        return True
    if may_count_rows:
        return not any(map(_may_be_key, others))
    # Once a frame is filtered, its row numbers have gaps. The key then stands between them and the values.
    return not (sheet.wanted.options.column and 1 not in taken and others and _counts_up(others[0]))


def _counts_up(column: pl.Series) -> bool:
    numbers = column.cast(pl.Float64, strict=False).to_numpy()
    return len(numbers) > 1 and bool((numbers % 1 == 0).all() and (np.diff(numbers) == 1).all())


def _may_be_key(column: pl.Series) -> bool:
    """False of a column of rates."""
    numbers = column.cast(pl.Float64, strict=False).to_numpy()
    return not column.has_nulls() and not ((abs(numbers) <= 1).all() and (numbers % 1).any())


def _value_places(sheet: Sheet, keys: Mapping[str, int]) -> list[int]:
    options = sheet.wanted.options
    places = [
        place
        for place, (header, column) in enumerate(zip(sheet.headers, sheet.columns, strict=True))
        if place not in keys.values() and (column.null_count() < len(column) or (header and options.across))
    ]
    if len(places) > 1 and not options.across and options.type == "number":
        places = [place for place in places if _has_numbers(sheet.columns[place])] or places
        places = _without_uncalculated(sheet, places)
    if not places or (len(places) > 1 and not options.across):
        raise _not_one_column(sheet, places)
    if options.across and not all(sheet.headers[place] for place in places):
        raise fault(f"a column of {sheet.name} has no header to give its '{options.across}'", sheet.wanted.span)
    return places


def _without_uncalculated(sheet: Sheet, places: list[int]) -> list[int]:
    """A column of formulas that were never calculated gives way to the only one that has values."""
    bare = [place for place in places if (as_text(sheet.columns[place]).drop_nulls() == UNCALCULATED).all()]
    others = [place for place in places if place not in bare]
    if not bare or len(others) != 1:
        return places
    read, passed = sheet.headers[others[0]], listed([repr(sheet.headers[place]) for place in bare])
    message = f"{sheet.name} is read from column '{read}', since the formulas of {passed} were never calculated"
    sheet.tell(message, f'to confirm that, add: column "{read}"', severity="warning")
    return others


def _not_one_column(sheet: Sheet, places: list[int]) -> ThieleError:
    found = [f"it has {listed([repr(sheet.headers[each]) for each in places])}", 'choose one by adding: column "name"']
    message = f"{sheet.name} must have one column of values beside its keys"
    return fault(message, sheet.wanted.span, *(found if places else ["it has none"]))


def _has_numbers(series: pl.Series) -> bool:
    """False of a column of remarks."""
    if series.dtype != pl.String or (series == UNCALCULATED).any():
        return True
    return any(read_numerals(series, mark).is_not_null().any() for mark in ".,")


def _drop_rows_of_other_blocks(sheet: Sheet, columns: TableColumns) -> None:
    """Where a longer block stands beside this one, a row may hold nothing of it."""
    own = [sheet.columns[place] for place in (*columns.keys.values(), *columns.values)]
    if sheet.grid and columns.keys and all(column.has_nulls() for column in own):
        is_empty = np.logical_and.reduce([column.is_null().to_numpy() for column in own])
        if not is_empty.all():
            sheet.drop(np.flatnonzero(is_empty).tolist())
