"""The move in a present value between two valuation dates: the book's own lines, and then those of the assumptions."""

import warnings
from dataclasses import replace

from thiele.compiler.analysis.floors import require_present_value
from thiele.compiler.analysis.present_values import is_undiscounted, present_values
from thiele.compiler.analysis.rolling import limit_rows
from thiele.compiler.graph.nodes import Node
from thiele.dsl.diagnostics import ThieleWarning, counted
from thiele.internal.arguments import settings_for
from thiele.internal.changes import Change, both_naming, both_runs, in_spec, noting, split_among_inputs
from thiele.internal.workspace import Workspace
from thiele.runtime.valuation.movement import COUNTS, Closing, Indexed, Movement, Side, with_rows

_ON_NEW_ROWS = "a movement values the new rows on the old basis, so the old spec must be able to read them"
_NEGLIGIBLE = 1e-9


def explain_movement(
    old: Workspace, new: Workspace, of: str, under: list[str], scenarios: int | None = None, seed: int | None = None
) -> Change:
    def side(name: str, workspace: Workspace) -> Side:
        project = workspace.project
        with in_spec(name, workspace):
            require_present_value(output := workspace.single(of, under)[0], project.names)
            return Side(project, output, workspace.world(under), settings_for(project, None, scenarios, seed))

    old, new = both_naming(old, new, of)
    before = side("old", old)
    movement = Movement(before, side("new", new), of, old.tuning)
    runs = both_runs(old, new, of, under, scenarios, seed)
    first, last = (run[of] for run in runs.values())
    products, doubts = movement.rows()
    # They may be why a later step fails.
    for doubt in doubts:
        warnings.warn(ThieleWarning(str(doubt)), stacklevel=2)
    with noting("this is the old spec, for policies that stayed until the new date"):
        flows, expected, stayed = movement.on_old_rows()
    with noting(_ON_NEW_ROWS):
        as_they_are, indexed, closing = movement.on_new_rows()
        project = movement.at_new_date(closing.rows)
        start = with_rows(project, before.settings, closing.rows)
        split = split_among_inputs(Workspace(project, old.tuning), new.project, of, under, start, prepare=limit_rows)
    with in_spec("new", new):
        goal = last if (known := movement.without_strangers(closing.rows)) is None else known

    change, noise = split.change(of, runs, new, goal), _NEGLIGIBLE * max(abs(first), abs(last))
    curves = {curve: effect for curve, effect in closing.curves.items() if abs(effect) > noise}
    restart = split.first - closing.value + closing.later_steps + sum(closing.curves.values()) - sum(curves.values())
    lines = {
        "cash_flows": -flows,
        "unwind": expected - first + flows,
        "exits": stayed - expected,
        "data": as_they_are - stayed,
        "new_business": closing.new_business + (last - goal),
    }
    has_joiners = any(counts["new_business"] for counts in products.values())
    has_other_rows = has_joiners or bool(movement.changed_columns) or abs(lines["data"]) > noise
    return replace(
        change,
        parts=change.parts | {curve: change.parts.get(curve, 0) + effect for curve, effect in curves.items()},
        other=change.other + restart,
        movement={name: value + 0.0 for name, value in lines.items()},
        dates=(change.audit["old"]["valuation_date"], change.audit["new"]["valuation_date"]),
        audit={side: run | {"warnings": [*run["warnings"], *map(str, doubts)]} for side, run in change.audit.items()},
        counts={line: sum(counts[line] for counts in products.values()) for line in COUNTS},
        products=products,
        notes=_notes(closing, curves, restart if abs(restart) > noise else 0, last - goal, has_other_rows)
        + _on_readings(indexed if abs(indexed.effect) > noise else None, before.output),
    )


def _amount(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 1 else f"{value:.3g}"


def _notes(
    closing: Closing, curves: dict[str, float], restart: float, on_new_basis: float, has_other_rows: bool
) -> list[str]:
    notes = [
        f"The line for {curve} includes {_amount(effect)} for the old curve not having moved to its own forward rates."
        for curve, effect in curves.items()
    ]
    if restart:
        notes.append(
            f"Other changes include {_amount(restart)} for starting the old basis again at the new date, as with "
            "inflation by projection year, fresh scenarios, a later end to the timeline, or ages and accounts that "
            "are unchanged."
        )
        if has_other_rows:
            notes[-1] += " As rows changed or joined, some of it may belong to policy data or to new business."
    if closing.refusal:
        notes.append(
            "New business is on the new basis, and the assumptions' lines are for the policies that stayed, as the "
            f"old spec cannot value some new row: {closing.refusal.args[0].message}."
        )
    elif on_new_basis:
        notes.append(f"New business includes {_amount(on_new_basis)} on the new basis, for products that are new.")
    return notes


def _on_readings(indexed: Indexed | None, output: Node) -> list[str]:
    notes = []
    if indexed:
        notes.append(
            f"In {counted(indexed.rows, 'row')}, a changed amount is taken to include its index's growth since the old "
            f"date. Taken as corrections, they would move {_amount(-indexed.effect)} from other changes to policy data."
        )
    if any(map(is_undiscounted, present_values(output))):
        notes.append("A present value at 0% has no unwind. If its flows hold a discount factor, give that as the rate.")
    return notes
