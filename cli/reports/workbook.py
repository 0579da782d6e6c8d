"""Results as an Excel workbook."""

from typing import Any

import numpy as np

from thiele.cli.reports import by_policy, cash_flows, grouped, movement, opening
from thiele.cli.reports.assumptions import basis_section
from thiele.cli.reports.document import Heading, Section
from thiele.cli.reports.effects import ranked_rows
from thiele.cli.reports.layout import Grid, alike, as_percent, audit_rows, grid, with_unit
from thiele.cli.reports.sentences import in_sentences
from thiele.cli.reports.sheets import MOST_ROWS, Book
from thiele.internal.changes import Change
from thiele.internal.curvature import Curvature
from thiele.internal.explaining import NO_VALUE, Projection
from thiele.internal.overview import Overview
from thiele.internal.results import SensitivityResults

_BYTES_PER_CELL = 260
_AUDIT = "Audit record"


def _audit(audit: dict[str, Any]) -> Grid:
    rows = audit_rows(audit) + [("check holds", title) for title in audit["checks"]]
    return Grid.of_rows(["item", "value"], rows + [("warning", in_sentences(each)) for each in audit["warnings"]])


def of_run(view: Overview) -> bytes:
    """The report comes first. The plain sheets after it are a promise to programs, and so have first pick of names."""
    run, book, heading = view.run, Book(), opening.heading(view)
    # A result by policy alone is written twice.
    again = sum(run[name].size for names in by_policy.listed(run).values() for name in names)
    run.require_room(round(_BYTES_PER_CELL * (1 + again / sum(map(np.size, run.values())))), "a workbook")
    summary, audit = book.claim("Summary"), book.claim("Audit")
    plain = [(book.claim(name), title, unit, names) for name, title, unit, names in _plain_sheets(view)]

    def add_plain(by_point: bool) -> None:
        for sheet, title, unit, names in plain:
            if ("point" in run.dimensions(names[0])) == by_point:
                book.add(sheet, with_unit(title, unit), grid(run, names, MOST_ROWS, unit=unit, rates=view.rates))

    later = Heading(heading.title, heading.dated, "")
    book.add_sections("Overview", heading, [*opening.sections(view), opening.checks(run)])
    # Small tables have a sheet of their own, where the columns need not be wide enough for a source.
    basis = basis_section(view).panels
    book.add_sections("Basis", later, [Section("Basis", [panel for panel in basis if not panel.is_small])])
    book.add_sections("Tables", later, [Section("Tables", [panel for panel in basis if panel.is_small])])
    book.add_sections("Groups", later, [grouped.groups_section(view)])
    book.add_sections("Cash flows", later, [cash_flows.section(view)])
    book.add_sections("Stress tests", later, [grouped.stresses_section(view)])
    book.add(summary, "Results", _summary(view))
    add_plain(by_point=False)
    book.add(audit, _AUDIT, _audit(run.audit))
    add_plain(by_point=True)
    for product, names in by_policy.listed(run).items():
        table, order = by_policy.ranked(view, names, MOST_ROWS), by_policy.order_in_words(run, names)
        book.add(book.claim(f"{product} by policy"), by_policy.title_of(product), table, order)
    return book.finish()


def _summary(view: Overview) -> Grid:
    run, rows = view.run, []
    for name, value in run.items():
        (title, unit), axes = run.caption(name), run.axes(name)
        shown = f"by {' and '.join(axes)}" if axes else as_percent([value], name in view.rates)[0]
        rows.append((name, title, shown, unit))
    return Grid.of_rows(["result", "title", "value", "unit"], rows, is_mixed=True)


def _plain_sheets(view: Overview) -> list[tuple[str, str, str, list[str]]]:
    """The name, title, unit and results of each."""
    run = view.run
    sheets = [(name, *run.caption(name), [name]) for name in run if run.axes(name)]
    for shown in (each for each in run.sets if each.is_set):
        # A result that shares no table has its own sheet already, and single numbers are in the summary.
        together = [names for names in alike(run, shown.names) if len(names) > 1]
        sheets += [(shown.title, shown.title, shown.unit, n) for n in together if run.axes(n[0]) or n == shown.names]
    return sheets


def of_projection(title: str, found: Projection, audit: dict[str, Any]) -> bytes:
    book = Book()
    book.add(book.claim("Projection"), title, Grid(list(found.columns), list(found.columns.values()), 1))
    book.add_rows("Constants", "Values that do not vary by step", ["name", "value"], found.constants.items())
    book.add_rows("Notes", f"Cells marked {NO_VALUE}", ["cause"], ([note] for note in found.notes))
    book.add(book.claim("Audit"), _AUDIT, _audit(audit))
    return book.finish()


def of_sensitivities(found: SensitivityResults, bends: Curvature | None) -> bytes:
    book, rows = Book(), ranked_rows(found, by_cell=False)
    audit_sheet = book.claim("Audit")
    more = ["smoothed", "standard error"] if found.smoothed else []
    book.add_rows(
        "Summary",
        f"{found.of} = {found.value:,.10g}",
        ["input", "value", "effect of +1%", "derivative", *more, "flag"],
        ((r.name, r.value, r.effect, r.derivative, *(r.smoothed or ()), found.flags.get(r.name)) for r in rows),
    )
    for name in (name for name in found if np.ndim(found[name])):
        if found.is_table(name):
            keys, places = found.key_names(name), [cell["key"] for cell in found.cells(name)]
        else:
            keys, places = ["point"], [[point] for point in found.place_names(name)]
        numbers = [found.input_values(name), found[name], *found.smoothed.get(name, ())]
        columns = [*map(list, zip(*places, strict=True)), *(each.tolist() for each in numbers)]
        table = Grid([*keys, "value", "derivative", *more], columns, len(keys), max(len(numbers[0]) - MOST_ROWS, 0))
        book.add(book.claim(name), f"{found.of}, by {name}", table)
    if bends:
        kink = "It moves a kink, whose bend is left out"
        cells = ((name, *row.values(), kink if name in bends.kinked else "") for name, row in bends.second.items())
        book.add_rows("Second", "Second derivatives", ["input", *bends.second, "flag"], cells)
    book.add(audit_sheet, _AUDIT, _audit(found.audit))
    return book.finish()


def of_change(found: Change) -> bytes:
    book = Book()
    book.add_sections("Waterfall", movement.heading(found), movement.sections(found))
    book.add_rows("Change", f"The move in {found.of}", ["item", "value"], movement.change_rows(found, found.is_rate))
    book.add_rows("Notes", "Notes", ["note"], ([note] for note in movement.change_notes(found)))
    for side, audit in found.audit.items():
        book.add(book.claim(f"{side.title()} audit"), _AUDIT, _audit(audit))
    return book.finish()
