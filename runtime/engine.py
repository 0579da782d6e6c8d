"""Runs a plan: compiles each stage, deals its blocks to the cores, and gathers what they return."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from thiele.compiler.emit import DTYPES, Extent
from thiele.compiler.functions import stage_function
from thiele.compiler.passes import plan_passes
from thiele.compiler.plan import Plan
from thiele.compiler.program import Op, closure
from thiele.compiler.stages import Stage
from thiele.compiler.tiling import choose_tiling
from thiele.compiler.tuning import Tuning
from thiele.runtime.arrays import for_users, from_blocks, in_blocks, padded
from thiele.runtime.feeds import AnyArray, Feeds
from thiele.runtime.limits import check_size
from thiele.runtime.settings import Settings

A = TypeVar("A")
B = TypeVar("B")

_XLA_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_SKIMPING: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_LITTLE_WORK = 200_000
"""Operations on single numbers: under a millisecond, however they are compiled."""


@contextmanager
def own_jax_settings() -> Iterator[None]:
    """These hold for this thread only, so the host program's stay as they are. A NaN here is no accident."""
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.transfer_guard("allow"),
    ):
        yield


class Share(NamedTuple):
    """The part of a stage that one call works out."""

    points: slice
    scenarios: slice


class StageRunner:
    def __init__(self, stage: Stage, plan: Plan, feeds: Feeds, tuning: Tuning) -> None:
        self.stage = stage
        self._whole = Extent(plan.clock, feeds.counts, plan.scenarios)
        self._passes = plan_passes(stage)
        self._pin = tuning.pin
        self.tiling = choose_tiling(stage, self._passes, plan.clock, feeds.counts, plan.scenarios, tuning)
        check_size(self.tiling.stored, "the history that this model must keep")
        self._compiled: Any = None
        work = sum(math.prod(self._whole.shape(op.axes, with_steps=True)) for op in stage.body)
        self._options = _SKIMPING if tuning.skimp and work < _LITTLE_WORK else _XLA_OPTIONS

    @cached_property
    def shares(self) -> list[Share]:
        points, width, blocks, _ = self.tiling
        count = self._whole.points[self.stage.products[0]] if points else 1
        scenarios = self._whole.scenarios if self.stage.scenarios != "none" else 1
        size = points * blocks or 1
        return [
            Share(slice(first, min(first + size, count)), slice(start, min(start + width, scenarios)))
            for first in range(0, count, size)
            for start in range(0, scenarios, width)
        ]

    def run(self, inputs: list[AnyArray], workers: int, tick: Callable[[], None]) -> list[AnyArray]:
        if self._compiled is None:
            function = stage_function(
                self.stage,
                self._passes,
                self.tiling,
                self._whole.clock,
                self._whole.points,
                pin=self._pin,
                for_jax_ad=False,
            )
            with own_jax_settings():
                lowered = jax.jit(function).lower(*self._arguments(inputs, self.shares[0]))
                self._compiled = lowered.compile(self._options)

        def work(share: Share) -> list[AnyArray]:
            with own_jax_settings():
                return [np.asarray(output) for output in self._compiled(*self._arguments(inputs, share))]

        if not self.stage.products:
            return work(self.shares[0])
        totals = [np.zeros(self._whole.shape(op.axes, with_steps=True)) for op in self.stage.outputs]
        # Shares are added in a fixed order, so the number of cores cannot move even the last digit.
        for share, outputs in zip(self.shares, _in_parallel(work, self.shares, workers), strict=True):
            for op, total, output in zip(self.stage.outputs, totals, outputs, strict=True):
                self._gather(op, total, output, share)
            tick()
        return totals

    def _arguments(self, inputs: list[AnyArray], share: Share) -> tuple[list[AnyArray], np.int32]:
        points, width, blocks, _ = self.tiling
        arguments = []
        for op, array in zip(self.stage.inputs, inputs, strict=True):
            if op.axes.scenario:
                array = padded(array[..., share.scenarios], width, -1)
            if op.axes.points and points:
                array = in_blocks(array[share.points], blocks, points)
            arguments.append(array)
        return arguments, np.int32(share.points.stop - share.points.start)

    def _gather(self, op: Op, total: AnyArray, output: AnyArray, share: Share) -> None:
        if op.axes.scenario:
            total = total[..., share.scenarios]
            output = output[..., : total.shape[-1]]
        elif share.scenarios.start:
            return
        if op.axes.points:
            total = total[(slice(None),) * op.axes.step + (share.points,)]
            output = from_blocks(output, op.axes, share.points.stop - share.points.start)
        with np.errstate(all="ignore"):
            total += output


def _in_parallel(work: Callable[[A], B], items: list[A], workers: int) -> Iterable[B]:
    """Like `map`, with few answers held at a time, and little left running after an interrupt."""
    if workers == 1 or len(items) == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(workers)
    running: deque[Future[B]] = deque()
    try:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Engine:
    def __init__(self, plan: Plan, feeds: Feeds, tuning: Tuning) -> None:
        self.plan = plan
        self._feeds = feeds
        self._workers = tuning.workers
        self._runners = [StageRunner(stage, plan, feeds, tuning) for stage in plan.stages]
        whole = Extent(plan.clock, feeds.counts, plan.scenarios)
        for stage in plan.stages:
            for op in (*stage.inputs, *stage.outputs):
                check_size(
                    math.prod(whole.shape(op.axes, with_steps=True)),
                    f"a value by {' and '.join(op.axes.names)}",
                )

    def run(self, settings: Settings, kept: dict[Op, AnyArray] | None = None) -> dict[Op, AnyArray]:
        """Each output of the plan, as users see it. Between trials, `kept` holds what no unknown moves."""
        values: dict[Op, AnyArray] = dict(kept or {})
        runners = [runner for runner in self._runners if runner.stage.outputs[0] not in values]
        work = sum(len(runner.shares) for runner in runners if runner.stage.products)
        done = 0

        def tick() -> None:
            nonlocal done
            done += 1
            if settings.progress:
                settings.progress(done / work)

        for runner in runners:
            stage = runner.stage
            inputs = [self._feeds.array(op, settings) if op.name == "input" else values[op] for op in stage.inputs]
            outputs = runner.run(inputs, self._workers or available_cores(), tick)
            # Totals are gathered as floats, and the next stage may expect a whole number or a truth.
            values |= {
                op: each.astype(DTYPES[op.dtype], copy=False) for op, each in zip(stage.outputs, outputs, strict=True)
            }
            if kept is not None and stage in self._steady:
                kept |= {op: values[op] for op in stage.outputs}
        return {
            op: for_users(value, op.axes, self._feeds.rows(op.axes))
            for op, value in values.items()
            if op.name == "output"
        }

    @cached_property
    def _steady(self) -> set[Stage]:
        return {
            stage
            for stage in self.plan.stages
            if not any(op.name == "input" and op.attr.kind == "trial" for op in closure(stage.outputs))
        }
