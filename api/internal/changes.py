"""Splits the move in a result among the inputs that changed, by integrating its derivatives from old to new."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from thiele.compiler.analysis.jumps import inputs_of, jumps_moved
from thiele.compiler.graph.nodes import Node
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import ThieleError
from thiele.internal.arguments import settings_for
from thiele.internal.cells import name_and_keys, with_groups_of
from thiele.internal.overview import in_percent
from thiele.internal.results import RunResults
from thiele.internal.workspace import Workspace
from thiele.runtime.inputs.tables import Table
from thiele.runtime.loading.project import Project
from thiele.runtime.settings import Floats, Settings
from thiele.runtime.valuation.blending import blended_output, key_order, share_of, successor_of
from thiele.runtime.valuation.integrating import integrate
from thiele.runtime.valuation.valuer import Valuer

_TRIAL_SHARE = 2**-0.5
"""Irrational, so that no whole number lies there."""


@dataclass
class Change:
    of: str
    old: float
    new: float
    parts: dict[str, float]
    other: float
    """From whatever is not the value of an assumption or a cell: formulas, points, the seed, and `unsplit`."""
    remainder: float
    """From jumps, and from the error of integrating across a kink."""
    jumps: list[str]
    """The changed inputs that can move a jump."""
    unsplit: list[str]
    """The tables with other keys or labels, whose effect may be in `other`."""
    audit: dict[str, Any]
    movement: dict[str, float] | None = None
    """In order: cash_flows, unwind, exits, data and new_business. With these, `parts` are those of the closing book."""
    dates: tuple[str, str] | None = None
    """The old and new valuation dates of a movement."""
    counts: dict[str, int] = field(default_factory=dict)
    """The rows of a movement: opening, exits, the expiries among those, new_business and closing."""
    products: dict[str, dict[str, int]] = field(default_factory=dict)
    """The same for each product."""
    notes: list[str] = field(default_factory=list)
    """Sentences on what a movement's lines hold, where that is not plain from their names."""
    title: str = ""
    unit: str = ""
    heading: str = ""
    """The new spec's own title."""
    is_rate: bool = False
    """Whether a report prints it as a percentage. The screen does so only if its unit says so too."""


class _Path:
    """A straight line from some settings, on which these inputs go to their targets."""

    def __init__(self, valuer: Valuer, output: Node, start: Settings, targets: Mapping[str, Floats]) -> None:
        self._valuer, self._output, self._start, self._targets = valuer, output, start, targets
        self.value = cache(self._value)

    def _at(self, share: float) -> Settings:
        values = self._start.values
        moved = {name: values[name] + share * (end - values[name]) for name, end in self._targets.items()}
        return _with(self._start, self._targets if share == 1 else moved)

    def _value(self, share: float) -> float:
        return float(self._valuer.run([self._output], self._at(share)).values[0])

    def rates(self, share: float) -> Floats:
        slopes = self._valuer.run([self._output], self._at(share), list(self._targets)).gradients
        moves = {name: end - self._start.values[name] for name, end in self._targets.items()}
        found = [np.sum(np.where(move == 0, 0, slopes.get(name, 0) * move)) for name, move in moves.items()]
        return np.nan_to_num(found, nan=0, posinf=0, neginf=0)

    def is_passable(self) -> bool:
        try:
            self.value(_TRIAL_SHARE)
        except ThieleError:
            return False
        return True


def _with(settings: Settings, values: Mapping[str, Floats]) -> Settings:
    return replace(settings, values={**settings.values, **values})


def _in_order_of(old: Table, new: Table) -> Floats | None:
    """The new table's values, if it has the same cells as the old."""
    names, (old_cells, new_cells) = [key.name for key in old.keys], (table.cell_keys() for table in (old, new))
    places = {tuple(cell): place for place, cell in enumerate(new_cells)}
    if names != [key.name for key in new.keys] or places.keys() != set(map(tuple, old_cells)):
        return None
    return new.values[[places[tuple(cell)] for cell in old_cells]]


def _differences(old: Project, new: Project) -> tuple[dict[str, Floats], dict[str, Table]]:
    """The new values of the numeric inputs that keep their cells, and the other tables that differ."""
    values, tables = {}, {}
    for name, before in old.defaults.values.items():
        if not before.ndim and (after := new.defaults.values.get(name, before)).ndim == 0 and after != before:
            values[name] = after
    for name, table in old.data.tables.items():
        if (successor := new.data.tables.get(name)) is None or successor is table:
            continue
        cells = _in_order_of(table, successor)
        if cells is not None and np.array_equal(_decoded(table, table.values), _decoded(successor, cells)):
            continue
        if cells is not None and table.is_assumption and successor.is_assumption:
            values[name] = cells
        else:
            tables[name] = successor
    return values, tables


def _decoded(table: Table, values: Floats) -> Any:
    return values if table.labels is None else np.array(table.labels)[values.astype(int)]


def _is_whole(*values: Floats) -> bool:
    return all(np.array_equal(each, np.round(each)) for each in values)


@contextmanager
def noting(note: str) -> Iterator[None]:
    try:
        yield
    except ThieleError as error:
        raise type(error)(*(replace(each, notes=(*each.notes, note)) for each in error.args)) from None


