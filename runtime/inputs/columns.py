"""Reads one column of points as its declared type."""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.timeline import day_number
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report, ThieleError, did_you_mean, fault, plain_number
from thiele.runtime.inputs.readers.cells import Cells, TolerantCells
from thiele.runtime.inputs.readers.grids import plain_header
from thiele.runtime.inputs.readers.sheets import Sheet
from thiele.runtime.inputs.readers.spellings import Spellings
from thiele.runtime.inputs.unwanted_rows import how_to_leave_out

Column = NDArray[np.float64] | pl.Series
"""Numbers (a date is its day since 1970), or labels."""

_STAND_INS = {"number": "0", "int": "0", "bool": "false", "date": '"2000-01-01"', "text": '"none"'}


class Attempt(NamedTuple):
    """A column of which only some rows may be needed."""

    values: Column
    """Empty where a cell does not fit."""
    unfit: NDArray[np.bool_]


def gathered(column: Column, rows: NDArray[np.intp]) -> Column:
    return column.gather(rows) if isinstance(column, pl.Series) else column[rows]


def _type_as_written(column: st.Column) -> str:
    return " | ".join(f'"{label}"' for label in column.labels) or column.type


def series_of(column: st.Column, declared: st.Points, sheet: Sheet, report: Report) -> pl.Series:
    """The column's cells, or its default if the file lacks it."""
    if (series := sheet.column(column.header)) is not None:
        return series
    taken = {plain_header(other.header) for other in declared.columns}
    unused = [header for header in sheet.headers if plain_header(header) not in taken]
    missing, guess = f"{sheet.name} has no column '{column.header}'", did_you_mean(column.header, unused)
    if column.default is None:
        notes = list(guess or [sheet.contents])
        if unused:
            written = f'{column.name}: {_type_as_written(column)} from "its header"'
            notes.append(f"to read it from another column, write: {written}")
        raise fault(missing, column.span, *notes)
    shown = f'"{column.default}"' if isinstance(column.default, str) else plain_number(column.default)
    report.add(Diagnostic(f"{missing}, so every point takes the default, {shown}", column.span, guess, "note"))
    return pl.repeat(column.default, len(sheet), eager=True)


def read_column(
    column: st.Column, declared: st.Points, series: pl.Series, sheet: Sheet, spellings: Spellings
) -> Column:
    stand_in = f'"{column.labels[0]}"' if column.labels else _STAND_INS[column.type]
    remedy = (
        f"to give empty cells a value, write for example: {column.name}: {_type_as_written(column)} or {stand_in}; "
        "to leave rows out, use 'keep where'"
    )
    try:
        return _converted(column, Cells(sheet, column.header, series, column.span, remedy), spellings)
    except ThieleError as error:
        bad = attempt_column(column, series, sheet, spellings).unfit
        if not (advice := how_to_leave_out(sheet, declared, column.header, bad)):
            raise
        # It goes before `or 0`, which would have those rows valued.
        (found,) = error.args
        notes = [*(note for note in found.notes if note != remedy), *advice]
        notes += [f"if they are, {remedy.partition(';')[0]}"] if remedy in found.notes else []
        raise ThieleError(replace(found, notes=tuple(notes))) from None


def attempt_column(column: st.Column, series: pl.Series, sheet: Sheet, spellings: Spellings) -> Attempt:
    try:
        cells = TolerantCells(sheet, column.header, series, column.span)
        values, unfit = _converted(column, cells, spellings), cells.unfit
        if (unfit & series.is_not_null().to_numpy()).any():
            # Such cells must not settle how the others are read, or hide that they can be read in two ways.
            cells = TolerantCells(sheet, column.header, _emptied(series, unfit), column.span)
            values, unfit = _converted(column, cells, spellings), unfit | cells.unfit
    except ThieleError:
        unfit = np.ones(len(series), bool)
        values = pl.repeat("", len(series), eager=True) if column.type == "text" else np.zeros(len(series))
    return Attempt(_emptied(values, unfit) if isinstance(values, pl.Series) else np.where(unfit, np.nan, values), unfit)


def _emptied(series: pl.Series, rows: NDArray[np.bool_]) -> pl.Series:
    return pl.select(pl.when(pl.Series(~rows)).then(series)).to_series()


def _converted(column: st.Column, cells: Cells, spellings: Spellings) -> Column:
    stand_in, may_be_empty = column.if_empty, column.may_be_empty or column.if_empty is not None
    if column.type == "text":
        labels = cells.labels(column.wanted, spellings, column.labels, may_be_empty)
        return labels if stand_in is None else labels.fill_null(stand_in)
    if column.type == "date":
        values = cells.days(column.wanted, may_be_empty, column.century)
    elif column.type == "bool":
        values = cells.truths(column.wanted, may_be_empty)
    else:
        values = cells.numbers(column.wanted, column.type == "int", may_be_empty)
    if isinstance(stand_in, str):
        stand_in = day_number(datetime.date.fromisoformat(stand_in))
    return values if stand_in is None else np.where(np.isnan(values), stand_in, values)
