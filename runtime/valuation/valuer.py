"""A checked run: every result is finite, or else the cause is raised."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import as_output
from thiele.compiler.ir.ops import Op
from thiele.compiler.operations import functions as fn
from thiele.compiler.pipeline import Request
from thiele.compiler.scheduling.plan import Plan
from thiele.compiler.transforms.doubts import Doubt
from thiele.compiler.tuning import Tuning
from thiele.dsl.diagnostics import Diagnostic, Report
from thiele.runtime.diagnosis.faults import raise_faults
from thiele.runtime.diagnosis.run_warnings import RateCheck, warn_of_several_rates
from thiele.runtime.execution.calculator import Calculator
from thiele.runtime.loading.project import Project
from thiele.runtime.settings import Floats, Settings
from thiele.runtime.valuation.sides import Sweep


class Outcome(NamedTuple):
    values: list[Floats]
    gradients: dict[str | Node, Floats]
    warnings: list[Diagnostic]
    all_equal: list[Node]
    """The statistics that found every scenario to have one value, anywhere along their other axes."""
    doubts: set[Doubt]


class Valuer:
    def __init__(self, project: Project, tuning: Tuning) -> None:
        self.project = project
        self.calculator = Calculator(project, tuning)

    def run(
        self,
        outputs: Sequence[Node],
        settings: Settings,
        wrt: Sequence[str] = (),
        rate_checks: Sequence[RateCheck] = (),
    ) -> Outcome:
        """The outputs; and with `wrt`, the derivatives of the first.

        A rate that rests on the projection is checked in its passes. The other checks come and go with the assumptions,
        so they are counted apart, where they cannot cause the outputs to be compiled again.
        """
        calculator = self.calculator
        apart = tuple(check.counter for check in rate_checks if not check.is_unbounded)
        together = tuple(check.counter for check in rate_checks if check.is_unbounded)
        plan, settings, arrays = self._unchecked(outputs, settings, wrt, rate_checks)
        values = [arrays[plan.outputs[node]] for node in outputs]
        # A bad step of entry or expiry spoils the rest, so it is reported alone.
        if bad_steps := tuple(as_output(node) for node, op in plan.checks.items() if not np.isfinite(arrays[op])):
            raise_faults(self.project, calculator.compute, bad_steps, calculator.compute(bad_steps, settings), settings)
        raise_faults(self.project, calculator.compute, outputs, values, settings)

        report, all_equal = Report(), []
        for node, op in plan.alarms.items():
            if arrays[op] and node.function is fn.IRR:
                warn_of_several_rates(node, int(arrays[op]), report)
            elif arrays[op]:
                all_equal.append(node)
        counts = {counter: arrays[plan.outputs[counter]] for counter in together}
        if apart:
            counts.update(zip(apart, calculator.compute(apart, replace(settings, progress=None)), strict=True))
        for check in rate_checks:
            check.warn_if_failed(float(counts[check.counter]), report)
        gradients = {name: arrays[op] for name, op in plan.gradients.items()}
        doubts = {doubt for doubt, op in plan.doubts.items() if arrays[op] != 0}
        return Outcome(values, gradients, report.warnings, all_equal, doubts)

    def sweep(
        self, output: Node, settings: Settings, wrt: Sequence[str], rate_checks: Sequence[RateCheck]
    ) -> Sweep | None:
        """By the code that `run` compiled for the same arguments. None if the output is at fault."""
        plan, _, arrays = self._unchecked([output], settings, wrt, rate_checks)
        if not all(np.isfinite(arrays[op]).all() for op in (plan.outputs[output], *plan.checks.values())):
            return None
        slopes = {name: arrays[plan.gradients[name]] for name in wrt if name in plan.gradients}
        return Sweep(float(arrays[plan.outputs[output]].sum()), slopes)

    def _unchecked(
        self, outputs: Sequence[Node], settings: Settings, wrt: Sequence[str], rate_checks: Sequence[RateCheck]
    ) -> tuple[Plan, Settings, dict[Op, Floats]]:
        wanted = (*outputs, *(check.counter for check in rate_checks if check.is_unbounded))
        request = Request(wanted, settings.scenarios, tuple(wrt), int(bool(wrt)), settings.smooth)
        engine = self.calculator.engines.of(request)
        settings = self.calculator.solved(wanted, settings, with_slopes=bool(wrt))
        return engine.plan, settings, engine.run(settings)
