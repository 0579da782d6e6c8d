"""Results as tables for a person to read."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from thiele import Run, Sensitivities
from thiele.catalogue import Listing
from thiele.cli.reports.layout import alike
from thiele.curvature import Curvature
from thiele.errors import printable

MOST_ROWS = 40
_COLUMNS_TOGETHER = 6


def formatted(values: Sequence[Any], together: bool = True) -> list[str]:
    """Numbers to six figures or to the cent. Those that stand `together` share their decimal places."""
    if not together:
        return [formatted([value])[0] for value in values]
    if not all(isinstance(value, float) for value in values):
        return [str(value) for value in values]
    finite = [value for value in values if math.isfinite(value)]
    largest = max(map(abs, finite), default=0.0)
    if largest >= 1e15 or 0 < largest < 1e-6:
        form = ".5e"
    elif all(value == int(value) for value in finite):
        form = "z,.0f"
    else:
        form = f"z,.{max(2, 5 - math.floor(math.log10(largest)))}f"
    return [format(value, form) if math.isfinite(value) else "n/a" for value in values]


def print_table(headers: Sequence[str], columns: Sequence[Sequence[str]], labels: int, footer: str = "") -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(Text(printable(header)), justify="left" if index < labels else "right", no_wrap=True)
    for row in zip(*columns, strict=True):
        table.add_row(*(Text(printable(cell)) for cell in row))
    # A narrow terminal may wrap a line, but must never cut a number short.
    Console(width=10_000).print(table)
    print(f"{footer}\n" if footer else "")


def print_run(run: Run) -> None:
    if singles := [name for name in run if not run.axes(name)]:
        print_table(
            ("result", "value"), (singles, formatted([run[name] for name in singles], together=False)), labels=1
        )
    for names in alike(run, [name for name in run if run.axes(name)]):
        for first in range(0, len(names), _COLUMNS_TOGETHER):
            _print_arrays(run, run.axes(names[0]), names[first : first + _COLUMNS_TOGETHER])
    if run._checks:
        print(f"{run._checks:,} check{'s hold' if run._checks > 1 else ' holds'}.")


def _print_arrays(run: Run, axes: tuple[str, ...], names: list[str]) -> None:
    shape, size = run[names[0]].shape, run[names[0]].size
    is_cut = size > MOST_ROWS
    shown = np.r_[: MOST_ROWS // 2, size - MOST_ROWS // 2 : size] if is_cut else np.arange(size)
    places = np.unravel_index(shown, shape)
    columns = [
        [str(label) for label in labels.gather(place)]
        for labels, place in zip(run._labels(names[0]), places, strict=True)
    ]
    columns += [formatted(run[name][places].tolist()) for name in names]
    if is_cut:
        columns = [[*column[: MOST_ROWS // 2], "...", *column[MOST_ROWS // 2 :]] for column in columns]
    footer = f"{MOST_ROWS} of {size:,} rows; --out or --json gives them all" if is_cut else ""
    print_table((*axes, *names), columns, len(axes), footer)


class _Row(NamedTuple):
    name: str
    value: str
    derivative: float
    effect: float
    smoothed: tuple[float, float] | None
    flagged: bool


def _rows(found: Sensitivities, name: str, by_cell: bool) -> list[_Row]:
    values, slopes, flagged = found._input(name), np.asarray(found[name]), name in found.flags
    smoothed = found.smoothed.get(name)
    if not slopes.ndim:
        return [_Row(name, f"{values:,.10g}", float(slopes), float(values * slopes) / 100, smoothed, flagged)]
    if not by_cell:
        count = f"{len(values):,} {'cell' if found._is_table(name) else 'point'}{'s' * (len(values) != 1)}"
        return [
            _Row(
                name,
                count,
                float(slopes.sum()),
                float(np.nan_to_num(values) @ slopes) / 100,
                found._smoothed_sums.get(name),
                flagged,
            )
        ]
    keys = found._keys(name)
    return [
        _Row(
            f"{name}[{keys[i]}]",
            f"{values[i]:,.10g}",
            float(slopes[i]),
            float(values[i] * slopes[i]) / 100,
            (float(smoothed.estimate[i]), float(smoothed.standard_error[i])) if smoothed else None,
            flagged,
        )
        for i in np.flatnonzero((slopes != 0) | (smoothed.estimate != 0 if smoothed else False)).tolist()
    ]


def print_sensitivities(found: Sensitivities, by_cell: bool) -> None:
    print(f"{found.of} = {formatted([found.value])[0]}\n")
    rows = [row for name in found for row in _rows(found, name, by_cell)]
    # What cannot be had comes first, where it will be seen. Effects equal but for rounding keep their order.
    rows.sort(key=lambda row: -float(f"{abs(row.effect):.9g}") if math.isfinite(row.effect) else -math.inf)
    columns = {
        "input": [row.name + " *" * row.flagged for row in rows],
        "value": [row.value for row in rows],
        "effect of +1%": formatted([row.effect for row in rows]),
        "derivative": formatted([row.derivative for row in rows], together=False),
    }
    notes = []
    if found.smoothed:
        for index, header in enumerate(("smoothed", "standard error")):
            columns[header] = formatted(
                [row.smoothed[index] if row.smoothed else math.nan for row in rows], together=False
            )
        notes.append(
            "The derivative of a percentile rests on two scenarios. The smoothed one uses their neighbours too."
        )
    if any(np.ndim(slope) for slope in found.values()):
        notes.append(
            "Cells with no effect are left out."
            if by_cell
            else "A table's row is the sum over its cells; --cells lists them."
        )
    if found.flags:
        notes.append("* Flagged: see the warning on it.")
    print_table(list(columns), list(columns.values()), labels=1, footer="\n".join(notes))


def print_curvature(bends: Curvature) -> None:
    columns = [formatted(list(row.values()), together=False) for row in bends.second.values()]
    names = [name + " *" * (name in bends.kinked) for name in bends.second]
    kinks = "* It moves a kink, such as max or cte. The bend at a kink is left out, so confirm it with reruns."
    print_table(("second derivative", *bends.second), [names, *columns], 1, kinks * bool(bends.kinked))


def print_listings(found: list[Listing]) -> None:
    columns = [[str(each.identity) for each in found], [each.title for each in found], [each.content for each in found]]
    if found:
        print_table(("id", "name", "kind"), columns, labels=3, footer="`thiele tables ID` shows one.")
    else:
        print("No table has all of those words.")
