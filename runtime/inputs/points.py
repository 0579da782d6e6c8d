"""The points of one product: its policy file, as typed columns."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, counted, fault, listed
from thiele.runtime.inputs.columns import Column as Column
from thiele.runtime.inputs.columns import attempt_column, gathered, read_column, series_of
from thiele.runtime.inputs.readers.cells import Cells
from thiele.runtime.inputs.readers.grids import UNCALCULATED, Wanted
from thiele.runtime.inputs.readers.sheets import MOST_PLACES_SHOWN, Sheet, as_text, is_plain, more_rows
from thiele.runtime.inputs.readers.spellings import Spellings

Mask = NDArray[np.bool_]


class LeftOut(NamedTuple):
    """The rows that one `keep where` leaves out, of those that the earlier ones kept."""

    condition: str
    count_of_rows: int
    totals: dict[str, float]
    """Of each column of numbers whose cells could all be read, or were empty."""


@dataclass
class Points:
    product: str
    sheet: Sheet | None = None
    columns: dict[str, Column] = field(default_factory=dict)
    defaulted: set[str] = field(default_factory=set)
    """The columns that the file lacks."""
    unfit: dict[str, Mask] = field(default_factory=dict)
    """Until it is known which rows are kept: the cells of each column that do not fit it, and so read as empty."""
    left_out: list[LeftOut] = field(default_factory=list)
    identifiers_left_out: pl.Series | None = None
    labels_in_file: dict[str, set[str]] = field(default_factory=dict)
    """If only some rows are kept: the labels of each column in all of them."""

    def __len__(self) -> int:
        return len(self.sheet) if self.sheet else 1

    def take(self, rows: NDArray[np.intp]) -> "Points":
        """These rows alone, each with its place in the file."""
        assert self.sheet is not None
        sheet = replace(
            self.sheet,
            columns=[column.gather(rows) for column in self.sheet.columns],
            row_numbers=self.sheet.row_numbers[rows],
            notices=list(self.sheet.notices),
        )
        columns = {name: gathered(column, rows) for name, column in self.columns.items()}
        return replace(self, sheet=sheet, columns=columns, unfit={})

    def identifiers(self, first: int = 0, count: int | None = None) -> pl.Series | None:
        if sheet := self.sheet:
            for column in (sheet.columns[place] for name in sheet.wanted.naming for place in sheet.places_of(name)):
                if is_plain(column):
                    text = as_text(column.slice(first, count))
                    return text if sheet.separator else text.replace(UNCALCULATED, None)
        return None

    def names(self) -> pl.Series:
        """Each point's identifier if the file has them, else its line in the file or its row in the frame."""
        if (identifiers := self.identifiers()) is not None:
            return identifiers.fill_null("")
        return pl.Series(self.sheet.row_numbers if self.sheet else [1])

    def cell(self, header: str, row: int) -> str | None:
        """As it is written. None if it is empty, or the file lacks the column."""
        column = self.sheet.column(header) if self.sheet else None
        return None if column is None else as_text(column.slice(row, 1))[0]

    def describe(self, row: int) -> str:
        if self.sheet is None:
            return f"the one point of '{self.product}'"
        identifiers = self.identifiers(row, 1)
        return self.sheet.place(row) + (f" ({identifiers[0]})" if identifiers is not None and identifiers[0] else "")


def wanted_of(product: str, declared: st.Points) -> Wanted:
    headers, marked = {column.name: column.header for column in declared.columns}, declared.options.identified
    return Wanted(
        product,
        declared.span,
        declared.options,
        list(headers.values()),
        amounts={column.header for column in declared.columns if column.type in ("number", "int")},
        naming=[headers.get(name, name) for name in ([marked] if marked else ["policy_id", "id"])],
    )


def read_points(product: st.Product, sheet: Sheet, spellings: Spellings, report: Report) -> Points:
    """If the product keeps only some rows, a bad cell is no error until `sifted` finds it in one of those."""
    (declared,) = product.all(st.Points)
    points, marked, is_final = Points(product.name, sheet), declared.options.identified, not product.first(st.Keep)
    if marked and points.identifiers() is None:
        report.error(f"{sheet.name} has no column '{marked}' to identify its points", declared.span, sheet.contents)
    if is_final:
        _check_identifiers(points, report)
    for column in declared.columns:
        with report.absorbing():
            series = series_of(column, declared, sheet, report)
            if is_final:
                points.columns[column.name] = read_column(column, declared, series, sheet, spellings)
            else:
                points.columns[column.name], points.unfit[column.name] = attempt_column(
                    column, series, sheet, spellings
                )
            if sheet.column(column.header) is None:
                points.defaulted.add(column.name)
    return points


def sifted(
    every: Points, declared: st.Points, failing: list[tuple[str, Mask]], spellings: Spellings, report: Report
) -> Points:
    """The points that are kept, from each condition's text and the rows where it does not hold."""
    kept, left_out = np.ones(len(every), bool), []
    for condition, fails in failing:
        left_out.append(LeftOut(condition, int((kept & fails).sum()), _totals(every, declared, kept & fails)))
        kept &= ~fails
    points = every.take(np.flatnonzero(kept))
    assert points.sheet is not None
    if not kept.any():
        counts = [f"{counted(each.count_of_rows, 'row')} left out by: {each.condition}" for each in left_out]
        labels = (
            f"its {name} is {listed(list(map(repr, found)), 'or')}"
            for name, column in every.columns.items()
            if isinstance(column, pl.Series) and 0 < len(found := column.drop_nulls().unique().sort()) <= 12
        )
        raise fault(f"no row of {points.sheet.name} is kept", declared.span, *counts, *labels)
    points.left_out, identifiers = left_out, every.identifiers()
    points.identifiers_left_out = None if identifiers is None else identifiers.filter(~kept)
    points.labels_in_file = {
        name: set(column.drop_nulls().unique())
        for name, column in every.columns.items()
        if isinstance(column, pl.Series)
    }
    _check_identifiers(points, report)
    for column in (column for column in declared.columns if every.unfit[column.name][kept].any()):
        with report.absorbing():
            series = series_of(column, declared, points.sheet, report)
            points.columns[column.name] = read_column(column, declared, series, points.sheet, spellings)
    for notice in points.sheet.notices:
        report.add(notice)
    return points


def _totals(points: Points, declared: st.Points, rows: Mask) -> dict[str, float]:
    assert points.sheet is not None
    totals = {}
    for column in (column for column in declared.columns if column.type in ("number", "int")):
        series, unfit = points.sheet.column(column.header), np.flatnonzero(rows & points.unfit[column.name])
        if series is None or as_text(series.gather(unfit)).is_null().all():
            totals[column.name] = float(np.nansum(np.asarray(points.columns[column.name])[rows]))
    return totals


def _check_identifiers(points: Points, report: Report) -> None:
    identifiers = points.identifiers()
    if points.sheet and identifiers is not None:
        Cells(points.sheet, "", identifiers, None).warn_if_garbled()
    if points.sheet and identifiers is not None and identifiers.hash().n_unique() < len(identifiers):
        rows = (~identifiers.is_first_distinct() & identifiers.is_not_null()).arg_true()
        places = [f"{points.sheet.place(row)}: {identifiers[row]!r}" for row in rows[:MOST_PLACES_SHOWN]]
        if places:
            message = f"some rows of {points.sheet.name} repeat an earlier row's identifier, and every one counts"
            report.warn(message, points.sheet.wanted.span, *places, *more_rows(len(rows)))
