"""Runs a plan: divides each stage into chunks, has them worked out, and gathers what they return."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from thiele.compiler.codegen.emit import DTYPES, Extent
from thiele.compiler.ir import opcodes, supplied
from thiele.compiler.ir.ops import Op, closure
from thiele.compiler.scheduling.passes import plan_passes
from thiele.compiler.scheduling.plan import Plan
from thiele.compiler.scheduling.serialisation import SerialisedStage, serialise
from thiele.compiler.scheduling.stages import Stage
from thiele.compiler.scheduling.tiling import FEW_POINTS, choose_tiling, stored
from thiele.compiler.tuning import Tuning
from thiele.runtime.execution.arrays import AnyArray, for_users, from_blocks, padded
from thiele.runtime.execution.dispatch import ThreadExecutor
from thiele.runtime.execution.executables import call, executable, key_of
from thiele.runtime.execution.input_arrays import InputArrays
from thiele.runtime.execution.limits import check_size
from thiele.runtime.execution.solving import Known
from thiele.runtime.settings import Executor, Settings

_LITTLE_WORK = 200_000
"""Operations on single numbers: under a millisecond, however they are compiled."""
_WORK_OF_A_CHUNK = 20_000_000
"""Less than this is not worth handing to another thread."""
_FEWEST_CHUNKS = 8
_BLANK = np.empty(0)


Task = tuple[dict[int, AnyArray], AnyArray]
"""The inputs that differ by chunk, by their place; and how many real points the chunk has."""


class Job(NamedTuple):
    key: str
    serialised: SerialisedStage
    common: list[AnyArray]
    """The inputs that every chunk reads, with blanks for the others."""

    def run(self, task: Task) -> list[AnyArray]:
        own, counts = task
        return call(
            executable(self.key, self.serialised),
            [own.get(place, each) for place, each in enumerate(self.common)],
            counts,
        )


class Chunk(NamedTuple):
    """The part of a stage that one call works out."""

    points: slice
    scenarios: slice


class StageRunner:
    def __init__(self, stage: Stage, plan: Plan, input_arrays: InputArrays, tuning: Tuning) -> None:
        self.stage = stage
        self._whole = Extent(plan.clock, input_arrays.counts, plan.scenarios)
        passes = plan_passes(stage)
        self.tiling = tiling = choose_tiling(stage, passes, plan.clock, input_arrays.counts, plan.scenarios, tuning)
        self.stored = stored(stage, passes, plan.clock, max(tiling.points, default=0), tiling.scenarios)
        check_size(self.stored, "the history that this model must keep")
        is_small = all(input_arrays.counts[product] <= FEW_POINTS for product in stage.products)
        quick_compile = (
            tuning.quick_compile and is_small and self._work(dict.fromkeys(stage.products, FEW_POINTS)) < _LITTLE_WORK
        )
        self._serialised = serialise(stage, plan.clock, tiling, tuning.materialise, quick_compile)
        self._key = key_of(self._serialised)
        self.chunks = self._chunks()
        self.is_dispatched = bool(stage.products) or len(self.chunks) > 1
        self._shapes = [self._whole.shape(op.axes, with_steps=True) for op in stage.outputs]

    def _work(self, counts: dict[str, int]) -> int:
        extent = Extent(self._whole.clock, counts, self._whole.scenarios)
        return sum(math.prod(extent.shape(op.axes, with_steps=True)) for op in self.stage.body)

    def _chunks(self) -> list[Chunk]:
        """They do not depend on the number of cores or workers, so neither does the last digit of a result."""
        sizes, width, blocks = self.tiling
        scenarios = self._whole.scenarios if self.stage.scenarios != "none" else 1
        count = size = 1
        if blocks:
            count = self._whole.points[self.stage.products[0]]
            wanted = min(_FEWEST_CHUNKS, 1 + self._work(dict(self._whole.points)) // _WORK_OF_A_CHUNK)
            size = sizes[0] * min(blocks, math.ceil(count / sizes[0] / wanted))
        return [
            Chunk(slice(first, min(first + size, count)), slice(start, min(start + width, scenarios)))
            for first in range(0, count, size)
            for start in range(0, scenarios, width)
        ]

    def _is_divided(self, op: Op) -> bool:
        return bool(op.axes.points) or (op.axes.scenario and self.tiling.scenarios < self._whole.scenarios)

    def run(self, inputs: list[AnyArray], executor: Executor, tick: Callable[[], None]) -> list[AnyArray]:
        divided = {place: array for place, array in enumerate(inputs) if self._is_divided(self.stage.inputs[place])}
        job = Job(
            self._key, self._serialised, [_BLANK if place in divided else array for place, array in enumerate(inputs)]
        )
        tasks = (self._task(divided, chunk) for chunk in self.chunks)
        if not self.is_dispatched:
            return job.run(next(tasks))
        totals = [np.zeros(shape) for shape in self._shapes]
        with np.errstate(all="ignore"):
            for chunk, outputs in zip(self.chunks, executor.map(job.run, tasks, len(self.chunks)), strict=True):
                for op, total, output in zip(self.stage.outputs, totals, outputs, strict=True):
                    self._gather(op, total, output, chunk)
                tick()
        return totals

    def _task(self, divided: dict[int, AnyArray], chunk: Chunk) -> Task:
        sizes, width, blocks = self.tiling
        products, own = self.stage.products, {}
        for place, array in divided.items():
            axes = self.stage.inputs[place].axes
            if axes.points:
                array = self._blocks(array, chunk) if blocks else padded(array, sizes[products.index(axes.points)], 0)
            own[place] = padded(array[..., chunk.scenarios], width, -1) if axes.scenario else array
        counts = [chunk.points.stop - chunk.points.start] if blocks else [self._whole.points[each] for each in products]
        return own, np.array(counts, np.int32)

    def _blocks(self, array: AnyArray, chunk: Chunk) -> AnyArray:
        """Only the blocks that hold the chunk's points are read, so the rest may hold anything."""
        (size,), _, blocks = self.tiling
        part = array[chunk.points.start : chunk.points.start + size * blocks]
        if len(part) < size * blocks:
            part, used = np.zeros((size * blocks, *array.shape[1:]), array.dtype), array[chunk.points]
            part[: len(used)] = used
            part[len(used) : len(used) + -len(used) % size] = used[-1]
        return part.reshape(blocks, size, *array.shape[1:])

    def _gather(self, op: Op, total: AnyArray, output: AnyArray, chunk: Chunk) -> None:
        if op.axes.scenario:
            total = total[..., chunk.scenarios]
            output = output[..., : total.shape[-1]]
        elif chunk.scenarios.start:
            return
        if op.axes.points:
            total = total[:, chunk.points] if op.axes.step else total[chunk.points]
            output = from_blocks(output, op.axes, chunk.points.stop - chunk.points.start)
        total += output


