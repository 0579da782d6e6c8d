"""Runs a plan: divides each stage into shares, has them worked out, and gathers what they return."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from thiele.compiler.blueprint import blueprint_of
from thiele.compiler.emit import DTYPES, Extent
from thiele.compiler.passes import plan_passes
from thiele.compiler.plan import Plan
from thiele.compiler.program import Input, Op, closure
from thiele.compiler.stages import Stage
from thiele.compiler.tiling import FEW_POINTS, choose_tiling, stored
from thiele.compiler.tuning import Tuning
from thiele.runtime.arrays import for_users, from_blocks, padded
from thiele.runtime.dealing import Cores, Dealer, Job, Task
from thiele.runtime.executables import key_of
from thiele.runtime.feeds import AnyArray, Feeds
from thiele.runtime.limits import check_size
from thiele.runtime.settings import Settings
from thiele.runtime.solving import Known

_LITTLE_WORK = 200_000
"""Operations on single numbers: under a millisecond, however they are compiled."""
_WORK_OF_A_SHARE = 20_000_000
"""Less than this is not worth handing to another thread."""
_FEWEST_SHARES = 8
_BLANK = np.empty(0)


class Share(NamedTuple):
    """The part of a stage that one call works out."""

    points: slice
    scenarios: slice


class StageRunner:
    def __init__(self, stage: Stage, plan: Plan, feeds: Feeds, tuning: Tuning) -> None:
        self.stage = stage
        self._whole = Extent(plan.clock, feeds.counts, plan.scenarios)
        passes = plan_passes(stage)
        self.tiling = tiling = choose_tiling(stage, passes, plan.clock, feeds.counts, plan.scenarios, tuning)
        self.stored = stored(stage, passes, plan.clock, max(tiling.points, default=0), tiling.scenarios)
        check_size(self.stored, "the history that this model must keep")
        is_small = all(feeds.counts[product] <= FEW_POINTS for product in stage.products)
        skimp = tuning.skimp and is_small and self._work(dict.fromkeys(stage.products, FEW_POINTS)) < _LITTLE_WORK
        self._blueprint = blueprint_of(stage, plan.clock, tiling, tuning.pin, skimp)
        self._key = key_of(self._blueprint)
        self.shares = self._shares()
        self.is_dealt = bool(stage.products) or len(self.shares) > 1
        self._shapes = [self._whole.shape(op.axes, with_steps=True) for op in stage.outputs]

    def _work(self, counts: dict[str, int]) -> int:
        extent = Extent(self._whole.clock, counts, self._whole.scenarios)
        return sum(math.prod(extent.shape(op.axes, with_steps=True)) for op in self.stage.body)

    def _shares(self) -> list[Share]:
        """They do not depend on the number of cores or workers, so neither does the last digit of a result."""
        sizes, width, blocks = self.tiling
        scenarios = self._whole.scenarios if self.stage.scenarios != "none" else 1
        count = size = 1
        if blocks:
            count = self._whole.points[self.stage.products[0]]
            wanted = min(_FEWEST_SHARES, 1 + self._work(dict(self._whole.points)) // _WORK_OF_A_SHARE)
            size = sizes[0] * min(blocks, math.ceil(count / sizes[0] / wanted))
        return [
            Share(slice(first, min(first + size, count)), slice(start, min(start + width, scenarios)))
            for first in range(0, count, size)
            for start in range(0, scenarios, width)
        ]

    def _is_divided(self, op: Op) -> bool:
        return bool(op.axes.points) or (op.axes.scenario and self.tiling.scenarios < self._whole.scenarios)

    def run(self, inputs: list[AnyArray], dealer: Dealer, tick: Callable[[], None]) -> list[AnyArray]:
        divided = {place: array for place, array in enumerate(inputs) if self._is_divided(self.stage.inputs[place])}
        job = Job(
            self._key, self._blueprint, [_BLANK if place in divided else array for place, array in enumerate(inputs)]
        )
        tasks = (self._task(divided, share) for share in self.shares)
        if not self.is_dealt:
            return job.run(next(tasks))
        totals = [np.zeros(shape) for shape in self._shapes]
        with np.errstate(all="ignore"):
            for share, outputs in zip(self.shares, dealer.deal(job, tasks, len(self.shares)), strict=True):
                for op, total, output in zip(self.stage.outputs, totals, outputs, strict=True):
                    self._gather(op, total, output, share)
                tick()
        return totals

    def _task(self, divided: dict[int, AnyArray], share: Share) -> Task:
        sizes, width, blocks = self.tiling
        products, own = self.stage.products, {}
        for place, array in divided.items():
            axes = self.stage.inputs[place].axes
            if axes.points:
                array = self._blocks(array, share) if blocks else padded(array, sizes[products.index(axes.points)], 0)
            own[place] = padded(array[..., share.scenarios], width, -1) if axes.scenario else array
        counts = [share.points.stop - share.points.start] if blocks else [self._whole.points[each] for each in products]
        return own, np.array(counts, np.int32)

    def _blocks(self, array: AnyArray, share: Share) -> AnyArray:
        """Only the blocks that hold the share's points are read, so the rest may hold anything."""
        (size,), _, blocks = self.tiling
        part = array[share.points.start : share.points.start + size * blocks]
        if len(part) < size * blocks:
            part, used = np.zeros((size * blocks, *array.shape[1:]), array.dtype), array[share.points]
            part[: len(used)] = used
            part[len(used) : len(used) + -len(used) % size] = used[-1]
        return part.reshape(blocks, size, *array.shape[1:])

    def _gather(self, op: Op, total: AnyArray, output: AnyArray, share: Share) -> None:
        if op.axes.scenario:
            total = total[..., share.scenarios]
            output = output[..., : total.shape[-1]]
        elif share.scenarios.start:
            return
        if op.axes.points:
            total = total[(slice(None),) * op.axes.step + (share.points,)]
            output = from_blocks(output, op.axes, share.points.stop - share.points.start)
        total += output


