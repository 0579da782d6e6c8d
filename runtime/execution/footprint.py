"""Adds up what a run of a plan holds during each of its stages."""

import math
from typing import Literal

from thiele.compiler.codegen.emit import Extent
from thiele.compiler.ir import opcodes
from thiele.compiler.ir.ops import Op
from thiele.compiler.scheduling.stages import Stage
from thiele.runtime import memory
from thiele.runtime.execution.budget import NUMBER_BYTES, Allowance, Demand, allowance, check_size, is_slight
from thiele.runtime.execution.input_arrays import InputArrays, is_drawn
from thiele.runtime.execution.stage_runner import StageRunner
from thiele.runtime.settings import Settings

_COPIES_OF_A_RESULT = 2.125
"""The caller gets an array of their own, and each number is tested for a fault."""
_COPIES_IN_A_SEARCH = 48
"""After its first trial, the search for an unknown takes about this many more arrays of its size."""
_MOST_ON_A_CLUSTER = 4096

Purpose = Literal["run", "first trial", "later trial"]
"""A trial of an unknown keeps the values of every stage. By a later one, the search has taken its memory."""


class Footprint:
    def __init__(self, runners: list[StageRunner], whole: Extent, input_arrays: InputArrays, most_at_once: int) -> None:
        self._input_arrays, self._most_at_once = input_arrays, most_at_once
        passed = [(op, runner) for runner in runners for op in (*runner.stage.inputs, *runner.stage.outputs)]
        numbers = {op: math.prod(whole.shape(op.axes, with_steps=True)) for op, _ in passed}
        self._bytes = {op: count * NUMBER_BYTES for op, count in numbers.items()}
        self._draws = list(filter(is_drawn, numbers))

        held_whole = (op for op, runner in passed if not (is_drawn(op) and runner.is_divided(op)))
        largest = max(held_whole, key=numbers.__getitem__)
        named = f"a value by {' and '.join(largest.axes.names)}" if largest.axes.names else "a table"
        check_size(numbers[largest], named)
        self._largest = f"the largest array that it keeps is {named}, of {memory.in_units(self._bytes[largest])}"

        self.results = [op for op in numbers if isinstance(op.opcode, opcodes.Output)]
        last_users = {op: runner for op, runner in passed if not op.source and op not in self.results}
        self.spent = {runner: [op for op in runner.stage.inputs if last_users.get(op) is runner] for runner in runners}
        """The values that no later stage reads."""
        self._slight: dict[tuple[bool, bool], Allowance] = {}

    def allowance(self, due: list[StageRunner], settings: Settings, purpose: Purpose) -> Allowance:
        """Refuses a run of the stages that are due, if it cannot fit."""
        kind = (settings.executor is None, purpose == "run")
        if found := self._slight.get(kind):
            return found
        to_draw = self._input_arrays.yet_to_draw(self._draws, settings)
        demands = self._demands(due, to_draw, settings.executor is None, purpose)
        found = allowance(demands, self._sum(to_draw), self._largest)
        # A small run is over so soon that adding it up again would show.
        if purpose != "later trial" and is_slight(demands, self._sum(self._draws)):
            self._slight[kind] = found
        return found

    def _demands(
        self, due: list[StageRunner], to_draw: list[Op], is_here: bool, purpose: Purpose
    ) -> dict[Stage | None, Demand]:
        held = self._input_arrays.bytes_of_new_columns(self._bytes)
        demands: dict[Stage | None, Demand] = {}
        lingering = 0
        for runner in due:
            drawn = self._sum([op for op in to_draw if op in runner.stage.inputs and not runner.is_divided(op)])
            whole = held + lingering + drawn
            made = self._sum(runner.stage.outputs)
            if not runner.is_dispatched:
                demands[runner.stage] = Demand(whole, runner.bytes_here, 1)
            elif is_here:
                demands[runner.stage] = Demand(
                    whole + made, runner.bytes_here, min(len(runner.chunks), self._most_at_once)
                )
            else:
                chunks = min(len(runner.chunks), _MOST_ON_A_CLUSTER)
                demands[runner.stage] = Demand(whole + made + 3 * runner.shared_bytes, runner.bytes_in_transit, chunks)
            # XLA frees a call's scratch space a moment after it answers, when the next stage may have begun.
            lingering = max(demands[runner.stage].each_chunk - (0 if runner.is_dispatched else made), 0)
            held += made - (self._sum(self.spent[runner]) if purpose == "run" else 0)
        copies = _COPIES_IN_A_SEARCH if purpose == "first trial" else _COPIES_OF_A_RESULT
        demands[None] = Demand(held + lingering + int((copies - 1) * self._sum(self.results)))
        return demands

    def _sum(self, ops: list[Op]) -> int:
        return sum(self._bytes[op] for op in ops)
