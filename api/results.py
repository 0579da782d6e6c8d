"""What a run and a differentiation give back.

Members that begin with an underscore serve the command line, and are no promise to users.
"""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from thiele.compiler.graph.axes import Dim, Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import OUTPUT_SHIFTS
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import CallError, Diagnostic, did_you_mean, listed
from thiele.runtime.project import Project
from thiele.runtime.settings import Floats
from thiele.runtime.valuation.audit import Basis, audit_record
from thiele.runtime.valuation.derivatives import Derivatives


class _NotHere(CallError, KeyError):
    """Also a KeyError, so that `in` and `get` work as on any mapping."""


class _Named(Mapping[str, Any]):
    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            notes = did_you_mean(str(name), self._values) or (f"it has {listed(list(self._values)) or 'nothing'}",)
            raise _NotHere(Diagnostic(f"'{name}' is not among what was worked out", None, notes))
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._values!r})"


def _plain(array: Floats) -> Any:
    # Adding 0 turns -0.0 into 0.0, and gives the caller an array of their own.
    return float(array) + 0.0 if array.ndim == 0 else array + 0.0


class Shown(NamedTuple):
    title: str
    unit: str
    names: list[str]
    is_set: bool


class Run(_Named):
    """Results by name: each a float, or a NumPy array in the order keys, scenario, point, step."""

    def __init__(self, project: Project, outputs: dict[str, Node], arrays: list[Floats], basis: Basis) -> None:
        labels = project.data.labels
        super().__init__(
            {name: _decoded(node, array, labels) for (name, node), array in zip(outputs.items(), arrays, strict=True)}
        )
        self._axes = {name: node.axes for name, node in outputs.items()}
        self._points = project.data.points
        self._project, self._basis, self._checks = project, basis, len(basis.checks)

    @property
    def audit(self) -> dict[str, Any]:
        """What it takes to repeat the run: versions, settings, and a hash of each input."""
        return audit_record(self._project, self._basis, list(self))

    def frame(self, name: str) -> pl.DataFrame:
        """A result with a column for each dimension's labels, and then `value`."""
        values = np.asarray(self[name])
        return self._frame(name, np.arange(values.size))

    def _frame(self, name: str, rows: NDArray[np.int64]) -> pl.DataFrame:
        values = np.asarray(self[name])
        places = np.unravel_index(rows, values.shape) if values.ndim else ()
        flat = values.ravel()[rows]
        columns = {"value": pl.Series(flat.tolist() if flat.dtype == object else flat)}
        for axis, labels, place in zip(self.axes(name), self._labels(name), places, strict=True):
            while axis in columns:
                axis += "_"
            columns[axis] = labels.gather(place)
        return pl.DataFrame(columns).select(*list(columns)[1:], "value")

    def _repr_html_(self) -> str:
        singles = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(format(value, ',.10g' * isinstance(value, float)))}</td></tr>"
            for name, value in self.items()
            if not self.axes(name)
        )
        arrays = (
            f"<h4>{escape(name)}: the first of {value.size:,} values</h4>"
            + self._frame(name, np.arange(min(value.size, 10)))._repr_html_()
            for name, value in self.items()
            if self.axes(name)
        )
        return f"<table>{singles}</table>{''.join(arrays)}"

    @property
    def _sets(self) -> list["Shown"]:
        """What the spec shows, as far as it was worked out."""
        found = (
            Shown(show.title, show.unit, [each.name for each in show.names if each.name in self], len(show.names) > 1)
            for show in self._project.names.spec.all(st.Show)
        )
        return [shown for shown in found if shown.names]

    def _caption(self, name: str) -> tuple[str, str]:
        """A result's title and unit."""
        sets = sorted((shown for shown in self._sets if name in shown.names), key=lambda shown: shown.is_set)
        return (sets[0].title if sets and not sets[0].is_set else name), next((s.unit for s in sets if s.unit), "")

    def axes(self, name: str) -> tuple[str, ...]:
        """The dimensions of a result: its keys, and any of "scenario", "point" and "step"."""
        self[name]
        return self._axes[name].names

    def _dimensions(self, name: str) -> tuple[str, ...]:
        """The axes, with any set of scenarios as "scenario" and any other key as "key"."""
        shown = self._axes[name].shown
        return tuple(dim if isinstance(dim, str) else "scenario" if dim.is_scenarios else "key" for dim in shown)

    def labels(self, name: str) -> list[list[Any]]:
        """For each dimension of a result, what each place along it is called."""
        return [labels.to_list() for labels in self._labels(name)]

    def _labels(self, name: str) -> list[pl.Series]:
        shape, axes = np.shape(self[name]), self._axes[name]

        def along(dim: Dim, size: int) -> pl.Series:
            if isinstance(dim, Index):
                is_whole = not dim.has_labels and bool(np.all(dim.numbers == np.floor(dim.numbers)))
                return pl.Series(dim.numbers.astype(np.int64) if is_whole else list(dim.values))
            return (
                self._points[axes.points].names()
                if axes.points and dim == "point"
                else pl.Series(np.arange(size) + (dim == "scenario"))
            )

        return [along(dim, size) for dim, size in zip(axes.shown, shape, strict=True)]