Kept = dict[Stage, tuple[Known, dict[Op, AnyArray]]]


class Engine:
    def __init__(self, plan: Plan, input_arrays: InputArrays, tuning: Tuning) -> None:
        self.plan = plan
        self._input_arrays = input_arrays
        self._cores = ThreadExecutor(tuning.workers)
        whole = Extent(plan.clock, input_arrays.counts, plan.scenarios)
        for stage in plan.stages:
            for op in (*stage.inputs, *stage.outputs):
                check_size(
                    math.prod(whole.shape(op.axes, with_steps=True)), f"a value by {' and '.join(op.axes.names)}"
                )
        self.runners = [StageRunner(stage, plan, input_arrays, tuning) for stage in plan.stages]

    def run(self, settings: Settings, kept: Kept | None = None) -> dict[Op, AnyArray]:
        """Each output of the plan, as users see it. Between trials, `kept` spares what no changed unknown moves."""
        values: dict[Op, AnyArray] = {}
        for stage, (known, earlier) in (kept or {}).items():
            if all(known.get(trial) is settings.known.get(trial) for trial in self._trials[stage]):
                values |= earlier
        runners = [runner for runner in self.runners if runner.stage.outputs[0] not in values]
        work = sum(len(runner.chunks) for runner in runners if runner.is_dispatched)
        done = 0

        def tick() -> None:
            nonlocal done
            done += 1
            if settings.progress:
                settings.progress(done / work)

        for runner in runners:
            stage = runner.stage
            inputs = [self._input_arrays.array(op, settings) if op.source else values[op] for op in stage.inputs]
            outputs = runner.run(inputs, settings.executor or self._cores, tick)
            # Totals are gathered as floats, and the next stage may expect a whole number or a truth.
            values |= {
                op: each.astype(DTYPES[op.dtype], copy=False) for op, each in zip(stage.outputs, outputs, strict=True)
            }
            if kept is not None:
                kept[stage] = settings.known, {op: values[op] for op in stage.outputs}
        return {
            op: for_users(value, op.axes, self._input_arrays.rows(op.axes))
            for op, value in values.items()
            if isinstance(op.opcode, opcodes.Output)
        }

    @cached_property
    def _trials(self) -> dict[Stage, list[supplied.Trial]]:
        return {
            stage: [op.source for op in closure(stage.outputs) if isinstance(op.source, supplied.Trial)]
            for stage in self.plan.stages
        }
