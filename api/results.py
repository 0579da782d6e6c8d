"""What a run and a differentiation give back."""

from html import escape
from typing import Any

import polars as pl

from thiele.internal.results import Estimate, NamedValues, RunResults, SensitivityResults

__all__ = ["Estimate", "Run", "Sensitivities"]

_ROWS_IN_NOTEBOOK = 10


class Run(NamedValues):
    """Results by name: each a float, or a NumPy array in the order keys, scenario, point, step."""

    def __init__(self, results: RunResults) -> None:
        super().__init__(dict(results))
        self._results = results

    @property
    def audit(self) -> dict[str, Any]:
        """What it takes to repeat the run: versions, settings, and a hash of each input."""
        return self._results.audit

    def frame(self, name: str) -> pl.DataFrame:
        """A result with a column for each dimension's labels, and then `value`."""
        return self._results.frame(name)

    def axes(self, name: str) -> tuple[str, ...]:
        """The dimensions of a result: its keys, and any of "scenario", "point" and "step"."""
        return self._results.axes(name)

    def labels(self, name: str) -> list[list[Any]]:
        """For each dimension of a result, what each place along it is called."""
        return [labels.to_list() for labels in self._results.labels(name)]

    def _repr_html_(self) -> str:
        singles, arrays = [], []
        for name, value in self.items():
            if self.axes(name):
                table = self._results.frame(name, range(min(value.size, _ROWS_IN_NOTEBOOK)))._repr_html_()
                arrays.append(f"<h4>{escape(name)}: the first of {value.size:,} values</h4>{table}")
            else:
                text = f"{value:,.10g}" if isinstance(value, float) else str(value)
                singles.append(f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>")
        return f"<table>{''.join(singles)}</table>{''.join(arrays)}"


class Sensitivities(NamedValues):
    """Derivatives by name: a float for an assumption, and an array for a table's cells or a column's points.

    Where no derivative can be had it is NaN, and `flags` says why.
    """

    def __init__(self, results: SensitivityResults) -> None:
        super().__init__(dict(results))
        self._results = results
        self.of = results.of
        self.value = results.value
        self.flags = results.flags
        """For each derivative that is missing or incomplete, the reason."""
        self.smoothed = results.smoothed
        """Filled only if the result rests on a percentile."""

    @property
    def audit(self) -> dict[str, Any]:
        """What it takes to repeat the run: versions, settings, and a hash of each input."""
        return self._results.audit

    def frame(self, name: str) -> pl.DataFrame:
        """A column for each key of a table, or `point` for a column of points; then `value` and `derivative`."""
        return self._results.frame(name)

    def cells(self, table: str) -> list[dict[str, Any]]:
        """The key, value and derivative of each cell of a table."""
        return self._results.cells(table)
