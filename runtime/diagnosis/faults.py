"""Finds where a fault arose, once a compiled run has given a value that is not finite.

The plain evaluator follows the fault down from that value. It would be far too slow across a million
points or ten thousand scenarios, so there it asks compiled code which of them to follow.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from thiele.compiler.analysis.axis_inference import inferred_output
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Axes, Dim, Index
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import as_output, trial_of, unless_solving
from thiele.compiler.graph.worlds import margins_of
from thiele.compiler.ir import supplied
from thiele.compiler.operations import functions as fn
from thiele.compiler.operations import primitives as prim
from thiele.compiler.timeline import Clock
from thiele.compiler.traversal import post_order
from thiele.dsl.diagnostics import Diagnostic, Report, counted, listed
from thiele.dsl.source import Span
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.interpreter.dual import Dual
from thiele.runtime.interpreter.evaluator import Evaluator
from thiele.runtime.interpreter.lookups import shown
from thiele.runtime.interpreter.places import At, Fault, Rule
from thiele.runtime.settings import Compute, Floats, Settings

_PLAIN_BUDGET = 300_000
"""How many values the plain evaluator may spend on telling the faults of other points apart."""
_FEW_MEMBERS = 8
OVER_MEMBERS = (fn.TOTAL, fn.MEAN, fn.SD, fn.PERCENTILE, fn.CTE)
"""The functions that read every point, or every scenario."""
# The same node must give the same output, or its compiled code would not be found again.
_output_of = lru_cache(maxsize=256)(as_output)


class Guided(Evaluator):
    """Takes totals, statistics and unknowns from compiled code."""

    def __init__(self, clock: Clock, data: Dataset, settings: Settings, compute: Compute, roots: list[Node]) -> None:
        super().__init__(clock, data, settings)
        self._compute = compute
        self._probe = cache(_probe)
        # Through a total that feeds back, every point leads to the same question.
        self._faulty = cache(self._find_faulty)
        self._compiled: dict[Node, Floats] = {}
        self.take_in(roots, settings)

    def take_in(self, roots: list[Node], settings: Settings) -> None:
        """Prepare for more values. The settings may know more unknowns than before."""
        self.settings = settings
        nodes = [node for node in post_order(roots, unless_solving) if node not in self._compiled]
        wide = [node for node in nodes if node.function in OVER_MEMBERS and not (node.axes.points and node.axes.step)]
        wide = [node for node in wide if len(Evaluator.members(self, node, At())) > _FEW_MEMBERS]
        self._compiled.update(
            zip(wide, self._compute(tuple(map(_output_of, wide)), settings) if wide else [], strict=True)
        )

    def rule(self, node: Node, at: At) -> Rule:
        array = self._compiled.get(node)
        if isinstance(node.op, nd.Solve):
            array = self.settings.known.get(supplied.Trial(node.op.trial))
        elif isinstance(node.op, nd.Trial) and node not in self.trials:
            array = self.settings.known.get(supplied.Trial(node))
        if array is not None and np.isfinite(value := array[at.within(node)]):
            return Dual(float(value))
        return (yield from super().rule(node, at))

    def trying(self, solve: Node, trial: Dual, moving: bool) -> Evaluator:
        if solve.axes.points:
            return super().trying(solve, trial, moving)
        # An equation for the whole block may run over every point and scenario.
        known: dict[supplied.Source, Floats] = {
            source: array
            for source, array in self.settings.known.items()
            if isinstance(source, supplied.Subsample)
            or (isinstance(source, supplied.Trial | supplied.Slope) and source.trial in self.trials)
        }
        known[supplied.Trial(trial_of(solve))] = np.full_like(
            self.settings.known.get(supplied.Trial(trial_of(solve)), 0.0), trial.value
        )
        inner = Guided(self.clock, self.data, replace(self.settings, known=known), self._compute, solve.args[:1])
        inner.trials = {**self.trials, trial_of(solve): trial}
        return inner

    def members(self, node: Node, at: At) -> Sequence[int]:
        return (node in self._compiled and self._faulty(node, at.of(node), any_step=False)) or super().members(node, at)

    def suspects(self, total: Node, at: At) -> Sequence[int]:
        """The points of a total that may have a fault at some step."""
        return (
            self._faulty(total, at.of(total), any_step=True) if total in self._compiled else super().members(total, at)
        )

    def _find_faulty(self, node: Node, at: At, any_step: bool) -> list[int]:
        place = {_probe_name(dim): np.asarray(float(at.on(dim))) for dim in node.axes.dims}
        settings = replace(self.settings, values={**self.settings.values, **place})
        (values,) = self._compute((self._probe(node, any_step),), settings)
        return [int(index) for index in np.flatnonzero(~np.isfinite(values))]


def _probe_name(dim: Dim) -> str:
    return f"probe {dim.order if isinstance(dim, Index) else dim}"


def _over_its_cover(reduction: Node, series: Node) -> Node:
    summed = reduction.like(fn.SUM, series)
    summed.cover, summed.axes = reduction.cover, series.axes.join(reduction.axes)._replace(step=False)
    return summed


def _probe(reduction: Node, any_step: bool) -> Node:
    """What a reduction reduces, along that axis alone: every other axis is held at one place."""
    like, value = reduction.like, reduction.args[0]

    def only_at(axis: Dim, position: Node, offset: float = 0) -> Node:
        wanted = like(prim.ADD, like(nd.Assumption(_probe_name(axis))), like(nd.Number(offset)))
        return like(fn.IF, like(fn.EQUAL, position, wanted), value, like(nd.Number(0.0)))

    if reduction.axes.step:
        value = _over_its_cover(reduction, value if any_step else only_at("step", like(nd.Leaf.T)))
    if reduction.axes.points:
        row = like(nd.Leaf.ROW)
        row.axes = Axes(points=reduction.axes.points)
        value = like(fn.TOTAL, only_at("point", row))
    if reduction.axes.scenario:
        value = like(nd.Statistic(fn.MEAN, "scenario"), only_at("scenario", like(nd.Leaf.SCENARIO), 1))
    for index in reduction.axes.indexes:
        value = like(nd.OverKeys(fn.SUM_FOR, (index,)), only_at(index, like(nd.Position(index))))
    return inferred_output(value)


Site = tuple[Span, str]


def _site(fault: Fault) -> Site:
    """One place in a function or a template serves several formulas."""
    return fault.trail[-1][0].span, fault.trail[-1][0].owner


class Diagnosis:
    def __init__(self, clock: Clock, data: Dataset, settings: Settings, compute: Compute, roots: list[Node]) -> None:
        self._data = data
        self._evaluator = Guided(clock, data, replace(settings, progress=None), compute, roots)
        self._sites: set[Site] = set()
        self.report = Report()

    def explain(self, output: Node, values: Floats) -> None:
        """Report the faults behind an output that is not finite everywhere."""
        bad = ~np.isfinite(values)
        first = self._fault(output, self._place(output, np.unravel_index(np.argmax(bad), bad.shape)))
        if first is None:
            note = "it may rest on a difference that is 0 but for rounding, or on two very close rates of return"
            self.report.error(f"'{output.owner}' is not a finite number", output.span, note)
        elif _site(first) not in self._sites:
            self._describe_all(first, self._other_points(first, output, bad))

    def _place(self, node: Node, index: Iterable[int | np.intp]) -> At:
        return At().moved(node.axes.shown, map(int, index))

    def _fault(self, node: Node, at: At) -> Fault | None:
        try:
            self._evaluator.value(node, at)
        except Fault as fault:
            return fault
        return None

    def _other_points(self, first: Fault, output: Node, bad: NDArray[np.bool_]) -> list[tuple[Node, At]]:
        """For each other point that may have a fault, a value that would show it."""
        node, at = first.trail[-1]
        if not node.axes.points:
            return []
        for total, place in reversed(first.trail):
            if total.op is fn.TOTAL:
                value = _over_its_cover(total, total.args[0]) if total.axes.step else total.args[0]
                points = self._evaluator.suspects(total, place)
                return [(value, place._replace(point=point)) for point in points if point != at.point]
        if not output.axes.points:
            return []
        by_point = np.moveaxis(bad, output.axes.shown.index("point"), 0)
        others = []
        for point in np.flatnonzero(by_point.reshape(len(by_point), -1).any(axis=1)).tolist():
            if point != at.point:
                rest = [int(each) for each in np.unravel_index(np.argmax(by_point[point]), by_point.shape[1:])]
                rest.insert(output.axes.shown.index("point"), point)
                others.append((output, self._place(output, rest)))
        return others

    def _describe_all(self, first: Fault, others: list[tuple[Node, At]]) -> None:
        found = {_site(first): first}
        repeats: Counter[Site] = Counter()
        spent = checked = 0
        for node, at in others:
            if spent > _PLAIN_BUDGET:
                break
            before = len(self._evaluator.known)
            fault = self._fault(node, at)
            spent += len(self._evaluator.known) - before + 50
            checked += 1
            # Through a total that feeds back, one point's fault reaches the others.
            if fault and fault.trail[-1][1].point == at.point:
                site = _site(fault)
                repeats[site] += found.setdefault(site, fault) is not fault
        for site, fault in found.items():
            if site not in self._sites:
                self._sites.add(site)
                self.report.add(self._describe(fault, repeats[site], len(others) - checked if fault is first else 0))

    def _describe(self, fault: Fault, repeats: int, unchecked: int) -> Diagnostic:
        node, at = fault.trail[-1]
        product = node.axes.points
        # A term may lack an axis that its formula has.
        for user, place in reversed(fault.trail):
            lacking = [dim for dim in user.axes.dims if not isinstance(dim, Index) and getattr(at, dim) is None]
            at = at.moved(lacking, map(place.on, lacking))._replace(
                keys=tuple((dict(place.keys) | dict(at.keys)).items())
            )
            product = product or user.axes.points
            if isinstance(user.op, nd.Formula) and user.owner == node.owner:
                break
        where = [self._data.points[product].describe(at.point)] if product and at.point is not None else []
        where += [f"step {at.step}"] if at.step is not None else []
        where += [f"scenario {at.scenario + 1}"] if at.scenario is not None else []
        where += [f"{index.name} = {shown(index.values[place])}" for index, place in at.keys]
        place_note = ", ".join(where)
        if repeats:
            place_note += f"; {counted(repeats, 'more point')} {'has' if repeats == 1 else 'have'} the same fault"
        if unchecked:
            place_note += f"; the results of {unchecked:,} more are spoiled too"
        whose = [] if "check " in node.owner else [f"in '{node.owner}'"]
        if margins := margins_of(node.world)[::-1]:
            whose.append(f"under {listed(margins)}")
        owner = ", ".join(whose)
        message, *notes = fault.cause.args
        return Diagnostic(message, node.span, tuple(note for note in (owner, place_note, *notes) if note))
