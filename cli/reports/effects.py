"""The rows that say what moves a result, for the screen and for a workbook."""

import math
from typing import NamedTuple

import numpy as np

from thiele.errors import counted
from thiele.internal.results import SensitivityResults


class Row(NamedTuple):
    name: str
    value: float | str
    derivative: float
    effect: float
    smoothed: tuple[float, float] | None
    flagged: bool


def starred(name: str, has_note: bool) -> str:
    return f"{name} *" if has_note else name


def _rows(found: SensitivityResults, name: str, by_cell: bool) -> list[Row]:
    values, slopes, flagged = found.input_values(name), np.asarray(found[name]), name in found.flags
    smoothed = found.smoothed.get(name)
    if not slopes.ndim:
        return [Row(name, float(values), float(slopes), float(values * slopes) / 100, smoothed, flagged)]
    if not by_cell:
        count = counted(len(values), "cell" if found.is_table(name) else "point")
        return [
            Row(
                name,
                count,
                float(slopes.sum()),
                float(np.nan_to_num(values) @ slopes) / 100,
                found.smoothed_sums.get(name),
                flagged,
            )
        ]
    keys = found.place_names(name)
    return [
        Row(
            f"{name}[{keys[i]}]",
            float(values[i]),
            float(slopes[i]),
            float(values[i] * slopes[i]) / 100,
            (float(smoothed.estimate[i]), float(smoothed.standard_error[i])) if smoothed else None,
            flagged,
        )
        for i in np.flatnonzero((slopes != 0) | (smoothed.estimate != 0 if smoothed else False)).tolist()
    ]


def ranked_rows(found: SensitivityResults, by_cell: bool) -> list[Row]:
    """What cannot be had comes first, where it will be seen. Effects equal but for rounding keep their order."""
    rows = (row for name in found for row in _rows(found, name, by_cell))
    return sorted(rows, key=lambda row: -float(f"{abs(row.effect):.9g}") if math.isfinite(row.effect) else -math.inf)
