"""A spec with its data, checked and ready to run."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from thiele.compiler.analysis.analyse import build_graph, check_spec
from thiele.compiler.expansion.keys import scenario_count
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.axes import Axes
from thiele.compiler.graph.nodes import Node, World
from thiele.compiler.graph.structure import (
    Graph,
    as_output,
    covers_used,
    formulas_among,
    inputs,
    trial_of,
    unless_solving,
)
from thiele.compiler.graph.worlds import stacked
from thiele.compiler.names.declare import declare
from thiele.compiler.names.products import UNFINISHED
from thiele.compiler.names.symbols import DETERMINISTIC
from thiele.compiler.operations import functions as fn
from thiele.compiler.pipeline import Request, make_plan
from thiele.compiler.scheduling.plan import Plan
from thiele.compiler.scheduling.tiling import FEW_POINTS
from thiele.compiler.traversal import post_order
from thiele.compiler.tuning import Tuning
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Diagnostic, Report, ThieleError, counted
from thiele.runtime.diagnosis.faults import Diagnosis
from thiele.runtime.diagnosis.run_warnings import RateCheck, RunWarnings
from thiele.runtime.execution.input_arrays import InputArrays
from thiele.runtime.execution.solving import Known, solved, solves_in
from thiele.runtime.inputs.dataset import Dataset
from thiele.runtime.inputs.imports import read_spec
from thiele.runtime.inputs.readers.files import fingerprints
from thiele.runtime.settings import Floats, Settings

if TYPE_CHECKING:
    from thiele.runtime.execution.engine import Engine, Kept

_MOST_ENGINES = 64


class Outcome(NamedTuple):
    values: list[Floats]
    gradients: dict[str | Node, Floats]
    warnings: list[Diagnostic]
    all_equal: list[Node]
    """The statistics that found every scenario to have one value."""


class Project:
    def __init__(
        self, path: Path, inputs: Mapping[str, Any], tuning: Tuning | None = None, text: str | None = None
    ) -> None:
        """`text` stands in for the spec's file, while it is being edited."""
        with fingerprints() as self.hashes:
            self._load(path, inputs, tuning, text)

    def _load(self, path: Path, inputs: Mapping[str, Any], tuning: Tuning | None, text: str | None) -> None:
        spec, spec_files = read_spec(path, text)
        report = Report()
        self.tuning = tuning or Tuning()
        self.names, newcomers = declare(spec, report)
        self.clock = self.names.clock
        self.data = Dataset(self.names, inputs, report)
        self.data_checks = check_spec(self.names, newcomers, self.data, report)
        stated, scenarios = spec.first(st.Scenarios), 1
        try:
            scenarios = scenario_count(stated, self.names, self.data) if stated else 1
        except ThieleError as error:
            report.absorb(error)
        report.raise_errors()
        self.warnings = report.warnings
        self.files = [*spec_files, *self.data.files]

        values = {name: np.asarray(assume.value) for name, assume in self.names.declared(st.Assume).items()}
        values |= {name: table.values for name, table in self.data.tables.items() if table.is_assumption}
        self.defaults = Settings(values, scenarios, int(stated.seed or 0) if stated else 0)
        self._input_arrays = InputArrays(self.data, self.clock)
        self._graphs: dict[Hashable, tuple[Graph, list[Diagnostic]]] = {}
        self._engines: dict[Request, Engine] = {}
        self.as_output = cache(as_output)
        self._cautions, self._watched = RunWarnings(self.data, self.clock, self.compute), cache(self._find_watched)
        self._has_unknowns = cache(lambda outputs: bool(solves_in(outputs)))

    def graph(self, outputs: Sequence[str], world: World = ()) -> tuple[Graph, list[Diagnostic]]:
        key = (tuple(outputs), world)
        if key not in self._graphs:
            report = Report()
            self._graphs[key] = build_graph(self.names, self.data, outputs, world, report), report.warnings
            # The spec's labels get their codes before the data's, so that the code does not follow the file.
            for node in self._graphs[key][0].nodes():
                if isinstance(node.op, nd.Label):
                    self.data.label_code(node.op.text)
        return self._graphs[key]

    def run(
        self,
        outputs: Sequence[Node],
        settings: Settings,
        wrt: Sequence[str] = (),
        rate_checks: Sequence[RateCheck] = (),
    ) -> Outcome:
        """The outputs, every one finite; and with `wrt`, the derivatives of the first.

        A doubt that rests on the projection is counted in its passes. The others come and go with the assumptions,
        so they are counted apart, where they cannot cause the outputs to be compiled again.
        """
        wanted = (*outputs, *(doubt.counter for doubt in rate_checks if doubt.is_unbounded))
        engine = self.engine(Request(wanted, settings.scenarios, tuple(wrt), int(bool(wrt)), settings.smooth))
        if self._has_unknowns(wanted):
            settings = self.solved(wanted, settings, with_slopes=bool(wrt))
        plan, arrays = engine.plan, engine.run(settings)
        found = [arrays[plan.outputs[node]] for node in outputs]
        # A bad step of entry or expiry spoils the rest, so it is reported alone.
        if bad_steps := tuple(as_output(node) for node, op in plan.checks.items() if not np.isfinite(arrays[op])):
            self._raise_faults(bad_steps, self.compute(bad_steps, settings), settings)
        self._raise_faults(outputs, found, settings)
        report = Report()
        alarms = {node: int(arrays[op]) for node, op in plan.alarms.items() if arrays[op]}
        for node in (node for node in alarms if node.function is fn.IRR):
            where = [f"this holds in {counted(alarms[node], 'case')}, by {' and '.join(node.axes.names)}"] * bool(
                node.axes.names
            )
            report.warn("this flow has several rates of return, and 'irr' gives the one nearest 0", node.span, *where)
        apart = tuple(doubt.counter for doubt in rate_checks if not doubt.is_unbounded)
        counts = dict(zip(apart, self.compute(apart, replace(settings, progress=None)) if apart else (), strict=True))
        for doubt in rate_checks:
            count = arrays[plan.outputs[doubt.counter]] if doubt.is_unbounded else counts[doubt.counter]
            doubt.settle(float(count), report)
        gradients = {name: arrays[op] for name, op in plan.gradients.items()}
        return Outcome(found, gradients, report.warnings, [node for node in alarms if node.function is not fn.IRR])

    def rate_checks(self, outputs: Sequence[Node], settings: Settings) -> list[RateCheck]:
        return self._cautions.rate_checks(self._watched(tuple(outputs))[0], settings)

    def unfinished_covers(self, outputs: Sequence[Node], settings: Settings, world: World) -> list[Diagnostic]:
        found = []
        for name, stop in self._watched(tuple(outputs))[1].items():
            if self._cautions.may_outlast(stop, settings):
                graph = self.graph([f"{name}.{each}" for each in UNFINISHED], stacked(world, DETERMINISTIC))[0]
                found += self._cautions.of_cover(name, graph, settings, self.names.products[name].span)
        return found

    def _find_watched(self, outputs: tuple[Node, ...]) -> tuple[list[Node], dict[str, Node]]:
        """The rates behind some outputs, and the end of each cover whose policies are counted."""
        nodes = post_order(outputs, unless_solving)
        counted_in = {formula.name.removesuffix(".in_force") for formula in formulas_among(nodes)}
        ending = {name for name, each in self.names.products.items() if [*each.all(st.Expire), *each.all(st.Decrement)]}
        stops = {
            cover.product: cover.stop
            for cover in covers_used(list(outputs))[::-1]
            if cover.product in counted_in & ending
        }
        return [node for node in nodes if node.op is fn.PROBABILITY], stops

    def _raise_faults(self, outputs: Sequence[Node], arrays: list[Floats], settings: Settings) -> None:
        if faulty := {
            node: values for node, values in zip(outputs, arrays, strict=True) if not np.isfinite(values).all()
        }:
            diagnosis = Diagnosis(self.clock, self.data, settings, self.compute, list(faulty))
            for node, values in faulty.items():
                diagnosis.explain(node, values)
            diagnosis.report.raise_errors()

    def function(self, output: Node, settings: Settings) -> Callable[[Mapping[str, Any]], Any]:
        from thiele.runtime.execution.pure import pure_function

        def planner(node: Node, order: int) -> Plan:
            return self.plan(Request((node,), settings.scenarios, order=order))

        return pure_function(output, planner, self._input_arrays, settings, self.tuning)

    def compute(self, outputs: tuple[Node, ...], settings: Settings) -> list[Floats]:
        """Some outputs, unchecked."""
        engine = self.engine(Request(outputs, settings.scenarios, smooth=settings.smooth))
        arrays = engine.run(self.solved(outputs, settings, with_slopes=False))
        return [arrays[engine.plan.outputs[node]] for node in outputs]

    def solved(self, outputs: Sequence[Node], settings: Settings, with_slopes: bool) -> Settings:
        with np.errstate(all="ignore"):
            return replace(settings, known=solved(outputs, settings.known, _Host(self, settings), with_slopes))

    def plan(self, request: Request) -> Plan:
        return make_plan(request, self.clock, self.data, self.tuning)

    def engine(self, request: Request) -> "Engine":
        # JAX takes a second to import, and checking a spec does not need it.
        from thiele.runtime.execution.engine import Engine

        if request not in self._engines:
            self._sort_points(request.outputs)
            if len(self._engines) >= _MOST_ENGINES:
                del self._engines[next(iter(self._engines))]
            self._engines[request] = Engine(self.plan(request), self._input_arrays, self.tuning)
        return self._engines[request]

    def _sort_points(self, outputs: tuple[Node, ...]) -> None:
        """Once for each product. The order only affects speed, so it need not follow later assumptions."""
        for cover in covers_used(list(outputs)) if self.tuning.cut_at_horizon else ():
            plain = (Axes(), Axes(points=cover.product))
            is_simple = all(
                node.axes in plain and not isinstance(node.op, nd.Solve | nd.Trial)
                for node in post_order([cover.stop], inputs)
            )
            many = self._input_arrays.counts[cover.product] > (self.tuning.block_points or FEW_POINTS)
            if many and is_simple and cover.stop.axes.points and not self._input_arrays.is_sorted(cover.product):
                self._input_arrays.sort(cover.product, self.compute((as_output(cover.stop),), self.defaults)[0])


