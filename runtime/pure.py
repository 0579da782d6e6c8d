"""A plan as one pure JAX function of the assumptions."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from thiele.compiler.functions import stage_function
from thiele.compiler.passes import plan_passes
from thiele.compiler.plan import Plan
from thiele.compiler.program import Op
from thiele.compiler.stages import Stage
from thiele.compiler.tiling import choose_tiling
from thiele.compiler.tuning import Tuning
from thiele.runtime.engine import padded
from thiele.runtime.feeds import Feeds
from thiele.runtime.settings import Settings


def pure_function(plan: Plan, feeds: Feeds, settings: Settings, tuning: Tuning) -> Callable[[Mapping[str, Any]], Array]:
    """Faults cannot be raised under `jit`, so each gives NaN."""
    (result,) = plan.outputs.values()
    inputs = [op for stage in plan.stages for op in stage.inputs if op.name == "input"]
    fixed = {op: feeds.array(op, settings) for op in inputs if op.attr.kind != "assumption"}
    places = np.argsort(feeds.rows(result.axes.points)) if result.axes.points else None

    def function(assumptions: Mapping[str, Any]) -> Array:
        values: dict[Op, Any] = {op: assumptions[op.attr.key] for op in inputs if op not in fixed}
        sound = jnp.asarray(True)
        for value in values.values():
            sound &= jnp.all(jnp.isfinite(value))
        values |= fixed
        for stage in plan.stages:
            outputs = _run_stage(stage, plan, feeds, tuning, [values[op] for op in stage.inputs])
            values.update(zip(stage.outputs, outputs, strict=True))
        for check in plan.checks.values():
            sound &= jnp.isfinite(values[check])
        answer = values[result] if places is None else jnp.take(values[result], places, axis=int(result.axes.step))
        # A product, unlike a choice, spoils the derivative too.
        return (answer * jnp.where(sound & jnp.isfinite(answer), 1.0, jnp.nan)).T

    return jax.jit(function)


def _run_stage(stage: Stage, plan: Plan, feeds: Feeds, tuning: Tuning, inputs: list[Any]) -> list[Array]:
    passes = plan_passes(stage)
    whole = replace(stage, scenarios="together") if stage.scenarios == "apart" else stage
    tiling = choose_tiling(whole, passes, plan.clock, feeds.counts, plan.scenarios, tuning)
    count = feeds.counts[stage.products[0]] if tiling.points else 0
    if tiling.points:
        tiling = tiling._replace(blocks=math.ceil(count / tiling.points))
        inputs = [
            padded(value, tiling.blocks * tiling.points).reshape(tiling.blocks, -1) if op.axes.points else value
            for op, value in zip(stage.inputs, inputs, strict=True)
        ]
    function = stage_function(stage, passes, tiling, plan.clock, feeds.counts, pin=False, for_jax_ad=True)
    outputs = function([jnp.asarray(value) for value in inputs], jnp.asarray(count, np.int32))
    return [
        _joined(op, output, count) if op.axes.points else output
        for op, output in zip(stage.outputs, outputs, strict=True)
    ]


def _joined(op: Op, blocks: Array, count: int) -> Array:
    by_point = blocks.swapaxes(1, 2) if op.axes.step else blocks
    by_point = by_point.reshape(-1, *by_point.shape[2:])[:count]
    return by_point.swapaxes(0, 1) if op.axes.step else by_point
