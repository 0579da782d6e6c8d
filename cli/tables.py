"""Results as tables for a person to read."""

import math
from collections.abc import Sequence

import numpy as np
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from thiele.cli.reports.effects import ranked_rows, starred
from thiele.cli.reports.figures import formatted, texts_of
from thiele.cli.reports.layout import alike, as_percent
from thiele.cli.reports.movement import change_notes, change_rows, counts_in_words
from thiele.cli.reports.spread import Spread, summary
from thiele.errors import printable
from thiele.internal import overview
from thiele.internal.catalogue import Listing
from thiele.internal.changes import Change
from thiele.internal.curvature import Curvature
from thiele.internal.results import RunResults, SensitivityResults
from thiele.internal.workspace import Workspace

MOST_ROWS = 40
COLUMNS_TOGETHER = 6
_MOST_STYLED_ROWS = 500


def print_table(headers: Sequence[str], columns: Sequence[Sequence[str]], labels: int, footer: str = "") -> None:
    if columns and len(columns[0]) > _MOST_STYLED_ROWS:
        _print_plainly(headers, columns, labels)
    else:
        _print_styled(headers, columns, labels)
    print(f"{footer}\n" if footer else "")


def _print_plainly(headers: Sequence[str], columns: Sequence[Sequence[str]], labels: int) -> None:
    """In the same layout. Rich takes a millisecond for a row, and a join has a row for each policy."""
    padded = []
    for index, (header, column) in enumerate(zip(headers, columns, strict=True)):
        cells = [printable(cell) for cell in (header, *column)]
        widths = [len(cell) if cell.isascii() else cell_len(cell) for cell in cells]
        widest = max(widths)
        gaps = zip(cells, (" " * (widest - width) for width in widths), strict=True)
        padded.append([cell + gap if index < labels else gap + cell for cell, gap in gaps])
    head, *rows = map("   ".join, zip(*padded, strict=True))
    print(head, ("-" if Console().options.ascii_only else "─") * cell_len(head), "\n".join(rows), sep="\n")


def _print_styled(headers: Sequence[str], columns: Sequence[Sequence[str]], labels: int) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        table.add_column(Text(printable(header)), justify="left" if index < labels else "right", no_wrap=True)
    for row in zip(*columns, strict=True):
        table.add_row(*(Text(printable(cell)) for cell in row))
    # A narrow terminal may wrap a line, but must never cut a number short.
    Console(width=10_000).print(table)


def print_run(workspace: Workspace, run: RunResults) -> None:
    rates = overview.shown_in_percent(workspace, run)
    if singles := [name for name in run if not run.axes(name)]:
        values = [as_percent([run[name]], name in rates)[0] for name in singles]
        print_table(("result", "value"), (singles, formatted(values, together=False)), labels=1)
    for names in alike(run, [name for name in run if run.axes(name)]):
        for first in range(0, len(names), COLUMNS_TOGETHER):
            some = names[first : first + COLUMNS_TOGETHER]
            is_numeric = all(run[name].dtype.kind == "f" for name in some)
            if is_numeric and run.dimensions(some[0]) == ("scenario",) and len(run[some[0]]) > MOST_ROWS:
                spreads = {name: Spread(run[name], overview.weights(workspace, run, name)) for name in some}
                table = summary(spreads, rates)
                footer = f"Of {len(run[some[0]]):,} scenarios; --out or --json gives them all"
                print_table(table.headers, texts_of(table), 1, footer)
            else:
                _print_arrays(run, run.axes(some[0]), some, rates)
    if checks := len(run.basis.checks):
        print(f"{checks:,} check{'s hold' if checks > 1 else ' holds'}.")


def _print_arrays(run: RunResults, axes: tuple[str, ...], names: list[str], rates: set[str]) -> None:
    shape, size = run[names[0]].shape, run[names[0]].size
    is_cut = size > MOST_ROWS
    shown = np.r_[: MOST_ROWS // 2, size - MOST_ROWS // 2 : size] if is_cut else np.arange(size)
    places = np.unravel_index(shown, shape)
    columns = [
        [str(label) for label in labels.gather(place)]
        for labels, place in zip(run.labels(names[0]), places, strict=True)
    ]
    columns += [formatted(as_percent(run[name][places].tolist(), name in rates)) for name in names]
    if is_cut:
        columns = [[*column[: MOST_ROWS // 2], "...", *column[MOST_ROWS // 2 :]] for column in columns]
    footer = f"{MOST_ROWS} of {size:,} rows; --out or --json gives them all" if is_cut else ""
    print_table((*axes, *names), columns, len(axes), footer)


def print_sensitivities(found: SensitivityResults, by_cell: bool) -> None:
    print(f"{found.of} = {formatted([found.value])[0]}\n")
    rows = ranked_rows(found, by_cell)
    columns = {
        "input": [starred(row.name, row.flagged) for row in rows],
        "value": [row.value if isinstance(row.value, str) else f"{row.value:,.10g}" for row in rows],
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


def print_change(change: Change) -> None:
    names, values = zip(*change_rows(change, change.is_rate and bool(change.unit)), strict=True)
    footer = "\n".join([*counts_in_words(change), *change_notes(change)])
    print_table(("", "value"), (names, formatted(values)), labels=1, footer=footer)


def print_curvature(bends: Curvature) -> None:
    columns = [formatted(list(row.values()), together=False) for row in bends.second.values()]
    names = [starred(name, name in bends.kinked) for name in bends.second]
    kinks = "* It moves a kink, such as max or cte. The bend at a kink is left out, so confirm it with reruns."
    print_table(("second derivative", *bends.second), [names, *columns], 1, kinks if bends.kinked else "")


def print_listings(found: list[Listing]) -> None:
    columns = [[str(each.identity) for each in found], [each.title for each in found], [each.content for each in found]]
    if found:
        print_table(("id", "name", "kind"), columns, labels=3, footer="`thiele tables ID` shows one.")
    else:
        print("No table has all of those words.")
