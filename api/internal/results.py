"""What a run and a differentiation give back, with all that a report needs to lay it out."""

from collections.abc import Container, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from thiele.compiler.graph.axes import Dim, Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import OUTPUT_SHIFTS
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import CallError, Diagnostic, did_you_mean, listed
from thiele.internal.cells import name_and_keys
from thiele.internal.labelled import DERIVATIVE, VALUE
from thiele.internal.table_values import table_frame
from thiele.runtime import memory
from thiele.runtime.execution.budget import REMEDY
from thiele.runtime.loading.project import Project
from thiele.runtime.settings import Floats
from thiele.runtime.valuation.audit import Basis, audit_record
from thiele.runtime.valuation.derivatives import Derivatives

_BYTES_PER_LABEL = 24
"""Its place along the axis, and the label itself."""
_SAVE_AS_CSV = "give --out a folder for CSV files, which are written a part at a time; or reduce the result in the spec"


class _NotHere(CallError, KeyError):
    """Also a KeyError, so that `in` and `get` work as on any mapping."""


class NamedValues(Mapping[str, Any]):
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
    """A `show` statement."""

    title: str
    unit: str
    names: list[str]
    is_set: bool


class RunResults(NamedValues):
    def __init__(self, project: Project, outputs: dict[str, Node], arrays: list[Floats], basis: Basis) -> None:
        labels = project.data.labels
        super().__init__(
            {name: _decoded(node, array, labels) for (name, node), array in zip(outputs.items(), arrays, strict=True)}
        )
        self.axes_by_name = {name: node.axes for name, node in outputs.items()}
        self._points = project.data.points
        self._project, self.basis = project, basis

    @property
    def audit(self) -> dict[str, Any]:
        return audit_record(self._project, self.basis, list(self))

    def frame(self, name: str, rows: range | None = None) -> pl.DataFrame:
        values = np.asarray(self[name])
        rows = range(values.size) if rows is None else rows
        row_bytes = 2 * values.itemsize + _BYTES_PER_LABEL * values.ndim
        memory.require(len(rows) * row_bytes, f"a table of '{name}'", _SAVE_AS_CSV)
        places = np.unravel_index(np.arange(rows.start, rows.stop), values.shape) if values.ndim else ()
        flat = np.atleast_1d(values[places])
        columns = {"value": pl.Series(flat.tolist() if flat.dtype == object else flat)}
        for axis, labels, place in zip(self.axes(name), self.labels(name), places, strict=True):
            while axis in columns:
                axis += "_"
            columns[axis] = labels.gather(place)
        return pl.DataFrame(columns).select(*list(columns)[1:], "value")

    def require_room(self, bytes_per_value: int, form: str) -> None:
        """Refuses to lay every result out in a form that memory cannot hold."""
        size = sum(np.size(value) for value in self.values())
        memory.require(size * bytes_per_value, f"writing {size:,} values as {form}", _SAVE_AS_CSV)

    @property
    def sets(self) -> list[Shown]:
        """What the spec shows, as far as it was worked out."""
        return self._sets_of(self)

    def _sets_of(self, names: Container[str]) -> list[Shown]:
        found = (
            Shown(show.title, show.unit, [each.name for each in show.names if each.name in names], len(show.names) > 1)
            for show in self._project.names.spec.all(st.Show)
        )
        return [shown for shown in found if shown.names]

    def caption(self, name: str) -> tuple[str, str]:
        """A result's title and unit. One cell has those of its table, and its keys."""
        whole, keys = name_and_keys(name)
        sets = sorted(self._sets_of([whole]), key=lambda shown: shown.is_set)
        title = sets[0].title + (f": {keys}" if keys else "") if sets and not sets[0].is_set else name
        return title, next((shown.unit for shown in sets if shown.unit), "")

    def axes(self, name: str) -> tuple[str, ...]:
        self[name]
        return self.axes_by_name[name].names

    def dimensions(self, name: str) -> tuple[str, ...]:
        """The axes, with any set of scenarios as "scenario" and any other key as "key"."""
        shown = self.axes_by_name[name].shown
        return tuple(dim if isinstance(dim, str) else "scenario" if dim.is_scenarios else "key" for dim in shown)

    def labels(self, name: str) -> list[pl.Series]:
        shape, axes = np.shape(self[name]), self.axes_by_name[name]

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
        # The longest text sets the array's type, and the project's labels include those that other runs have met.
        is_used = np.zeros(len(labels) + 1, bool)
        is_used[codes] = True
        texts = np.array([label if used else "" for label, used in zip([*labels, ""], is_used, strict=True)])
        memory.require(codes.size * texts.itemsize, f"the text of '{node.owner}'", REMEDY)
        decoded = texts[codes]
    return decoded if array.ndim else decoded.item()


class Estimate(NamedTuple):
    estimate: Any
    standard_error: Any


class SensitivityResults(NamedValues):
    def __init__(self, project: Project, basis: Basis, of: str, found: Derivatives) -> None:
        super().__init__({name: _plain(slope) for name, slope in found.slopes.items()})
        self._project, self.basis = project, basis
        self.of = of
        self.value = found.value + 0.0
        self.flags, self.off_the_chain_rule, self.steep = found.flags, found.off_the_chain_rule, found.steep
        self.smoothed = {name: Estimate(*map(_plain, pair)) for name, pair in found.smoothed.items()}
        self.smoothed_sums = found.smoothed_sums

    @property
    def audit(self) -> dict[str, Any]:
        return audit_record(self._project, self.basis, [self.of])

    def cells(self, table: str) -> list[dict[str, Any]]:
        slopes = self[table]
        if table not in self._project.data.tables:
            raise CallError(Diagnostic(f"'{table}' is not a table"))
        keys, values = self._project.data.tables[table].cell_keys(), self.basis.settings.values[table]
        return [
            {"key": key, "value": value, "derivative": slope}
            for key, value, slope in zip(keys, values.tolist(), slopes.tolist(), strict=True)
        ]

    def frame(self, name: str) -> pl.DataFrame:
        slopes, values, data = np.atleast_1d(self[name]), self.input_values(name), self._project.data
        if self.is_table(name):
            inputs = table_frame(data.tables[name], values)
        elif values.ndim:
            inputs = pl.DataFrame({"point": data.points[name.rpartition(".")[0]].names(), VALUE: values + 0.0})
        else:
            inputs = pl.DataFrame({VALUE: [float(values)]})
        return inputs.with_columns(pl.Series(DERIVATIVE, slopes.copy()))

    def input_values(self, name: str) -> Floats:
        return (
            self.basis.settings.values[name] if name in self.basis.settings.values else self._project.data.numbers(name)
        )

    def is_table(self, name: str) -> bool:
        return name in self._project.data.tables

    def key_names(self, table: str) -> list[str]:
        return [key.name for key in self._project.data.tables[table].keys]

    def is_ultimate(self, table: str, first_key: str | None) -> bool:
        return first_key == "ultimate" and self._project.data.tables[table].cell_names is not None

    def place_names(self, name: str) -> list[str]:
        if self.is_table(name):
            return [", ".join(key) for key in self._project.data.tables[name].cell_keys()]
        return self._project.data.points[name.rpartition(".")[0]].names().cast(pl.String).to_list()
