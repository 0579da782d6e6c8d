"""Results as one HTML file, with no script and nothing to fetch."""

from importlib.resources import files
from typing import Any

import jinja2

from thiele.cli.reports import by_policy, cash_flows, charts, grouped, movement, opening, panels, slopes
from thiele.cli.reports.assumptions import basis_section
from thiele.cli.reports.document import HEADLINE, WARNINGS, Heading, Panel, Section
from thiele.cli.reports.figures import texts_of
from thiele.cli.reports.layout import Grid, audit_rows
from thiele.internal import overview
from thiele.internal.changes import Change

_AUDIT = "Audit record"
_STYLES = {HEADLINE: "headline", WARNINGS: "warnings", _AUDIT: "audit"}
_LONGEST_COLUMN = 18
_MOST_FOLDS = 4
_MOST_UNBROKEN = 36


def of_run(view: overview.Overview, of: str | None) -> str:
    run = view.run
    drawn = [each for each in grouped.exhibits(view) if not grouped.is_by_key(run, each.names)]
    sections = [
        *opening.sections(view),
        basis_section(view),
        grouped.groups_section(view),
        cash_flows.section(view),
        grouped.stresses_section(view),
        Section("Results by step and scenario", [panels.of_results(view, *each[:3]) for each in drawn]),
        Section("Sensitivities", _sensitivities(view, of)),
        opening.checks(run),
        Section(_AUDIT, [_audit("", run.audit)]),
        by_policy.section(view),
    ]
    return _page(opening.heading(view), sections)


def _sensitivities(view: overview.Overview, of: str | None) -> list[Panel]:
    if (found := overview.sensitivities(view.workspace, view.run, of)) is None:
        return []
    return list(slopes.panels(found, view.run.caption(found.of)[0], *overview.rates_behind(view.workspace, found)))


def of_change(found: Change) -> str:
    audits = Section(_AUDIT, [_audit(f"{side.title()} run", audit) for side, audit in found.audit.items()])
    return _page(movement.heading(found), [*movement.sections(found), audits])


def _audit(title: str, audit: dict[str, Any]) -> Panel:
    return Panel(title, tables=[Grid.of_rows(["item", "value"], audit_rows(audit))])


def _folded(table: Grid, is_small: bool) -> list[list[tuple[str, ...]]]:
    """Its rows as text. A long, narrow table of the basis is cut into parts that stand side by side."""
    rows = list(zip(*texts_of(table), strict=True))
    folds = min(-(-len(rows) // _LONGEST_COLUMN), 2 * _MOST_FOLDS // len(table.headers)) if is_small else 1
    length = -(-len(rows) // max(folds, 1))
    return [rows[first : first + length] for first in range(0, len(rows), length)]


def _is_short(panel: Panel) -> bool:
    """Whether it should be kept on one printed page."""
    return len(panel.charts) <= 2 and sum(len(table.columns[0]) for table in panel.tables) <= _MOST_UNBROKEN


def _page(heading: Heading, sections: list[Section]) -> str:
    template = files("thiele.cli.reports").joinpath("page.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        .from_string(template)
        .render(
            heading=heading,
            sections=[section for section in sections if section.panels],
            styles=_STYLES,
            folded=_folded,
            is_short=_is_short,
            drawn=charts.drawn,
        )
    )