class _Host:
    """Serves the search for unknowns with compiled runs."""

    xp: Any = np

    def __init__(self, project: Project, settings: Settings) -> None:
        self._project, self._settings = project, settings

    def _request(self, node: Node, solve: Node) -> Request:
        return Request(
            (self._project.as_output(node, solve.axes),), self._settings.scenarios, smooth=self._settings.smooth
        )

    def evaluator(self, node: Node, solve: Node) -> Callable[[Known], Any]:
        if isinstance(number := node.op, nd.Number) and not solve.axes.dims:
            return lambda _: np.asarray(number.value)
        engine = self._project.engine(replace(self._request(node, solve), trial=trial_of(solve)))
        kept: Kept = {}
        (output,) = engine.plan.outputs.values()
        return lambda known: engine.run(replace(self._settings, known=known), kept)[output]

    def slope(self, solve: Node, known: Known) -> Any:
        engine = self._project.engine(replace(self._request(solve.args[0], solve), wrt=(trial_of(solve),), order=1))
        arrays = engine.run(replace(self._settings, known=known))
        slope = engine.plan.gradients.get(trial_of(solve))
        return arrays[slope] if slope else 0 * arrays[next(iter(engine.plan.outputs.values()))]

    def loop(self, going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
        while going(state):
            state = step(state)
        return state
