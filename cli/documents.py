"""Results as JSON. These shapes are a promise: keys may be added, but none changed."""

from dataclasses import asdict
from typing import Any

import numpy as np

from thiele.internal.changes import Change
from thiele.internal.curvature import Curvature
from thiele.internal.results import RunResults, SensitivityResults

_BYTES_PER_VALUE = 90
"""As a Python number in a list, and then as text."""


def _listed(value: Any) -> Any:
    """Nested lists, with null where a number is missing."""
    array = np.asarray(value)
    if array.dtype.kind == "M":
        return np.where(np.isnat(array), np.array(None), array.astype(str)).tolist()
    if array.dtype.kind != "f":
        return array.astype(str).tolist()
    return array.tolist() if np.isfinite(array).all() else np.where(np.isfinite(array), array, np.array(None)).tolist()


def of_run(run: RunResults) -> dict[str, Any]:
    run.require_room(_BYTES_PER_VALUE, "JSON")
    keys = {
        name: [
            {"name": index.name, "values": labels.to_list()}
            for index, labels in zip(axes.indexes, run.labels(name), strict=False)
        ]
        for name, axes in run.axes_by_name.items()
        if axes.indexes
    }
    return {"results": {name: _listed(value) for name, value in run.items()}} | ({"keys": keys} if keys else {})


def of_saved_run(run: RunResults) -> dict[str, Any]:
    points = {
        name: run.labels(name)[dims.index("point")].to_list()
        for name in run
        if "point" in (dims := run.dimensions(name))
    }
    return of_run(run) | {"points": points, "audit": run.audit}


def of_sensitivities(found: SensitivityResults, bends: Curvature | None) -> dict[str, Any]:
    slopes = {name: _listed(slope) for name, slope in found.items()}
    for name in filter(found.is_table, found):
        slopes[name] = [
            cell | {"derivative": slope} for cell, slope in zip(found.cells(name), slopes[name], strict=True)
        ]
    document = {"of": found.of, "value": found.value, "sensitivities": slopes}
    if found.flags:
        document["flags"] = found.flags
    if found.smoothed:
        document["smoothed"] = {
            name: {field: _listed(value) for field, value in estimate._asdict().items()}
            for name, estimate in found.smoothed.items()
        }
    if bends:
        document["second"] = {
            name: {other: _listed(value) for other, value in row.items()} for name, row in bends.second.items()
        }
        document["kinked"] = bends.kinked
    return document


def of_change(found: Change) -> dict[str, Any]:
    left_out = [
        "audit",
        "title",
        "unit",
        "heading",
        "is_rate",
        *([] if found.movement else ["movement", "dates", "counts", "products", "notes"]),
    ]
    return {key: value for key, value in asdict(found).items() if key not in left_out}
