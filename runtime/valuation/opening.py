"""Loads a project, and leaves out the rows that its spec does not keep."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from thiele.runtime.loading.project import Project, load_project


def open_project(path: Path, inputs: Mapping[str, Any], text: str | None = None, date: str | None = None) -> Project:
    """`text` stands in for the spec's file, while it is being edited. `date` replaces its valuation date."""
    return load_project(path, inputs, text, date)