Kept = dict[Stage, tuple[Known, dict[Op, AnyArray]]]


class Engine:
    def __init__(self, plan: Plan, feeds: Feeds, tuning: Tuning) -> None:
        self.plan = plan
        self._feeds = feeds
        self._cores = Cores(tuning.workers)
        whole = Extent(plan.clock, feeds.counts, plan.scenarios)
        for stage in plan.stages:
            for op in (*stage.inputs, *stage.outputs):
                check_size(
                    math.prod(whole.shape(op.axes, with_steps=True)), f"a value by {' and '.join(op.axes.names)}"
                )
        self.runners = [StageRunner(stage, plan, feeds, tuning) for stage in plan.stages]

    def run(self, settings: Settings, kept: Kept | None = None) -> dict[Op, AnyArray]:
        """Each output of the plan, as users see it. Between trials, `kept` spares what no changed unknown moves."""
        values: dict[Op, AnyArray] = {}
        for stage, (known, earlier) in (kept or {}).items():
            if all(known.get(trial) is settings.known.get(trial) for trial in self._trials[stage]):
                values |= earlier
        runners = [runner for runner in self.runners if runner.stage.outputs[0] not in values]
        work = sum(len(runner.shares) for runner in runners if runner.is_dealt)
        done = 0

        def tick() -> None:
            nonlocal done
            done += 1
            if settings.progress:
                settings.progress(done / work)

        for runner in runners:
            stage = runner.stage
            inputs = [self._feeds.array(op, settings) if op.name == "input" else values[op] for op in stage.inputs]
            outputs = runner.run(inputs, settings.dealer or self._cores, tick)
            # Totals are gathered as floats, and the next stage may expect a whole number or a truth.
            values |= {
                op: each.astype(DTYPES[op.dtype], copy=False) for op, each in zip(stage.outputs, outputs, strict=True)
            }
            if kept is not None:
                kept[stage] = settings.known, {op: values[op] for op in stage.outputs}
        return {
            op: for_users(value, op.axes, self._feeds.rows(op.axes))
            for op, value in values.items()
            if op.name == "output"
        }

    @cached_property
    def _trials(self) -> dict[Stage, list[Input]]:
        return {
            stage: [op.attr for op in closure(stage.outputs) if op.name == "input" and op.attr.kind == "trial"]
            for stage in self.plan.stages
        }