def _decoded(node: Node, array: Floats, labels: list[str]) -> Any:
    if node.kind not in OUTPUT_SHIFTS:
        return _plain(array)
    codes = (array - OUTPUT_SHIFTS[node.kind]).astype(np.int64)
    if node.kind == "date":
        decoded = np.where(array == 0, np.datetime64("NaT"), codes.astype("datetime64[D]"))
    else:
        decoded = np.array([*labels, ""])[codes]
    return decoded if array.ndim else decoded.item()


class Estimate(NamedTuple):
    estimate: Any
    standard_error: Any


class Sensitivities(_Named):
    """Derivatives by name: a float for an assumption, and an array for a table's cells or a column's points.

    Where no derivative can be had it is NaN, and `flags` says why.
    """

    def __init__(self, project: Project, basis: Basis, of: str, found: Derivatives) -> None:
        super().__init__({name: _plain(slope) for name, slope in found.slopes.items()})
        self._project, self._basis, self._settings = project, basis, basis.settings
        self.of = of
        self.value = found.value + 0.0
        self.flags = found.flags
        """For each derivative that is missing or incomplete, the reason."""
        self.smoothed = {name: Estimate(*map(_plain, pair)) for name, pair in found.smoothed.items()}
        """Filled only if the result rests on a percentile."""
        self._smoothed_sums = found.smoothed_sums

    @property
    def audit(self) -> dict[str, Any]:
        """What it takes to repeat the run: versions, settings, and a hash of each input."""
        return audit_record(self._project, self._basis, [self.of])

    def cells(self, table: str) -> list[dict[str, Any]]:
        """The key, value and derivative of each cell of a table."""
        slopes = self[table]
        if table not in self._project.data.tables:
            raise CallError(Diagnostic(f"'{table}' is not a table"))
        keys, values = self._project.data.tables[table].cell_keys(), self._settings.values[table]
        return [
            {"key": key, "value": value, "derivative": slope}
            for key, value, slope in zip(keys, values.tolist(), slopes.tolist(), strict=True)
        ]

    def _input(self, name: str) -> Floats:
        return self._settings.values[name] if name in self._settings.values else self._project.data.numbers(name)

    def _is_table(self, name: str) -> bool:
        return name in self._project.data.tables

    def _key_names(self, table: str) -> list[str]:
        return [key.name for key in self._project.data.tables[table].keys]

    def _is_ultimate(self, table: str, first_key: str | None) -> bool:
        return first_key == "ultimate" and self._project.data.tables[table].cell_names is not None

    def _keys(self, name: str) -> list[str]:
        if self._is_table(name):
            return [", ".join(key) for key in self._project.data.tables[name].cell_keys()]
        return self._project.data.points[name.rpartition(".")[0]].names().cast(pl.String).to_list()
