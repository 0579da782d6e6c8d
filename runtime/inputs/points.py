"""The points of one product: its policy file, as typed columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report, ThieleError, did_you_mean, fault, plain_number
from thiele.runtime.inputs.readers.cells import Cells
from thiele.runtime.inputs.readers.grids import plain_header
from thiele.runtime.inputs.readers.sheets import MOST_PLACES_SHOWN, Sheet, more_rows
from thiele.runtime.inputs.readers.spellings import Spellings

Column = NDArray[np.float64] | pl.Series
"""Numbers (a date is its day since 1970), or labels."""


@dataclass
class Points:
    product: str
    sheet: Sheet | None = None
    naming: Sequence[str] = ()
    """The headers that may identify the points, the best first."""
    columns: dict[str, Column] = field(default_factory=dict)
    defaulted: set[str] = field(default_factory=set)
    """The columns that the file lacks."""

    def __len__(self) -> int:
        return len(self.sheet) if self.sheet else 1

    def identifiers(self) -> pl.Series | None:
        for name in map(plain_header, self.naming):
            headers = [plain_header(header) for header in self.sheet.headers] if self.sheet else []
            if self.sheet and name in headers and not self.sheet.columns[headers.index(name)].dtype.is_nested():
                return Cells(self.sheet, name, self.sheet.columns[headers.index(name)], None).text()
        return None

    def names(self) -> pl.Series:
        """Each point's identifier if the file has them, else its line in the file or its row in the frame."""
        if (identifiers := self.identifiers()) is not None:
            return identifiers.fill_null("")
        return pl.Series(self.sheet.row_numbers if self.sheet else [1])

    def describe(self, row: int) -> str:
        if self.sheet is None:
            return f"the one point of '{self.product}'"
        identifiers = self.identifiers()
        return self.sheet.place(row) + (
            f" ({identifiers[row]})" if identifiers is not None and identifiers[row] else ""
        )


def read_points(product: str, declared: st.Points, sheet: Sheet, spellings: Spellings, report: Report) -> Points:
    headers, marked = {column.name: column.header for column in declared.columns}, declared.options.identified
    points = Points(product, sheet, [headers.get(name, name) for name in ([marked] if marked else ["policy_id", "id"])])
    if marked and points.identifiers() is None:
        report.error(f"{sheet.name} has no column '{marked}' to identify its points", declared.span, sheet.contents)
    _warn_of_repeats(points, report)
    for column in declared.columns:
        try:
            points.columns[column.name] = _read_column(column, declared, sheet, spellings, report)
            if sheet.column(column.header) is None:
                points.defaulted.add(column.name)
        except ThieleError as error:
            report.absorb(error)
    return points


def _warn_of_repeats(points: Points, report: Report) -> None:
    identifiers = points.identifiers()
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
    if column.type in ("date", "bool"):
        return (cells.days if column.type == "date" else cells.truths)(column.wanted, column.may_be_empty)
    return cells.numbers(column.wanted, column.type == "int", column.may_be_empty)
