"""What a run and a differentiation give back.

Members that begin with an underscore serve the command line, and are no promise to users.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from thiele.compiler.graph import Node
from thiele.dsl.diagnostics import CallError, Diagnostic, did_you_mean, listed
from thiele.runtime.derivatives import Derivatives
from thiele.runtime.project import Project
from thiele.runtime.settings import Floats, Settings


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


class Run(_Named):
    """Results by name: each a float, or a NumPy array in the order scenario, point, step."""

    def __init__(self, project: Project, outputs: dict[str, Node], arrays: list[Floats]) -> None:
        self._project, self._outputs = project, outputs
        super().__init__(
            {name: self._decoded(node, array) for (name, node), array in zip(outputs.items(), arrays, strict=True)}
        )

    def axes(self, name: str) -> tuple[str, ...]:
        """Which of "scenario", "point" and "step" a result has."""
        self[name]
        return self._outputs[name].axes.names

    def _decoded(self, node: Node, array: Floats) -> Any:
        if node.kind == "number":
            return _plain(array)
        if node.kind == "date":
            decoded = array.astype(np.int64).astype("datetime64[D]")
        else:
            decoded = np.array(self._project.data.labels)[array.astype(np.int64)]
        return decoded if array.ndim else decoded.item()

    def _labels(self, name: str, axis: str) -> pl.Series:
        """What each place along an axis of a result is called."""
        if axis == "point":
            return self._project.data.points[self._product(name) or ""].names()
        size = self[name].shape[self.axes(name).index(axis)]
        return pl.Series(np.arange(size) + (axis == "scenario"))

    def _product(self, name: str) -> str | None:
        return self._outputs[name].axes.points


class Estimate(NamedTuple):
    estimate: Any
    standard_error: Any


class Sensitivities(_Named):
    """Derivatives by name: a float for an assumption, and an array for a table's cells or a column's points.

    Where no derivative can be had it is NaN, and `flags` says why.
    """

    def __init__(self, project: Project, settings: Settings, of: str, found: Derivatives) -> None:
        super().__init__({name: _plain(slope) for name, slope in found.slopes.items()})
        self._project, self._settings = project, settings
        self.of = of
        self.value = found.value + 0.0
        self.flags = found.flags
        """For each derivative that is missing or incomplete, the reason."""
        self.smoothed = {name: Estimate(*map(_plain, pair)) for name, pair in found.smoothed.items()}
        """Filled only if the result rests on a percentile."""
        self._smoothed_sums = found.smoothed_sums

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

    def _keys(self, name: str) -> list[str]:
        if self._is_table(name):
            return [", ".join(key) for key in self._project.data.tables[name].cell_keys()]
        return self._project.data.points[name.rpartition(".")[0]].names().cast(pl.String).to_list()
