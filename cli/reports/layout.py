"""Lays results out as tables, the way that papers print them."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from thiele.internal.results import RunResults

_MOST_ACROSS = 2_000


class Grid(NamedTuple):
    headers: list[str]
    columns: list[list[Any]]
    labels: int
    """How many of the columns are labels."""
    rows_left_out: int = 0
    is_mixed: bool = False
    """Whether a column holds numbers of different kinds, so that each takes its own format."""


def with_unit(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title


def titles(run: RunResults, names: list[str], shared_unit: str | None = None) -> list[str]:
    """All different. Each gives its unit, unless that is the shared one or has a column of its own."""
    captions = [run.caption(name) for name in names]
    uses = Counter(title for title, _ in captions)
    found = []
    for name, (title, unit) in zip(names, captions, strict=True):
        distinct = f"{title} [{name}]" if uses[title] > 1 else title
        found.append(distinct if shared_unit in (None, unit) else with_unit(distinct, unit))
    return found


def singles(run: RunResults, names: list[str]) -> Grid:
    values, units = [run[name] for name in names], [run.caption(name)[1] for name in names]
    columns = [titles(run, names), values]
    if any(units):
        columns.append(units)
    return Grid(["result", "value", "unit"][: len(columns)], columns, 1, is_mixed=True)


def alike(run: RunResults, names: list[str]) -> list[list[str]]:
    """The results that can share a table."""
    groups: dict[Any, list[str]] = {}
    for name in names:
        keys = [index.values for index in run.axes_by_name[name].indexes]
        groups.setdefault((run.axes(name), run.axes_by_name[name].points, *keys), []).append(name)
    return list(groups.values())


def grid(run: RunResults, names: list[str], most_rows: int, most_across: int = _MOST_ACROSS, unit: str = "") -> Grid:
    """Several results stand side by side. One alone, with several axes, has the last that fits across the page."""
    axes, labels, shape = list(run.axes(names[0])), run.labels(names[0]), list(np.shape(run[names[0]]))
    if not axes:
        return singles(run, names)
    fitting = [place for place, size in enumerate(shape) if size <= most_across]
    if len(names) == 1 and len(axes) > 1 and fitting:
        across = fitting[-1]
        headers = [f"{axes[across]} {label}" for label in labels.pop(across)]
        values = np.moveaxis(run[names[0]], across, 0).reshape(shape[across], -1)
        del axes[across], shape[across]
    else:
        headers, values = titles(run, names, unit), [run[name].ravel() for name in names]
    count = min(len(values[0]), most_rows)
    places = np.unravel_index(np.arange(count), shape)
    columns = [each.gather(place).to_list() for each, place in zip(labels, places, strict=True)]
    return Grid(axes + headers, columns + [each[:count].tolist() for each in values], len(axes), len(values[0]) - count)


def audit_rows(audit: dict[str, Any]) -> list[tuple[str, str]]:
    """All but the checks and warnings."""
    rows = [(name, str(audit[name])) for name in ("format", "seed", "scenarios")]
    rows += [(f"version of {name}", number) for name, number in audit["versions"].items()]
    rows += [(f"set {name}", str(value)) for name, value in audit["set"].items()]
    rows += [("under", margin) for margin in audit["under"]]
    rows += [(f"input {name}", path) for name, path in audit["inputs"].items()]
    return rows + [
        (f"SHA-256 of {each.get('path') or each['name']}", each["sha256"]) for each in audit["files"] + audit["frames"]
    ]
