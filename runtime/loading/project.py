"""A spec with its data, read and checked."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from thiele.compiler.analysis.analyse import check_spec
from thiele.compiler.expansion.keys import scenario_count
from thiele.compiler.names.declare import declare
from thiele.compiler.names.symbols import Names
from thiele.compiler.timeline import Clock
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report, wrong_call
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.inputs.imports import read_spec
from thiele.runtime.inputs.readers.files import fingerprints
from thiele.runtime.loading.extract_dates import check_extract_date
from thiele.runtime.loading.graphs import GraphCache
from thiele.runtime.loading.joins import check_joins
from thiele.runtime.settings import Settings


@dataclass(frozen=True, eq=False)
class Project:
    names: Names
    data: Dataset
    graphs: GraphCache
    defaults: Settings
    data_checks: list[str]
    """The checks that concern the data alone, with no projection behind them."""
    warnings: list[Diagnostic]
    files: list[Path]
    """The user's, with the spec first."""
    hashes: dict[str, str]
    """The SHA-256 of each file as it was read."""

    @property
    def clock(self) -> Clock:
        return self.names.clock

    @property
    def building(self) -> AbstractContextManager[object]:
        """Held while a graph or a plan is made, since that adds to what threads share. Runs themselves overlap."""
        return self.graphs.building


def _dated(spec: st.Spec, date: str) -> st.Spec:
    if (timeline := spec.first(st.Timeline)) is None:
        raise wrong_call("a valuation date needs a timeline, and the spec has none")
    body = (each.model_copy(update={"start": date}) if each is timeline else each for each in spec.body)
    return spec.model_copy(update={"body": tuple(body)})


class Draft:
    """A spec and its data as they are read, before any row is left out and before the spec is checked."""

    def __init__(self, path: Path, inputs: Mapping[str, Any], text: str | None, date: str | None) -> None:
        self.report = Report()
        with fingerprints() as self._hashes:
            spec, self._spec_files = read_spec(path, text)
            self.names, self._newcomers = declare(_dated(spec, date) if date else spec, self.report)
            self.data = Dataset(self.names, inputs, self.report)

    def checked(self) -> Project:
        names, data, report = self.names, self.data, self.report
        labels_in_file = {name: points.labels_in_file for name, points in data.points.items()}
        data_checks = check_spec(names, self._newcomers, data, labels_in_file, report)
        stated, scenarios = names.spec.first(st.Scenarios), 1
        if stated:
            with report.absorbing():
                scenarios = scenario_count(stated, names, data)
        report.raise_errors()
        check_joins(names, data, report)
        for points in data.points.values():
            if points.sheet and names.calendar:
                check_extract_date(points.sheet, names.calendar.start, report)

        values = {name: np.asarray(assume.value) for name, assume in names.declared(st.Assume).items()}
        values |= {name: table.values for name, table in data.tables.items() if table.is_assumption}
        defaults = Settings(values, scenarios, int(stated.seed or 0) if stated else 0)
        files, graphs = [*self._spec_files, *data.files], GraphCache(names, data)
        return Project(names, data, graphs, defaults, data_checks, report.warnings, files, self._hashes)
