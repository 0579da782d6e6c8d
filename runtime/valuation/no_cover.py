"""Warns of dated policies whose cover ends before the projection starts, and which so count for nothing."""

from collections.abc import Iterator

import numpy as np

from thiele.compiler.names.dated import scheduled_expiry
from thiele.compiler.names.symbols import Names
from thiele.dsl import expressions as ex
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report, counted
from thiele.runtime.inputs.points import Mask, Points
from thiele.runtime.loading.project import Project
from thiele.runtime.valuation.settled import SettledValues

_MOST_SHOWN = 3
_TO_PAY_THEM = (
    "to pay them, write: expire on step step_of(...) + 1, and as the first decrement: "
    "decrement maturities rate t == step_of(...) per step"
)


def warnings_of_no_cover(project: Project) -> list[Diagnostic]:
    report, names = Report(), project.names
    for name, product in names.products.items():
        if not ((expire := product.first(st.Expire)) and expire.moment.is_date):
            continue
        stop = f"{name}.{scheduled_expiry(product)}"
        if (stops := SettledValues(names, project.data, project.defaults).if_simple(stop)) is None:
            continue
        points = project.data.points[name]
        stops = np.broadcast_to(stops, len(points))
        if (has_expired := stops < 0).any():
            message = f"'{name}' has {counted(int(has_expired.sum()), 'point')} whose cover ended before the valuation"
            remedy = "each counts as 0: check the valuation date and the extract, or leave them out with 'keep where'"
            report.warn(message, expire.span, *_some(points, has_expired), remedy, name="already-expired")
        if (is_due := stops == 0).any() and _pays_on_expiry(names, name):
            message = f"'{name}' has {counted(int(is_due.sum()), 'point')} with no 'expiries', as cover ends in step 0"
            cause = (
                "a dated event takes effect as its step starts, so these have no cover, and their maturity is left out"
            )
            report.warn(message, expire.span, *_some(points, is_due), cause, _TO_PAY_THEM, name="unpaid-maturity")
    return report.warnings


def _some(points: Points, rows: Mask) -> Iterator[str]:
    return map(points.describe, np.flatnonzero(rows)[:_MOST_SHOWN].tolist())


def _pays_on_expiry(names: Names, product: str) -> bool:
    """Whether a formula reads the product's `expiries`, or those of one of its amounts."""
    for entry in names.entries.values():
        if entry.role != "formula" or not isinstance(entry.statement, st.Formula):
            continue
        parts = [entry.statement.expr]
        for part in parts:
            parts += part.operands
        for name in (part.name for part in parts if isinstance(part, ex.Name)):
            if name.endswith("expiries") and (read := names.find(name, entry.scope)) and read.scope.product == product:
                return True
    return False
