"""The panels of a report that show sensitivities."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from thiele.cli.reports import charts
from thiele.cli.reports.document import Panel
from thiele.cli.reports.effects import ranked_rows, starred
from thiele.internal.results import SensitivityResults

_MOST_BARS = 15
_FEWEST_BARS = 4
_MOST_TABLES = 8
_MOST_MAPS = 6
_MOST_CELLS = 50_000
_NEGLIGIBLE = 1e-9
_LEAST_IN_POINTS = 0.03

Range = tuple[float, float]
Cells = dict[tuple[Range, ...], float]


class _Rise(NamedTuple):
    """A step of the size in which people think of a table's values."""

    size: float
    in_words: str


def _rise(found: SensitivityResults, table: str, rates: Collection[str], of_interest: Collection[str]) -> _Rise:
    if table in of_interest:
        return _Rise(1e-4, "1 basis point")
    sizes = np.abs(found.input_values(table))
    if table not in rates:
        return _Rise(1, "1") if sizes.max() >= 1 else _Rise(0.01, "0.01")
    # The cells that matter say whether it is like a rate of death or of lapse.
    typical = np.average(sizes, weights=np.nan_to_num(np.abs(found[table])))
    return _Rise(0.01, "1 percentage point") if typical >= _LEAST_IN_POINTS else _Rise(0.001, "1 per 1,000")


def panels(
    found: SensitivityResults, title: str, rates: Collection[str], of_interest: Collection[str]
) -> Iterator[Panel]:
    rows = [row for row in ranked_rows(found, by_cell=False) if math.isfinite(row.effect)]
    least = _NEGLIGIBLE * max((abs(row.effect) for row in rows), default=0)
    ranked = [row for row in rows if abs(row.effect) > least]
    bars = {starred(row.name, row.flagged): row.effect for row in ranked[:_MOST_BARS]}
    flagged = {why: [name for name in found.flags if found.flags[name] == why] for why in found.flags.values()}
    notes = [f"* {', '.join(names)}: {why}" for why, names in flagged.items()]
    if len(ranked) > len(bars):
        notes.append(f"And {len(ranked) - len(bars):,} smaller effects, which thiele sens lists.")
    if any(found.is_table(row.name) for row in ranked):
        notes.append("A table's bar is for all its cells at once.")
    if not bars:
        notes.append("There is no slope to draw. --of chooses another result.")
    yield Panel(f"What moves {title}", [charts.tornado(bars)] if bars else [], notes=notes)
    tables = [row.name for row in ranked if found.is_table(row.name) and len(found[row.name]) <= _MOST_CELLS]
    for name in tables[:_MOST_TABLES]:
        if (panel := _by_cell(found, name, title, _rise(found, name, rates, of_interest))).charts:
            yield panel


def _by_cell(found: SensitivityResults, table: str, title: str, rise: _Rise) -> Panel:
    """A chart for each choice of the keys that are labels, such as sex, or the ultimate part of an SOA table."""
    keys = found.key_names(table)
    groups: dict[tuple[str | None, ...], Cells] = defaultdict(dict)
    for cell in (cell for cell in found.cells(table) if cell["derivative"]):
        ranges = [_range(text) for text in cell["key"]]
        labels = tuple(None if span else text for span, text in zip(ranges, cell["key"], strict=True))
        groups[labels][tuple(span for span in ranges if span)] = cell["derivative"] * rise.size
    drawable = [
        labels
        for labels, cells in groups.items()
        if labels.count(None) == 2 or (labels.count(None) == 1 and len(cells) >= _FEWEST_BARS)
    ]
    drawable.sort(key=lambda labels: (-labels.count(None), -sum(map(abs, groups[labels].values()))))
    panel = Panel(f"{title}, by each cell of {table}")
    for labels in drawable[:_MOST_MAPS]:
        heading = ", ".join(label for label in labels if label is not None)
        names = [key for key, label in zip(keys, labels, strict=True) if label is None]
        names = ["attained age"] if any(found.is_ultimate(table, label) for label in labels) else names
        panel.charts.append(_chart(groups[labels], names, heading, f"effect of adding {rise.in_words}"))
    if len(panel.charts) < len(groups):
        panel.notes.append("Not every cell is drawn. thiele sens --out gives them all.")
    return panel


def _chart(cells: Cells, names: list[str], heading: str, unit: str) -> str:
    sides = [_stretches({key[side] for key in cells}) for side in range(len(names))]
    if len(names) == 1:
        return charts.bars({_label(span): cells[span,] for (span,) in sorted(cells)}, names[0], heading, unit)
    values = np.zeros([len(side) for side in sides])
    lows = [np.array([low for low, _ in side]) for side in sides]
    for key, slope in cells.items():
        values[np.ix_(*((low <= each) & (each <= high) for each, (low, high) in zip(lows, key, strict=True)))] = slope
    return charts.heat_map(
        values, {name: list(map(_label, side)) for name, side in zip(names, sides, strict=True)}, heading, unit
    )


def _stretches(spans: set[Range]) -> list[Range]:
    """Rows may band a key differently. These are the bands that none of them divides."""
    starts, ends = {low for low, _ in spans}, {high for _, high in spans}
    if all(end == math.inf or end.is_integer() for end in starts | ends):
        starts |= {end + 1 for end in ends if any(low <= end < high for low, high in spans)}
        ends |= {start - 1 for start in starts if any(low < start <= high for low, high in spans)}
    return [(start, min(end for end in ends if end >= start)) for start in sorted(starts)]


def _range(text: str) -> Range | None:
    low, dots, high = text.partition("..")
    try:
        span = float(low), float(high or ("inf" if dots else low))
    except ValueError:
        return None
    # A code such as 010 is a label.
    return span if math.isfinite(span[0]) and not re.match(r"0\d", low) else None


def _label(span: Range) -> str:
    low, high = (f"{end:.12g}" if math.isfinite(end) else "" for end in span)
    return low if low == high else f"{low}..{high}"
