"""Converts a column of a sheet to its declared type. A cell that does not fit is an error, never a guess."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl.diagnostics import ThieleError, fault, listed
from thiele.dsl.source import Span
from thiele.runtime.inputs.readers.code_pages import GARBLED, WESTERN, other_readings
from thiele.runtime.inputs.readers.grid_checks import RECALCULATE
from thiele.runtime.inputs.readers.grids import UNCALCULATED, names_in
from thiele.runtime.inputs.readers.numerals import (
    currencies,
    decimal_marks,
    is_dash,
    is_numeral,
    is_percent,
    read_numerals,
)
from thiele.runtime.inputs.readers.sheets import MOST_PLACES_SHOWN, Sheet, as_text, is_plain, more_rows
from thiele.runtime.inputs.readers.spelled_dates import Calendar, TwoReadings, lacks_century, read_days
from thiele.runtime.inputs.readers.spellings import Spellings

Floats = NDArray[np.float64]

_TRUTHS = {**dict.fromkeys(("true", "yes", "y", "1"), 1), **dict.fromkeys(("false", "no", "n", "0"), 0)}
_NO_RATE = (".", "..", "N/A", "NA")
"""What published tables print where they have no value."""
_ERRORS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!", "#CALC!")


class Cells:
    def __init__(self, sheet: Sheet, name: str, series: pl.Series, span: Span | None, if_empty: str = "") -> None:
        """`if_empty` is the remedy for an empty cell."""
        self._sheet, self._name, self._series, self._span, self._if_empty = sheet, name, series, span, if_empty
        self._options = sheet.wanted.options
        if not is_plain(series):
            raise fault(f"column '{name}' of {sheet.name} holds {series.dtype}, not plain values", span)
        self._is_of_workbook = sheet.grid is not None and sheet.separator is None
        if self._is_of_workbook and series.dtype == pl.String and len(rows := (series == UNCALCULATED).arg_true()):
            places = [sheet.place(row) for row in rows[:MOST_PLACES_SHOWN]]
            message = f"column '{name}' has formulas that were never calculated"
            raise fault(message, span, *places, *more_rows(len(rows)), RECALCULATE, *sheet.how_to_skip(rows.to_numpy()))

    def text(self) -> pl.Series:
        return as_text(self._series)

    def numbers(self, wanted: str = "a number", whole: bool = False, may_be_empty: bool = False) -> Floats:
        is_text = not (self._series.dtype.is_numeric() or self._series.dtype == pl.Boolean)
        # A copy, so that a later change to a data frame cannot reach a model that is loaded.
        values = (self._from_text(whole) if is_text else self._series.cast(pl.Float64)).to_numpy().copy()
        bad = ~np.isfinite(values)
        if whole:
            bad |= (values != np.floor(values)) | (np.abs(values) > 2**53)
        has_dashes = is_text and bad.any() and is_dash(self.text()).any()
        remedy = ["say what a dash means, after the path: dash as zero, or dash as empty"] if has_dashes else []
        self.refuse(bad, wanted, may_be_empty, *remedy)
        return values

    def percents(self) -> NDArray[np.bool_]:
        """The cells that have a percent sign."""
        has_sign = is_percent(self._series) if self._series.dtype == pl.String else is_percent(self.text())
        return has_sign.fill_null(False).to_numpy()

    def _without_placeholders(self) -> pl.Series:
        text, grid = self.text(), self._sheet.grid
        if dash := self._options.dash or ("zero" if grid and grid.dash_is_zero else None):
            text = text.set(is_dash(text), "0" if dash == "zero" else None)
        if self._sheet.wanted.keys is not None or self._sheet.separator == " ":
            text = text.set(text.is_in(_NO_RATE).fill_null(False), None)
        return text

    def _from_text(self, whole: bool) -> pl.Series:
        text = self._series if self._series.dtype == pl.String else self.text()
        plain = text.cast(pl.Float64, strict=False)
        if plain.null_count() > text.null_count():
            text = self._series = self._without_placeholders()
            plain = text.cast(pl.Float64, strict=False)
        # A point is a decimal point wherever it can be, unless the file gives cause for doubt.
        has_doubt = self._options.decimal == "," or self._sheet.separator == ";"
        has_doubt |= self._sheet.separator != "," and self._sheet.decimal_marks == {","}
        if plain.null_count() == text.null_count() and not (has_doubt and text.str.contains(".", literal=True).any()):
            return plain
        distinct = self.text().drop_nulls().unique()
        if len(kinds := currencies(distinct)) > 1:
            raise fault(f"column '{self._name}' of {self._sheet.name} mixes the currencies {listed(kinds)}", self._span)
        values = read_numerals(distinct, self._options.decimal or self._decimal_mark(distinct, whole))
        if is_percent(distinct).any():
            values = values.set(~is_percent(distinct) & (values.abs() >= 1).fill_null(False), None)
        return self.text().replace_strict(distinct, values, default=None, return_dtype=pl.Float64)

    def _decimal_mark(self, distinct: pl.Series, whole: bool) -> str:
        by_point, by_comma = (read_numerals(distinct, mark) for mark in ".,")
        if len(own := decimal_marks(distinct)) == 2:
            # The cells of the rarer kind are then reported.
            return "." if by_point.null_count() <= by_comma.null_count() else ","
        differ = (by_point != by_comma).fill_null(False)
        if own or not differ.any():
            return next(iter(own), ".")
        if len(self._sheet.decimal_marks) == 1:
            return next(iter(self._sheet.decimal_marks))
        fitting = [
            mark for mark, values in zip(".,", (by_point, by_comma), strict=True) if (values == values.floor()).all()
        ]
        if whole and len(fitting) == 1:
            return fitting[0]
        cell, one, other = (series.filter(differ)[0] for series in (distinct, by_point, by_comma))
        raise self._ambiguous(cell, f"{one:g}", f"{other:g}", 'add decimal "." or decimal "," after the path')

    def _ambiguous(self, cell: str, one: str, other: str, remedy: str) -> ThieleError:
        place = self._sheet.place(int(self.text().index_of(cell) or 0))
        return fault(
            f"column '{self._name}' can be read in two ways",
            self._span,
            f"{place}: {cell!r} could be {one} or {other}",
            remedy,
        )

    def truths(self, wanted: str = "true or false", may_be_empty: bool = False) -> Floats:
        text = self.text().str.to_lowercase().str.strip_suffix(".0")
        values = text.replace_strict(_TRUTHS, default=None, return_dtype=pl.Float64)
        self.refuse(values.is_null().to_numpy(), wanted, may_be_empty)
        return values.to_numpy()

    def spelled(self, spellings: Spellings, are_identifiers: bool = False) -> pl.Series:
        text = self.text()
        if self._is_of_workbook:
            self.refuse(text.is_in(_ERRORS).fill_null(False).to_numpy(), "text")
        if spellings.garbled and (is_garbled := text.is_in(list(spellings.garbled)).fill_null(False)).any():
            # Such a label would never equal the spec's, and nothing else would say so.
            label, page = spellings.garbled[text.filter(is_garbled)[0]]
            remedy = f'with encoding "{page}" after the path, that reads "{label}"'
            self.refuse(is_garbled.to_numpy(), "text saved as UTF-8", False, remedy)
        self.warn_if_garbled()
        return spellings.of(text, are_identifiers)

    def warn_if_garbled(self) -> None:
        if self._sheet.grid and self._sheet.grid.encoding_is_presumed and self._series.dtype == pl.String:
            for row in self._series.str.contains(GARBLED).arg_true().head(1):
                self._sheet.tell(
                    f"{self._sheet.name} is read as Windows-1252, but seems to be in another code page",
                    f"{self._sheet.place(row)}: {self._series[row][:60]!r}",
                    *other_readings(self._series[row].encode(WESTERN)),
                    'name it after the path, as in encoding "gbk", or confirm encoding "cp1252"',
                    severity="warning",
                )

    def labels(
        self, wanted: str, spellings: Spellings, allowed: tuple[str, ...] = (), may_be_empty: bool = False
    ) -> pl.Series:
        identifies = any(names_in([header], [self._name]) for header in self._sheet.wanted.naming)
        text = self.spelled(Spellings(allowed)) if allowed else self.spelled(spellings, identifies)
        bad = ~text.is_in(allowed).fill_null(False) if allowed else text.is_null()
        self.refuse(bad.to_numpy(), wanted, may_be_empty)
        return text

    def days(self, wanted: str, may_be_empty: bool = False, century: int | None = None) -> Floats:
        """Dates, as days since 1970."""
        if self._series.dtype in (pl.Date, pl.Datetime):
            days = self._series.dt.date().cast(pl.Float64)
        else:
            distinct = self.text().drop_nulls().unique(maintain_order=True)
            try:
                read = pl.Series(read_days(distinct.to_list(), calendar_of(self._sheet, century)), dtype=pl.Float64)
            except TwoReadings as doubt:
                raise self._ambiguous(*doubt.args) from None
            days = self.text().replace_strict(distinct, read, default=None, return_dtype=pl.Float64)
        bad = days.is_null()
        if not (century or self._options.century) and any(map(lacks_century, self.text().filter(bad).drop_nulls()[:5])):
            remedy = "to read two digits as a year from 1930 to 2029, add after the path or the type: century from 1930"
            self.refuse(bad.to_numpy(), f"{wanted}, with a year of four digits,", may_be_empty, remedy)
        self.refuse(bad.to_numpy(), wanted, may_be_empty)
        return days.to_numpy()

    def refuse(self, bad: NDArray[np.bool_], wanted: str, may_be_empty: bool = False, *remedies: str) -> None:
        rows = self._bad_rows(bad, may_be_empty)
        if not len(rows):
            return
        text = self.text()
        found = [(int(row), text[int(row)]) for row in rows[:MOST_PLACES_SHOWN]]
        notes = [
            f"{self._sheet.place(row)}: {'the cell is empty' if cell is None else repr(cell[:60])}"
            for row, cell in found
        ]
        notes += [*more_rows(len(rows)), *(remedies or self._how_to_skip(rows))]
        if self._if_empty and text.gather(rows).has_nulls():
            notes.append(self._if_empty)
        raise fault(f"column '{self._name}' must hold {wanted} in every row", self._span, *notes)

    def _bad_rows(self, bad: NDArray[np.bool_], may_be_empty: bool) -> NDArray[np.intp]:
        return np.flatnonzero(bad & self.text().is_not_null().to_numpy() if may_be_empty and bad.any() else bad)

    def _how_to_skip(self, rows: NDArray[np.intp]) -> list[str]:
        """Not for a row with figures in other cells, which is data with a mistake in it."""
        others = [cell for cell in self._sheet.cells(rows[0])[1:] if cell != self.text()[int(rows[0])]]
        return [] if any(cell and is_numeral(cell) for cell in others) else self._sheet.how_to_skip(rows)


class TolerantCells(Cells):
    """Notes the cells that do not fit, since their rows may turn out not to be needed."""

    def __init__(self, sheet: Sheet, name: str, series: pl.Series, span: Span | None) -> None:
        self.unfit = np.zeros(len(series), bool)
        if series.dtype == pl.String and (is_uncalculated := (series == UNCALCULATED).fill_null(False)).any():
            self.unfit, series = is_uncalculated.to_numpy().copy(), series.set(is_uncalculated, None)
        super().__init__(sheet, name, series, span)

    def refuse(self, bad: NDArray[np.bool_], wanted: str, may_be_empty: bool = False, *remedies: str) -> None:
        self.unfit[self._bad_rows(bad, may_be_empty)] = True


def calendar_of(sheet: Sheet, century: int | None = None) -> Calendar:
    options = sheet.wanted.options
    return Calendar(options.dates, century or options.century, bool(sheet.grid and sheet.grid.counts_from_1904))
