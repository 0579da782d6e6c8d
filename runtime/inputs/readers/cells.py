"""Converts a column of a sheet to its declared type. A cell that does not fit is an error, never a guess."""

from typing import get_args

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl.diagnostics import ThieleError, fault, listed
from thiele.dsl.source import Span
from thiele.runtime.inputs.readers.numerals import currencies, decimal_marks, is_percent, read_numerals
from thiele.runtime.inputs.readers.sheets import MOST_PLACES_SHOWN, Sheet, more_rows
from thiele.runtime.inputs.readers.spelled_dates import Order, read_day
from thiele.runtime.inputs.readers.spellings import Spellings

Floats = NDArray[np.float64]

_TRUTHS = {**dict.fromkeys(("true", "yes", "y", "1"), 1), **dict.fromkeys(("false", "no", "n", "0"), 0)}


class Cells:
    def __init__(self, sheet: Sheet, name: str, series: pl.Series, span: Span | None) -> None:
        self._sheet, self._name, self._series, self._span = sheet, name, series, span
        self._options = sheet.wanted.options
        if series.dtype.is_nested() or series.dtype in (pl.Object, pl.Binary, pl.Duration):
            raise fault(f"column '{name}' of {sheet.name} holds {series.dtype}, not plain values", span)

    def text(self) -> pl.Series:
        """Each cell as it is written, with null for an empty one."""
        series = self._series.fill_nan(None) if self._series.dtype.is_float() else self._series
        text = series.cast(pl.String).str.strip_chars().replace("", None)
        return text.str.strip_suffix(".0") if series.dtype.is_float() else text

    def numbers(self, wanted: str = "a number", whole: bool = False, may_be_empty: bool = False) -> Floats:
        is_text = not (self._series.dtype.is_numeric() or self._series.dtype == pl.Boolean)
        # A copy, so that a later change to a data frame cannot reach a model that is loaded.
        values = (self._from_text(whole) if is_text else self._series.cast(pl.Float64)).to_numpy().copy()
        bad = ~np.isfinite(values)
        if whole:
            bad |= (values != np.floor(values)) | (np.abs(values) > 2**53)
        self.refuse(bad, wanted, may_be_empty)
        return values

    def _from_text(self, whole: bool) -> pl.Series:
        text = self._series if self._series.dtype == pl.String else self.text()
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

    def spelled(self, spellings: Spellings) -> pl.Series:
        if spellings.garbled:
            # Such a label would never equal the spec's, and nothing else would say so.
            self.refuse(self.text().is_in(spellings.garbled).fill_null(False).to_numpy(), "text saved as UTF-8")
        return spellings.of(self.text())

    def labels(
        self, wanted: str, spellings: Spellings, allowed: tuple[str, ...] = (), may_be_empty: bool = False
    ) -> pl.Series:
        text = self.spelled(Spellings(allowed) if allowed else spellings)
        self.refuse(
            (~text.is_in(allowed).fill_null(False) if allowed else text.is_null()).to_numpy(), wanted, may_be_empty
        )
        return text

    def days(self, wanted: str, may_be_empty: bool = False) -> Floats:
        """Dates, as days since 1970."""
        if self._series.dtype in (pl.Date, pl.Datetime):
            days = self._series.dt.date().cast(pl.Float64)
        else:
            distinct = self.text().drop_nulls().unique(maintain_order=True)
            days = self.text().replace_strict(
                distinct, self._read_days(distinct.to_list()), default=None, return_dtype=pl.Float64
            )
        self.refuse(days.is_null().to_numpy(), f"{wanted}, with a year of four digits,", may_be_empty)
        return days.to_numpy()

    def _read_days(self, texts: list[str]) -> pl.Series:
        orders = (self._options.dates,) if self._options.dates else get_args(Order)
        first, *others = sorted(
            ([read_day(text, order) for text in texts] for order in orders), key=lambda days: days.count(None)
        )
        if others and first != others[0] and None not in first + others[0]:
            cell = next(text for text, one, other in zip(texts, first, others[0], strict=True) if one != other)
            raise self._ambiguous(cell, "day first", "month first", "add dates dmy or dates mdy after the path")
        return pl.Series(first, dtype=pl.Float64)

    def refuse(self, bad: NDArray[np.bool_], wanted: str, may_be_empty: bool = False) -> None:
        rows = np.flatnonzero(bad & self.text().is_not_null().to_numpy() if may_be_empty and bad.any() else bad)
        if not len(rows):
            return
        text = self.text()
        found = [(int(row), text[int(row)]) for row in rows[:MOST_PLACES_SHOWN]]
        notes = [
            f"{self._sheet.place(row)}: {'the cell is empty' if cell is None else repr(cell[:60])}"
            for row, cell in found
        ]
        raise fault(f"column '{self._name}' must hold {wanted} in every row", self._span, *notes, *more_rows(len(rows)))