class Split(NamedTuple):
    parts: dict[str, float]
    first: float
    reached: float
    """The old spec's result, once its inputs have all moved."""
    jumps: list[str]
    reshaped: list[str]
    """The tables that have other keys or labels."""

    def change(self, of: str, runs: Mapping[str, RunResults], new: Workspace, goal: float) -> Change:
        """`goal` is the result that the new spec gives for the same rows."""
        is_reached = np.isclose(goal, self.reached, rtol=1e-9, atol=0)
        (title, unit), heading = runs["new"].caption(of), new.project.names.spec.first(st.Title)
        return Change(
            of,
            runs["old"][of],
            runs["new"][of],
            dict(self.parts),
            other=goal - self.reached,
            remainder=self.reached - self.first - sum(self.parts.values()),
            jumps=self.jumps,
            unsplit=[name for name in self.reshaped if name not in self.parts or not is_reached],
            audit={side: run.audit for side, run in runs.items()},
            title=title,
            unit=unit,
            heading=heading.text if heading else "",
            is_rate=of in in_percent(new, runs["new"]),
        )


def both_naming(old: Workspace, new: Workspace, of: str) -> list[Workspace]:
    """The two, with `of` as a name in each even if it is one cell of a keyed result."""
    name, keys = name_and_keys(of)
    found = []
    for side, own, other in (("old", old, new), ("new", new, old)) if keys else ():
        with in_spec(side, own):
            project = with_groups_of(own.project, other.project, own.outputs([name], ()).outputs[name])
            found.append(Workspace(project, own.tuning).naming(of))
    return found or [old, new]


def both_runs(
    old: Workspace, new: Workspace, of: str, under: list[str], scenarios: int | None, seed: int | None
) -> dict[str, RunResults]:
    runs = {}
    for side, workspace in (("old", old), ("new", new)):
        with in_spec(side, workspace):
            workspace.single(of, under)
            runs[side] = workspace.run(of, under=under, scenarios=scenarios, seed=seed)
    return runs


def in_spec(side: str, workspace: Workspace) -> AbstractContextManager[None]:
    return noting(f"in the {side} spec, {workspace.project.files[0]}")


def split_among_inputs(
    old: Workspace,
    new: Project,
    of: str,
    under: list[str],
    start: Settings,
    first: float | None = None,
    prepare: Callable[[Node], None] = lambda output: None,
) -> Split:
    """`first` is the result at `start`, if that is known. `prepare` may change a graph before it runs."""
    project, output = old.project, old.single(of, under)[0]
    (targets, tables), used, jumps = _differences(project, new), inputs_of(output), jumps_moved(output)
    orders = {name: key_order(project.data.tables[name], table) for name, table in tables.items() if name in used}
    if successors := {name: (tables[name], order) for name, order in orders.items() if order}:
        output = blended_output(project, of, old.world(under), successors)
        for name in successors:
            start = _with(start, {share_of(name): np.asarray(0.0), successor_of(name): tables[name].values})
    prepare(output)
    first = _Path(old.valuer, output, start, {}).value(0) if first is None else first

    def is_passable(name: str, target: Floats) -> bool:
        return _Path(old.valuer, output, start, {name: target}).is_passable()

    blends = {share_of(name): name for name in successors if is_passable(share_of(name), np.asarray(1.0))}
    targets |= dict.fromkeys(blends, np.asarray(1.0))

    def split(leaps: list[str]) -> tuple[dict[str, float], float]:
        """The parts, and the value at the end. A term or an age has no value between whole numbers, so it leaps."""
        gliding = {name: end for name, end in targets.items() if name not in leaps}
        before, after = (
            _Path(old.valuer, output, each, gliding) for each in (start, _with(start, {n: targets[n] for n in leaps}))
        )
        legs = [(before, 0, 0.5), (after, 0.5, 1)] if leaps else [(after, 0, 1)]
        found = np.sum([integrate(*leg) for leg in legs], axis=0).tolist() if gliding else []
        parts = {blends.get(name, name): part for name, part in zip(gliding, found, strict=True)}
        return parts | dict.fromkeys(leaps, 0.0), after.value(1)

    leaps = [name for name in targets if name in jumps and not is_passable(name, targets[name])]
    try:
        parts, reached = split(leaps)
    except ThieleError:
        # The trial may have fallen inside a band of a table, and the path into a gap between two.
        whole = [name for name in targets if name in jumps and _is_whole(targets[name], start.values[name])]
        with noting("this is the old spec, with assumptions on their way to the new"):
            parts, reached = split(list(dict.fromkeys([*leaps, *whole])))
    return Split(parts, first, reached, [name for name in jumps if name in parts], list(orders))


def explain_change(
    old: Workspace, new: Workspace, of: str, under: list[str], scenarios: int | None = None, seed: int | None = None
) -> Change:
    old, new = both_naming(old, new, of)
    runs, start = both_runs(old, new, of, under, scenarios, seed), settings_for(old.project, None, scenarios, seed)
    split = split_among_inputs(old, new.project, of, under, start, runs["old"][of])
    return split.change(of, runs, new, runs["new"][of])
