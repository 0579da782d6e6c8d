"""Emits one stage, for one tile of points and scenarios."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from thiele.compiler.emit import DTYPES, Emitter
from thiele.compiler.passes import Pass
from thiele.compiler.pins import choose_pins
from thiele.compiler.program import Op
from thiele.compiler.stages import Stage

Arrays = list[Array]
Carry = tuple[Arrays, Arrays]
Step = Callable[[Carry, Array, Arrays], tuple[Carry, Arrays]]


def run_tile(stage: Stage, passes: list[Pass], emitter: Emitter, given: dict[Op, Array], pin: bool) -> Arrays:
    values = dict(given)
    for this in passes:
        for op in this.before:
            values[op] = emitter.emit(op, values)
        if this.states or this.sums or this.records:
            horizon = jnp.max(values[stage.horizon]).astype(np.int32) if stage.horizon else None
            values.update(_run_pass(this, emitter, values, horizon, choose_pins(this) if pin else set()))
    return [values[op] for op in stage.outputs]


def _run_pass(
    this: Pass, emitter: Emitter, outer: dict[Op, Array], horizon: Array | None, pins: set[Op]
) -> dict[Op, Array]:
    shape = emitter.extent.shape

    def step(carry: Carry, t: Array, rows: Arrays) -> tuple[Carry, Arrays]:
        values = outer | dict(zip([*this.reads, *this.states], [*rows, *carry[0]], strict=True))
        for op in this.body:
            values[op] = t if op.name == "t" else emitter.emit(op, values)
            if op in pins:
                values[op] = emitter.pinned(values[op])
        states = [emitter.spread(values[op.feed], op.feed.axes, op.axes) for op in this.states if op.feed]
        sums = [
            emitter.scatter(op, so_far, values)
            if op.name == "scatter"
            else so_far + emitter.spread(values[op.args[0]], op.args[0].axes, op.axes)
            for op, so_far in zip(this.sums, carry[1], strict=True)
        ]
        return (states, sums), [values[op] for op in this.records]

    start = (
        [jnp.zeros(shape(op.axes)) for op in this.states],
        [jnp.zeros(shape(op.axes)) for op in this.sums],
    )
    series = [outer[op] for op in this.reads]
    steps = emitter.extent.clock.steps
    if emitter.for_jax_ad:
        # JAX cannot reverse a loop whose length is only known as it runs.
        scanned = jax.checkpoint(lambda carry, row: step(carry, *row), prevent_cse=False)
        (_, sums), records = lax.scan(scanned, start, (lax.iota(np.int32, steps), series), reverse=this.backward)
    else:
        blanks = [jnp.zeros(shape(op.axes, with_steps=True), DTYPES[op.dtype]) for op in this.records]
        length = np.int32(steps) if horizon is None else horizon
        (_, sums), records = _loop(step, start, series, blanks, length, this.backward)
    return dict(zip([*this.sums, *this.records], [*sums, *records], strict=True))


def _loop(
    step: Step, start: Carry, series: Arrays, blanks: Arrays, length: Array | np.int32, backward: bool
) -> tuple[Carry, Arrays]:
    def body(count: Array, held: tuple[Carry, Arrays]) -> tuple[Carry, Arrays]:
        t = length - 1 - count if backward else count
        rows = [lax.dynamic_index_in_dim(each, t, keepdims=False, allow_negative_indices=False) for each in series]
        carry, fresh = step(held[0], t, rows)
        return carry, [
            lax.dynamic_update_index_in_dim(record, row, t, 0, allow_negative_indices=False)
            for record, row in zip(held[1], fresh, strict=True)
        ]

    finished: tuple[Carry, Arrays] = lax.fori_loop(np.int32(0), length, body, (start, blanks))
    return finished
