"""The basis: each assumption with its value and source, the margins, small tables in full, and the contracts' terms."""

from typing import Any

from thiele.cli.reports.document import Panel, Section
from thiele.cli.reports.figures import formatted
from thiele.cli.reports.layout import Grid, as_percent
from thiele.errors import counted
from thiele.internal.basis import Cells, Input, TableFacts
from thiele.internal.overview import Overview

_MOST_ACROSS = 10
_MOST_NAMED = 6


def _is_contractual(each: Input) -> bool:
    return isinstance(each.value, TableFacts) and each.value.is_contractual


def basis_section(view: Overview) -> Section:
    of_stresses = {name for stress in view.stresses.values() for name in stress.tables}
    assumed = [each for each in view.inputs if not _is_contractual(each)]
    terms = [each for each in view.inputs if _is_contractual(each)]
    joined = {join.table for join in view.joins}
    panels = [_listed(view, "Assumptions", assumed)] if assumed else []
    panels += [_margins(view)] if view.margins else []
    panels += in_full(view, [each for each in assumed if each.name not in of_stresses])
    panels += [_listed(view, "Contract terms", terms)] if terms else []
    return Section("Basis", panels + in_full(view, [each for each in terms if each.name not in joined]))


def _listed(view: Overview, title: str, inputs: list[Input]) -> Panel:
    rows = []
    for each in inputs:
        is_rate, (name, value) = each.name in view.rate_inputs, each[:2]
        if isinstance(value, TableFacts):
            name, value = f"{name}[{', '.join(value.key_names)}]", _in_brief(value, is_rate)
        first, *later = each.sources
        rows.append(
            (name, as_percent([value], is_rate)[0], each.unit, first + "; no result reads it" * (not each.is_read))
        )
        rows += [("", "", "", source) for source in later]
    table = Grid.of_rows(["name", "value", "unit", "source"], rows, is_mixed=True, precision="as given")
    if not any(each.unit for each in inputs):
        del table.headers[2], table.columns[2]
    return Panel(title, tables=[table])


def _in_brief(table: TableFacts, is_rate: bool) -> str:
    count = counted(table.count_of_cells, "value")
    if table.ends is None:
        return count
    ends = formatted(as_percent(list(table.ends), is_rate), together=False, precision="as given")
    return f"{count}, {ends[0]} to {ends[1]}" if table.ends[0] < table.ends[1] else f"{count} of {ends[0]}"


def _margins(view: Overview) -> Panel:
    rows = []
    for margin in view.margins:
        named, more = ", ".join(margin.results[:_MOST_NAMED]), len(margin.results) - _MOST_NAMED
        users = f"{named} and {more:,} more" if more > 0 else named
        first, *later = margin.changes or [""]
        rows += [(margin.name, first, users, margin.source), *(("", change, "", "") for change in later)]
    return Panel("Margins", tables=[Grid.of_rows(["margin", "changes", "used by", "source"], rows)])


def in_full(view: Overview, inputs: list[Input]) -> list[Panel]:
    """The small tables. Those that one statement reads from one file stand side by side, as they do there."""
    groups: dict[str, dict[str, Cells]] = {}
    facts: dict[str, TableFacts] = {}
    for each in inputs:
        if isinstance(table := each.value, TableFacts) and table.cells and each.is_read:
            title = each.name.rpartition(".")[0] if table.group else each.name
            *values, otherwise = as_percent([*table.cells.values, table.cells.otherwise], each.name in view.rate_inputs)
            header = each.name.rpartition(".")[2] if table.group else "value"
            groups.setdefault(title, {})[header], facts[title] = Cells(table.cells.keys, values, otherwise), table
    return [
        Panel(
            title,
            tables=[_laid_out(facts[title].key_names, columns)],
            notes=facts[title].rules + _if_missing(columns),
            is_small=True,
        )
        for title, columns in groups.items()
    ]


def _if_missing(tables: dict[str, Cells]) -> list[str]:
    """Anything but 0 has a row of its own."""
    is_zero = all(cells.otherwise == 0 for cells in tables.values())
    return ["An empty cell, or any other key, gives 0."] if is_zero else []


def _laid_out(key_names: list[str], tables: dict[str, Cells]) -> Grid:
    columns = {header: dict(zip(map(tuple, cells.keys), cells.values, strict=True)) for header, cells in tables.items()}
    others = [cells.otherwise for cells in tables.values()]
    if len(columns) == 1 and len(key_names) > 1:
        (cells,) = columns.values()
        sizes = [len({key[place] for key in cells}) for place in range(len(key_names))]
        if sizes[across := sizes.index(min(sizes))] <= _MOST_ACROSS:
            columns = _across(cells, across, key_names[across])
            key_names, others = key_names[:across] + key_names[across + 1 :], others * len(columns)
    keys = dict.fromkeys(key for cells in columns.values() for key in cells)
    rows = [[*map(_in_words, key), *(cells.get(key) for cells in columns.values())] for key in keys]
    if any(other is not None for other in others) and not _if_missing(tables):
        rows.append(["Otherwise", *[""] * (len(key_names) - 1), *others])
    table = Grid.of_rows([*key_names, *columns], rows, precision="as given", is_uniform=len(tables) == 1)
    return table._replace(labels=len(key_names))


def _in_words(key: str) -> str:
    low, dots, high = key.partition("..")
    if not (dots and low[-1:].isdecimal()):
        return key
    return f"{low} to {high}" if high else f"{low} and over"


def _across(cells: dict[tuple[str, ...], Any], place: int, name: str) -> dict[str, dict[tuple[str, ...], Any]]:
    columns: dict[str, dict[tuple[str, ...], Any]] = {}
    for key, value in cells.items():
        columns.setdefault(f"{name} {_in_words(key[place])}", {})[key[:place] + key[place + 1 :]] = value
    return columns
