"""The points of one product: its policy file, as typed columns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report, ThieleError, did_you_mean, fault, plain_number
from thiele.runtime.inputs.readers.cells import Cells
from thiele.runtime.inputs.readers.grids import UNCALCULATED, Wanted, plain_header
from thiele.runtime.inputs.readers.sheets import MOST_PLACES_SHOWN, Sheet, as_text, is_plain, more_rows
from thiele.runtime.inputs.readers.spellings import Spellings

Column = NDArray[np.float64] | pl.Series
"""Numbers (a date is its day since 1970), or labels."""


class LeftOut(NamedTuple):
    """The rows that one `keep where` leaves out, of those that the earlier ones kept."""

    condition: str
    count_of_rows: int
    totals: dict[str, float]
    """Of each `number` column whose cells could all be read, or were empty."""


@dataclass
class Points:
    product: str
    sheet: Sheet | None = None
    columns: dict[str, Column] = field(default_factory=dict)
    defaulted: set[str] = field(default_factory=set)
    """The columns that the file lacks."""
    left_out: list[LeftOut] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.sheet) if self.sheet else 1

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
    (declared,) = product.all(st.Points)
    points, marked = Points(product.name, sheet), declared.options.identified
    if marked and points.identifiers() is None:
        report.error(f"{sheet.name} has no column '{marked}' to identify its points", declared.span, sheet.contents)
    _check_identifiers(points, report)
    for column in declared.columns:
        try:
            points.columns[column.name] = _read_column(column, declared, sheet, spellings, report)
            if sheet.column(column.header) is None:
                points.defaulted.add(column.name)
        except ThieleError as error:
            report.absorb(error)
    return points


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


def _read_column(column: st.Column, declared: st.Points, sheet: Sheet, spellings: Spellings, report: Report) -> Column:
    series = sheet.column(column.header)
    if series is None:
        taken = {plain_header(other.header) for other in declared.columns}
        unused = [header for header in sheet.headers if plain_header(header) not in taken]
        missing, guess = f"{sheet.name} has no column '{column.header}'", did_you_mean(column.header, unused)
        if column.default is None:
            kind = " | ".join(f'"{label}"' for label in column.labels) or column.type
            notes = list(guess or [sheet.contents])
            if unused:
                notes.append(f'to read it from another column, write: {column.name}: {kind} from "its header"')
            raise fault(missing, column.span, *notes)
        shown = f'"{column.default}"' if isinstance(column.default, str) else plain_number(column.default)
        report.add(Diagnostic(f"{missing}, so every point takes the default, {shown}", column.span, guess, "note"))
        series = pl.repeat(column.default, len(sheet), eager=True)
    cells = Cells(sheet, column.header, series, column.span)
    if column.type == "text":
        return cells.labels(column.wanted, spellings, column.labels, column.may_be_empty)
    if column.type == "date":
        return cells.days(column.wanted, column.may_be_empty, column.century)
    if column.type == "bool":
        return cells.truths(column.wanted, column.may_be_empty)
    return cells.numbers(column.wanted, column.type == "int", column.may_be_empty)
