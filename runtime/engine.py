"""Runs a plan: compiles each stage, deals its blocks to the cores, and gathers what they return."""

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
from thiele.compiler.program import Op
from thiele.compiler.stages import Stage
from thiele.compiler.tiling import choose_tiling
from thiele.compiler.tuning import Tuning
from thiele.runtime.feeds import AnyArray, Feeds
from thiele.runtime.limits import check_size
from thiele.runtime.settings import Settings

A = TypeVar("A")
B = TypeVar("B")

_XLA_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}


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
                self._compiled = lowered.compile(_XLA_OPTIONS)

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
            if op.axes.points and points:
                array = padded(array[share.points], points * blocks).reshape(blocks, points)
            elif op.axes.scenario:
                array = padded(array[..., share.scenarios], width)
            arguments.append(array)
        return arguments, np.int32(share.points.stop - share.points.start)

    def _gather(self, op: Op, total: AnyArray, output: AnyArray, share: Share) -> None:
        if op.axes.scenario:
            total = total[..., share.scenarios]
            output = output[..., : total.shape[-1]]
        elif share.scenarios.start:
            return
        if op.axes.points:
            total = (total.swapaxes(0, 1) if op.axes.step else total)[share.points]
            output = output.swapaxes(1, 2) if op.axes.step else output
            output = output.reshape(-1, *output.shape[2:])[: len(total)]
        with np.errstate(all="ignore"):
            total += output


def padded(array: AnyArray, length: int) -> AnyArray:
    """The last axis, filled out with copies of its last entry, which are as safe to compute as it is."""
    missing = length - array.shape[-1]
    return np.concatenate([array, np.repeat(array[..., -1:], missing, axis=-1)], axis=-1) if missing else array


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
                    int(np.prod(whole.shape(op.axes, with_steps=True), dtype=float)),
                    f"a value by {' and '.join(op.axes.names)}",
                )

    def run(self, settings: Settings) -> dict[Op, AnyArray]:
        """Each output of the plan, in the order scenario, point (as in the file), step."""
        values: dict[Op, AnyArray] = {}
        work = sum(len(runner.shares) for runner in self._runners if runner.stage.products)
        done = 0

        def tick() -> None:
            nonlocal done
            done += 1
            if settings.progress:
                settings.progress(done / work)

        for runner in self._runners:
            inputs = [
                self._feeds.array(op, settings) if op.name == "input" else values[op] for op in runner.stage.inputs
            ]
            outputs = runner.run(inputs, self._workers or available_cores(), tick)
            # Totals are gathered as floats, and the next stage may expect a whole number or a truth.
            values.update(
                (op, output.astype(DTYPES[op.dtype], copy=False))
                for op, output in zip(runner.stage.outputs, outputs, strict=True)
            )
        return {op: self._as_given(op, value) for op, value in values.items() if op.name == "output"}

    def _as_given(self, op: Op, value: AnyArray) -> AnyArray:
        if op.axes.points and self._feeds.is_sorted(op.axes.points):
            in_file_order = np.empty_like(value)
            in_file_order[(slice(None),) * op.axes.step + (self._feeds.rows(op.axes.points),)] = value
            value = in_file_order
        return value.T
