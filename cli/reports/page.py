"""Results as one HTML file, with no script and nothing to fetch."""

from importlib.resources import files

import jinja2

from thiele.cli.reports import panels, slopes
from thiele.cli.reports.figures import texts_of
from thiele.cli.reports.layout import Grid, audit_rows, singles
from thiele.internal import overview
from thiele.internal.results import RunResults
from thiele.internal.workspace import Workspace

_COLUMN_CHARACTERS = 62
"""What fits in one of the page's two columns."""


def _rows(table: Grid) -> list[tuple[str, ...]]:
    return list(zip(*texts_of(table), strict=True))


def _is_wide(panel: panels.Panel) -> bool:
    def width(table: Grid) -> int:
        return sum(
            2 + max(map(len, [header, *column])) for header, column in zip(table.headers, texts_of(table), strict=True)
        )

    return any(width(table) > _COLUMN_CHARACTERS for table in panel.tables)


def of_run(workspace: Workspace, run: RunResults, title: str, of: str | None) -> str:
    sets = [shown for shown in run.sets if shown.is_set]
    in_sets = {name for shown in sets for name in shown.names}
    headline = [name for name in run if not run.axes(name)]
    alone = [name for name in run if run.axes(name) and name not in in_sets]
    found = [panels.Panel("Results", tables=[singles(run, headline)])] if headline else []
    found += [panels.of_results(workspace, run, shown.title, shown.unit, shown.names) for shown in sets]
    found += [panels.of_results(workspace, run, *run.caption(name), [name]) for name in alone]
    found += [panels.of_cash_flows(workspace, run, *each) for each in overview.flows_behind(workspace, run).items()]
    if (derivatives := overview.sensitivities(workspace, run, of)) is not None:
        found += slopes.panels(derivatives, run.caption(derivatives.of)[0])
    template = files("thiele.cli.reports").joinpath("page.html").read_text(encoding="utf-8")
    audit = run.audit
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(template)
        .render(title=title, panels=found, rows=_rows, is_wide=_is_wide, audit=audit, audit_rows=audit_rows(audit))
    )
