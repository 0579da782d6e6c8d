"""Converts a column of a sheet to its declared type. A cell that does not fit is an error, never a guess."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.dsl.diagnostics import counted, fault
from thiele.dsl.source import Span
from thiele.runtime.sheets import Sheet

MOST_CELLS_SHOWN = 3
_TRUTHS = {**dict.fromkeys(("true", "yes", "y", "1"), 1), **dict.fromkeys(("false", "no", "n", "0"), 0)}


class Cells:
    def __init__(self, sheet: Sheet, name: str, series: pl.Series, span: Span | None) -> None:
        self._sheet, self._name, self._series, self._span = sheet, name, series, span
        if series.dtype.is_nested() or series.dtype in (pl.Object, pl.Binary, pl.Duration):
            raise fault(f"column '{name}' of {sheet.name} holds {series.dtype}, not plain values", span)

    def text(self) -> pl.Series:
        """Each cell as it is written, with null for an empty one."""
        series = self._series.fill_nan(None) if self._series.dtype.is_float() else self._series
        text = series.cast(pl.String).str.strip_chars().replace("", None)
        return text.str.strip_suffix(".0") if series.dtype.is_float() else text

    def numbers(self, wanted: str = "a number", whole: bool = False, may_be_empty: bool = False) -> NDArray[np.float64]:
        series = self._series if self._series.dtype.is_numeric() or self._series.dtype == pl.Boolean else self.text()
        # A copy, so that a later change to a data frame cannot reach a model that is loaded.
        values = series.cast(pl.Float64, strict=False).to_numpy().copy()
        bad = ~np.isfinite(values)
        if whole:
            bad |= (values != np.floor(values)) | (np.abs(values) > 2**53)
        self.refuse(bad, wanted, may_be_empty)
        return values

    def truths(self, wanted: str = "true or false", may_be_empty: bool = False) -> NDArray[np.float64]:
        values = self.text().str.to_lowercase().replace_strict(_TRUTHS, default=None, return_dtype=pl.Float64)
        self.refuse(values.is_null().to_numpy(), wanted, may_be_empty)
        return values.to_numpy()

    def labels(self, wanted: str, allowed: tuple[str, ...] = (), may_be_empty: bool = False) -> pl.Series:
        text = self.text()
        self.refuse(
            (~text.is_in(allowed).fill_null(False) if allowed else text.is_null()).to_numpy(), wanted, may_be_empty
        )
        return text

    def days(self, wanted: str, may_be_empty: bool = False) -> NDArray[np.float64]:
        """Dates, as days since 1970."""
        if self._series.dtype in (pl.Date, pl.Datetime):
            dates = self._series.cast(pl.Date)
        else:
            dates = (
                self.text()
                .str.extract(r"^(\d{4}-\d\d-\d\d)(?:[T ]00:00(?::00)?)?$")
                .str.to_date("%Y-%m-%d", strict=False)
            )
        self.refuse(dates.is_null().to_numpy(), wanted, may_be_empty)
        return dates.cast(pl.Float64).to_numpy()

    def refuse(self, bad: NDArray[np.bool_], wanted: str, may_be_empty: bool = False) -> None:
        rows = np.flatnonzero(bad & self.text().is_not_null().to_numpy() if may_be_empty and bad.any() else bad)
        if not len(rows):
            return
        text = self.text()
        found = [(int(row), text[int(row)]) for row in rows[:MOST_CELLS_SHOWN]]
        notes = [
            f"{self._sheet.place(row)}: {'the cell is empty' if cell is None else repr(cell[:60])}"
            for row, cell in found
        ]
        if len(rows) > len(found):
            notes.append(f"and {counted(len(rows) - len(found), 'more row')}")
        raise fault(f"column '{self._name}' must hold {wanted} in every row", self._span, *notes)
