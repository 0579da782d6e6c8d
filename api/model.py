"""A loaded spec, and what can be asked of it."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import polars as pl

from thiele.internal.arguments import DateOrText, NameOrNames
from thiele.internal.workspace import Workspace
from thiele.results import Run, Sensitivities
from thiele.runtime.settings import Floats, Progress


def load(
    spec: str | PathLike[str],
    inputs: Mapping[str, Any] | None = None,
    *,
    backend: str | None = None,
    date: DateOrText | None = None,
) -> "Model":
    """Read and check a spec and its data.

    `inputs` replaces a product's points or a table's rows by a path, or a pandas, Polars or Arrow table.
    `backend` is "native" or "jax": whose code runs the model. The default is THIELE_BACKEND, or else "native".
    `date` replaces the spec's valuation date. It is a date, or text such as "2026-12-31".
    """
    return Model(Workspace.load(spec, inputs, backend, date))


class Model:
    """Compiled code is kept, so a second run with other assumptions or another seed is not compiled again."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    @property
    def results(self) -> list[str]:
        """The names that the spec marks as results."""
        return list(self._workspace.result_names)

    @property
    def assumptions(self) -> dict[str, Floats]:
        """A fresh copy of each assumption, and of the cells of each table, as arrays."""
        return {name: value.copy() for name, value in self._workspace.project.defaults.values.items()}

    def table(self, name: str) -> pl.DataFrame:
        """A table's cells, with a column for each key and then `value`. Such a frame can be given to `set`."""
        return self._workspace.table(name)

    def run(
        self,
        results: NameOrNames | None = None,
        *,
        set: Mapping[str, Any] | None = None,
        under: NameOrNames = (),
        scenarios: int | None = None,
        seed: int | None = None,
        checks: bool = True,
        cluster: Any = None,
        progress: Progress | None = None,
        date: DateOrText | None = None,
    ) -> Run:
        """Work out the spec's results and all its checks; or any named values, and the checks on the data."""
        found = self._workspace.at(date).run(
            results,
            set=set,
            under=under,
            scenarios=scenarios,
            seed=seed,
            checks=checks,
            cluster=cluster,
            progress=progress,
        )
        return Run(found)

    def sensitivities(
        self,
        of: str,
        wrt: NameOrNames | None = None,
        *,
        set: Mapping[str, Any] | None = None,
        under: NameOrNames = (),
        scenarios: int | None = None,
        seed: int | None = None,
        checks: bool = True,
        cluster: Any = None,
        progress: Progress | None = None,
        date: DateOrText | None = None,
    ) -> Sensitivities:
        """The derivative of a single number by every assumption and table, or by those and the columns in `wrt`."""
        found = (
            self._workspace.at(date)
            .naming(of)
            .sensitivities(
                of,
                wrt,
                set=set,
                under=under,
                scenarios=scenarios,
                seed=seed,
                checks=checks,
                cluster=cluster,
                progress=progress,
            )
        )
        return Sensitivities(found)

    def function(
        self,
        result: str,
        *,
        under: NameOrNames = (),
        scenarios: int | None = None,
        seed: int | None = None,
        date: DateOrText | None = None,
    ) -> Callable[[Mapping[str, Any]], Any]:
        """A pure JAX function from a dict like `assumptions` to a result. A fault gives NaN; `run` explains it."""
        return self._workspace.at(date).naming(result).function(result, under=under, scenarios=scenarios, seed=seed)
