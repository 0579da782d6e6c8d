"""The cash flows of each product and treaty, by year."""

from collections import Counter

import numpy as np

from thiele import ThieleError
from thiele.cli.reports.document import Flows, Panel, Section
from thiele.cli.reports.layout import TOTAL, Grid
from thiele.internal import overview

_BALANCE = "net cash flow"


def section(view: overview.Overview) -> Section:
    title = f"Cash flows by {'calendar' if view.valuation_date else 'projection'} year"
    panels, nets, is_mean = [], {}, False
    for block, names in view.flows().items():
        heading = f"Cash flows of {block}"
        try:
            flows = overview.cash_flows(view.workspace, view.run, block, names)
        except ThieleError as error:
            # A product may have no value without the margins or scenarios that its results are under.
            panels.append(Panel(heading, notes=[f"They cannot be shown: {error.args[0].message}."]))
            continue
        panels.append(_panel(view, heading, flows))
        nets[block], is_mean = [*flows.totals.values()][-1], is_mean or flows.is_mean
    if len(panels) == len(nets) > 1:
        book = overview.CashFlows(nets | {_BALANCE: np.sum([*nets.values()], axis=0)}, len(nets), is_mean)
        panels.insert(0, _panel(view, "Net cash flows of the whole book", book))
    return Section(title, panels)


def _panel(view: overview.Overview, heading: str, flows: overview.CashFlows) -> Panel:
    panel = Panel(heading)
    of_steps = view.years()
    years, firsts = np.unique(of_steps, return_index=True)
    yearly = np.add.reduceat(np.array([*flows.totals.values()]), firsts, axis=1)
    # The years after the last flow are left out.
    count = 1 + max(np.flatnonzero(yearly.any(axis=0)).tolist(), default=0)
    shown = years[:count].tolist()
    columns = [[*shown, TOTAL], *([*each[:count].tolist(), float(each.sum())] for each in yearly)]
    headers = ["year", *list(flows.totals)[:-1], _BALANCE]
    panel.tables = [Grid(headers, columns, 1, is_uniform=True, precision="whole", totals={count})]
    panel.drawing = Flows(flows.incomes)
    panel.notes.append(_basis(view, flows.is_mean))
    steps, per_year = Counter(of_steps), view.workspace.project.clock.per_year
    short = [year for year in shown if steps[year] < per_year]
    panel.notes += [f"Year {year} has only {steps[year]} of its {per_year} steps." for year in short]
    return panel


def _basis(view: overview.Overview, is_mean: bool) -> str:
    under = view.run.basis.under
    margins = f"under {' under '.join(under)} alone" if under else "with no margin"
    randoms = ", and with every random at its central value" if view.has_randoms else ""
    mean = " It is the mean of the scenarios." if is_mean else ""
    return f"The total of all policies, undiscounted, {margins}{randoms}.{mean} The net is income less outgo."
