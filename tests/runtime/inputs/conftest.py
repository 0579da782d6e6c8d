"""Fixtures that read a file without compiling anything."""

import warnings
from typing import NamedTuple

import pytest

import thiele
from tests.helpers import workspace_of, write
from thiele.runtime.interpreter.lookups import find_cell


class Read(NamedTuple):
    data: object
    said: str
    """Every note and warning."""

    def __getitem__(self, column):
        return list(self.data.points["p"].columns[column])

    def at(self, *keys):
        table = self.data.tables["q"]
        return table.values[find_cell(table, keys)]


@pytest.fixture
def reading(tmp_path, monkeypatch):
    """Loads a spec, with some text or bytes in a file."""
    monkeypatch.chdir(tmp_path)

    def load(spec, content=None, name="data", inputs=None):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = thiele.load(write(tmp_path, spec).name, inputs or {})
        said = [str(each.message) for each in caught if each.category is thiele.ThieleWarning]
        return Read(workspace_of(model).project.data, "\n".join(said))

    return load


@pytest.fixture
def points(reading):
    return lambda content, columns="face: number", options="": reading(
        f'product p {{ points from "data" {options} {{ {columns} }} }}', content
    )


@pytest.fixture
def table(reading):
    return lambda content, keys="age", options="": reading(f'table q[{keys}] from "data" {options}', content)
