"""Numbers as text, for the screen and for a page."""

import math
from collections.abc import Sequence
from typing import Any

from thiele.cli.reports.layout import Grid


def formatted(values: Sequence[Any], together: bool = True) -> list[str]:
    """Numbers to six figures or to the cent. Those that stand `together` share their decimal places."""
    if not together:
        return [formatted([value])[0] for value in values]
    if not all(isinstance(value, float) for value in values):
        return ["" if value is None else str(value) for value in values]
    finite = [value for value in values if math.isfinite(value)]
    largest = max(map(abs, finite), default=0.0)
    if largest >= 1e15 or 0 < largest < 1e-6:
        form = ".5e"
    elif all(value == int(value) for value in finite):
        form = "z,.0f"
    else:
        form = f"z,.{max(2, 5 - math.floor(math.log10(largest)))}f"
    return [format(value, form) if math.isfinite(value) else "n/a" for value in values]


def texts_of(table: Grid) -> list[list[str]]:
    return [
        [str(cell) for cell in column] if place < table.labels else formatted(column, not table.is_mixed)
        for place, column in enumerate(table.columns)
    ]
